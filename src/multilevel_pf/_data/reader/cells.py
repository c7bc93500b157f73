"""What one cell of a data file holds: a number, a date, a missing value or text."""

import math
import re
from collections.abc import Iterable
from datetime import date, time, timedelta
from decimal import Decimal

from ..dates import to_hours
from ..zones import ZONE_NAME

MISSING = {
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing"),
    *("#n/a", "#na", "#nv", "<na>", "\\n", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?"),
}
# Not Unicode's compatibility form, which would turn 10² into 102.
_PLAIN_SIGNS = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{FULLWIDTH HYPHEN-MINUS}": "-",
        "\N{FULLWIDTH FULL STOP}": ".",
    }
)
_SPACERS = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'’"
_GROUPING = {".": "," + _SPACERS, ",": "." + _SPACERS}
_FRACTION = {".": r"\.\d*", ",": r",\d+"}  # "1." is a number, but "1," ends with a separator
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)({_FRACTION[mark]})?|[{mark}]\d+)"
        r"(e[-+]?\d+)?|[-+]?inf(inity)?",
        re.IGNORECASE,
    )
    for mark, grouping in _GROUPING.items()
}
_UNGROUPED = {mark: str.maketrans(mark, ".", grouping) for mark, grouping in _GROUPING.items()}
_SPOILT_NUMBER = re.compile(r"[^\w\s]*\d[\d.,]*( ?\S{1,3})?|#[A-Z/0]+[!?]|\S+ -?\d+[.,]\d+")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|\d{{4}}-\d\d|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}"
    rf"|{_MONTH} \d\d?,? \d{{4}})"
    rf"([T ]\d\d?:\d\d[\d:.]*( ?[ap]m)? ?(z|{ZONE_NAME}|[-+][\d:]+)?)?",
    re.IGNORECASE,
)


TRUTHS = {"true": 1.0, "false": 0.0}


class TypedNumber(str):
    """The text of a cell that held a number. No decimal mark is in doubt there."""


def as_cell(value: object) -> str:
    """A value from a workbook or a DataFrame, as text that reads back exactly."""
    if isinstance(value, str):
        return value if isinstance(value, TypedNumber) else value.strip()
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, float | Decimal):
        return "" if math.isnan(value) else TypedNumber(repr(float(value)).removesuffix(".0"))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.seconds, 60)
        clock = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
        return f"{value.days} days {clock}"
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value).strip()


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def to_number(cell: str, decimal_mark: str) -> float | None:
    """The cell's number, NaN if it is missing, or None if it is something else."""
    if isinstance(cell, TypedNumber):
        return float(cell)
    if is_missing(cell):
        return math.nan
    cell = cell.translate(_PLAIN_SIGNS)
    if not _NUMBER[decimal_mark].fullmatch(cell):
        return None
    return float(cell.translate(_UNGROUPED[decimal_mark]))


def is_number(cell: str) -> bool:
    cell = cell.translate(_PLAIN_SIGNS)
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_grouped(cell: str, decimal_mark: str) -> bool:
    """Whether a number has marks between its thousands."""
    return any(mark in cell for mark in _GROUPING[decimal_mark])


def is_spoilt_number(cell: str) -> bool:
    """Whether a cell was meant as a number, like $5, 5 kg, about 0.5 or #DIV/0!."""
    return bool(_SPOILT_NUMBER.fullmatch(cell))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or to_hours(cell) is not None


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def evident_decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first number that reads only one way: 0,5 does, and 1,234 does not."""
    for cell in cells:
        plain = cell.translate(_PLAIN_SIGNS)
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(plain)]
        if len(marks) == 1:
            return marks[0]
    return None


def quoted(cell: str) -> str:
    """A cell as it appears in a message: short, and with no control characters."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
