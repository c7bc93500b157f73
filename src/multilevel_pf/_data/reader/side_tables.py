"""Covariates and events from a table beside the data."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import repeat
from typing import NamedTuple, TypeVar

import numpy as np

from ..._support.checks import attribute_name
from ..._support.memory import check_bytes
from ..names import may_be_unit
from ..tables import Events, doubts_of_events
from .cells import is_date, quoted
from .covariates import ALL_MISSING, covariate_of
from .groups import groups_of
from .notes import Note, doubt, remark
from .numbers import holds_numbers, holds_truths, numbers
from .observations import Clocks
from .panel import Covariates
from .sources import Source, opened
from .table import Table
from .times import holds_times, times, with_clock

Made = TypeVar("Made")


class Keys(NamedTuple):
    """How the data file names its time and unit columns, and how it writes dates."""

    time: str
    unit: str
    date_order: str


def _covariates(side: "_SideTable", rows: np.ndarray, origin: datetime | None) -> Covariates:
    """A table with no times has one row of constants for each unit."""
    if side.times is None and len(rows) == 1:
        for index, values in side.values.values():
            if np.isnan(values[rows[0]]):
                raise side.table.bad_cell(rows[0], index, ALL_MISSING)
        return {key: float(values[rows[0]]) for key, (_, values) in side.values.items()}
    own = side.times_of(rows, origin)
    return {
        key: covariate_of(side.table, index, rows, own, values[rows])
        for key, (index, values) in side.values.items()
    }


def _covariates_file(table: Table, keys: Keys, clocks: Clocks) -> Iterator[Covariates]:
    """For each unit."""
    side = _SideTable(table, keys, clocks, "covariates")
    if not side.values:
        raise ValueError("no column holds a covariate")
    for name in side.left_out:
        raise ValueError(f"there is no row for unit {quoted(name)}")
    return side.for_each_unit(partial(_covariates, side))


def _events_file(table: Table, keys: Keys, clocks: Clocks) -> Iterator[Events]:
    """For each unit. One that the file leaves out has none."""
    side = _SideTable(table, keys, clocks, "events")
    values = np.array([own for _, own in side.values.values()]).reshape(-1, len(side.table)).T
    table.notes.extend(map(doubt, doubts_of_events(tuple(side.values), values)))
    if left := side.left_out:
        table.notes.append(remark(f"{len(left)} unit(s) have no events, such as {quoted(left[0])}"))

    def events(rows: np.ndarray, origin: datetime | None) -> Events:
        order = np.argsort(own := side.times_of(rows, origin), kind="stable")
        return Events(own[order], tuple(side.values), values[rows[order]])

    return side.for_each_unit(events)


class _SideTable:
    """A time column, perhaps the data's unit column, and named columns of numbers."""

    def __init__(self, table: Table, keys: Keys, clocks: Clocks, what: str) -> None:
        self._clocks, units = clocks, set(clocks.groups.names)
        if not any(table.names) and table.time is None:
            raise ValueError("it needs a header: the model reads each column by its name")
        self.table = table = table.unmerged().without_empty_rows()
        self._may_be_missing = what == "covariates"
        unit = table.named(keys.unit)
        unit = self._renamed_unit(keys.unit, units) if unit is None and keys.unit else unit
        others = [index for index in range(len(table.names)) if index != unit]
        time = table.named(keys.time)
        time = table.time if time is None and table.time != unit else time
        if time is None:
            timelike = [index for index in others if holds_times(table, index)]
            first = [column.cell(0) for column in table.columns]
            dated = [index for index in timelike if is_date(first[index])]
            is_pair = len(timelike) == 2 and len(dated) == 1 and ":" in "".join(first)
            timelike = dated if is_pair else timelike
            if len(timelike) > 1:
                raise ValueError(
                    f"each of {table.listing(timelike)} could be its time column; name that one "
                    "as in the data file"
                )
            time = timelike[0] if timelike else None
        if time is not None:
            self.table = table = with_clock(table, time, None, [])
        self.units = groups_of(table, unit).rows
        self.left_out = [
            name for name in clocks.groups.names if name not in self.units and unit is not None
        ]
        if strangers := [name for name in self.units if name and name not in units]:
            text = f"the data have no unit {quoted(strangers[0])}, so its {what} are left out"
            table.notes.append(doubt(text))
        self.times = None if time is None else times(table, time, keys.date_order)
        self.values: dict[str, tuple[int, np.ndarray]] = {}
        for index in others:
            if index != time and not table.is_row_labels(index):
                self._add(index)
        if unit is None and len(units) > 1:
            self._note_sharing(keys.unit, units, [index for index in others if index != time])

    def _renamed_unit(self, name: str, units: set[str]) -> int | None:
        """The one column whose name and cells both say that it holds the units."""
        table = self.table
        named = [index for index, own in enumerate(table.names) if may_be_unit(own)]
        if len(named) != 1 or units.isdisjoint(table.columns[named[0]].sample):
            return None
        text = f"it has no column {quoted(name)}, so the units are taken from "
        table.notes.append(Note(text + table.listing(named)))
        return named[0]

    def _note_sharing(self, name: str, units: set[str], indices: list[int]) -> None:
        """A unit column under another name would give every unit the rows of all."""
        table = self.table
        text = f"it has no column {quoted(name)}, so all its rows are for every unit"
        for index in indices:
            cells = set(table.columns[index].sample)
            if 2 * len(cells & units) > max(len(cells), 2):
                advice = f"; if {table.listing([index])} holds the units, rename it"
                table.notes.append(doubt(text + advice))
                return
        table.notes.append(remark(text))

    def _add(self, index: int) -> None:
        table, name = self.table, self.table.names[index]
        if not (holds_numbers(table, index) or holds_truths(table, index)):
            if name or not table.columns[index].is_blank.all():
                text = f"column {table.listing([index])} holds no numbers, so it is left out"
                table.notes.append(doubt(text))
            return
        if not name:
            raise ValueError(f"column {index + 1} has no name for the model to read it by")
        if name in self.values:
            raise ValueError(f"two columns are named {quoted(name)}")
        values = numbers(table, index, may_be_missing=self._may_be_missing)
        self.values[attribute_name("column", name)] = index, values

    def for_each_unit(self, make: Callable[[np.ndarray, datetime | None], Made]) -> Iterator[Made]:
        """From its rows and its first date. With no unit column, all rows are for every unit, and
        units whose clocks agree share what is made."""
        names, origins = self._clocks.groups.names, self._clocks.origins
        if "" not in self.units:
            rows = (self.units.get(name, np.zeros(0, int)) for name in names)
            return map(make, rows, origins or repeat(None))
        own = origins if origins and self.times and self.times.date_at else [None] * len(names)
        needed = 16 * len(set(own)) * len(self.table) * max(len(self.values), 1)
        check_bytes(needed, "a copy for each first date needs", "give the times as numbers of days")
        made = {origin: make(self.units[""], origin) for origin in dict.fromkeys(own)}
        return map(made.__getitem__, own)

    def times_of(self, rows: np.ndarray, origin: datetime | None) -> np.ndarray:
        if self.times is None:
            listing = self.table.listing(range(len(self.table.names)))
            raise ValueError(
                f"it has no time column among {listing}; name one 'time', or as in the data file"
            )
        return self.times.since(origin, rows)


def read_side_files(
    covariates: "Source | None",
    events: "Source | None",
    keys: Keys,
    clocks: Clocks,
    tables: list[Covariates],
    notes: list[Note],
) -> Sequence[Events | None]:
    """Add to each unit's `tables` of covariates, and return each one's events."""
    spelt = [keys.time, *clocks.groups.names[:100]]
    if covariates is not None:
        with opened("covariates", covariates, [], notes, [keys.unit], spelt) as side:
            for table, own in zip(tables, _covariates_file(side, keys, clocks), strict=True):
                if twice := own.keys() & table:
                    raise ValueError(f"covariate {min(twice)} is also a column of the data file")
                table |= own
    if events is None:
        return [None] * len(tables)
    with opened("events", events, [], notes, [keys.unit], spelt) as side:
        return list(_events_file(side, keys, clocks))
