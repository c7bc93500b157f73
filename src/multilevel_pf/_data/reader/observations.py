"""The data file: which columns hold what, and which rows belong to each unit."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ..clock import only_count_rows
from ..data import start_time
from ..names import fold
from .cells import quoted
from .groups import Groups, groups_of
from .notes import Note, remark
from .numbers import holds_numbers
from .table import Table
from .times import DAY, SERIAL, Times, holds_times, times

_OBSERVATION_NAME = re.compile(r"y_?\d*")


class Roles(NamedTuple):
    """The positions of the columns."""

    observed: list[int]
    time: int | None
    unit: int | None
    covariates: list[int]


class Clocks(NamedTuple):
    """When the units' rows are."""

    groups: Groups
    times: np.ndarray | None = None  # unit after unit
    origins: list[datetime] | None = None  # each unit's first date

    def origin(self, unit: int) -> datetime | None:
        return self.origins[unit] if self.origins else None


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
    if len(table.names) == 1 and others and not holds_times(table, 0):
        return others
    named = [index for index in others if _OBSERVATION_NAME.fullmatch(fold(table.names[index]))]
    if len(named) == 1 or (named and all(table.names[index][-1].isdigit() for index in named)):
        chosen = sorted(named, key=lambda index: int(re.sub(r"\D", "", table.names[index]) or 0))
    else:
        chosen = [
            index
            for index in others
            if not (holds_times(table, index) or table.is_row_labels(index))
            and holds_numbers(table, index)
        ]
        if len(chosen) != 1:
            found = "several columns hold numbers" if chosen else "no column holds observations"
            raise ValueError(
                f"{found}; choose among {table.listing(chosen or range(len(table.names)))} "
                "with columns= (--column in a command)"
                + ("" if any(table.names) else ", or put a name above a column of decimal commas")
            )
    if any(index not in chosen and not holds_times(table, index) for index in others):
        table.notes.append(remark(f"the observations are taken from {table.listing(chosen)}"))
    return chosen


def observed_rows(table: Table, roles: Roles) -> Table:
    """Drop rows of bare separators, unless that is how this table would show a missing value."""
    if len(roles.observed) < len(table.names):
        return table.without_empty_rows()
    for row in table.numbers[table.empty_rows[:1]]:
        text = f"row {row} has only empty cells: it counts as a missing observation"
        table.notes.append(remark(text))
    for row in table.numbers[:-1][np.diff(table.numbers) > 1][:1]:
        text = f"skipped row {row + 1}, which has no cells; write NA for a missing value"
        table.notes.append(Note(text))
    return table


def timed_units(table: Table, roles: Roles, found: Times) -> Clocks:
    """Each unit's dates count from its own first, as they would in a `Data` of its own."""
    assert roles.time is not None
    groups = groups_of(table, roles.unit)
    own, origins, is_panel = groups.arranged(found.values), None, roles.unit is not None
    if found.instants is not None and found.date_at is not None:
        exact = own if found.order == SERIAL else groups.arranged(found.instants)
        own = exact - groups.spread(exact[groups.firsts])
        own = own if found.order == SERIAL else own / DAY
        origins = list(map(found.date_at, groups.order[groups.firsts].tolist()))
        zero = "each unit's first date" if is_panel else quoted(table.columns[roles.time].cell(0))
        text = f"column {table.listing([roles.time])} holds dates{found.order}: "
        text += f"time is in days, and is 0 at {zero}"
        table.notes.append(Note(text, is_guess=found.order == SERIAL))
    for place in np.flatnonzero(groups.gaps(own) < 0)[:1]:
        advice = ", or name the column of units with unit_column= (--unit-column in a command)"
        raise table.bad_cell(
            groups.order[place],
            roles.time,
            f"is earlier than the time in row {table.numbers[groups.order[place - 1]]}; "
            f"sort the rows by time{'' if is_panel else advice}",
        )
    return Clocks(groups, own, origins)


def starts_of(clocks: Clocks, t0: object) -> np.ndarray:
    """Each unit's t0, as `start_time` gives it."""
    groups, count = clocks.groups, len(clocks.groups.names)
    if not clocks.origins or clocks.times is None:
        return np.full(count, start_time(t0, None, None))
    if t0 is not None:
        known = {origin: start_time(t0, None, origin) for origin in set(clocks.origins)}
        return np.array([known[origin] for origin in clocks.origins])
    gaps = groups.gaps(clocks.times)
    gaps[gaps == 0] = np.nan
    medians, longest = groups.reduced(np.fmin, gaps), groups.reduced(np.fmax, gaps)
    if (medians < longest).any():
        gaps = (
            np.sort(gaps)
            if count == 1
            else gaps[np.lexsort((gaps, groups.spread(np.arange(count))))]
        )
        sizes = groups.reduced(np.add, ~np.isnan(gaps) * 1)
        medians = (
            gaps[groups.firsts + sizes // 2] + gaps[groups.firsts + (sizes - 1).clip(0) // 2]
        ) / 2
    return -np.nan_to_num(medians, nan=1.0)


def untimed_units(table: Table, roles: Roles, *, is_clock_shared: bool) -> Clocks:
    """`is_clock_shared` says that another file has times, which must agree with these rows'."""
    groups = groups_of(table, roles.unit)
    used = (*roles.observed, roles.unit, *roles.covariates)
    for index in range(len(table.names)):
        if index not in used and holds_times(table, index):
            text = f"column {table.listing([index])} is not used as the time column, so the rows "
            text += "count as one model interval apart; time_column= (--time-column) would use it"
            is_guess = is_clock_shared or not _is_even(table, index, groups)
            table.notes.append(Note(text, is_guess, is_about_meaning=is_clock_shared))
            break
    return Clocks(groups)


def _is_even(table: Table, index: int, groups: Groups) -> bool:
    """Whether a column's times only count the rows: in equal steps, or in working days."""
    try:
        found = times(table.without_notes(), index)
    except ValueError:
        return False
    gaps = np.delete(groups.gaps(groups.arranged(found.values)), groups.firsts)
    date_at = found.date_at
    return only_count_rows(gaps, date_at and (date_at(row).weekday() for row in range(len(table))))
