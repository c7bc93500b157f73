"""What Python's operators, and the functions of `math` and NumPy, do to nodes."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from . import elementary
from .elementary import is_nan
from .graph import (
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

Formula = Callable[..., Node]


def _divmod(a: Node, b: Node) -> tuple[Node, Node]:
    kind = (a * b).kind
    if a.kind == WHOLE and any(
        x.op in ("mul", "c_function") and x.kind == WHOLE for x in in_order([a])
    ):
        raise Untraceable("a remainder of whole numbers that may be too large for a float")
    rest = c_function("fmod", a, b)
    is_off = binary("!=", rest, 0) & ((b < 0) ^ (rest < 0))
    quotient = unary("rint", (a - rest) / b) - is_off
    return retyped(quotient, kind), retyped(select(is_off, rest + b, rest), kind)


def _whole(op: str) -> Formula:
    return lambda x: retyped(unary(op, x), WHOLE)


def _log(x: Node, base: Node | None = None) -> Node:
    return elementary.log(x) if base is None else elementary.log(x) / elementary.log(base)


def _maximum(a: Node, b: Node) -> Node:
    return select((b > a) | is_nan(b), b, a)


def _minimum(a: Node, b: Node) -> Node:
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
    (lambda a, b: _divmod(a, b)[0], operator.floordiv, np.floor_divide),
    (lambda a, b: _divmod(a, b)[1], operator.mod, np.mod),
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
    ],
    *[
        (partial(c_function, name), getattr(math, name), getattr(np, name, None))
        for name in ("tan", "sinh", "cosh", "erf", "erfc", "log2", "log10", "hypot", "fmod")
    ],
    *[
        (partial(c_function, f"a{name}"), getattr(math, f"a{name}"), getattr(np, f"arc{name}"))
        for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
    ],
    (partial(c_function, "tgamma"), math.gamma),
    (_log, math.log),
    (elementary.log, np.log),
    (elementary.lgamma, math.lgamma),
    (elementary.log_add_exp, np.logaddexp),
    (lambda x: x * x, np.square),
    (lambda x: select(x > 0, 1.0, select(x < 0, -1.0, x)), np.sign),
    (is_nan, math.isnan, np.isnan),
    (lambda x: binary("==", abs(x), math.inf), math.isinf, np.isinf),
    (lambda x: abs(x) < math.inf, math.isfinite, np.isfinite),
    (_maximum, np.maximum),
    (_minimum, np.minimum),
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


def _converting(formula: Formula, convert: Callable[[Any], Node]) -> Formula:
    return lambda *args: formula(*map(convert, args))


# Keyed by identity, since not all that a model calls can be hashed.
ELEMENTWISE: dict[int, Formula] = {
    id(function): _converting(formula, convert)
    for table, convert in ((_ON_NUMBERS, number), (_ON_TRUTHS, constant))
    for formula, *functions in table
    for function in functions
    if function is not None
}


def _extreme(is_better: Callable[[Node, Node], Node], *args: Any) -> Node:
    """As in Python, a NaN wins only if it comes first."""
    items = map(number, args[0] if len(args) == 1 else args)
    return reduce(lambda best, x: select(is_better(x, best), x, best), items)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for formula, *bounds in ((_maximum, a_min, min), (_minimum, a_max, max)):
        for bound in (bound for bound in bounds if bound is not None):
            a = np.frompyfunc(_converting(formula, number), 2, 1)(a, bound)
    return a


def _over_all(formula: Formula) -> Formula:
    return lambda a: reduce(formula, map(number, np.ravel(np.asarray(a, object))))


def _dot(a: Any, b: Any) -> Any:
    a, b = np.asarray(a, object), np.asarray(b, object)
    if max(a.ndim, b.ndim) > 2:
        raise Untraceable("a product of arrays with more than two axes")
    return np.dot(a, b)


# These take whole sequences or arrays.
ON_SEQUENCES: dict[int, Callable[..., Any]] = {
    id(max): partial(_extreme, operator.gt),
    id(min): partial(_extreme, operator.lt),
    id(sum): lambda items, start=0: reduce(operator.add, items, start),
    id(math.prod): math.prod,
    id(any): lambda items: reduce(operator.or_, map(truth, items), constant(False)),
    id(all): lambda items: reduce(operator.and_, map(truth, items), constant(True)),
    id(divmod): lambda a, b: _divmod(number(a), number(b)),
    id(np.clip): _clip,
    id(np.sum): _over_all(operator.add),
    id(np.prod): _over_all(operator.mul),
    id(np.max): _over_all(_maximum),
    id(np.min): _over_all(_minimum),
    id(np.mean): lambda a: _over_all(operator.add)(a) / np.size(a),
    id(np.dot): _dot,
    id(operator.matmul): _dot,
}
