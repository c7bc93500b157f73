"""Covariates that are columns of a table."""

from itertools import pairwise

import numpy as np

from ..tables import Covariate
from .notes import doubt, remark
from .numbers import numbers
from .observations import Clocks
from .panel import Covariates
from .table import Table

ALL_MISSING = "is missing, and its unit has no other; fill it in"


def covariate_of(
    table: Table, index: int, rows: np.ndarray, times: np.ndarray, values: np.ndarray
) -> Covariate:
    """From those rows' times and values. They may come in any order, and may share a time if they
    agree. Blanks are passed over."""
    if not (is_known := ~np.isnan(values)).any():
        raise table.bad_cell(rows[0], index, ALL_MISSING)
    rows, times, values = rows[is_known], times[is_known], values[is_known]
    knots, first, places = np.unique(times, return_index=True, return_inverse=True)
    for position in np.flatnonzero(values[first][places] != values)[:1]:
        other = table.numbers[rows[first[places[position]]]]
        problem = f"differs from row {other}, at the same time; a covariate has one value at a time"
        raise table.bad_cell(rows[position], index, problem)
    return Covariate(knots, values[first])


def _varying(
    table: Table, name: str, index: int, clocks: Clocks, values: np.ndarray, starts: np.ndarray
) -> list[Covariate]:
    """For every unit: its known values, held back to its start and on to its last row."""
    groups, times = clocks.groups, clocks.times
    if times is None:
        raise ValueError(
            f"covariate {name} changes from row to row, so the rows need times: give "
            "time_column= (--time-column in a command)"
        )
    known, ends = np.flatnonzero(~np.isnan(values)), times[groups.edges[1:] - 1]
    units = groups.spread(np.arange(len(starts)))[known]
    is_repeat = np.append(False, (np.diff(times[known]) == 0) & (np.diff(units) == 0))
    for place in np.flatnonzero(is_repeat & (np.diff(values[known], prepend=0) != 0))[:1]:
        own = groups.slices[units[place]]
        covariate_of(table, index, groups.order[own], times[own], values[own])  # which refuses it
    known, units = known[~is_repeat], units[~is_repeat]
    edges = np.searchsorted(units, np.arange(len(starts) + 1))
    firsts, lasts = known[edges[:-1]], known[edges[1:] - 1]
    is_added = np.column_stack([starts < times[firsts], times[lasts] < ends])
    places = np.column_stack([edges[:-1], edges[1:]])[is_added]
    knots = np.insert(times[known], places, np.column_stack([starts, ends])[is_added])
    own_values = np.insert(
        values[known], places, values[np.column_stack([firsts, lasts])[is_added]]
    )
    edges[1:] += is_added.sum(axis=1).cumsum()
    changes = groups.reduced(np.fmin, values) < groups.reduced(np.fmax, values)
    if is_added[changes, 1].any():
        table.notes.append(remark(f"covariate {name} keeps its last value to the last row"))
    if is_added[changes, 0].any():
        text = f"covariate {name} keeps its first value from t0 to the first row; to say "
        table.notes.append(doubt(text + "otherwise, add a row at t0 whose observation is NA"))
    return [Covariate(knots[a:b], own_values[a:b]) for a, b in pairwise(edges.tolist())]


def covariate_columns(
    table: Table, indices: dict[str, int], clocks: Clocks, starts: np.ndarray
) -> list[Covariates]:
    """For each unit. A column that does not change within the unit is a constant."""
    groups = clocks.groups
    found: list[Covariates] = [{} for _ in groups.names]
    for name, index in indices.items():
        values = groups.arranged(numbers(table, index, may_be_missing=True))
        least, most = groups.reduced(np.fmin, values), groups.reduced(np.fmax, values)
        for row in groups.order[groups.firsts[np.isnan(least)][:1]]:
            raise table.bad_cell(row, index, ALL_MISSING)
        each: list[float | Covariate] = least.tolist()
        if len(changing := np.flatnonzero(least < most)):
            tables = _varying(table, name, index, clocks, values, starts)
            for unit in changing.tolist():
                each[unit] = tables[unit]
        for own, value in zip(found, each, strict=True):
            own[name] = value
    return found
