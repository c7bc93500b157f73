"""Formulas as graphs. A node is one operation on numbers, and equal formulas are one node."""

import hashlib
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import count
from operator import attrgetter
from typing import Any

import numpy as np

# What a node holds. A WHOLE number is stored as a float, so that it cannot overflow.
REAL, WHOLE, TRUTH, BITS, SINGLE = "real", "whole", "truth", "bits", "single"
# How often it changes.
PER_CALL, PER_STEP, PER_PARTICLE = range(3)

_known: "weakref.WeakValueDictionary[Hashable, Node]" = weakref.WeakValueDictionary()
_serials = count()


class Untraceable(Exception):
    """The function needs more than a graph can say, so Numba has to compile it."""


def _operator(op: str, swapped: bool = False) -> Callable[["Node", Any], "Node"]:
    def method(self: "Node", other: Any) -> "Node":
        if isinstance(other, np.ndarray):
            return NotImplemented
        return binary(op, other, self) if swapped else binary(op, self, other)

    return method


class Node:
    """`==` is identity, so that nodes can be keys; `binary("==", a, b)` is the formula."""

    __slots__ = ("__weakref__", "args", "detail", "kind", "op", "serial", "tier")
    op: str
    args: tuple["Node", ...]
    detail: Any
    kind: str
    tier: int
    serial: int

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", True)
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))
    __and__, __or__, __xor__ = map(_operator, ("and", "or", "xor"))
    __lshift__, __rshift__ = map(_operator, ("shl", "ashr"))

    def __neg__(self) -> "Node":
        return unary("neg", self)

    def __abs__(self) -> "Node":
        return unary("fabs", self)

    def __invert__(self) -> "Node":
        return self ^ constant(True)

    def __bool__(self) -> bool:
        raise Untraceable("a decision that depends on the state")


def node(op: str, args: Iterable[Node], kind: str, detail: Any = None, tier: int = 0) -> Node:
    args = tuple(args)
    key = op, kind, repr(detail) if op == "constant" else detail, tier, *(a.serial for a in args)
    if (found := _known.get(key)) is None:
        found = _known[key] = Node()
        found.op, found.args, found.kind, found.detail = op, args, kind, detail
        found.tier, found.serial = max([tier, *(a.tier for a in args)]), next(_serials)
    return found


def is_number(value: object) -> bool:
    return isinstance(value, (Node, float, int, np.floating, np.integer, np.bool_))


def constant(value: Any) -> Node:
    if isinstance(value, Node):
        return value
    if not is_number(value):
        raise Untraceable(f"{type(value).__name__} is not a number")
    if isinstance(value, (bool, np.bool_)):
        return node("constant", (), TRUTH, bool(value))
    return node(
        "constant", (), WHOLE if isinstance(value, (int, np.integer)) else REAL, float(value)
    )


def number(value: Any) -> Node:
    """The value as a REAL or WHOLE node."""
    x = constant(value)
    return select(x, 1, 0) if x.kind == TRUTH else x


def retyped(value: Any, kind: str = REAL) -> Node:
    x = number(value)
    if x.kind == kind:
        return x
    return node("constant", (), kind, x.detail) if x.op == "constant" else node("same", [x], kind)


def truth(value: Any) -> Node:
    x = constant(value)
    if x.op == "constant":
        return constant(bool(x.detail))
    return x if x.kind == TRUTH else binary("!=", x, 0)


def is_constant(x: Node, value: float) -> bool:
    return x.op == "constant" and x.detail == value


def binary(op: str, left: Any, right: Any) -> Node:
    if getattr(left, "kind", None) == BITS:
        other = right if isinstance(right, Node) else node("constant", (), BITS, int(right))
        return node(op, [left, other], BITS)
    if op in ("and", "or", "xor"):
        a, b = constant(left), constant(right)
        if not a.kind == b.kind == TRUTH:
            raise Untraceable("an operation on the bits of a number")
        for known, other in ((a, b), (b, a)):
            if known.op == "constant" and op != "xor":
                return other if known.detail == (op == "and") else known
        return node(op, [a, b], TRUTH)
    a, b = number(left), number(right)
    if op in ("<", "<=", ">", ">=", "==", "!="):
        return node(op, [a, b], TRUTH)
    return node(op, [a, b], WHOLE if a.kind == b.kind == WHOLE and op != "div" else REAL)


def unary(op: str, value: Any) -> Node:
    x = number(value)
    return node(op, [x], x.kind if op in ("neg", "fabs") else REAL)


def fma(a: Any, b: Any, c: Any) -> Node:
    """a * b + c, rounded once."""
    return node("fma", map(number, (a, b, c)), REAL)


def dot(left: Iterable[Node], right: Iterable[Node], total: Node | None = None) -> Node:
    """total + sum(a b), without the terms that are known to be zero."""
    zero = constant(0.0)
    total = zero if total is None else total
    for a, b in zip(left, right, strict=False):
        if not (is_constant(a, 0) or is_constant(b, 0)):
            total = a * b if total is zero else fma(a, b, total)
    return total


def select(condition: Any, if_true: Any, if_false: Any) -> Node:
    test, a, b = truth(condition), constant(if_true), constant(if_false)
    if test.op == "constant" or a is b:
        return a if a is b or test.detail else b
    if a.kind != b.kind:
        a, b = number(a), number(b)
    return node("select", [test, a, b], a.kind if a.kind == b.kind else REAL)


def to_bits(x: Node) -> Node:
    return node("convert", [x], BITS)


def from_bits(x: Node) -> Node:
    return node("convert", [x], REAL)


def c_function(name: str, *args: Any) -> Node:
    """A call of the C library, which takes one particle at a time."""
    return node("c_function", map(number, args), REAL, name)


def rescued(quick: Node, is_wrong: Node, careful: Node) -> Node:
    """`select(is_wrong, careful, quick)`, with `careful` computed only where it is needed."""
    return node("rescue", [quick, is_wrong], REAL, careful)


def named(name: str, value: Node, *args: Node) -> Node:
    """`value`, known as this function of `args`. Its bit-level formula has no derivative."""
    return node("named", [value, *args], value.kind, name)


def operands(x: Node) -> tuple[Node, ...]:
    """What a node is a function of, apart from how it is computed."""
    return x.args[1:] if x.op == "named" else x.args


def in_order(
    outputs: Iterable[Node],
    done: Any = (),
    needs: Callable[[Node], tuple[Node, ...]] = attrgetter("args"),
) -> Iterator[Node]:
    """Each node that the outputs need, and that is not `done`, after its arguments."""
    seen: set[Node] = set()
    pending = [(output, False) for output in reversed(list(outputs))]
    while pending:
        x, is_ready = pending.pop()
        if is_ready:
            yield x
        elif x not in seen and x not in done:
            seen.add(x)
            pending += [(x, True), *((argument, False) for argument in reversed(needs(x)))]


def in_meaning_order(outputs: Iterable[Node], done: Any = ()) -> Iterator[Node]:
    """The same, without the insides of named functions."""
    return in_order(outputs, done, operands)


def substituted(outputs: list[Node], changes: dict[Node, Node]) -> list[Node]:
    """The same formulas, of other inputs."""
    new = dict(changes)

    def rebuild(wanted: list[Node]) -> list[Node]:
        for x in in_order(wanted, new):
            detail = rebuild([x.detail])[0] if x.op == "rescue" else x.detail
            # A node's tier follows its new arguments, but some operations exist only for vectors.
            tier = x.tier if x.op in ("numba", "rescue") else PER_CALL
            new[x] = node(x.op, map(new.__getitem__, x.args), x.kind, detail, tier) if x.args else x
        return [new[x] for x in wanted]

    return rebuild(outputs)


def digests(outputs: list[Node]) -> list[str] | None:
    """None if a function was left to Numba, and so has no formula."""
    known: dict[Node, str] = {}
    for x in in_meaning_order(outputs):
        if x.op == "numba":
            return None
        detail = x.detail.values.tobytes() if x.op == "lookup" else x.detail
        parts = x.op, x.kind, None if x.op == "rescue" else detail, [known[a] for a in operands(x)]
        known[x] = hashlib.sha256(repr(parts).encode()).hexdigest()
    return [known[x] for x in outputs]
