"""Conditioning on components that are observed without error.

If such a component's noise depends on hidden ones, as a price's does on its volatility, the size of
its move says something about them. A linear update cannot see that. So the move's variance is taken
as S exp(l), with l linear in the hidden state, and l is integrated out by Laplace's method.
"""

import math

from ..cloud import targets_at
from ..lowlevel import fill, pointer
from ..structs import Floats
from .algebra import ROUNDING, add_multiple, add_outer, apply, dot
from .observing import observe
from .state import Gaussian, evaluate, rates_at, update_row

_NUDGE = 1e-4  # in standard deviations
_NEWTON_STEPS = 8
_OF_ROUNDING = 1 / 12  # the variance that gives even a certain count a density
_WIDEST = 4.0  # the variance of l. A noise that is less well known is not log-normal


def _log_variance_slopes(g: Gaussian, index: int, c: int, variance: float, slopes: Floats) -> None:
    """By each component at the gap's end. One that forgets quickly says little of the whole gap."""
    d, course = g.dimension, g.course
    time = course.edges[course.first_leg[index + 1]]
    gap = time - course.edges[course.first_leg[index]]
    noise = pointer(g.values, d + d * d + c * d + c)
    rates_at(g, g.mean, time)
    own = noise[0]
    for j in range(d):
        slopes[j] = min(gap / variance, 1 / own) / (
            1 + gap * max(-g.values[d + j * d + j], 0.0) / 2
        )
    for j in range(d):
        step, mean = _NUDGE * math.sqrt(max(g.covariance[j * d + j], 0.0)), g.mean[j]
        g.mean[j] += step
        rates_at(g, g.mean, time)
        g.mean[j], slopes[j] = mean, slopes[j] * (noise[0] - own) / step
        if not math.isfinite(slopes[j]):
            slopes[j] = 0.0


def _learn_from_the_size(g: Gaussian, slopes: Floats, square: float) -> tuple[float, float]:
    """Update on a move whose square is `square` S. Returns l's mean, and the move's log density
    without its constant."""
    d, moved = g.dimension, pointer(g.vector, 2 * g.dimension)
    apply(g.covariance, slopes, d, d, moved)
    unbounded = dot(slopes, moved, d)
    if not unbounded > ROUNDING:
        return 0.0, -0.5 * square
    prior = unbounded / (1 + unbounded / _WIDEST)
    mode, half = math.log((1 + prior * square / 2) / (1 + prior / 2)), 0.0
    for _ in range(_NEWTON_STEPS):
        half = square * math.exp(-mode) / 2
        mode += (half - 0.5 - mode / prior) / (half + 1 / prior)
    left = 1 / (half + 1 / prior)
    mean = mode + half * left * left / 2
    add_multiple(mean / math.sqrt(prior * unbounded), moved, g.mean, d)
    add_outer((left / prior - 1) / unbounded, moved, g.covariance, d)
    add_multiple(mean / math.sqrt(prior * unbounded), slopes, g.noise_site, d)
    add_outer(half * prior / unbounded, slopes, pointer(g.noise_site, d), d)
    return mean, 0.5 * (math.log(left / prior) - mode - mode * mode / prior) - half


def update_exactly(g: Gaussian, index: int) -> float:
    """The targets' log density. NaN if one was certain beforehand, since it then has none."""
    d, width, targets = g.dimension, g.course.exact_width, g.spare
    evaluate(g, g.targets, g.mean, targets_at(g.course, index), targets)
    share = targets[width]
    fill(g.noise_site, d + d * d, 0.0)
    for k in range(width):
        c, row = g.observed[k], update_row(g, d + 1 + k)
        if math.isnan(targets[k]):
            continue
        for j in range(d):
            row[j] = j == c
        innovation = targets[k] - g.mean[c]
        g.covariance[c * d + c] += _OF_ROUNDING * (g.counted >> k & 1)
        variance = observe(g, row, 0.0, innovation)
        if not variance > ROUNDING * g.before[d + c * d + c]:
            return math.nan
        for j in range(d):
            g.covariance[c * d + j] = g.covariance[j * d + c] = 0.0
            g.start_columns[j * d + c] = 0.0
        log_density = -0.5 * innovation * innovation / variance
        if g.has_hidden_noise:
            slopes = pointer(g.vector, d)
            _log_variance_slopes(g, index, c, variance, slopes)
            log_ratio, log_density = _learn_from_the_size(g, slopes, -2 * log_density)
            innovation *= math.exp(-log_ratio / 2)
        add_multiple(innovation, pointer(row, d), g.mean, d)
        g.mean[c] = g.before[c] = targets[k]
        share += log_density - 0.5 * math.log(2 * math.pi * variance)
    return share
