"""Dates from text, with one order of day and month for a whole column."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from itertools import product

from .zones import comparable, in_zone, without_zone_names

_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]
_CLOCKS += [" %H:%M:%S %z"]
_SPELT_OUT = ["%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"]
_ORDERS = {
    "": ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m", *_SPELT_OUT],
    ", day first": ["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%d.%m.%y"],
    ", month first": ["%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y"],
}
_DURATION = re.compile(
    r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?([ap])m)?|(-?\d+) days",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def is_compact_date(cell: str) -> bool:
    """Whether a cell is like 20240131, which as a number would put 70 days before 20240201."""
    return bool(_COMPACT.fullmatch(cell))


def to_hours(cell: str) -> float | None:
    """Of a time of day, like 14:30, or of a duration, like 2 days 06:00:00."""
    if not (match := _DURATION.fullmatch(cell)):
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[:4])
    if match[5]:
        hours = hours % 12 + 12 * (match[5] in "pP")
    return 24 * (days + float(match[6] or 0)) + hours + minutes / 60 + seconds / 3600


def parse_dates(
    cells: list[str], bad_cell: Callable[[int, str], ValueError], known_order: str = ""
) -> tuple[list[datetime], str]:
    """The dates, and the order of day and month if it is unusual.

    `bad_cell(position, problem)` makes the error to raise. `known_order`, that of related dates,
    settles what these leave open.
    """
    cells, zones = without_zone_names(cells, bad_cell)
    attempts = {order: _parse_while_possible(cells, order) for order in _ORDERS}
    readings = {order: dates for order, dates in attempts.items() if len(dates) == len(cells)}
    if not readings:
        furthest = max(map(len, attempts.values()))
        raise bad_cell(furthest, "is not a date like the others, or like 2024-01-31")
    if known_order and known_order in readings:
        readings = {known_order: readings[known_order]}
    (order, dates), *others = readings.items()
    for _, other in others:
        for position, (one, another) in enumerate(zip(dates, other, strict=True)):
            if one != another:
                choice = f"{one:%d %B} or {another:%d %B}"
                raise bad_cell(position, f"could be {choice}; write dates like 2024-01-31")
    for position, zone in enumerate(zones):
        if (date := in_zone(dates[position], zone)) is None:
            raise bad_cell(position, "falls where the clocks change; write its zone like +01:00")
        dates[position] = date
    for position in range(1, len(dates)):
        if (date := comparable(dates[position], dates[0])) is None:
            raise bad_cell(position, "and the date above must both have a time zone")
        dates[position] = date
    return dates, order


def _parse_while_possible(cells: list[str], order: str) -> list[datetime]:
    formats = [day + clock for clock, day in product(_CLOCKS, _ORDERS[order])]
    dates = []
    for cell in cells:
        date = None
        if not order:
            with suppress(ValueError):
                date = datetime.fromisoformat(cell)
        date = date or _parse(cell, formats)
        if date is None:
            break
        dates.append(date)
    return dates


def _parse(cell: str, formats: list[str]) -> datetime | None:
    for position, form in enumerate(formats):
        with suppress(ValueError):
            date = datetime.strptime(cell, form)
            formats.insert(0, formats.pop(position))  # the next cell is likely to share it
            return date
    return None
