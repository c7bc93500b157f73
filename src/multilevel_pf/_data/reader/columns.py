"""A table's column as numbers, as times, or as the units that its rows belong to."""

import math
import re
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from ..dates import is_compact_date, parse_dates
from .cells import (
    evident_decimal_mark,
    is_date,
    is_missing,
    is_number,
    is_spoilt_number,
    quoted,
    to_number,
)
from .notes import Note, doubt
from .table import Table, fold

_TIME_NAME = re.compile(r"(t|times?|dates?|datetime|timestamp|day|month|year)( ?[(\[].*)?")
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
        if (origin.tzinfo is None) != (self.dates[0].tzinfo is None):
            raise ValueError(
                "its dates and the observations' must both have a time zone, or neither"
            )
        if self.order == SERIAL and origin in self.dates:  # spares them a rounding to microseconds
            return self.values[rows] - self.values[self.dates.index(origin)]
        return np.array([(self.dates[row] - origin) / timedelta(days=1) for row in rows])


def holds_times(table: Table, index: int) -> bool:
    first = next(filter(None, table.column(index)), "")
    return bool(_TIME_NAME.fullmatch(fold(table.names[index]))) or is_date(first)


def holds_numbers(table: Table, index: int) -> bool:
    return any(is_number(cell) or is_spoilt_number(cell) for cell in table.column(index))


def numbers(table: Table, index: int, *, may_be_missing: bool = False) -> np.ndarray:
    mark = _decimal_mark(table, index)
    values = []
    for position, cell in enumerate(table.column(index)):
        number = to_number(cell, mark)
        if number is None:
            problem = "has another decimal mark than the numbers before it"
            raise table.bad_cell(position, index, problem if is_number(cell) else "is not a number")
        if math.isinf(number):
            advice = "; write NA for a missing value" * may_be_missing
            raise table.bad_cell(position, index, f"is infinite{advice}")
        if math.isnan(number) and not may_be_missing:
            problem = "is missing, as only an observation may be; fill it in"
            raise table.bad_cell(position, index, problem)
        values.append(number)
    return np.array(values)


def _decimal_mark(table: Table, index: int) -> str:
    """The column's own evidence, then the rest of the table's, then the separator's custom."""
    cells = table.column(index)
    if mark := evident_decimal_mark(cells):
        if mark == "," and len(table.names) == 1:
            table.notes.append(Note("the commas are read as decimal marks, in a single column"))
        return mark
    marked = [n for n, cell in enumerate(cells) if is_number(cell) and {".", ","} & set(cell)]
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


def times(table: Table, index: int, known_order: str = "") -> Times:
    cells = table.column(index)
    for position, cell in enumerate(cells):
        if is_missing(cell):
            raise table.bad_cell(position, index, "is no time, and every row needs one")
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
