"""The times of dose records: numbers, or a clock with a date, as NONMEM reads them."""

import re

import numpy as np

from ..dates import to_hours
from .cells import quoted
from .column import Column
from .groups import Groups
from .notes import Note, doubt
from .table import Table
from .times import HOUR, hours, times

# The order of the year, the month and the day that each of NONMEM's labels stands for.
DATE_ORDERS = {"DATE": "mdy", "DAT1": "dmy", "DAT2": "ymd", "DAT3": "ydm"}
_THREE_NUMBERS = re.compile(r"(\d{1,4})\D(\d\d?)\D(\d{1,4})")


def _as_iso(cell: str, order: str) -> str | None:
    if not (match := _THREE_NUMBERS.fullmatch(cell)):
        return None
    year, month, day = (int(match[1 + order.index(part)]) for part in "ymd")
    year += 0 if year >= 100 else 2000 if year <= 50 else 1900
    return f"{year:04}-{month:02}-{day:02}" if month <= 12 and day <= 31 else None


def _days(table: Table, index: int, label: str) -> np.ndarray:
    """By the label's order; or, if the cells do not fit that, as any other column's dates."""
    column, order = table.columns[index], DATE_ORDERS[label]
    if column.kind != "O" or None in (
        iso := [_as_iso(cell, order) for cell in column.texts.distinct]
    ):
        return times(table, index).values
    others = [_as_iso(cell, "dmy") for cell in column.texts.distinct]
    if label == "DATE" and None not in others and others != iso:
        text = f"DATE has the month first, as in NONMEM, so {quoted(column.cell(0))} is {iso[0]}; "
        table.notes.append(doubt(text + "if the day is first, name the column DAT1"))
    return times(
        table.with_column(index, Column(np.array(iso, object)[column.texts.codes])), index
    ).values


def record_times(table: Table, index: int, groups: Groups) -> tuple[np.ndarray, bool]:
    """And whether they were given as a clock's."""
    column = table.columns[index]
    label = next((name for name in DATE_ORDERS if table.named(name) not in (None, index)), "")
    date, has_colons = table.named(label), column.kind == "m"
    has_colons |= column.kind == "O" and any(to_hours(cell) is not None for cell in column.sample)
    if is_clock := has_colons and table.named("DATE") != index:
        table.refuse(
            np.isnan(found := hours(table, index)), index, "is no time, and every row needs one"
        )
    elif is_clock := (own := times(table, index)).instants is not None:
        found, date = (own.instants - own.instants[0]) / HOUR, None  # type: ignore[index]
    else:
        found = own.values
    if date is not None and not is_clock:
        # Plain numbers are hours of the day only if they start again on a new date.
        is_new_date = groups.gaps(groups.arranged(table.columns[date].texts.codes)) != 0
        goes_back = is_new_date & (groups.gaps(groups.arranged(found)) < 0)
        is_clock = 0 <= found.min() <= found.max() < 24 and bool(goes_back.any())
        if not is_clock:
            text = f"{label} is not used, since TIME holds numbers; if those are hours of the day, "
            table.notes.append(doubt(text + "write them like 08:30"))
    if is_clock:
        found += 0.0 if date is None else 24 * _days(table, date, label)
        table.notes.append(Note("time is in hours since each unit's first record, as is II"))
    return found, is_clock
