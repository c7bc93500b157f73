"""A table's column as numbers, whichever decimal mark it has."""

import math
from itertools import chain

import numpy as np

from .cells import (
    TRUTHS,
    TypedNumber,
    evident_decimal_mark,
    is_date,
    is_grouped,
    is_number,
    is_spoilt_number,
    quoted,
    to_number,
)
from .notes import Note
from .table import Table


def holds_numbers(table: Table, index: int) -> bool:
    column = table.columns[index]
    if column.kind in "fiu":
        return not column.is_blank.all()
    return any(is_number(cell) or is_spoilt_number(cell) for cell in column.sample)


def holds_truths(table: Table, index: int) -> bool:
    return any(cell.casefold() in TRUTHS for cell in table.columns[index].sample)


def numbers(table: Table, index: int, *, may_be_missing: bool = False) -> np.ndarray:
    """A new array."""
    column, is_unread = table.columns[index], np.zeros(1, bool)
    if column.is_numeric:
        values = column.items.astype(float)
    elif len(column.items) and is_date(column.cell(0)) and not is_number(column.cell(0)):
        raise table.bad_cell(0, index, "is not a number")  # without looking at a million others
    else:
        mark, (codes, cells) = _decimal_mark(table, index), column.texts
        found = [TRUTHS.get(cell.casefold(), to_number(cell, mark)) for cell in cells]
        values, is_unread = np.array(found, float)[codes], np.equal(found, None)[codes]  # type: ignore[call-overload]
    is_bad = np.isinf(values) | is_unread if may_be_missing else ~np.isfinite(values)
    for position in np.flatnonzero(is_bad)[:1]:
        if is_unread[position % len(is_unread)]:
            problem = "has another decimal mark than the numbers before it"
            problem = problem if is_number(column.cell(position)) else "is not a number"
        elif math.isinf(values[position]):
            problem = "is infinite" + "; write NA for a missing value" * may_be_missing
        else:
            problem = "is missing, as only an observation or a covariate may be; fill it in"
        raise table.bad_cell(position, index, problem)
    return values


def _decimal_mark(table: Table, index: int) -> str:
    """The column's own evidence, then the rest of the table's, then the separator's custom."""
    texts, notes = table.columns[index].texts, table.notes
    has_points = any(isinstance(cell, TypedNumber) and "." in cell for cell in texts.distinct)
    own = "." if has_points else evident_decimal_mark(texts.distinct)
    if own == "," and len(table.names) == 1:
        notes.append(Note("the commas are read as decimal marks, in a single column"))
    # Such as 1,250: a number by either mark, but not the same one.
    unsure = [
        cell
        for cell in texts.distinct
        if ("." in cell or "," in cell)
        and not isinstance(cell, TypedNumber)
        and is_number(cell)
        and not evident_decimal_mark([cell])
    ]
    if not unsure:
        return own or "."
    others = (column.sample for column in table.columns)
    if mark := own or evident_decimal_mark(chain.from_iterable(others)):
        is_usual = any(
            evident_decimal_mark([cell]) and is_grouped(cell, mark) for cell in texts.distinct
        )
        for cell in [cell for cell in unsure if mark not in cell and not is_usual][:1]:
            notes.append(Note(f"{quoted(cell)} is read as {to_number(cell, mark):g}"))
        return mark
    mark = "," if any("," in cell for cell in unsure) else "."
    example = next(cell for cell in unsure if mark in cell)
    if table.separator == ";":
        notes.append(Note(f"{quoted(example)} is read as {to_number(example, mark):g}"))
    elif mark == ",":
        problem = "has a decimal or a thousands comma; write it with a decimal point"
        raise table.bad_cell(texts.first_row(texts.distinct.index(example)), index, problem)
    return mark
