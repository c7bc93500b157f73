"""Factorials and their ratios. Python's are exact at any size, so their logs never overflow."""

import math
import weakref

from ..symbolic import elementary
from ..symbolic.graph import REAL, WHOLE, Node, constant, retyped, select, unary
from .containers import Table, looked_up

_LARGEST = 170  # whose factorial is a float
_FACTORIALS = Table([float(math.factorial(n)) for n in range(_LARGEST + 1)])
_logs: "weakref.WeakKeyDictionary[Node, Node]" = weakref.WeakKeyDictionary()


def log_of(x: Node) -> Node:
    return _logs[x] if x in _logs else elementary.log(x)


def _count(top: Node, *bottom: Node) -> Node:
    """top! over the factorials of `bottom`, which add up to no more. NaN if no float holds it."""
    if any(each.kind != WHOLE for each in (top, *bottom)):
        raise TypeError("'float' object cannot be interpreted as an integer")
    is_valid, is_zero = top >= 0, constant(False)
    if bottom:  # the first is n - k
        is_valid, is_zero = is_valid & (bottom[0] <= top), bottom[0] < 0
    log = elementary.lgamma(top + 1.0)
    ratio = _factorial(top)
    for each in bottom:
        log, ratio = log - elementary.lgamma(each + 1.0), ratio / _factorial(each)
    size = unary("rint", select(top > _LARGEST, elementary.exp(log), ratio))
    size = select(is_zero, 0.0, select(size < math.inf, size, math.nan))
    count = retyped(select(is_valid, size, math.nan), WHOLE)
    _logs[count] = select(is_valid, select(is_zero, -math.inf, log), math.nan)
    return count


def _factorial(n: Node) -> Node:
    return looked_up(_FACTORIALS, select((n >= 0) & (n <= _LARGEST), n, 0), REAL)


def factorial(n: Node) -> Node:
    return _count(n)


def perm(n: Node, k: Node | None = None) -> Node:
    return _count(n) if k is None else _count(n, n - k)


def comb(n: Node, k: Node) -> Node:
    return _count(n, n - k, k)
