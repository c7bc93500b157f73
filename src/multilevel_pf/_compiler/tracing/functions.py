"""What Python's operators, and the functions of `math` and NumPy, do to nodes."""

import math
import operator
import re
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from llvmlite import binding
from numba.extending import get_cython_function_address

from ..symbolic import elementary
from ..symbolic.elementary import is_nan
from ..symbolic.graph import (
    TRUTH,
    WHOLE,
    Node,
    Untraceable,
    binary,
    c_function,
    constant,
    in_order,
    number,
    retyped,
    select,
    truth,
    unary,
)
from . import counting

Formula = Callable[..., Node]


def _may_pass_53_bits(x: Node) -> bool:
    is_large = x.op == "constant" and abs(x.detail) >= 2**52
    return x.kind == WHOLE and (is_large or x.op in ("mul", "c_function"))


def _c(name: str) -> Formula:
    """The C library does not count its arguments."""
    if name in ("atan2", "hypot", "fmod", "remainder"):
        return lambda a, b: c_function(name, a, b)
    return lambda x: c_function(name, x)


def divided(a: Node, b: Node) -> tuple[Node, Node]:
    kind = (a * b).kind
    if a.kind == WHOLE and any(map(_may_pass_53_bits, in_order([a]))):
        raise Untraceable("a remainder of whole numbers that may be too large for a float")
    rest = c_function("fmod", a, b)
    is_off = binary("!=", rest, 0) & ((b < 0) ^ (rest < 0))
    quotient = unary("rint", (a - rest) / b) - is_off
    return retyped(quotient, kind), retyped(select(is_off, rest + b, rest), kind)


def _whole(op: str) -> Formula:
    return lambda x: retyped(unary(op, x), WHOLE)


def _log(x: Node, base: Node | None = None) -> Node:
    return counting.log_of(x) if base is None else counting.log_of(x) / elementary.log(base)


def maximum(a: Node, b: Node) -> Node:
    return select((b > a) | is_nan(b), b, a)


def minimum(a: Node, b: Node) -> Node:
    return select((b < a) | is_nan(b), b, a)


def _inverted(x: Node) -> Node:
    if x.kind != TRUTH:
        raise Untraceable("an operation on the bits of a number")
    return ~x


# Each takes numbers, and is applied to each element of an array. Truth values count as 0 and 1.
_ON_NUMBERS: list[tuple[Formula, *tuple[object, ...]]] = [
    (operator.add, operator.add, np.add),
    (operator.sub, operator.sub, np.subtract),
    (operator.mul, operator.mul, np.multiply),
    (operator.truediv, operator.truediv, np.divide),
    (operator.neg, operator.neg, np.negative),
    (lambda x: x, operator.pos),
    (lambda a, b: divided(a, b)[0], operator.floordiv, np.floor_divide),
    (lambda a, b: divided(a, b)[1], operator.mod, np.mod),
    (elementary.power, operator.pow, pow, np.power),
    (lambda a, b: elementary.power(retyped(a), b), math.pow, np.float_power),
    (operator.lt, operator.lt, np.less),
    (operator.le, operator.le, np.less_equal),
    (operator.gt, operator.gt, np.greater),
    (operator.ge, operator.ge, np.greater_equal),
    (partial(binary, "=="), operator.eq, np.equal),
    (partial(binary, "!="), operator.ne, np.not_equal),
    (operator.abs, abs, np.abs),
    (lambda x: retyped(abs(x)), math.fabs, np.fabs),
    (retyped, float, np.float64),
    (_whole("trunc"), int, np.int64, math.trunc),
    (_whole("floor"), math.floor),
    (_whole("ceil"), math.ceil),
    (_whole("rint"), round),
    *[(partial(unary, op), getattr(np, op)) for op in ("floor", "ceil", "trunc", "rint")],
    *[
        (getattr(elementary, name), getattr(math, name), getattr(np, name))
        for name in ("sqrt", "exp", "expm1", "log1p", "sin", "cos", "tanh", "copysign")
        + ("sinh", "cosh")
    ],
    (elementary.asinh, math.asinh, np.arcsinh),
    *[
        (_c(name), getattr(math, name), getattr(np, name, None))
        for name in ("tan", "erf", "erfc", "log2", "log10", "hypot", "fmod") + ("cbrt", "exp2")
    ],
    *[
        (_c(f"a{name}"), getattr(math, f"a{name}"), getattr(np, f"arc{name}"))
        for name in ("sin", "cos", "tan", "tan2", "cosh", "tanh")
    ],
    (_c("tgamma"), math.gamma),
    (_c("remainder"), math.remainder),
    *[(getattr(counting, name), getattr(math, name)) for name in ("factorial", "perm", "comb")],
    (_log, math.log),
    (elementary.log, np.log),
    (elementary.lgamma, math.lgamma),
    (elementary.logaddexp, np.logaddexp),
    (lambda x: x * x, np.square),
    (lambda x: x * (math.pi / 180), math.radians, np.radians, np.deg2rad),
    (lambda x: x * (180 / math.pi), math.degrees, np.degrees, np.rad2deg),
    (lambda x, at: select(x > 0, 1.0, select(x < 0, 0.0, select(is_nan(x), x, at))), np.heaviside),
    (lambda x: select(x > 0, 1.0, select(x < 0, -1.0, x)), np.sign),
    (is_nan, math.isnan, np.isnan),
    (lambda x: binary("==", abs(x), math.inf), math.isinf, np.isinf),
    (lambda x: abs(x) < math.inf, math.isfinite, np.isfinite),
    (maximum, np.maximum),
    (minimum, np.minimum),
    (lambda a, b: select((b > a) | is_nan(a), b, a), np.fmax),
    (lambda a, b: select((b < a) | is_nan(a), b, a), np.fmin),
]
_ON_TRUTHS: list[tuple[Formula, *tuple[object, ...]]] = [
    (truth, bool, operator.truth),
    (lambda x: ~truth(x), operator.not_, np.logical_not),
    (lambda a, b: truth(a) & truth(b), np.logical_and),
    (lambda a, b: truth(a) | truth(b), np.logical_or),
    (operator.and_, operator.and_),
    (operator.or_, operator.or_),
    (operator.xor, operator.xor),
    (_inverted, operator.invert),
    (select, np.where),
]


def converting(formula: Formula, convert: Callable[[Any], Node]) -> Formula:
    return lambda *args: formula(*map(convert, args))


# Keyed by identity, since not all that a model calls can be hashed.
_ELEMENTWISE: dict[int, Formula] = {
    id(function): converting(formula, convert)
    for table, convert in ((_ON_NUMBERS, number), (_ON_TRUTHS, constant))
    for formula, *functions in table
    for function in functions
    if function is not None
}


def _normal_probability(x: Node) -> Node:
    return 0.5 * c_function("erfc", x * -math.sqrt(0.5))


@cache
def _link_to_scipy(name: str) -> None:
    """Let compiled code call SciPy's own C function of doubles."""
    from scipy.special import cython_special

    exported = cython_special.__pyx_capi__.items()
    own = next(
        key
        for key, each in exported
        if re.fullmatch(rf"(__pyx_fuse_\d)?{name}", key) and '"double (' in repr(each)
    )
    binding.add_symbol(f"scipy_{name}", get_cython_function_address(cython_special.__name__, own))


def _from_scipy(name: str, *args: Node) -> Node:
    _link_to_scipy(name)
    return c_function(f"scipy_{name}", *map(retyped, args))


# By name, since only a model that uses them should pay for importing SciPy.
_SCIPY_SPECIAL: dict[str, Formula] = {
    "expit": lambda x: 1.0 / (1.0 + elementary.exp(-x)),
    "logit": lambda x: elementary.log(x / (1.0 - x)),
    "gammaln": elementary.lgamma,
    "betaln": lambda a, b: elementary.lgamma(a) + elementary.lgamma(b) - elementary.lgamma(a + b),
    "gamma": _c("tgamma"),
    "erf": _c("erf"),
    "erfc": _c("erfc"),
    "ndtr": _normal_probability,
    **{name: partial(_from_scipy, name) for name in ("gammainc", "gammaincc", "betainc")},
    "xlogy": lambda a, b: select(binary("==", a, 0) & ~is_nan(b), 0.0, a * elementary.log(b)),
}


def elementwise(function: Any) -> Formula | None:
    name = getattr(function, "__name__", "")
    if name in _SCIPY_SPECIAL and function is getattr(sys.modules.get("scipy.special"), name, None):
        return converting(_SCIPY_SPECIAL[name], number)
    return _ELEMENTWISE.get(id(function))
