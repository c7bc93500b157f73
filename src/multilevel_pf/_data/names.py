"""What a column's name says about it."""

import re
import unicodedata
from collections.abc import Iterable

_UNIT_OF_MEASURE = r"( ?[(\[].*)?"
_SURELY_TIME = re.compile(rf"(t|times?|dates?|date[ _]?time|timestamp){_UNIT_OF_MEASURE}")
_PERHAPS_TIME = re.compile(rf"(day|month|year){_UNIT_OF_MEASURE}")
_OF_TIME = re.compile(
    r"(h|hrs?|hours?|min(ute)?s?|s|sec(ond)?s?|days?|weeks?|months?|years?|age|when)\b.*|.*time.*"
)
_CLOCK = re.compile(rf"(time|clock|hour|time[ _]of[ _]day|clock[ _]?time){_UNIT_OF_MEASURE}")
_UNIT = re.compile(r"id|u?subjid|(subj(ect)?|patient|unit|individual|participant|animal)[ _]?(id)?")
_DOSE_ITEMS = ("evid", "mdv", "addl")
LAYOUT_ADVICE = 'read them with layout="nonmem" (--layout nonmem in a command)'


def fold(name: str) -> str:
    """A name without its letter case, stray spaces or a comment sign before it."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("#").split())


def is_surely_time(name: object) -> bool:
    return bool(_SURELY_TIME.fullmatch(fold(str(name))))


def may_be_time(name: object) -> bool:
    return is_surely_time(name) or bool(_PERHAPS_TIME.fullmatch(fold(str(name))))


def may_count_time(name: object) -> bool:
    """More loosely still. It is only ever a reason to warn."""
    return may_be_time(name) or bool(_OF_TIME.fullmatch(fold(str(name)).replace("_", " ")))


def may_be_clock(name: str) -> bool:
    return bool(_CLOCK.fullmatch(fold(name)))


def may_be_unit(name: str) -> bool:
    return bool(_UNIT.fullmatch(fold(name)))


def dose_items(names: Iterable[str]) -> list[str]:
    """Those names that mark a table as NONMEM's dose records."""
    own = {fold(name): name for name in names}
    has_amount = "amt" in own
    marks = [*_DOSE_ITEMS, *("ss", "rate", "dv") * has_amount]
    found = [own[name] for name in marks if name in own]
    return [own["amt"], *found] if has_amount and found else found
