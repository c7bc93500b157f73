"""The data file: which columns hold what, and which rows belong to each unit."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ..clock import only_count_rows
from ..names import fold
from . import columns
from .cells import quoted
from .notes import Note, remark
from .table import Table

_OBSERVATION_NAME = re.compile(r"y_?\d*")


class Roles(NamedTuple):
    """The positions of the columns."""

    observed: list[int]
    time: int | None
    unit: int | None
    covariates: list[int]


class Unit(NamedTuple):
    rows: np.ndarray  # positions in the table
    times: np.ndarray | None
    origin: datetime | None  # the first date


def find_roles(
    table: Table,
    observed: Sequence[str] | None,
    time: str | None,
    unit: str | None,
    covariates: Sequence[str],
) -> Roles:
    """With `observed` empty the columns are inferred, and with None there are none."""
    time_index = table.time if time is None else table.find(time)
    unit_index = None if unit is None else table.find(unit)
    covariate_indices = [table.find(name) for name in covariates]
    taken = [index for index in (time_index, unit_index, *covariate_indices) if index is not None]
    indices = []
    if observed is not None:
        indices = [table.find(name) for name in observed] or _default_columns(table, taken)
    for index in taken + indices:
        if (taken + indices).count(index) > 1:
            raise ValueError(f"column {table.listing([index])} is asked for twice")
    return Roles(indices, time_index, unit_index, covariate_indices)


def _default_columns(table: Table, taken: list[int]) -> list[int]:
    """The columns named y, or y1, y2 and so on; failing that, the only column of numbers."""
    others = [index for index in range(len(table.names)) if index not in taken]
    if len(table.names) == 1 and others and not columns.holds_times(table, 0):
        return others
    named = [index for index in others if _OBSERVATION_NAME.fullmatch(fold(table.names[index]))]
    if len(named) == 1 or (named and all(table.names[index][-1].isdigit() for index in named)):
        chosen = sorted(named, key=lambda index: int(re.sub(r"\D", "", table.names[index]) or 0))
    else:
        chosen = [
            index
            for index in others
            if columns.holds_numbers(table, index)
            and not (columns.holds_times(table, index) or table.is_row_labels(index))
        ]
        if len(chosen) != 1:
            found = "several columns hold numbers" if chosen else "no column holds observations"
            raise ValueError(
                f"{found}; choose among {table.listing(chosen or range(len(table.names)))} "
                "with columns= (--column in a command)"
                + ("" if any(table.names) else ", or put a name above a column of decimal commas")
            )
    if any(index not in chosen and not columns.holds_times(table, index) for index in others):
        table.notes.append(remark(f"the observations are taken from {table.listing(chosen)}"))
    return chosen


def observed_rows(table: Table, roles: Roles) -> Table:
    """Drop rows of bare separators, unless that is how this table would show a missing value."""
    if len(roles.observed) < len(table.names):
        return table.without_empty_rows()
    if empty := [row.number for row in table.rows if not any(row.cells)]:
        text = f"row {empty[0]} has only empty cells: it counts as a missing observation"
        table.notes.append(remark(text))
    numbers = {row.number for row in table.rows}
    if blank := next((n for n in range(min(numbers), max(numbers)) if n not in numbers), None):
        text = f"skipped row {blank}, which has no cells; write NA for a missing value"
        table.notes.append(Note(text))
    return table


def timed_units(table: Table, roles: Roles, times: columns.Times) -> dict[str, Unit]:
    """Each unit's dates count from its own first, as they would in a `Data` of its own."""
    assert roles.time is not None
    units = {}
    for name, rows in columns.rows_by_unit(table, roles.unit).items():
        origin = None if times.dates is None else times.dates[rows[0]]
        units[name] = Unit(rows, own := times.since(origin, rows), origin)
        for position in np.flatnonzero(np.diff(own) < 0)[:1]:
            advice = ", or name the column of units with unit_column= (--unit-column in a command)"
            raise table.bad_cell(
                rows[position + 1],
                roles.time,
                f"is earlier than the time in row {table.rows[rows[position]].number}; "
                f"sort the rows by time{'' if name else advice}",
            )
    if times.dates is not None:
        zero = quoted(table.rows[0].cells[roles.time]) if "" in units else "each unit's first date"
        text = f"column {table.listing([roles.time])} holds dates{times.order}: "
        text += f"time is in days, and is 0 at {zero}"
        table.notes.append(Note(text, is_guess=times.order == columns.SERIAL))
    return units


def untimed_units(table: Table, roles: Roles, *, is_clock_shared: bool) -> dict[str, Unit]:
    """`is_clock_shared` says that another file has times, which must agree with these rows'."""
    units = columns.rows_by_unit(table, roles.unit)
    used = (*roles.observed, roles.unit, *roles.covariates)
    for index in range(len(table.names)):
        if index not in used and columns.holds_times(table, index):
            text = f"column {table.listing([index])} is not used as the time column, so the rows "
            text += "count as one model interval apart; time_column= (--time-column) would use it"
            is_guess = is_clock_shared or not _is_even(table, index, units)
            table.notes.append(Note(text, is_guess, is_about_meaning=is_clock_shared))
            break
    return {name: Unit(rows, None, None) for name, rows in units.items()}


def _is_even(table: Table, index: int, units: dict[str, np.ndarray]) -> bool:
    """Whether a column's times only count the rows: in equal steps, or in working days."""
    try:
        times = columns.times(table.without_notes(), index)
    except ValueError:
        return False
    gaps = np.hstack([np.diff(times.values[rows]) for rows in units.values()])
    return only_count_rows(
        gaps, None if times.dates is None else map(datetime.weekday, times.dates)
    )
