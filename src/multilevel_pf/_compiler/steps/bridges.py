"""What a step needs in order to be part of a bridge to an exact observation.

A step is mean + B xi, with standard normal xi. The last of a gap is drawn given that its observed
components equal their targets, and is weighed by the density of that. The steps before it are
guided, so that this weight is steady however short they are (Durham and Gallant, 2002).
"""

import math
from collections.abc import Sequence

from ..machine.emitting import given
from ..symbolic.derivatives import finite_or_zero, jacobian
from ..symbolic.elementary import is_nan, log, reciprocal_root
from ..symbolic.graph import PER_PARTICLE, Node, constant, dot, fma, is_constant, select
from ..symbolic.structure import states

Rows = list[list[Node]]

_ROUNDING = 1e-13  # of a variance


def conditioned(
    means: list[Node], rows: Rows, observed: Sequence[int], targets: Sequence[Node]
) -> tuple[list[Node], Rows, Node]:
    """The mean and B of the step given the targets, and their log density. NaN is no target."""
    log_density, before = constant(0.0), rows
    for c, target in zip(observed, targets, strict=True):
        own, is_missing = rows[c], is_nan(target)
        variance = dot(own, own)
        has_density = variance > _ROUNDING * dot(before[c], before[c])
        is_idle = is_missing | ~has_density
        variance = select(is_idle, 1.0, variance)
        precision = select(is_idle, 0.0, 1.0 / variance)
        miss = select(is_idle, 0.0, target - means[c])
        share = -0.5 * fma(miss * miss, precision, log(variance * (2 * math.pi)))
        log_density += select(is_missing, 0.0, select(has_density, share, -math.inf))
        gains = [dot([dot(row, own)], [precision]) for row in rows]
        means = [dot([gain], [miss], mean) for gain, mean in zip(gains, means, strict=True)]
        rows = [
            [dot([gain], [_negated(a)], b) for a, b in zip(own, row, strict=True)]
            for gain, row in zip(gains, rows, strict=True)
        ]
    return means, rows, log_density


def _negated(x: Node) -> Node:
    return x if is_constant(x, 0) else -x


def for_own_noise(
    means: list[Node], rows: Rows, observed: Sequence[int], gradient: list[Node], first: int
) -> tuple[list[Node], Rows]:
    """The mean and B to show the guide, for a particle whose noise is not the guide's own.

    If a target's standard deviation is r times what the guide took it to be, the distance to it
    and the step toward it both count r times less. The node's rows start at `first`, and are
    those of `kernels.gaussian.landing.write_own_shares`.
    """
    means, rows, width = list(means), list(rows), len(observed)
    for k, c in enumerate(observed):
        if any(b.tier == PER_PARTICLE for b in rows[c]):
            start = first + k * (2 + width)
            share, slope, *covariances = (given("table", start + j) for j in range(2 + width))
            ratio = fma(slope, dot(rows[c], rows[c]), 1.0 - share)
            scale = reciprocal_root(select(ratio > 0.0, ratio, 1.0))
            distance = dot(covariances, [gradient[each] for each in observed])
            means[c] = fma(1.0 - scale, distance, means[c])
            rows[c] = [dot([b], [scale]) for b in rows[c]]
    return means, rows


def milstein_term(row: list[Node], rows: Rows, xi: list[Node]) -> Node:
    """What one component gains from the change of its noise during the step, without Levy's areas.

    It has mean zero, and gives the step its skew. A density at a point is sensitive to that.
    """
    moves, total = [dot(each, xi) for each in rows], constant(0.0)
    for k, slopes in enumerate(jacobian(row, states(range(len(rows))))):
        for c, slope in slopes.items():
            excess = dot([moves[c]], [xi[k]], _negated(rows[c][k]))
            total = dot([finite_or_zero(slope)], [excess], total)
    return total
