"""A table's column as numbers, as times, or as the units that its rows belong to."""

import math
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from ..dates import is_compact_date, parse_dates, to_hours
from ..names import fold, may_be_clock, may_be_time
from ..zones import comparable
from .cells import (
    TRUTHS,
    evident_decimal_mark,
    is_date,
    is_missing,
    is_number,
    is_spoilt_number,
    quoted,
    to_number,
)
from .notes import Note, doubt, remark
from .rows import Row
from .table import TYPED, Table

_SERIAL_ZERO = datetime(1899, 12, 30)  # of a spreadsheet's day numbers
SERIAL = ", as a spreadsheet's serial numbers"


class Times(NamedTuple):
    """A time for each row."""

    values: np.ndarray  # the numbers, or for dates the days since the first row's
    dates: list[datetime] | None = None
    order: str = ""  # how the dates were read, if that is unusual

    def since(self, origin: datetime | None, rows: np.ndarray) -> np.ndarray:
        """These rows' times as numbers, on the clock of observations that start at `origin`."""
        if self.dates is None:
            return self.values[rows]
        if origin is None:
            raise ValueError("its times are dates, but the observations' times are not")
        if (origin := comparable(origin, self.dates[0])) is None:
            raise ValueError(
                "its dates and the observations' must both have a time zone, or neither"
            )
        if self.order == SERIAL:  # spares the first of a unit a rounding to microseconds
            for row in (row for row in rows if self.dates[row] == origin):
                return self.values[rows] - self.values[row]
        return np.array([(self.dates[row] - origin) / timedelta(days=1) for row in rows])


def holds_times(table: Table, index: int) -> bool:
    first = next(filter(None, table.column(index)), "")
    is_index = table.separator == TYPED and index == 0 and table.names[0] == "index"
    return may_be_time(table.names[index]) or is_date(first) or is_index


def holds_numbers(table: Table, index: int) -> bool:
    return any(is_number(cell) or is_spoilt_number(cell) for cell in set(table.column(index)))


def holds_truths(table: Table, index: int) -> bool:
    return any(cell.casefold() in TRUTHS for cell in table.column(index))


def numbers(table: Table, index: int, *, may_be_missing: bool = False) -> np.ndarray:
    mark = "." if table.separator == TYPED else _decimal_mark(table, index)
    cells, values = table.column(index), {}
    for cell in dict.fromkeys(cells):  # most columns repeat themselves
        values[cell] = number = TRUTHS.get(cell.casefold(), to_number(cell, mark))
        if number is None:
            problem = "has another decimal mark than the numbers before it"
            problem = problem if is_number(cell) else "is not a number"
        elif math.isinf(number):
            problem = "is infinite" + "; write NA for a missing value" * may_be_missing
        elif math.isnan(number) and not may_be_missing:
            problem = "is missing, as only an observation or a covariate may be; fill it in"
        else:
            continue
        raise table.bad_cell(cells.index(cell), index, problem)
    return np.array([values[cell] for cell in cells])


def _decimal_mark(table: Table, index: int) -> str:
    """The column's own evidence, then the rest of the table's, then the separator's custom."""
    cells = table.column(index)
    if mark := evident_decimal_mark(dict.fromkeys(cells)):
        if mark == "," and len(table.names) == 1:
            table.notes.append(Note("the commas are read as decimal marks, in a single column"))
        return mark
    marked = [n for n, cell in enumerate(cells) if ("." in cell or "," in cell) and is_number(cell)]
    if not marked:
        return "."
    if mark := evident_decimal_mark(cell for row in table.rows for cell in row.cells):
        reading = to_number(cells[marked[0]], mark)
        if mark not in cells[marked[0]]:
            table.notes.append(Note(f"{quoted(cells[marked[0]])} is read as {reading:g}"))
        return mark
    mark = "," if any("," in cells[n] for n in marked) else "."
    if table.separator == ";":
        example = next(cells[n] for n in marked if mark in cells[n])
        table.notes.append(Note(f"{quoted(example)} is read as {to_number(example, mark):g}"))
    elif mark == ",":
        position = next(n for n in marked if "," in cells[n])
        raise table.bad_cell(
            position, index, "has a decimal or a thousands comma; write it with a decimal point"
        )
    return mark


def hours(table: Table, index: int) -> np.ndarray:
    """Of cells like 14:30. Plain numbers among them stand as they are, and a blank is NaN."""
    values = np.array([to_hours(cell) for cell in table.column(index)], float)
    is_plain = np.isnan(values)
    values[is_plain] = numbers(table.only(is_plain), index, may_be_missing=True)
    return values


def _holds_clocks(table: Table, index: int) -> bool:
    cells = [cell for cell in table.column(index) if not is_missing(cell)]
    return bool(cells) and all(
        ":" in cell and cell[0].isdigit() and not is_date(cell) for cell in cells
    )


def with_clock(table: Table, time: int, clock: int | None, taken: list[int]) -> Table:
    """If the date and the time of day are in two columns, `time` gets both and the other is blank.

    The other is `clock`, or else the one whose name says so. No column in `taken` is.
    """
    free = [index for index in range(len(table.names)) if index not in (time, *taken)]
    cells = table.column(time)
    if clock is None and _holds_clocks(table, time):
        dates = [index for index in free if any(map(is_date, table.column(index)[:1]))]
        clock = dates[0] if len(dates) == 1 else None
    elif clock is None and cells and is_date(cells[0]) and not any(":" in cell for cell in cells):
        clocks = [index for index in free if _holds_clocks(table, index)]
        named = [index for index in clocks if may_be_clock(table.names[index])]
        clock = named[0] if len(named) == 1 else None
        if clocks and clock is None:
            text = f"column {table.listing(clocks[:1])} is not used as the time of day; "
            table.notes.append(Note(text + "to join it to the date, name it 'time'"))
    if clock is None:
        return table
    day, hour = (clock, time) if _holds_clocks(table, time) else (time, clock)
    rows = []
    for position, row in enumerate(table.rows):
        if ":" not in row.cells[hour]:
            raise table.bad_cell(position, hour, "is not a time of day, like 14:30")
        own = list(row.cells)
        own[time], own[clock] = f"{row.cells[day]} {row.cells[hour]}", ""
        rows.append(Row(row.number, own))
    table.notes.append(remark(f"the times are those of {table.listing([day, hour])} together"))
    names = ["" if index == clock else name for index, name in enumerate(table.names)]
    return replace(table, names=names, rows=rows)


def times(table: Table, index: int, known_order: str = "") -> Times:
    cells = table.column(index)
    for position, cell in enumerate(cells):
        if is_missing(cell):
            raise table.bad_cell(position, index, "is no time, and every row needs one")
    if all(to_hours(cell) is not None for cell in cells):
        text = f"column {table.listing([index])} holds durations: time is in days"
        is_guess = "day" not in cells[0]
        table.notes.append(
            Note(text + f", and {quoted(cells[0])} starts with hours" * is_guess, is_guess)
        )
        return Times(hours(table, index) / 24)
    is_numeric = 2 * sum(map(is_number, cells)) >= len(cells)  # one bad cell must not decide
    if is_numeric and not all(map(is_compact_date, cells)):
        values = numbers(table, index)
        if fold(table.names[index]) != "date" or values.min() <= 10_000 or values.max() >= 80_000:
            return Times(values)
        dates = [_SERIAL_ZERO + timedelta(days=value) for value in values.tolist()]
        return Times(values - values[0], dates, SERIAL)
    dates, order = parse_dates(
        cells, lambda position, problem: table.bad_cell(position, index, problem), known_order
    )
    return Times(np.array([(date - dates[0]) / timedelta(days=1) for date in dates]), dates, order)


def rows_by_unit(table: Table, index: int | None) -> dict[str, np.ndarray]:
    """The positions of each unit's rows. With no such column there is one unit, with no name."""
    if index is None:
        return {"": np.arange(len(table.rows))}
    units: dict[str, list[int]] = {}
    for position, cell in enumerate(table.column(index)):
        if not cell:
            raise table.bad_cell(position, index, "names no unit, and every row needs one")
        units.setdefault(cell, []).append(position)
    spellings: dict[str | float, str] = {}
    for name in units:
        other = spellings.setdefault(to_number(name, ".") or fold(name).strip(".,;:*?"), name)
        if other != name:
            table.notes.append(doubt(f"{quoted(other)} and {quoted(name)} count as two units"))
    return {name: np.array(positions) for name, positions in units.items()}
