"""Formulas of x = exp(u), with the powers of x collected, so that x / x and log(x) cancel.

Growth in proportion to the state then shows as linear in u, where the Kalman filter is exact. The
same is done for x = u^2 with u positive, whose square root then cancels.
"""

from collections.abc import Sequence

from . import elementary
from .graph import Node, constant, in_meaning_order, is_constant, node, operands, substituted

# Each term's factor, by its powers of the x's.
Terms = dict[tuple[int, ...], Node]

_ONE = constant(1.0)
_MOST_TERMS = 4  # a longer sum is cheaper as it was written


def _times(a: Node, b: Node) -> Node:
    return b if is_constant(a, 1) else a if is_constant(b, 1) else a * b


def _sum(terms: Sequence[tuple[tuple[int, ...], Node]]) -> Terms:
    total: Terms = {}
    for powers, factor in terms:
        total[powers] = total[powers] + factor if powers in total else factor
    return total


class _Collector:
    def __init__(self, logs: Sequence[Node], roots: Sequence[Node]) -> None:
        self._bases = bases = [*map(elementary.exp, logs), *roots]
        self._logs, self._none = [*logs, *map(elementary.log, roots)], (0,) * len(bases)
        self.terms: dict[Node, Terms] = {
            base: {tuple(int(base is each) for each in bases): _ONE} for base in bases
        }

    def joined(self, terms: Terms) -> Node:
        parts = []
        for powers, factor in terms.items():
            part = factor
            for base, k in zip(self._bases, powers, strict=True):
                if k:
                    size = elementary.power(base, constant(abs(k)))
                    part = part / size if k < 0 else _times(part, size)
            parts.append(part)
        return sum(parts[1:], parts[0])

    def _collected(self, op: str, a: Terms, b: Terms) -> Terms | None:
        if op == "same":
            return a
        if op in ("add", "sub", "neg"):
            signed = [(k, factor if op == "add" else -factor) for k, factor in b.items()]
            return _sum([*(a.items() if op != "neg" else ()), *signed])
        # A product of two sums stays as it is, since (y - x)^2 would lose digits if expanded.
        if (op == "mul" and len(a) == 1) or (op in ("mul", "div") and len(b) == 1):
            sign = 1 if op == "mul" else -1
            return _sum(
                [
                    (
                        tuple(i + sign * j for i, j in zip(left, right, strict=True)),
                        _times(f, g) if op == "mul" or is_constant(g, 1) else f / g,
                    )
                    for left, f in a.items()
                    for right, g in b.items()
                ]
            )
        if op == "fabs" and len(a) == 1:
            return {powers: abs(factor) for powers, factor in a.items()}
        if op == "sqrt" and len(a) == 1 and not any(k % 2 for powers in a for k in powers):
            return {tuple(k // 2 for k in powers): elementary.sqrt(f) for powers, f in a.items()}
        if op == "log" and len(a) == 1:
            ((powers, factor),) = a.items()
            parts = [_times(constant(k), u) for u, k in zip(self._logs, powers, strict=True) if k]
            parts.append(constant(0.0) if is_constant(factor, 1) else elementary.log(factor))
            return {self._none: sum(parts[1:], parts[0])}
        return None

    def add(self, x: Node) -> None:
        own = [self.terms[each] for each in operands(x)]
        op, found = x.detail if x.op == "named" else x.op, None
        if any(list(terms) != [self._none] for terms in own):
            found = self._collected(op, own[0], own[-1])
        if found is None or len(found) > _MOST_TERMS:
            inner = list(map(self.joined, own))
            if x.op in ("named", "rescue"):
                (new,) = substituted([x], dict(zip(operands(x), inner, strict=True)))
            else:
                new = node(x.op, inner, x.kind, x.detail, x.tier * (x.op == "numba")) if own else x
            found = {self._none: new}
        self.terms[x] = found


def with_powers_collected(
    outputs: list[Node], logs: Sequence[Node], roots: Sequence[Node] = ()
) -> list[Node]:
    collector = _Collector(logs, roots)
    for x in in_meaning_order(outputs, collector.terms):
        collector.add(x)
    return [collector.joined(collector.terms[x]) for x in outputs]
