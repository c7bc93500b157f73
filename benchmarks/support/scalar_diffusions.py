"""Random non-linear diffusions of one component, and their likelihoods from a fine grid.

The grid carries a birth and death chain whose jumps have the diffusion's mean and variance. It
draws the data too, so nothing here shares any code with the library.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

import multilevel_pf as mlpf

from .random_models import Drawn

_CELLS, _GRID_ERROR = 200, 0.02


class Dynamics(NamedTuple):
    drift: Callable
    noise: Callable
    x0: float
    grid: Callable  # from equal steps on [0, 1]
    low: float | None = None  # the bounds, if the process can reach them
    high: float | None = None


def _double_well(rng):
    depth, s = rng.uniform(0.3, 3), rng.uniform(0.4, 1.2)
    return Dynamics(lambda x: depth * (x - x**3), lambda x: s + 0 * x, 0.5, lambda u: 8 * u - 4)


def _logistic(rng):
    r, s = rng.uniform(0.5, 2), rng.uniform(0.1, 0.5)
    return Dynamics(lambda x: r * x * (1 - x), lambda x: s * x, 0.4, lambda u: np.exp(7 * u - 5))


def _washboard(rng):
    a, s = rng.uniform(0.5, 3), rng.uniform(0.4, 1)
    drift, noise = lambda x: a * np.sin(2 * x) - 0.5 * x, lambda x: s * (1 + 0.4 * np.tanh(x))
    return Dynamics(drift, noise, 0.3, lambda u: 16 * u - 8)


def _square_root(rng):
    """Feller's ratio is under 1, so it reaches zero."""
    k, mean, crowding = rng.uniform(0.3, 2), rng.uniform(0.2, 0.8), rng.uniform(0, 0.3)
    s = math.sqrt(2 * k * mean / rng.uniform(0.1, 0.9))
    drift, top = lambda x: k * (mean - x) - crowding * x * x, 2 + 10 * s * s / k
    return Dynamics(drift, lambda x: s * np.sqrt(x), mean, lambda u: top * u**2, 0.0)


def _birth_and_death(rng):
    """With no immigrants it dies out for good."""
    r, s, inflow = rng.uniform(0.2, 1), rng.uniform(0.4, 0.9), rng.choice([0, 0.02, 0.05])
    drift = lambda x: inflow + r * x * (1 - x)  # noqa: E731
    return Dynamics(drift, lambda x: s * np.sqrt(x), 0.4, lambda u: 10 * u**2, 0.0)


def _wright_fisher(rng):
    selection, s = rng.uniform(-0.5, 0.5), rng.uniform(0.2, 0.8)
    mutation = s * s / 2 * rng.choice([0, 0.1, 0.5])
    return Dynamics(
        lambda x: selection * x * (1 - x) + mutation * (1 - 2 * x),
        lambda x: s * np.sqrt(x * (1 - x)),
        rng.uniform(0.05, 0.5),
        lambda u: np.sin(math.pi * u / 2) ** 2,
        0.0,
        1.0,
    )


def _reflected(rng):
    k, s = rng.uniform(0.3, 1.5), rng.uniform(0.3, 1)
    return Dynamics(lambda x: -k * x * (1 + x), lambda x: s + 0 * x, 0.3, lambda u: 5 * u, 0.0)


_FREE = _double_well, _logistic, _washboard
_WALLED = _square_root, _birth_and_death, _wright_fisher, _reflected


# Each gives the law of an observation and its log density, as functions of x and of a factor e.


def _counts(rng, dynamics):
    size, D = int(rng.integers(5, 40)), mlpf.densities
    if dynamics.high is not None:
        share = lambda x, e: x if e is None else x / (x + e * (1 - x))  # noqa: E731
        return lambda x, e: stats.binom(size, share(x, e)), lambda y, x, e: D.binomial(
            y, size, share(x, e)
        )
    rate = (lambda x: size * x + 0.1) if dynamics.grid(0) >= 0 else (lambda x: size / 4 * np.exp(x))
    return lambda x, e: stats.poisson(_times(e, rate(x))), lambda y, x, e: D.poisson(
        y, _times(e, rate(x))
    )


def _heavy_tails(rng, _):
    scale = rng.uniform(0.08, 0.4)
    return (
        lambda x, e: stats.t(3, x, _times(e, scale)),
        lambda y, x, e: mlpf.densities.student_t(y, x, _times(e, scale), 3),
    )


def _squares(rng, _):
    sd = rng.uniform(0.2, 0.6)
    return (
        lambda x, e: stats.norm(x * x, _times(e, sd)),
        lambda y, x, e: mlpf.densities.normal(y, x * x, _times(e, sd) ** 2),
    )


def _times(factor, value):
    return value if factor is None else factor * value


def chain(dynamics, cells, gap):
    """The grid, the chances of each point at the start, and the transition matrix of one gap."""
    x = dynamics.grid(np.linspace(0, 1, cells + 1))
    drift, variance, widths = dynamics.drift(x), dynamics.noise(x) ** 2, np.diff(x)
    above, below = np.append(widths, widths[-1]), np.append(widths[0], widths)
    # At least as much variance as keeps both rates positive.
    variance = np.maximum(variance, np.maximum(drift * above, -drift * below))
    up = (variance + drift * below) / (above * (above + below))
    down = (variance - drift * above) / (below * (above + below))
    up[0], down[-1] = up[0] + down[0], up[-1] + down[-1]  # the ends reflect
    rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    moves = np.maximum(linalg.expm(gap * (rates - np.diag(rates.sum(axis=1)))), 0)
    place = np.interp(dynamics.x0, x, np.arange(len(x)))
    return x, np.maximum(1 - np.abs(np.arange(len(x)) - place), 0), moves


def grid_log_likelihood(dynamics, law, y, gap):
    """From two grids, extrapolated for an error that falls as the square of the spacing."""
    totals = []
    open_ends = [end for end, wall in ((0, dynamics.low), (-1, dynamics.high)) if wall is None]
    for cells in (_CELLS, 2 * _CELLS):
        (x, chances, moves), total = chain(dynamics, cells, gap), 0.0
        seen = law(x[None])
        for weights in (seen.pmf if hasattr(seen.dist, "pmf") else seen.pdf)(y[:, None]):
            chances = chances @ moves
            if chances[open_ends].sum() > _GRID_ERROR / len(y):
                raise ValueError("the process reaches an end of the grid that is no wall")
            chances = chances * weights
            total, chances = total + math.log(chances.sum()), chances / chances.sum()
        totals.append(total)
    if abs(correction := (totals[1] - totals[0]) / 3) > _GRID_ERROR:
        raise ValueError(f"the grid is too coarse, by {correction:.2g}")
    return totals[1] + correction


def draw(seed, is_free=False):
    """The kind starts with "wall" if the hidden path was in a cell beside one at an observation.

    If `is_free`, the drift, the noise and the observations each have a factor as a parameter.
    """
    rng = np.random.default_rng([seed, 1])
    family = rng.choice(_WALLED if rng.random() < 0.6 else _FREE)
    observer = rng.choice([_counts, _heavy_tails, _squares])
    dynamics, gap = family(rng), rng.choice([0.25, 0.5, 1.0])
    law, log_density = observer(rng, dynamics)
    x, chances, moves = chain(dynamics, _CELLS, gap)
    path = [rng.choice(len(x), p=chances)]
    for _ in range(rng.integers(10, 50)):
        path.append(rng.choice(len(x), p=moves[path[-1]] / moves[path[-1]].sum()))
    y = law(x[path[1:]], None).rvs(random_state=rng).astype(float)

    low, high = dynamics.low, math.inf if dynamics.high is None else dynamics.high

    def exact(rate=None, noise=None, error=None):
        own = dynamics._replace(
            drift=lambda x: _times(rate, dynamics.drift(x)),
            noise=lambda x: _times(noise, dynamics.noise(x)),
        )
        return grid_log_likelihood(own, lambda x: law(x, error), y, gap)

    model = mlpf.Diffusion(
        drift=lambda x, p: _times(p.rate if is_free else None, dynamics.drift(x)),
        diffusion=lambda x, p: _times(p.noise if is_free else None, dynamics.noise(x)),
        log_density=lambda y, x, p: log_density(y, x, p.error if is_free else None),
        params=dict.fromkeys(("rate", "noise", "error"), 1.0) if is_free else {},
        constrain=None if low is None else lambda x, p: min(max(x, low), high),
        x0=dynamics.x0,
    )
    reaches = low is not None and (min(path) <= 2 or (high < math.inf and max(path) >= _CELLS - 2))
    return Drawn(
        model,
        mlpf.Data(y, times=gap * np.arange(1, len(y) + 1)),
        exact,
        f"{'wall' if reaches else 'no wall'}, {family.__name__[1:]}, {observer.__name__[1:]}",
    )
