"""Kicks of noise that keep to a model's range without adding mass.

A *wall* is a plane on which some noise vanishes, as sqrt(x) does at zero. Noise alone never takes
the state across it. A normal kick does, and clipping the result raises its mean, by an amount that
hardly falls as the steps shorten. So each Brownian motion in turn gets a skewed draw in place of
its normal one, with the same mean and variance, that ends at the wall at the furthest.

Where `constrain` sets a bound at which the noise does not vanish, the process is reflected. A kick
is then mirrored in that bound, which leaves an error of order h where clipping leaves sqrt(h).
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..reading.formulas import Formula
from ..symbolic.derivatives import jacobian
from ..symbolic.elementary import copysign, log, polynomial, sqrt
from ..symbolic.graph import (
    Node,
    constant,
    dot,
    fma,
    in_meaning_order,
    is_constant,
    operands,
    rescued,
    select,
    substituted,
)
from ..symbolic.structure import bounds_of, degrees, reads, states

_QUADRATIC_UP_TO = 1.5  # Andersen's switch, in the variance over the squared distance
_AT_THE_WALL = 1e30  # the same ratio, for a state that is too close to move
_ALMOST = 1 - 2.0**-50  # of the way to a wall, so that rounding does not cross it
# A Chebyshev fit of -log(P(Z > z) / t) - z^2 / 2 in t = 1 / (1 + z / 4), for z > -1, to 2e-8.
# fmt: off
_LOG_TAIL = (
    -0.10774496862306414, 1.0336284363107364, -4.320083732444336, 10.278710010481364,
    -15.326248966158245, 15.028920064900424, -10.11437966193406, 4.831746354067375,
    -1.5102462566007908, 0.3575977949948965, -0.12231161719164813, -0.20397670495882442,
    -0.43770017228580177, -0.999996279778649, 2.3052328810266145,
)
# fmt: on


class Bound(NamedTuple):
    """One to which `constrain` clips a component."""

    component: int
    is_lower: bool
    value: Node

    @property
    def distance(self) -> Node:
        (x,) = states([self.component]).values()
        return x - self.value if self.is_lower else self.value - x


class Wall(NamedTuple):
    distance: Node  # linear in the state, and zero on the wall
    noises: frozenset[int]  # the Brownian motions that would cross it, but vanish there


class Walls(NamedTuple):
    walls: tuple[Wall, ...] = ()
    mirrors: tuple[Bound, ...] = ()

    def without(self, components: set[int]) -> "Walls":
        """Those that have nothing to do with these components."""
        return Walls(
            tuple(each for each in self.walls if not reads([each.distance]) & components),
            tuple(each for each in self.mirrors if each.component not in components),
        )


NO_WALLS = Walls()


def clipped_bounds(formulas: dict[str, Formula]) -> list[Bound]:
    outputs = formulas["constrain"].outputs if "constrain" in formulas else []
    x = states(range(len(outputs)))
    return [Bound(c, *each) for c in x for each in bounds_of(outputs[c], x[c]) or []]


def linear_parts_of_roots(outputs: list[Node]) -> list[Node]:
    """Where a root or a power in these formulas might be zero.

    1 - x is among them for each such x, since a share's variance may be written as x - x^2.
    """
    roots = [x for x in in_meaning_order(outputs) if x.op == "sqrt" or x.detail == "pow"]
    bases = [operands(x)[0] for x in roots]
    x = states(reads(bases)).values()
    own = degrees(bases, x)
    linear = [each for each in in_meaning_order(bases) if own[each] == 1]
    return [*linear, *(1.0 - each for each in x)]


def normal_of(distance: Node, dimension: int) -> list[Node]:
    (slopes,) = jacobian([distance], states(range(dimension)))
    return [slopes.get(c, constant(0.0)) for c in range(dimension)]


def quadratic_exponential(z: Node, reach: Node) -> Node:
    """Andersen's (2008) law, as a function of one normal z: mean 0, variance 1, and an end at
    -1 / `reach`.

    Far from that end it is a shifted square of z, which has the skew of a square-root process.
    Near it, it is an atom at the end and an exponential tail.
    """
    ratio = reach * reach
    bend = reach / fma(2.0, sqrt(fma(-0.5, ratio, 1.0)), 2.0)
    quadratic = fma(sqrt(fma(-2.0 * bend, bend, 1.0)), z, bend * fma(z, z, -1.0))

    inward = z * copysign(1.0, reach)
    inward = select(inward > -1.0, inward, -1.0)  # which is within the atom
    t, mean_of_tail = 1.0 / fma(0.25, inward, 1.0), 0.5 * (ratio + 1.0)
    excess = fma(0.5 * inward, inward, polynomial(t, _LOG_TAIL)) - log(mean_of_tail * t)
    exponential = fma(mean_of_tail, select(excess > 0.0, excess, 0.0), -1.0) / reach
    return rescued(quadratic, ratio > _QUADRATIC_UP_TO, exponential)


def _within(z: Node, reaches: list[Node]) -> Node:
    """A draw in place of z. Each reach is a wall's inverse distance, in standard deviations.

    A variance that is a product of the distances has the skew of their summed reaches, and changes
    during the kick by a quarter of the sum of their products.
    """
    total, spread = sum(reaches[1:], reaches[0]), constant(1.0)
    if reaches[1:]:
        change = 0.25 * (total * total - dot(reaches, reaches))
        spread = sqrt(select(change > 0.0, 1.0 + change, 1.0 / (1.0 - change)))
        total = total * spread
    draw = quadratic_exponential(z, total)
    draw = draw * spread if reaches[1:] else draw
    for reach in reaches:
        draw = rescued(draw, draw * reach < -_ALMOST, -_ALMOST / reach)
    return select(dot(reaches, reaches) < _AT_THE_WALL, draw, 0.0)


def kicked(
    rows: list[list[Node]], xi: Sequence[Node], walls: Walls, constrain: Formula | None
) -> list[Node]:
    """The state after the kick B xi, where `rows` is B."""
    x = states(range(len(rows))).values()
    moved, free = list(x), []
    for k, column in enumerate(zip(*rows, strict=True)):
        distances = [each.distance for each in walls.walls if k in each.noises]
        if not distances:
            free.append(k)
            continue
        speeds = [dot(normal_of(each, len(x)), column) for each in distances]
        now = dict(zip(x, moved, strict=True))
        if constrain is not None and moved != list(x):  # another's noise may have crossed a bound
            now = dict(zip(x, substituted(constrain.outputs, now), strict=True))
        reaches = substituted([a / b for a, b in zip(speeds, distances, strict=True)], now)
        draw = _within(xi[k], reaches)
        moved = [
            each if is_constant(b, 0) else fma(b, draw, each)
            for each, b in zip(moved, substituted(list(column), now), strict=True)
        ]
    normals = [xi[k] for k in free]
    moved = [
        dot([row[k] for k in free], normals, each) for row, each in zip(rows, moved, strict=True)
    ]
    for c, is_lower, bound in walls.mirrors:
        is_beyond = moved[c] < bound if is_lower else moved[c] > bound
        moved[c] = select(is_beyond, 2.0 * bound - moved[c], moved[c])
    return moved
