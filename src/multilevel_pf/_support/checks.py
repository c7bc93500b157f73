"""Checks of single arguments. Each returns the value in its plain Python type."""

import keyword
import math
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real

import numpy as np


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, bool) or not (
        isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    ):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if int(value) > most:
        raise ValueError(f"{name} is {value}, past the limit of {most}")
    return int(value)


def finite_number(name: str, value: object) -> float:
    if not isinstance(value, (float, Real)):  # float first, since that test is ten times quicker
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def positive_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return number


def true_or_false(name: str, value: object) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def attribute_name(kind: str, name: object, owner: str = "p") -> str:
    """A name that a model's functions can write after a dot."""
    if not (isinstance(name, str) and name.isidentifier()) or (
        keyword.iskeyword(name) or name.startswith("_")
    ):
        raise ValueError(f"the {kind} name {name!r} cannot be written as {owner}.{name}")
    return name


def real_array(name: str, data: object) -> np.ndarray:
    """A new array of floats, with NaN for whatever marks a missing value."""
    try:
        array = np.asarray(data)
        if array.dtype.kind in "mMc":
            raise TypeError(
                f"it has type {array.dtype}; give such times to mlpf.Data, which counts days"
            )
        if type(data) is not np.ndarray and hasattr(data, "filled"):
            return np.ma.filled(np.ma.asarray(data).astype(float), np.nan)
        if array.dtype == object:
            import pandas as pd  # slow to import, and only its NA needs it

            array = np.where(pd.isna(array), np.nan, array)
        return array.astype(float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place`, such as a panel's unit, before the message of a refusal in the block."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if place:
            error.args = (f"{place}: {error}",)
        raise
