"""Components on the scale of their square root, u, on which noise like sqrt(x) is constant.

The drift of u is infinite at zero, so a flow steps x = u^2 (Ninomiya and Victoir, 2008). If the
noise outweighs the drift, that can end below zero. Clipping would add mass, and so change the law.
Instead the shortfall is kept, as a negative u, while the model sees a state of zero.
"""

from collections.abc import Sequence

from ..machine.emitting import given
from ..symbolic.elementary import copysign, sqrt
from ..symbolic.graph import Node, in_order, is_constant, select, substituted
from ..symbolic.powers import with_powers_collected
from ..symbolic.structure import bounds_of

_TINY = 1e-100  # stands for zero, and can be divided by
_NEARLY_ZERO = 1e-8  # of a softening's width


def seen(u: Node) -> Node:
    """What the model sees of u."""
    return select(u < _TINY, _TINY, u)


def signed_square(u: Node) -> Node:
    return u * abs(u)


def signed_root(x: Node) -> Node:
    return copysign(sqrt(abs(x)), x)


def after_kick(before: Node, kicked: Node) -> Node:
    """`kicked` is the result of adding noise to `seen(before)`."""
    return signed_root(kicked * kicked - select(before < 0.0, before * before, 0.0))


def without_clips_at_zero(outputs: list[Node], roots: Sequence[int]) -> list[Node]:
    """max(x, 0) is x, and would keep its root from cancelling."""
    clips = {
        each: x
        for x in (given("states", c) for c in roots)
        for each in in_order(outputs)
        if (bounds := bounds_of(each, x)) and all(low and is_constant(at, 0) for low, at in bounds)
    }
    return substituted(outputs, clips)


def _of_squares(drift: list[Node], squares: dict[int, Node]) -> list[Node]:
    """The drift with each root's replaced by that of its square, at these squares."""
    u = {c: seen(given("states", c)) for c in squares}
    drift = [2.0 * u[c] * a if c in u else a for c, a in enumerate(drift)]
    changes = {u[c] * u[c]: x for c, x in squares.items()}
    changes |= {u[c]: sqrt(x) for c, x in squares.items()}
    return substituted(with_powers_collected(drift, [], list(u.values())), changes)


def velocity_of_squares(drift: list[Node], roots: Sequence[int]) -> list[Node]:
    """For a state whose roots have been replaced by their signed squares."""
    squares = {c: given("states", c) for c in roots}
    return _of_squares(drift, {c: select(x < _TINY**2, _TINY**2, x) for c, x in squares.items()})


def softened(drift: list[Node], widths: dict[int, Node]) -> list[Node]:
    """With any infinite pull toward zero faded out, where x is under its width.

    A linear approximation of that pull diverges near zero, and would mislead a guide.
    """
    softer = list(drift)
    for c, width in widths.items():
        u, at_zero = seen(given("states", c)), _of_squares(drift, {c: _NEARLY_ZERO * width})[c]
        ratio = u * u / width
        pull = select(at_zero < 0.0, at_zero, 0.0) / (1.0 + ratio * ratio)
        softer[c] = (_of_squares(drift, {c: u * u})[c] - pull) / (2.0 * u)
    return softer
