"""A table's column as times: numbers, dates or durations."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from ..dates import is_compact_date, parse_dates, to_hours
from ..names import fold, may_be_clock, may_be_time
from ..zones import comparable
from .cells import is_date, is_missing, is_number, quoted
from .column import Column
from .notes import Note, remark
from .numbers import numbers
from .table import TYPED, Table

_SERIAL_ZERO = datetime(1899, 12, 30)  # of a spreadsheet's day numbers
SERIAL = ", as a spreadsheet's serial numbers"
DAY, HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?", re.ASCII)


def _instant(date: datetime) -> np.datetime64:
    return np.datetime64(date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date, "us")


class Times(NamedTuple):
    """A time for each row."""

    values: np.ndarray  # the numbers, or for dates the days since the first row's
    instants: np.ndarray | None = None  # of dates; in UTC, if they have a zone
    date_at: Callable[[int], datetime] | None = None  # with its zone, for a row
    order: str = ""  # how the dates were read, if that is unusual

    def since(self, origin: datetime | None, rows: np.ndarray) -> np.ndarray:
        """These rows' times as numbers, on the clock of observations that start at `origin`."""
        if self.instants is None or self.date_at is None:
            return self.values[rows]
        if origin is None:
            raise ValueError("its times are dates, but the observations' times are not")
        if (origin := comparable(origin, self.date_at(0))) is None:
            raise ValueError(
                "its dates and the observations' must both have a time zone, or neither"
            )
        elapsed = self.instants[rows] - _instant(origin)
        # This spares the first of a unit a rounding to microseconds.
        for row in rows[elapsed == 0 * DAY][:1] if self.order == SERIAL else ():
            return self.values[rows] - self.values[row]
        return elapsed / DAY


def _first_cell(column: Column) -> str:
    first = column.cell(0) if len(column.items) else ""
    return first or next(filter(None, column.sample), "")


def holds_times(table: Table, index: int) -> bool:
    is_index = table.separator == TYPED and index == 0 and table.names[0] == "index"
    return may_be_time(table.names[index]) or is_date(_first_cell(table.columns[index])) or is_index


def hours(table: Table, index: int) -> np.ndarray:
    """Of cells like 14:30. Plain numbers among them stand as they are, and a blank is NaN."""
    column = table.columns[index]
    if column.kind == "m":
        return np.asarray(column.items / HOUR)
    values = (
        np.full(len(table), np.nan) if column.is_numeric else column.texts.each(to_hours, float)
    )
    is_plain = np.isnan(values)
    values[is_plain] = numbers(table.of_column(index, is_plain), index, may_be_missing=True)
    return values


def _holds_clocks(column: Column) -> bool:
    if column.kind not in "Om" or is_date(_first_cell(column)):
        return False
    cells = [cell for cell in column.sample if not is_missing(cell)]
    return bool(cells) and all(
        ":" in cell and cell[0].isdigit() and not is_date(cell) for cell in cells
    )


def _holds_days(column: Column) -> bool:
    """Dates with no time of day."""
    first = column.cell(0) if len(column.items) else ""
    return is_date(first) and ":" not in first and ":" not in "".join(column.texts.distinct)


def with_clock(table: Table, time: int, clock: int | None, taken: list[int]) -> Table:
    """If the date and the time of day are in two columns, `time` gets both and the other no name.

    The other is `clock`, or else the one whose name says so. No column in `taken` is.
    """
    free = [index for index in range(len(table.names)) if index not in (time, *taken)]
    columns, is_clock = table.columns, _holds_clocks(table.columns[time])
    if clock is None and is_clock:
        dates = [index for index in free if is_date(columns[index].cell(0))]
        clock = dates[0] if len(dates) == 1 else None
    elif clock is None and is_date(_first_cell(columns[time])):
        clocks = [index for index in free if _holds_clocks(columns[index])]
        clocks *= bool(clocks) and _holds_days(columns[time])
        named = [index for index in clocks if may_be_clock(table.names[index])]
        clock = named[0] if len(named) == 1 else None
        if clocks and clock is None:
            text = f"column {table.listing(clocks[:1])} is not used as the time of day; "
            table.notes.append(Note(text + "to join it to the date, name it 'time'"))
    if clock is None:
        return table
    day, hour = (clock, time) if is_clock else (time, clock)
    is_odd = columns[hour].texts.each(lambda cell: ":" not in cell)
    table.refuse(is_odd, hour, "is not a time of day, like 14:30")
    both = list(map(" ".join, zip(columns[day].cells, columns[hour].cells, strict=True)))
    table.notes.append(remark(f"the times are those of {table.listing([day, hour])} together"))
    table = table.with_column(time, Column.of_cells(both))
    table = table.with_column(clock, Column(np.full(len(table), np.nan)))
    return replace(table, names=["" if k == clock else name for k, name in enumerate(table.names)])


def _of_instants(
    instants: np.ndarray, date_at: Callable[[int], datetime], order: str = ""
) -> Times:
    return Times((instants - instants[0]) / DAY, instants, date_at, order)


def _iso_instants(cells: list[str]) -> np.ndarray | None:
    """Of dates that are all like 2024-01-31 14:30, which NumPy reads quickly."""
    shapes = dict(zip(map(len, cells), cells, strict=True)).values()
    with warnings.catch_warnings(action="error"), suppress(ValueError, Warning):
        return np.array(cells, "M8[us]") if all(map(_ISO.fullmatch, shapes)) else None
    return None


def _of_numbers(table: Table, index: int) -> Times:
    values = numbers(table, index)
    if fold(table.names[index]) != "date" or values.min() <= 10_000 or values.max() >= 80_000:
        return Times(values)
    days, places = np.unique(values, return_inverse=True)
    dates = np.array([_SERIAL_ZERO + timedelta(days=day) for day in days.tolist()], "M8[us]")[
        places
    ]
    return Times(values - values[0], dates, dates.item, SERIAL)


def _of_durations(table: Table, index: int) -> Times:
    text = f"column {table.listing([index])} holds durations: time is in days"
    is_guess = "day" not in (first := table.columns[index].cell(0))
    table.notes.append(Note(text + f", and {quoted(first)} starts with hours" * is_guess, is_guess))
    return Times(hours(table, index) / 24)


def times(table: Table, index: int, known_order: str = "") -> Times:
    column, problem = table.columns[index], "is no time, and every row needs one"
    if column.kind == "O" and (quick := _iso_instants(column.texts.distinct)) is not None:
        return _of_instants(instants := quick[column.texts.codes], instants.item)
    table.refuse(
        column.texts.each(is_missing) if column.kind == "O" else column.is_blank, index, problem
    )
    if column.kind == "M":
        in_zone = column.zone and (lambda row: datetime.fromisoformat(column.cell(row)))
        return _of_instants(column.items, in_zone or column.items.item)
    if column.is_numeric and not is_compact_date(column.cell(0)):
        return _of_numbers(table, index)
    if column.kind == "m" or all(to_hours(cell) is not None for cell in column.texts.distinct):
        return _of_durations(table, index)
    codes, cells = column.texts
    is_numeric = 2 * sum(map(is_number, column.sample)) >= len(column.sample)  # despite a bad cell
    if is_numeric and not all(map(is_compact_date, cells)):
        return _of_numbers(table, index)

    def bad_cell(code: int, problem: str) -> ValueError:
        return table.bad_cell(column.texts.first_row(code), index, problem)

    dates, order = parse_dates(cells, bad_cell, known_order)
    elapsed = np.array([date - dates[0] for date in dates], "m8[us]")
    return _of_instants(_instant(dates[0]) + elapsed[codes], lambda row: dates[codes[row]], order)
