"""Covariates and events: from the data's own columns, or from a file beside the data."""

from typing import NamedTuple

import numpy as np

from ..._support.checks import attribute_name
from ..names import fold, may_be_unit
from ..tables import Covariate, Events, doubts_of_events
from . import columns
from .cells import is_date, quoted
from .notes import Note, doubt, remark
from .observations import Unit
from .sources import Source, opened
from .table import Table

Covariates = dict[str, float | Covariate]


class Keys(NamedTuple):
    """How the data file names its time and unit columns, and how it writes dates."""

    time: str
    unit: str
    date_order: str


def covariate_columns(
    table: Table, indices: dict[str, int], units: dict[str, Unit], starts: dict[str, float]
) -> dict[str, Covariates]:
    """For each unit. A column that does not change within the unit is a constant."""
    found: dict[str, Covariates] = {unit: {} for unit in units}
    for name, index in indices.items():
        values = columns.numbers(table, index, may_be_missing=True)
        is_held_back = is_held_on = False
        for unit, (rows, times, _) in units.items():
            is_known = _known(table, index, rows, values)
            if np.ptp(values[rows[is_known]]) == 0:
                found[unit][name] = float(values[rows[is_known]][0])
                continue
            if times is None:
                raise ValueError(
                    f"covariate {name} changes from row to row, so the rows need times: give "
                    "time_column= (--time-column in a command)"
                )
            knots, own = _covariate(table, index, rows, times, values)
            if starts[unit] < knots[0]:
                knots, own = np.append(starts[unit], knots), np.append(own[0], own)
                is_held_back = True
            if knots[-1] < times[-1]:
                knots, own = np.append(knots, times[-1]), np.append(own, own[-1])
                is_held_on = True
            found[unit][name] = Covariate(knots, own)
        if is_held_on:
            table.notes.append(remark(f"covariate {name} keeps its last value to the last row"))
        if is_held_back:
            text = f"covariate {name} keeps its first value from t0 to the first row; to say "
            table.notes.append(doubt(text + "otherwise, add a row at t0 whose observation is NA"))
    return found


def covariates_file(table: Table, keys: Keys, units: dict[str, Unit]) -> dict[str, Covariates]:
    """For each unit. A file with no times has one row of constants for each."""
    side = _SideTable(table, keys, units, "covariates")
    if not side.values:
        raise ValueError("no column holds a covariate")
    found: dict[str, Covariates] = {}
    for name, unit in units.items():
        rows = side.rows_of(name)
        if not len(rows):
            raise ValueError(f"there is no row for unit {quoted(name)}")
        if side.times is None and len(rows) == 1:
            found[name] = {
                key: float(values[rows[_known(side.table, index, rows, values)]][0])
                for key, (index, values) in side.values.items()
            }
            continue
        times = side.times_of(rows, unit)
        found[name] = {
            key: _covariate(side.table, index, rows, times, values)
            for key, (index, values) in side.values.items()
        }
    return found


def events_file(table: Table, keys: Keys, units: dict[str, Unit]) -> dict[str, Events]:
    """For each unit. One that the file leaves out has none."""
    side, found = _SideTable(table, keys, units, "events"), {}
    values = np.array([own for _, own in side.values.values()]).reshape(-1, len(side.table.rows)).T
    table.notes.extend(map(doubt, doubts_of_events(tuple(side.values), values)))
    if "" not in side.units and (left := [name for name in units if name not in side.units]):
        text = f"{len(left)} unit(s) have no events, such as {quoted(left[0])}"
        table.notes.append(remark(text))
    for name, unit in units.items():
        rows = side.rows_of(name)
        times = side.times_of(rows, unit)
        order = np.argsort(times, kind="stable")
        found[name] = Events(times[order], tuple(side.values), values[rows[order]])
    return found


def _known(table: Table, index: int, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which of a unit's rows have a value."""
    if not (is_known := ~np.isnan(values[rows])).any():
        raise table.bad_cell(rows[0], index, "is missing, and its unit has no other; fill it in")
    return is_known


def _covariate(
    table: Table, index: int, rows: np.ndarray, times: np.ndarray, values: np.ndarray
) -> Covariate:
    """Rows may come in any order, and may share a time if they agree. Blanks are passed over."""
    is_known = _known(table, index, rows, values)
    rows, times = rows[is_known], times[is_known]
    knots, first, places = np.unique(times, return_index=True, return_inverse=True)
    own = values[rows[first]]
    for position in np.flatnonzero(own[places] != values[rows])[:1]:
        other = table.rows[rows[first[places[position]]]].number
        problem = f"differs from row {other}, at the same time; a covariate has one value at a time"
        raise table.bad_cell(rows[position], index, problem)
    return Covariate(knots, own)


class _SideTable:
    """A time column, perhaps the data's unit column, and named columns of numbers."""

    def __init__(self, table: Table, keys: Keys, units: dict[str, Unit], what: str) -> None:
        if not any(table.names) and table.time is None:
            raise ValueError("it needs a header: the model reads each column by its name")
        self.table = table = table.without_empty_rows()
        self._may_be_missing = what == "covariates"
        unit = self._named(keys.unit)
        unit = self._renamed_unit(keys.unit, units) if unit is None and keys.unit else unit
        others = [index for index in range(len(table.names)) if index != unit]
        time = self._named(keys.time)
        time = table.time if time is None and table.time != unit else time
        if time is None:
            timelike = [index for index in others if columns.holds_times(table, index)]
            dated = [index for index in timelike if is_date(table.rows[0].cells[index])]
            is_pair = len(timelike) == 2 and len(dated) == 1 and ":" in "".join(table.rows[0].cells)
            timelike = dated if is_pair else timelike
            if len(timelike) > 1:
                raise ValueError(
                    f"each of {table.listing(timelike)} could be its time column; name that one "
                    "as in the data file"
                )
            time = timelike[0] if timelike else None
        if time is not None:
            self.table = table = columns.with_clock(table, time, None, [])
        self.units = columns.rows_by_unit(table, unit)
        if strangers := [name for name in self.units if name and name not in units]:
            text = f"the data have no unit {quoted(strangers[0])}, so its {what} are left out"
            table.notes.append(doubt(text))
        self.times = None if time is None else columns.times(table, time, keys.date_order)
        self.values: dict[str, tuple[int, np.ndarray]] = {}
        for index in others:
            if index != time and not table.is_row_labels(index):
                self._add(index)
        if unit is None and len(units) > 1:
            self._note_sharing(keys.unit, units, [index for index in others if index != time])

    def _renamed_unit(self, name: str, units: dict[str, Unit]) -> int | None:
        """The one column whose name and cells both say that it holds the units."""
        table = self.table
        named = [index for index, own in enumerate(table.names) if may_be_unit(own)]
        if len(named) != 1 or not units.keys() & set(table.column(named[0])):
            return None
        text = f"it has no column {quoted(name)}, so the units are taken from "
        table.notes.append(Note(text + table.listing(named)))
        return named[0]

    def _note_sharing(self, name: str, units: dict[str, Unit], indices: list[int]) -> None:
        """A unit column under another name would give every unit the rows of all."""
        table = self.table
        text = f"it has no column {quoted(name)}, so all its rows are for every unit"
        for index in indices:
            cells = set(table.column(index))
            if 2 * len(cells & units.keys()) > max(len(cells), 2):
                advice = f"; if {table.listing([index])} holds the units, rename it"
                table.notes.append(doubt(text + advice))
                return
        table.notes.append(remark(text))

    def _named(self, name: str) -> int | None:
        is_there = name and fold(name) in map(fold, self.table.names)
        return self.table.find(name) if is_there else None

    def _add(self, index: int) -> None:
        table, name = self.table, self.table.names[index]
        if not (columns.holds_numbers(table, index) or columns.holds_truths(table, index)):
            if name or any(table.column(index)):
                text = f"column {table.listing([index])} holds no numbers, so it is left out"
                table.notes.append(doubt(text))
            return
        if not name:
            raise ValueError(f"column {index + 1} has no name for the model to read it by")
        if name in self.values:
            raise ValueError(f"two columns are named {quoted(name)}")
        values = columns.numbers(table, index, may_be_missing=self._may_be_missing)
        self.values[attribute_name("column", name)] = index, values

    def rows_of(self, unit: str) -> np.ndarray:
        """A file with no unit column is for every unit."""
        return self.units.get("", self.units.get(unit, np.zeros(0, dtype=int)))

    def times_of(self, rows: np.ndarray, unit: Unit) -> np.ndarray:
        if self.times is None:
            listing = self.table.listing(range(len(self.table.names)))
            raise ValueError(
                f"it has no time column among {listing}; name one 'time', or as in the data file"
            )
        return self.times.since(unit.origin, rows)


def read_side_files(
    covariates: "Source | None",
    events: "Source | None",
    keys: Keys,
    units: dict[str, Unit],
    tables: dict[str, Covariates],
    notes: list[Note],
) -> dict[str, Events]:
    """Add to each unit's `tables` of covariates, and return its events."""
    spelt = [keys.time, keys.unit, *list(units)[:100]]
    if covariates is not None:
        with opened("covariates", covariates, [], notes, spelt) as side:
            for name, own in covariates_file(side, keys, units).items():
                if twice := own.keys() & tables[name]:
                    raise ValueError(f"covariate {min(twice)} is also a column of the data file")
                tables[name] |= own
    if events is None:
        return {}
    with opened("events", events, [], notes, spelt) as side:
        return events_file(side, keys, units)
