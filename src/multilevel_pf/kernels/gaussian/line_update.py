"""Conditioning on a part of log G that reads one random component, by matching moments.

The integrals are sums over the points centre + s sinh(t), with t evenly spaced. These are close
together at the peak, and still reach a heavy tail. No derivative is needed, so a kink does no harm.
"""

import math

from ..lowlevel import GROUP, call, copy, pointer
from ..structs import Floats, Reals
from ..translation.entry import MatrixEntry
from .algebra import add_multiple, add_outer
from .state import Gaussian

_REACH, _CORE = 5.5, 1.5  # in standard deviations: the grid's end, and s
_NEGLIGIBLE = 11.0  # log units below the peak
_RESOLVED = 0.8  # the peak's standard deviation, in spacings
_MOST_GRIDS = 12
_FINEST = 1e-14  # a relative spacing under which the grid is lost to rounding


def _lay_grid(x: Floats, widths: Floats, centre: float, spread: float, reach: float) -> None:
    ratio = reach / (_CORE * spread)
    end = math.log(ratio + math.sqrt(ratio * ratio + 1))
    step = 2 * end / (GROUP - 1)
    rising, growth, half = math.exp(step / 2), math.exp(step), _CORE * spread / 2
    for i in range(GROUP // 2):
        low, high, falling = GROUP // 2 - 1 - i, GROUP // 2 + i, 1 / rising
        x[low], x[high] = centre - half * (rising - falling), centre + half * (rising - falling)
        widths[low] = widths[high] = half * step * (rising + falling)
        rising *= growth


def _has_two_peaks(log_densities: Floats) -> bool:
    has_fallen = False
    for i in range(1, GROUP):
        rise = log_densities[i] - log_densities[i - 1]
        rounding = 1e-9 * min(abs(log_densities[i]), abs(log_densities[i - 1])) + 1e-3
        if has_fallen and rise > rounding:
            return True
        has_fallen |= rise < -rounding
    return False


def _peak(x: Floats, logs: Floats, best: int) -> tuple[float, float, float]:
    """The place, top and standard deviation of the parabola through the best three points."""
    left = (logs[best] - logs[best - 1]) / (x[best] - x[best - 1])
    right = (logs[best + 1] - logs[best]) / (x[best + 1] - x[best])
    precision = 2 * (left - right) / (x[best + 1] - x[best - 1])
    if not math.isfinite(precision):  # the density ends here
        return x[best], logs[best], (x[best + 1] - x[best - 1]) / 4
    precision = max(precision, 1e-300)
    place = (x[best] + x[best - 1]) / 2 + left / precision
    return place, logs[best] + precision * (place - x[best]) ** 2 / 2, 1 / math.sqrt(precision)


def _log_posteriors(g: Gaussian, line: int, mean: float, variance: float) -> int:
    """Fill the grid's rows of log densities and log posteriors. Returns the highest, or -1."""
    x, logs, densities = g.grid, pointer(g.grid, 2 * GROUP), pointer(g.grid, 3 * GROUP)
    call(g.line_densities, (x, GROUP, GROUP, 1, 0.0, g.parameters, g.clock, x, g.table, x, x))
    best, highest = -1, -math.inf
    for i in range(GROUP):
        value = g.grid[(4 + line) * GROUP + i]
        densities[i] = value if value < math.inf else -math.inf
        logs[i] = densities[i] - (x[i] - mean) ** 2 * (0.5 / variance)
        if logs[i] > highest:
            best, highest = i, logs[i]
    return best


def _find_grid(g: Gaussian, line: int, mean: float, variance: float) -> tuple[int, bool]:
    """Lay grids until one resolves the peak and covers the tails. Also: has G a second peak?"""
    x, widths, logs = g.grid, pointer(g.grid, GROUP), pointer(g.grid, 2 * GROUP)
    centre, spread, best, has_rival = mean, math.sqrt(variance), -1, False
    reach = _REACH * spread
    for _ in range(_MOST_GRIDS):
        _lay_grid(x, widths, centre, spread, reach)
        best = _log_posteriors(g, line, mean, variance)
        has_rival |= _has_two_peaks(pointer(g.grid, 3 * GROUP))
        if best <= 0 or best == GROUP - 1:
            centre, spread, reach = centre if best < 0 else x[best], 3 * spread, 3 * reach
            continue
        centre, log_density, own = _peak(x, logs, best)
        is_covered = max(logs[0], logs[GROUP - 1]) < logs[best] - _NEGLIGIBLE
        if is_covered and own > _RESOLVED * widths[best]:
            break
        spread, reach = min(own, reach), 0.0
        for i in range(GROUP):
            if logs[i] > log_density - _NEGLIGIBLE:
                reach = max(reach, abs(x[i] - centre) + 2 * widths[i])
        reach = max(reach, _REACH * spread)
    return best, has_rival


@MatrixEntry
def weigh_line(g: Gaussian, line: int, share: Reals) -> int:
    """Add the term's log-likelihood to `share`, update the moments, and add to the site.

    A guide to one of two peaks would lose the other in every run alike, so such a term adds none.
    """
    d, c = g.dimension, g.line_components[line]
    x, widths, logs = g.grid, pointer(g.grid, GROUP), pointer(g.grid, 2 * GROUP)
    mean, variance = g.mean[c], g.covariance[c * d + c]
    if not variance > (100 * _FINEST * mean) ** 2:
        for i in range(GROUP):
            x[i] = mean
        _log_posteriors(g, line, mean, 1.0)
        share[0] += g.grid[(4 + line) * GROUP]
        return 0
    best, has_rival = _find_grid(g, line, mean, variance)
    if best < 0:
        share[0] = -math.inf
        return 0
    if widths[best] < _FINEST * abs(x[best]):
        share[0] = math.nan
        return 0
    mass = first = second = 0.0
    for i in range(GROUP):
        if logs[i] > logs[best] - 2 * _NEGLIGIBLE:
            weight, offset = widths[i] * math.exp(logs[i] - logs[best]), x[i] - x[best]
            mass = mass + weight
            first = first + weight * offset
            second = second + weight * offset**2
    share[0] += logs[best] + math.log(mass / math.sqrt(2 * math.pi * variance))
    moved = x[best] + first / mass - mean
    left = max(second / mass - (first / mass) ** 2, widths[best] ** 2 / 12)
    copy(pointer(g.covariance, c * d), g.vector, d)
    add_multiple(moved / variance, g.vector, g.mean, d)
    add_outer((left / variance - 1) / variance, g.vector, g.covariance, d)
    if not has_rival:
        precision = max(1 / left - 1 / variance, 0.0)
        g.site[c] += moved / variance + precision * (g.mean[c] - g.before[c])
        g.site[d + c * d + c] += precision
    return 0
