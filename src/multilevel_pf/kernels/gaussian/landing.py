"""The part of a guide that concerns exact observations, for `_compiler.steps.bridges` to use.

A gap's *landing* holds the log density of its targets before the last step, as a gradient and a
precision; and then the variance that this step gives each target, or 0 for one that is missing.
"""

import math

from ..cloud import Cloud
from ..lowlevel import copy, fill, pointer
from ..structs import Floats
from .algebra import add_multiple, add_outer, identity, lu_factor, lu_solve

_CERTAIN = 1e-9  # of a variance. Less is rounding, in slopes that were found by differences


def landing_size(d: int) -> int:
    return d * (d + 2)


def _covariance(loadings: Floats, d: int, noises: int, first: int, second: int) -> float:
    total = 0.0
    for k in range(noises):
        total += loadings[k * d + first] * loadings[k * d + second]
    return total


def condition_on_targets(
    cloud: Cloud, d: int, targets: Floats, image: Floats, landing: Floats, spare: Floats
) -> float:
    """Make a linear step's map f, A, B' that of a step which ends on the targets.

    Returns their log density at the centre, without its constant.
    """
    noises, width, log_density = cloud.loops.noises, cloud.course.exact_width, 0.0
    jacobian = pointer(image, d)
    loadings = pointer(image, d + d * d)
    variances = pointer(landing, d + d * d)
    fill(landing, landing_size(d), 0.0)
    for k in range(width):
        c = cloud.loops.observed[k]
        variances[k] = 0.0 if math.isnan(targets[k]) else _covariance(loadings, d, noises, c, c)
    for k in range(width):
        c = cloud.loops.observed[k]
        variance, miss = _covariance(loadings, d, noises, c, c), targets[k] - image[c]
        if math.isnan(miss) or not variance > _CERTAIN * variances[k]:
            continue
        log_density -= 0.5 * miss * miss / variance
        copy(pointer(jacobian, c * d), spare, d)
        add_multiple(miss / variance, spare, landing, d)
        add_outer(1 / variance, spare, pointer(landing, d), d)
        for j in range(c + 1, c + 1 + d):  # c comes last, since the others need its loadings
            i = j % d
            gain = _covariance(loadings, d, noises, i, c) / variance
            image[i] += gain * miss
            add_multiple(-gain, spare, pointer(jacobian, i * d), d)
            for n in range(noises):
                loadings[n * d + i] -= gain * loadings[n * d + c]
    return log_density


def write_own_shares(
    cloud: Cloud,
    d: int,
    node: Floats,
    loadings: Floats,
    to_come: Floats,
    precision: Floats,
    covariance: Floats,
) -> None:
    """How much of each target's variance, seen from a node, is noise of its own that is to come.

    `loadings` are those of the step into the node. The last two arguments are scratch space.
    """
    noises, width, observed = cloud.loops.noises, cloud.course.exact_width, cloud.loops.observed
    identity(precision, width)
    for i in range(width):
        for j in range(width):
            if to_come[i] > 0 and to_come[j] > 0:
                precision[i * width + j] = node[(2 + observed[i]) * d + observed[j]]
    pivots = pointer(node, cloud.loops.node_size - width)  # which the rows below then overwrite
    lu_factor(precision, width, pivots)
    identity(covariance, width)
    lu_solve(precision, pivots, width, covariance, width)
    for i in range(width):
        row = pointer(node, cloud.loops.node_size - (width - i) * (2 + width))
        own = _covariance(loadings, d, noises, observed[i], observed[i])
        share = min(to_come[i] / covariance[i * width + i], 1.0)
        fill(row, 2 + width, 0.0)
        if share > 0 and own > 0:
            row[0], row[1] = share, share / own
            copy(pointer(covariance, i * width), pointer(row, 2), width)
        to_come[i] += own if to_come[i] > 0 else 0.0
