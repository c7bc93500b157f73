"""A concave quadratic in place of one observation's log density, from its values alone.

Differences are taken two standard deviations apart, so that a kink counts as a curve. Where the
density is convex the quadratic is flat, and where it is zero or has two peaks there is none.
"""

import math

from ..lowlevel import GROUP, copy, fill, inlined, kernel, pointer, whole_groups
from ..moving import guide_width, run_loop
from ..structs import Floats
from .algebra import cholesky, dot
from .gaussians import Guide, absorb, add_mean_shift, expand_at, precision_of

_REACH, _RIVAL_REACH = 2.0, 4.0  # standard deviations: of the filter, and of the prediction
_MOST_ITERATIONS, _MOST_SHRINKINGS = 16, 5


@kernel
def spread_out(guide: Guide, x: Floats, count: int) -> None:
    """Put `count` particles at x."""
    for c in range(guide.dimension):
        fill(pointer(guide.cloud.states, c * guide.cloud.row), count, x[c])


@kernel
def _log_densities(guide: Guide, y: Floats, count: int) -> Floats:
    cloud = guide.cloud
    fill(cloud.log_weights, count, 0.0)
    run_loop(cloud, cloud.loops.weigh, cloud.states, count, 0.0, y, cloud.log_weights)
    return cloud.log_weights


@inlined
def _lane(i: int, j: int) -> int:
    """Where the stencil goes up along both axes i and j <= i. The next lane goes down."""
    return 1 + i * (i + 1) + 2 * j


@inlined
def _stencil_is_finite(guide: Guide, y: Floats, centre: Floats, axes: int) -> bool:
    points, states, row = _lane(axes, 0), guide.cloud.states, guide.cloud.row
    spread_out(guide, centre, whole_groups(points))
    for i in range(axes):
        for j in range(i + 1):
            for axis in (i, j):
                c = guide.axes[axis]
                states[c * row + _lane(i, j)] = centre[c] + guide.steps[axis]
                states[c * row + _lane(i, j) + 1] = centre[c] - guide.steps[axis]
    values = _log_densities(guide, y, whole_groups(points))
    return math.isfinite(dot(values, 1, values, 1, points))


@inlined
def _bend(values: Floats, i: int, j: int) -> float:
    return 2 * values[0] - values[_lane(i, j)] - values[_lane(i, j) + 1]


@kernel
def expand_density(guide: Guide, y: Floats, centre: Floats, spreads: Floats, site: Floats) -> bool:
    """Fit the site around `centre`. If the density is not finite there, leave it and say False."""
    d, axes = guide.dimension, 0
    for c in range(d):
        if guide.cloud.loops.observed[c] and spreads[c] > 1e-14 * abs(centre[c]):
            guide.axes[axes], guide.steps[axes] = c, _REACH * spreads[c]
            axes += 1
    shrinkings = 0
    while not _stencil_is_finite(guide, y, centre, axes):
        if shrinkings == _MOST_SHRINKINGS:
            return False
        shrinkings += 1
        for axis in range(axes):
            guide.steps[axis] /= 3
    values, root = guide.cloud.log_weights, guide.product
    for i in range(axes):
        for j in range(i):
            root[i * axes + j] = (
                _bend(values, i, j) - _bend(values, i, i) - _bend(values, j, j)
            ) / 2
        root[i * axes + i] = _bend(values, i, i)
    cholesky(root, axes)
    # Dropping a negative pivot can inflate the rest of its row, so scale that back.
    for i in range(axes):
        row = pointer(root, i * axes)
        kept, bend = dot(row, 1, row, 1, axes), max(_bend(values, i, i), 0.0)
        scale = (math.sqrt(bend / kept) if kept > bend else 1.0) / guide.steps[i]
        for j in range(axes):
            row[j] *= scale
    copy(centre, site, d)
    fill(pointer(site, d), guide_width(d) - d, 0.0)
    for i in range(axes):
        rise = values[_lane(i, i)] - values[_lane(i, i) + 1]
        site[d + guide.axes[i]] = rise / (2 * guide.steps[i])
        for j in range(axes):
            entry = dot(pointer(root, i * axes), 1, pointer(root, j * axes), 1, axes)
            precision_of(site, d)[guide.axes[i] * d + guide.axes[j]] = entry
    return True


@inlined
def _fraction(lane: int) -> float:
    """From a little past the target, through the target itself, down to no move at all."""
    root = (GROUP - 1 - lane) / (GROUP - 4)
    return root * root * root


@inlined
def _best_fraction(guide: Guide, y: Floats, target: Floats, target_dual: Floats) -> float:
    """The best point on the way to the target, for the density times the prediction.

    A shift from the predicted mean is the covariance times its dual, so no inverse is needed.
    """
    d, cloud = guide.dimension, guide.cloud
    costs = cloud.weights
    fill(costs, GROUP, 0.0)
    for c in range(d):
        for lane in range(GROUP):
            shift = guide.shift[c] + _fraction(lane) * (target[c] - guide.shift[c])
            dual = guide.dual[c] + _fraction(lane) * (target_dual[c] - guide.dual[c])
            cloud.states[c * cloud.row + lane] = guide.mean[c] + shift
            costs[lane] += 0.5 * shift * dual
    values, best = _log_densities(guide, y, GROUP), GROUP - 1
    for lane in range(GROUP):
        if values[lane] - costs[lane] > values[best] - costs[best]:
            best = lane
    return _fraction(best)


@inlined
def _has_rival(guide: Guide, y: Floats, centre: Floats) -> bool:
    """Whether the density rises again, going away from the mode along an axis.

    A guide to one of two narrow peaks would miss the other in every run alike, and so give a wrong
    likelihood with a small variance.
    """
    d, states = guide.dimension, guide.cloud.states
    for c in range(d):
        if guide.cloud.loops.observed[c]:
            spread = math.sqrt(guide.covariance[c * d + c])
            reach = max(_RIVAL_REACH * spread, abs(guide.shift[c]) + spread)
            spread_out(guide, centre, GROUP)
            x = pointer(states, c * guide.cloud.row)
            for lane in range(GROUP):
                x[lane] = guide.mean[c] + reach * (2 * lane / (GROUP - 1) - 1)
            values, has_fallen = _log_densities(guide, y, GROUP), False
            for lane in range(1, GROUP):
                rise, rounding = values[lane] - values[lane - 1], 1e-9 * abs(values[lane]) + 1e-3
                if has_fallen and rise > rounding:
                    return True
                has_fallen |= rise < -rounding
    return False


@kernel
def find_site(guide: Guide, y: Floats, centre: Floats, spreads: Floats, site: Floats) -> None:
    """Newton's method from the prediction, `guide.mean` and `guide.root`, to the filter's mode."""
    d, target = guide.dimension, guide.other
    copy(guide.mean, centre, d)
    for c in range(d):
        spreads[c] = math.sqrt(guide.covariance[c * d + c])
        guide.shift[c] = guide.dual[c] = 0.0
    for _ in range(_MOST_ITERATIONS):
        if not expand_density(guide, y, centre, spreads, site):
            return
        absorb(guide, site, guide.mean, guide.root, d)
        copy(guide.mean, target, d)
        add_mean_shift(guide, d, target)
        expand_at(guide, site, target)
        for c in range(d):
            target[c] -= guide.mean[c]
        fraction, is_settled = _best_fraction(guide, y, target, guide.gradient), True
        for c in range(d):
            move = fraction * (target[c] - guide.shift[c])
            guide.shift[c] += move
            guide.dual[c] += fraction * (guide.gradient[c] - guide.dual[c])
            centre[c] = guide.mean[c] + guide.shift[c]
            column = pointer(guide.shrunk, c)
            spread = math.sqrt(dot(column, d, column, d, d))
            is_settled &= abs(move) <= 0.5 * spread and abs(spread - spreads[c]) <= 0.3 * spread
            spreads[c] = spread
        if is_settled:
            break
    if _has_rival(guide, y, centre):
        copy(guide.mean, centre, d)
        fill(spreads, d, 0.0)  # which keeps later passes flat too
        fill(site, guide_width(d), 0.0)
