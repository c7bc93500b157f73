"""What the functions of whole sequences and arrays do to nodes."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ..symbolic.elementary import copysign, is_nan, sqrt
from ..symbolic.graph import (
    Node,
    Untraceable,
    binary,
    c_function,
    constant,
    is_number,
    number,
    retyped,
    select,
    truth,
    unary,
)
from .containers import Table, as_array, checked_size, has_nodes, looked_up, plain
from .draws import cholesky
from .functions import Formula, converting, divided, maximum, minimum


def each(formula: Any, args: list[Any]) -> Any:
    if all(map(is_number, args)):
        return formula(*args)
    arrays = [np.asarray(argument, object) for argument in args]
    checked_size(np.broadcast(*arrays).size)
    return np.frompyfunc(formula, len(args), 1)(*arrays)


def _extreme(is_better: Callable[[Node, Node], Node], *args: Any, default: Any = None) -> Node:
    """As in Python, a NaN wins only if it comes first."""
    if default is not None and not len(args[0]):
        return number(default)
    items = map(number, args[0] if len(args) == 1 else args)
    return reduce(lambda best, x: select(is_better(x, best), x, best), items)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for formula, *bounds in ((maximum, a_min, min), (minimum, a_max, max)):
        for bound in (bound for bound in bounds if bound is not None):
            a = each(converting(formula, number), [a, bound])
    return a


def _reduction(formula: Formula, convert: Callable[[Any], Node] = number) -> Callable[..., Any]:
    def reduced(a: Any, axis: int | None = None) -> Any:
        if is_number(a) and axis is not None:
            raise TypeError("the second argument is an axis; for two numbers, use max or min")
        return np.frompyfunc(formula, 2, 1).reduce(
            np.ravel(each(convert, [a])) if axis is None else each(convert, [a]), axis or 0
        )

    return reduced


_sum = _reduction(operator.add)


def _dot(a: Any, b: Any) -> Any:
    a, b = np.asarray(a, object), np.asarray(b, object)
    if max(a.ndim, b.ndim) > 2:
        raise Untraceable("a product of arrays with more than two axes")
    return np.dot(a, b)


def _norm(a: Any) -> Node:
    return sqrt(_sum(each(lambda x: number(x) * x, [a])))


def _table(values: Any) -> Table:
    if has_nodes(values) or np.ndim(values) != 1 or not len(values):
        raise Untraceable("a search in a table that is not one row of constants")
    return Table(plain(values))


def _position(table: Table, x: Any, side: str) -> Node:
    """A binary search without branches. As in NumPy, NaN comes last."""
    start, size = constant(0), len(table.values)
    is_before = operator.le if side == "left" else operator.lt
    while size > 1:
        middle = start + size // 2
        start = select(is_before(x, looked_up(table, middle)), start, middle)
        size = size - size // 2
    return select(is_before(x, looked_up(table, start)), start, start + 1)


def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    return each(partial(_position, _table(a), side=side), [v])


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, last = _table(xp), len(xp) - 1
    if len(fp) != len(xp) or not np.all(np.diff(knots.values) >= 0):
        raise ValueError("np.interp needs increasing knots, and as many values")
    heights = None if has_nodes(fp) else _table(fp)

    def height(index: Node) -> Node:
        if heights is not None:
            return looked_up(heights, index)
        choices = range(1, checked_size(last + 1))
        return reduce(lambda rest, k: select(binary("==", index, k), fp[k], rest), choices, fp[0])

    def value(x: Node) -> Node:
        above = _position(knots, x, "right")
        low, high = select(above > 0, above - 1, 0), select(above > last, last, above)
        slope = (number(height(high)) - height(low)) / (
            looked_up(knots, high) - looked_up(knots, low)
        )
        is_on_knot = binary("==", x, looked_up(knots, low))
        inside = slope * (x - looked_up(knots, low)) + height(low)
        if heights is None or not np.isfinite(heights.values).all():  # NumPy tries the other knot
            other = slope * (x - looked_up(knots, high)) + height(high)
            other = select(binary("==", height(low), height(high)), height(low), other)
            inside = select(is_nan(inside), other, inside)
        inside = select(is_on_knot, height(low), inside)
        inside = select(x < knots.values[0], fp[0] if left is None else left, inside)
        inside = select(x > knots.values[-1], fp[-1] if right is None else right, inside)
        return select(is_nan(x), x, inside)

    return each(converting(value, number), [x])


def _is_close(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Node:
    a, b = number(a), number(b)
    gap = abs(a - b)
    is_near = (gap <= abs(rel_tol * a)) | (gap <= abs(rel_tol * b)) | (gap <= abs_tol)
    return binary("==", a, b) | (is_near & (gap < math.inf))


def _exact_sum(items: Any) -> Node:
    """Neumaier's, which is as good as math.fsum but for sums that cancel twice over."""
    total = lost = constant(0.0)
    for x in map(retyped, items):
        rounded = total + x
        lost += select(abs(total) >= abs(x), (total - rounded) + x, (x - rounded) + total)
        total = rounded
    return select(is_nan(lost), total, total + lost)


def _hypot(*sides: Any) -> Node:
    return abs(reduce(partial(c_function, "hypot"), sides))


def _parts(x: Any) -> tuple[Node, Node]:
    whole = unary("trunc", x)
    return copysign(
        select(abs(whole) < math.inf, x - whole, select(is_nan(whole), x, 0.0)), x
    ), whole


def _polyval(coefficients: Any, x: Any) -> Any:
    return each(lambda x: reduce(lambda total, c: total * x + c, coefficients, constant(0)), [x])


def _on_objects(function: Callable[..., Any]) -> Callable[..., Any]:
    """For what only moves, adds and multiplies elements, which NumPy can do with nodes too."""

    def applied(*args: Any, **kwargs: Any) -> Any:
        if "out" in kwargs:
            raise Untraceable("a function that writes into its argument")
        result = function(*args, **kwargs)
        is_new = isinstance(result, np.ndarray) and result.base is None
        is_given = any(result is argument for argument in args)
        return as_array(result)[()] if is_new and not is_given else result

    return applied


_MOVING = "append atleast_1d atleast_2d block column_stack copy diag diagonal flip full hstack"
_MOVING += " ravel repeat reshape roll squeeze stack tile tril triu vstack"
_ADDING = "cumprod cumsum diff einsum inner kron trace"

ON_SEQUENCES: dict[int, Callable[..., Any]] = {
    id(max): partial(_extreme, operator.gt),
    id(min): partial(_extreme, operator.lt),
    id(sum): lambda items, start=0: reduce(operator.add, items, start),
    id(math.prod): math.prod,
    id(math.fsum): _exact_sum,
    id(math.hypot): _hypot,
    id(math.dist): lambda p, q: _hypot(*(number(a) - b for a, b in zip(p, q, strict=True))),
    id(math.isclose): _is_close,
    id(math.modf): _parts,
    id(any): lambda items: reduce(operator.or_, map(truth, items), constant(False)),
    id(all): lambda items: reduce(operator.and_, map(truth, items), constant(True)),
    id(divmod): lambda a, b: divided(number(a), number(b)),
    id(np.clip): _clip,
    id(np.sum): _sum,
    id(np.prod): _reduction(operator.mul),
    id(np.max): _reduction(maximum),
    id(np.min): _reduction(minimum),
    id(np.any): _reduction(operator.or_, truth),
    id(np.all): _reduction(operator.and_, truth),
    id(np.mean): lambda a, axis=None: _sum(a, axis) / np.size(a, axis),
    id(np.linalg.norm): _norm,
    id(np.linalg.cholesky): cholesky,
    id(np.interp): _interp,
    id(np.searchsorted): _searchsorted,
    id(np.polyval): _polyval,
    **{id(function): _dot for function in (np.dot, np.matmul, operator.matmul)},
    **{id(getattr(np, n)): _on_objects(getattr(np, n)) for n in f"{_MOVING} {_ADDING}".split()},
}
