"""Observations from CSV and TSV files as people save them.

The standard library's `csv` and `datetime` do the parsing. This package decides what they cannot:
which separator, header, columns and decimal mark a file has. Each decision that the file does not
spell out goes into a note, and a file that reads two ways is refused.
"""

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .cells import (
    evident_decimal_mark,
    is_date,
    is_missing,
    is_number,
    is_spoilt_number,
    quoted,
    to_number,
)
from .dates import is_compact_date, to_days
from .rows import decode, split
from .table import Table, fold, to_table

_TIME_NAME = re.compile(r"(t|times?|dates?|datetime|timestamp|day|month|year)( ?[(\[].*)?")
_OBSERVATION_NAME = re.compile(r"y_?\d*")


@dataclass(frozen=True)
class Observations:
    values: NDArray[np.float64]  # (n,) from one column, (n, m) from several; NaN where missing
    times: NDArray[np.float64] | None
    t0: float
    columns: list[str]
    notes: list[str]
    dates: list[str] | None = None  # the time column as written, if it holds dates


def read_observations(
    path: str | Path, columns: Sequence[str] | None = None, time_column: str | None = None
) -> Observations:
    """Read the named columns, or the one that evidently holds the observations.

    Dates become days since the first, and `t0` is then one median gap before it.
    """
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    try:
        observations = _parse(data, list(columns or []), time_column)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return replace(observations, notes=[f"{path}: {note}" for note in observations.notes])


def _parse(data: bytes, columns: list[str], time_column: str | None) -> Observations:
    wanted = columns if time_column is None else [*columns, time_column]
    text, notes = decode(data, wanted)
    rows, separator = split(text)
    table = to_table(rows, wanted, separator)
    time_index = None if time_column is None else table.find(time_column)
    indices = [table.find(name) for name in columns] or _default_columns(table, time_index)
    if len({*indices, time_index}) <= len(indices):
        raise ValueError("the same column is asked for twice")
    table = _without_empty_rows(table, indices, timed=time_index is not None)

    values = np.column_stack([_numbers(table, index, separator) for index in indices])
    times, t0, dates = None, 0.0, None
    if time_index is not None:
        times, t0, dates = _times(table, time_index, separator)
    elif unused := [
        i for i in range(len(table.names)) if _holds_times(table, i) and i not in indices
    ]:
        table.notes.append(
            f"column {table.listing(unused[:1])} is not used as the time column, "
            "so the rows count as one model interval apart"
        )
    return Observations(
        values=values[:, 0] if len(indices) == 1 else values,
        times=times,
        t0=t0,
        columns=[table.name(index) for index in indices],
        notes=notes + table.notes,
        dates=dates,
    )


def _holds_times(table: Table, index: int) -> bool:
    first = next(filter(None, table.column(index)), "")
    return bool(_TIME_NAME.fullmatch(fold(table.names[index]))) or is_date(first)


def _default_columns(table: Table, time_index: int | None) -> list[int]:
    """The columns named y, or y1, y2 and so on; failing that, the only column of numbers."""
    others = [index for index in range(len(table.names)) if index != time_index]
    if len(table.names) == 1 and others and not _holds_times(table, 0):
        return others
    named = [index for index in others if _OBSERVATION_NAME.fullmatch(fold(table.names[index]))]
    if len(named) == 1 or (named and all(table.names[index][-1].isdigit() for index in named)):
        chosen = sorted(named, key=lambda index: int(re.sub(r"\D", "", table.names[index]) or 0))
    else:
        chosen = [
            index
            for index in others
            if any(is_number(cell) or is_spoilt_number(cell) for cell in table.column(index))
            and not _holds_times(table, index)
            and not (index == 0 and any(table.names) and not table.names[0])  # row labels
        ]
        if len(chosen) != 1:
            found = "several columns hold numbers" if chosen else "no column holds observations"
            raise ValueError(
                f"{found}; choose among {table.listing(chosen or range(len(table.names)))} "
                "with --column"
                + ("" if any(table.names) else ", or put a name above a column of decimal commas")
            )
    if any(index not in chosen and not _holds_times(table, index) for index in others):
        table.notes.append(f"the observations are taken from {table.listing(chosen)}")
    return chosen


def _without_empty_rows(table: Table, indices: list[int], *, timed: bool) -> Table:
    """Drop rows of bare separators, unless that is how this table would show a missing value."""
    empty = [row.number for row in table.rows if not any(row.cells)]
    if timed or len(indices) < len(table.names):
        return replace(table, rows=[row for row in table.rows if any(row.cells)])
    if empty:
        table.notes.append(
            f"row {empty[0]} has only empty cells: it counts as a missing observation"
        )
    numbers = {row.number for row in table.rows}
    blank = next((n for n in range(min(numbers), max(numbers)) if n not in numbers), None)
    if blank:
        table.notes.append(f"skipped row {blank}, which has no cells; write NA for a missing value")
    return table


def _numbers(table: Table, index: int, separator: str) -> NDArray[np.float64]:
    mark = _decimal_mark(table, index, separator)
    numbers = []
    for position, cell in enumerate(table.column(index)):
        number = to_number(cell, mark)
        if number is None:
            problem = "has another decimal mark than the numbers before it"
            raise table.bad_cell(position, index, problem if is_number(cell) else "is not a number")
        if math.isinf(number):
            raise table.bad_cell(position, index, "is infinite; write NA for a missing value")
        numbers.append(number)
    return np.array(numbers)


def _decimal_mark(table: Table, index: int, separator: str) -> str:
    """The column's own evidence, then the rest of the table's, then the separator's custom."""
    cells = table.column(index)
    if mark := evident_decimal_mark(cells):
        if mark == "," and len(table.names) == 1:
            table.notes.append("the commas are read as decimal marks, in a single column")
        return mark
    marked = [n for n, cell in enumerate(cells) if is_number(cell) and {".", ","} & set(cell)]
    if not marked:
        return "."
    if mark := evident_decimal_mark(cell for row in table.rows for cell in row.cells):
        reading = to_number(cells[marked[0]], mark)
        if mark not in cells[marked[0]]:
            table.notes.append(f"{quoted(cells[marked[0]])} is read as {reading:g}")
        return mark
    mark = "," if any("," in cells[n] for n in marked) else "."
    if separator == ";":
        example = next(cells[n] for n in marked if mark in cells[n])
        table.notes.append(f"{quoted(example)} is read as {to_number(example, mark):g}")
    elif mark == ",":
        position = next(n for n in marked if "," in cells[n])
        raise table.bad_cell(
            position, index, "has a decimal or a thousands comma; write it with a decimal point"
        )
    return mark


def _times(
    table: Table, index: int, separator: str
) -> tuple[NDArray[np.float64], float, list[str] | None]:
    """The times, the time of the initial state, and the dates as written if there are any."""
    cells = table.column(index)
    for position, cell in enumerate(cells):
        if is_missing(cell):
            raise table.bad_cell(position, index, "is no time, and every observation needs one")
    order, dates = None, None
    is_numeric = 2 * sum(map(is_number, cells)) >= len(cells)  # one bad cell must not decide
    if is_numeric and not all(map(is_compact_date, cells)):
        times = _numbers(table, index, separator)
        if fold(table.names[index]) == "date" and times.min() > 10_000 and times.max() < 80_000:
            times, order = times - times[0], ", as a spreadsheet's serial numbers"
    else:
        days, order = to_days(table, index)
        times, dates = np.array(days), cells
    gaps = np.diff(times)
    for position in np.flatnonzero(gaps <= 0)[:1]:
        problem = "repeats" if gaps[position] == 0 else "is earlier than"
        raise table.bad_cell(position + 1, index, f"{problem} the time above; times must increase")
    if order is None:
        return times, 0.0, None
    t0 = -statistics.median(gaps.tolist() or [1.0])
    table.notes.append(
        f"column {table.listing([index])} holds dates{order}: "
        f"time is in days, and is 0 at {quoted(cells[0])}"
    )
    return times, t0, dates
