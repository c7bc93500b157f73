"""What a model's calls to `math` and NumPy become: versions that compile, and vectorise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ..kernels import elementary
from ..kernels.lowlevel import inlined

_REAL = (types.Float, types.Integer, types.Boolean)


def _for_scalars(fast: Any, general: Any) -> Callable[..., Any]:
    """A function that compiles to `fast` when all its arguments are numbers, else to `general`."""

    def function(*args: Any) -> Any:
        return general(*args)

    @overload(function, jit_options={"forceinline": True, "error_model": "numpy"}, strict=False)
    def _(*args: Any) -> Any:
        chosen = fast if all(isinstance(argument, _REAL) for argument in args) else general
        return lambda *args: chosen(*args)

    function.__name__ = general.__name__  # for error messages
    return function


@inlined
def _exp(x: float) -> float:
    return elementary.exp(np.float64(x))


@inlined
def _log(x: float, base: Any = None) -> float:
    if base is None:
        return elementary.log(np.float64(x))
    return elementary.log(np.float64(x)) / elementary.log(np.float64(base))


@inlined
def _log1p(x: float) -> float:
    return elementary.log1p(np.float64(x))


@inlined
def _clip(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x


@inlined
def _where(condition: bool, if_true: float, if_false: float) -> float:
    return if_true if condition else if_false


# Keyed by identity, since not all that a model refers to can be hashed.
REPLACEMENTS = {id(math.lgamma): elementary.lgamma}
for _fast, _numpy, *_others in [
    (_exp, np.exp, math.exp),
    (_log, np.log, math.log),
    (_log1p, np.log1p, math.log1p),
    (_clip, np.clip),
    (_where, np.where),
]:
    REPLACEMENTS |= dict.fromkeys(map(id, [_numpy, *_others]), _for_scalars(_fast, _numpy))
