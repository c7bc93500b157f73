"""Where formulas jump or bend, as the state and the time move on."""

from collections.abc import Sequence

from .elementary import copysign
from .graph import Node, in_meaning_order, number, operands, unary
from .structure import reads

_ROUNDINGS = ("floor", "ceil", "rint", "trunc")


def _switch(x: Node) -> tuple[Node, Node] | None:
    name, inner = x.detail if x.op in ("named", "c_function") else x.op, operands(x)
    if name in ("<", "<=", ">", ">="):
        return number(x), inner[0] - inner[1]
    if name in _ROUNDINGS:
        return x, inner[0]
    if name in ("fmod", "remainder"):
        ratio = inner[0] / inner[1]
        return unary("trunc" if name == "fmod" else "rint", ratio), ratio
    if name in ("copysign", "fabs"):
        return copysign(1.0, inner[-1]), inner[-1]
    return None


def switches_of(outputs: Sequence[Node], has_tangents: bool) -> list[tuple[Node, Node]]:
    """For each, a number that changes there, and a smooth function that is at a fixed level there.

    Inner ones come first. Without tangents, only those that time brings about matter.
    """
    found = [own for x in in_meaning_order(outputs) if x.tier and (own := _switch(x))]
    levels = [level for _, level in found]
    if has_tangents and (reads(levels) or reads(levels, "parameters")):
        return found
    return [own for own in found if 0 in reads(own[1:], "clock")]
