"""The text of one option, as a value. Nothing is evaluated."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import NamedTuple

_ITEM = re.compile(r"(\w+)\[(\d+)\]")
_DISTRIBUTION = re.compile(r"(\w+)\s*(?::(.*)|\((.*)\))?")


class Setting(NamedTuple):
    name: str
    item: int | None  # within a sequence
    numbers: tuple[float, ...]
    is_sequence: bool  # it was written as one
    text: str


class Free(NamedTuple):
    name: str
    bounds: tuple[float | None, float | None]


class Prior(NamedTuple):
    name: str
    family: str
    arguments: tuple[float, ...]
    keywords: dict[str, float]
    text: str


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def positive(text: str) -> float:
    if number(text) <= 0:
        raise ArgumentTypeError(f"it must be positive, not {text}")
    return number(text)


def whole(least: int, most: float = math.inf) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() and not number(text).is_integer():
            raise ArgumentTypeError(f"{text!r} is not a whole number")
        value = int(text) if text.isdecimal() else int(number(text))
        if not least <= value <= most:
            limit = f"at least {least}" if value < least else f"at most {most}"
            raise ArgumentTypeError(f"it must be {limit}, not {text}")
        return value

    return convert


def time(text: str) -> float | str:
    """A number, or else a date, which the library reads."""
    try:
        float(text)
    except ValueError:
        return text.strip()
    return number(text)


def times(text: str) -> list[float | str]:
    return [time(part) for part in text.split(",")]


def setting(text: str) -> Setting:
    """NAME=1, NAME=1,2,3 or NAME[0]=1."""
    name, value = _named(text, "NAME=VALUE")
    item = _ITEM.fullmatch(name)
    if item:
        return Setting(item[1], int(item[2]), (number(value),), False, value)
    inner = value.strip("()[] ")
    numbers = tuple(map(number, inner.removesuffix(",").split(",")))
    return Setting(name, None, numbers, "," in inner, value)


def free(text: str) -> Free:
    """NAME, or NAME=LOW:HIGH with either bound left out."""
    if "=" not in text:
        return Free(text.strip(), (None, None))
    name, bounds = _named(text, "NAME=LOW:HIGH")
    if bounds.count(":") != 1:
        raise ArgumentTypeError(
            f"{text!r} is not of the form NAME=LOW:HIGH, such as {name}=0: ; "
            "a starting value is given with --set"
        )
    low, high = (end.strip().lower() for end in bounds.split(":"))
    return Free(
        name,
        (
            None if low in ("", "-inf") else number(low),
            None if high in ("", "inf", "+inf") else number(high),
        ),
    )


def prior(text: str) -> Prior:
    """NAME=FAMILY:1,scale=2, or NAME=FAMILY(1, scale=2)."""
    form = "NAME=FAMILY:ARGUMENTS, such as mu=norm:0,5"
    name, distribution = _named(text, form)
    if not (match := _DISTRIBUTION.fullmatch(distribution)):
        raise ArgumentTypeError(f"{text!r} is not of the form {form}")
    keywords: dict[str, float] = {}
    arguments, listed = [], (match[2] or match[3] or "").strip()
    for part in re.split("[,:]", listed) if listed else ():
        key, equals, value = (piece.strip() for piece in part.rpartition("="))
        if key in keywords or (keywords and not equals):
            raise ArgumentTypeError(f"in {text!r}, named arguments must come last, and once each")
        if equals:
            keywords[key] = number(value)
        else:
            arguments.append(number(value))
    return Prior(name, match[1], tuple(arguments), keywords, distribution)


def _named(text: str, form: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form {form}")
    return name.strip(), value.strip()


def interpolation(text: str) -> tuple[str, str]:
    """A covariate's name, or nothing for all of them; and the kind."""
    name, _, kind = text.rpartition("=")
    if kind not in ("linear", "previous", "next"):
        raise ArgumentTypeError(f"{kind!r} is not linear, previous or next")
    return name, kind
