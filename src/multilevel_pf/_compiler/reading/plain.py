"""A model's functions run as plain Python: to check the compiled code, and to explain a NaN."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType, FunctionType
from typing import Any

import numba
import numpy as np
from numba.np.numpy_support import as_dtype

from ... import densities
from ..._model.places import place_of
from .helpers import Copier, is_vectorized, python_function, signatures_of


def _without_numba(copy: FunctionType, original: Any) -> Any:
    """A helper's decorator would compile it, unchecked; only its casts are kept."""
    function: Callable[..., Any] = copy
    if signatures := signatures_of(original):
        if len(signatures) > 1:
            return original

        def cast(kind: Any, value: Any) -> Any:
            return as_dtype(kind).type(value) if isinstance(kind, numba.types.Number) else value

        def function(*args: Any) -> Any:
            result = copy(*map(cast, signatures[0].args, args))
            return cast(signatures[0].return_type, result)

    return np.vectorize(function, otypes=[float]) if is_vectorized(original) else function


def as_plain(function: Any) -> Callable[..., Any]:
    if isinstance(function, partial):
        return partial(as_plain(function.func), *function.args, **function.keywords)
    if python_function(function) is None:  # a method
        return function
    return Copier(_without_numba, {id(print): _silent})(function)


def _silent(*_: object) -> None:
    pass


@contextmanager
def _quietly() -> Iterator[None]:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def value_of(function: Callable[..., Any], args: tuple[Any, ...]) -> np.ndarray | None:
    """The result, flattened; or None if Python cannot run the function there."""
    try:
        with _quietly():
            return np.array(function(*args)).astype(float, casting="same_kind").ravel()
    except Exception:
        try:  # whole numbers past 64 bits
            with _quietly():
                return np.array(function(*args), object).astype(float).ravel()
        except Exception:
            return None


def result_in_python(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """None if Python cannot run the function there."""
    try:
        with _quietly():
            return function(*args)
    except Exception:
        return None


def exception_of(
    function: Callable[..., Any], args: tuple[Any, ...]
) -> tuple[Exception, str] | None:
    """What the function raises for these arguments, and the user's line that raises it."""
    try:
        with _quietly():
            function(*args)
    except Exception as error:
        return error, place_of(error)
    return None


def refused_density(function: Callable[..., Any], args: tuple[Any, ...]) -> str | None:
    """Which of the library's densities gave NaN, for what, and what it needs."""
    found = []

    def watch(frame: FrameType, event: str, result: Any) -> None:
        code = frame.f_code
        is_ours = event == "return" and code.co_filename == densities.__file__
        if (
            is_ours
            and code.co_name in densities._NEEDS
            and result is not None
            and math.isnan(result)
        ):
            names = code.co_varnames[: code.co_argcount]
            given = ", ".join(f"{name}={frame.f_locals[name]:.6g}" for name in names)
            found.append(f"{code.co_name}({given}) needs {densities._NEEDS[code.co_name]}")

    before = sys.getprofile()
    sys.setprofile(watch)
    try:
        exception_of(function, args)
    finally:
        sys.setprofile(before)
    return found[0] if found else None
