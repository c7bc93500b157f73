"""The exact filter for a scalar state: quadrature on a grid in place of particles.

The grid chooses itself. It widens until the filter stays off its edges. Then the transitions and
the quadrature of the observation density are refined in turn, until refining changes nothing.
"""

import math
from collections import Counter
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .._data.series import Series
from .._model.diffusion import Diffusion
from .._model.errors import ModelError
from .._problem.problem import Problem
from .._support.doubts import warn
from .grid_axis import Axis, GridError
from .grid_start import GridStart
from .grid_transition import Resolution, Transition

# The error allowed in the log-likelihood of n observations is this times sqrt(n).
_TOLERANCE = 3e-5
_RESOLUTIONS = (
    Resolution(4, 1.0, 8),
    Resolution(6, 1.25, 11),
    Resolution(10, 1.5, 17),
    Resolution(16, 2.0, 26),
    Resolution(26, 2.5, 36),
    Resolution(40, 3.0, 37),
)
_START_TOLERANCE = 0.01
_MAX_POINTS = 600_000
_MAX_EXTRAPOLATION_LEVELS = 8
_NEGLIGIBLE_MASS = 1e-9
# Where the noise vanishes the grid has to end, and a little more mass is let pass.
_NEGLIGIBLE_MASS_AT_WALL = 1e-5
_MAX_EMPTY_WIDENINGS = 5


def grid_log_likelihood(model: Diffusion, series: Series, level: int | None) -> np.ndarray:
    """log p^level(y_1:k) for every k; for level None, that of the diffusion itself."""
    problem = Problem(model, series)
    warn(*problem.doubts)
    grid = _GridFilter(problem)
    running = _limit(grid, series) if level is None else grid.settle(level)
    if problem.has_random_start and (error := grid.error_from_start()) > _START_TOLERANCE:
        warn(
            f"the random x0 leaves a standard error of {error:.2g} in this exact likelihood, since "
            "the data favour starts that it seldom draws; widen x0, or move it toward the data"
        )
    return running


def grid_log_likelihoods(model: Diffusion, series: Series, finest: int) -> np.ndarray:
    """The running log-likelihoods of levels 0 to `finest`, and then that of the diffusion.

    All share the grid that the diffusion's own value needs, which halves the work.
    """
    grid = _GridFilter(Problem(model, series))
    limit = _limit(grid, series)
    return np.stack([*map(grid.run, range(finest + 1)), limit])


def _limit(grid: "_GridFilter", series: Series) -> np.ndarray:
    # Euler's error is a series in h. Richardson's extrapolation removes its first two terms.
    coarsest_step = np.max(series.gaps / np.maximum(series.intervals, 1))
    first = 4 + math.ceil(math.log2(max(1.0, coarsest_step / grid.axis.memory)))
    values, estimates = [grid.settle(first)], []
    for finest in range(first + 1, first + _MAX_EXTRAPOLATION_LEVELS):
        values.append(grid.run(finest))
        if len(values) >= 3:
            estimates.append((8 * values[-1] - 6 * values[-2] + values[-3]) / 3)
        if len(estimates) >= 2 and _agree(*estimates[-2:]):
            return estimates[-1]
    raise GridError(f"the likelihoods of levels {first} to {finest} do not settle to a limit")


def _agree(first: np.ndarray, second: np.ndarray, gain: float = 1.0) -> bool:
    """Is `second` within the tolerance, if its error is `gain` times smaller than `first`'s?"""
    return bool(np.max(np.abs(first - second)) <= gain * _TOLERANCE * math.sqrt(len(first)))


class _GridFilter:
    """A filter on evenly spaced points of an `Axis`, and the search for enough of them."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._start = problem, GridStart(problem)
        self._series = series = problem.series
        # Gaps that differ only by rounding share a transition.
        self._gaps = [
            (float(f"{gap:.10g}"), int(intervals))
            for gap, intervals in zip(series.gaps, series.intervals, strict=True)
        ]
        positive = [gap for gap, _ in self._gaps if gap > 0] or [problem.model.interval]
        self.axis = Axis(problem, self._start.centre, max(positive))
        self._spread = self.axis.spread(max(positive))
        self._unit = self.axis.spread(min(positive)) / 3
        self._points_per_unit = 1
        self._resolution = _RESOLUTIONS[0]
        # How far the grid reaches below and above x0, in units, and whether it can go no further.
        self._extent, self._at_wall = [0, 0], [False, False]
        self._widen([True, True], spreads=8)
        self._cover_start()

    def _cover_start(self) -> None:
        while True:
            low, high = self.axis.state(self._points()[[0, -1]])
            sides = [
                self._start.share_outside(*ends) > 0
                for ends in ((low, math.inf), (-math.inf, high))
            ]
            if not any(side and not wall for side, wall in zip(sides, self._at_wall, strict=True)):
                break
            self._widen(sides, spreads=4, fraction=0.3)
        if self._start.share_outside(low, high) > _NEGLIGIBLE_MASS_AT_WALL:
            raise GridError("x0 draws states at which the diffusion vanishes or is undefined")

    def error_from_start(self) -> float:
        """The standard error that sampling x0 leaves, from the spread over parts of the sample."""
        assert self._built is not None
        values = [sum(self._filter(self._built[0], part)[0]) for part in range(self._start.parts)]
        return float(np.std(values, ddof=1)) / math.sqrt(len(values))

    def settle(self, level: int) -> np.ndarray:
        """Refine the grid until the answer stands still."""
        running = self.run(level)
        for self._resolution in _RESOLUTIONS[1:]:
            self._widen([True, True], spreads=2)
            previous, running = running, self.run(level)
            if _agree(previous, running):
                break
        else:
            worst = np.argmax(np.abs(np.diff(running - previous, prepend=0))) + 1
            raise GridError(
                f"finer grids keep changing the likelihood, most at observation {worst}, which "
                "may lie too far in the model's tails"
            )
        while True:
            self._points_per_unit *= 4
            previous, running = running, self.run(level)
            # Even across a jump in the density, four times the points leave a quarter of the error.
            if _agree(previous, running, gain=4):
                return running

    def run(self, level: int) -> np.ndarray:
        """Filter at the present resolution, widening the grid until it covers the filter."""
        empty_widenings = 0
        while True:
            increments, touched = self._filter(level)
            if len(increments) == len(self._gaps):
                return np.cumsum(increments)
            if not any(touched):
                empty_widenings += 1
                if empty_widenings > _MAX_EMPTY_WIDENINGS:
                    raise GridError(
                        f"observation {len(increments) + 1} has density zero at every state that "
                        "the grid reaches"
                    )
                touched = [True, True]
            self._widen(touched, spreads=4, fraction=0.6)

    def _widen(self, sides: list[bool], spreads: float, fraction: float = 0.0) -> None:
        growth = max(spreads * self._spread / self._unit, fraction * sum(self._extent) / 2)
        wanted = [
            extent + math.ceil(growth) * side
            for extent, side in zip(self._extent, sides, strict=True)
        ]
        ends = self.axis.cover(-wanted[0] * self._unit, wanted[1] * self._unit)
        self._extent = [math.floor(abs(end) / self._unit + 1e-6) for end in ends]
        self._at_wall = [got < asked for got, asked in zip(self._extent, wanted, strict=True)]
        self._built: tuple[int, Callable[[float, int], Transition]] | None = None

    def _points(self) -> np.ndarray:
        below, above = (extent * self._points_per_unit for extent in self._extent)
        if below + above > _MAX_POINTS:
            raise GridError(
                f"it would take more than {_MAX_POINTS} points to cover the filter and to resolve "
                + ("the observation density" if self._points_per_unit > 1 else "the shortest gap")
            )
        return np.arange(-below, above + 1) * (self._unit / self._points_per_unit)

    def _transitions(self, points: np.ndarray, level: int) -> Callable[[float, int], Transition]:
        """The transition for a gap, kept for as long as the extent and the level stay."""
        if self._built is None or self._built[0] != level:
            axis, resolution, uses = self.axis, self._resolution, Counter(self._gaps)

            @lru_cache(maxsize=16)
            def build(gap: float, intervals: int) -> Transition:
                count = uses[gap, intervals]
                return Transition(axis, points, gap, intervals, level, resolution, count)

            self._built = (level, build)
        return self._built[1]

    def _filter(self, level: int, part: int | None = None) -> tuple[list[float], list[bool]]:
        """log p(y_k | y_1:k-1) up to the first k that the grid misses, and the edges touched."""
        points = self._points()
        states = self.axis.state(points)
        transitions = self._transitions(points, level)
        edge = 2 * self._points_per_unit
        masses = self._start.masses(points, states, part)
        increments: list[float] = []
        for y, (gap, intervals) in zip(self._series.values, self._gaps, strict=True):
            if gap > 0:
                masses = transitions(gap, intervals)(points, masses)
            increment = 0.0
            if not np.isnan(y).all():
                increment = self._weight(masses, states, y, len(increments) + 1)
            if increment == -math.inf:
                return increments, [False, False]
            touched = [
                self._touches(side, masses[zone].sum(), states[zone][-side], len(increments) + 1)
                for side, zone in enumerate((slice(edge), slice(-edge, None)))
            ]
            if any(touched):
                return increments, touched
            increments.append(increment)
        return increments, [False, False]

    def _weight(self, masses: np.ndarray, states: np.ndarray, y: np.ndarray, number: int) -> float:
        """Turn the predictive masses into the filter's, in place; returns the log of their sum."""
        occupied = masses > 0
        if not occupied.any():
            return -math.inf
        support = slice(np.argmax(occupied), len(masses) - np.argmax(occupied[::-1]))
        masses, states = masses[support], states[support]
        log_weights = self._problem.log_densities(y, states[None], self._series.stamps[number - 1])
        undefined = ~(log_weights < math.inf)
        if undefined.any():
            if masses[undefined].sum() > _NEGLIGIBLE_MASS:
                state = states[np.argmax(masses * undefined)]
                raise ModelError(
                    f"log_density is NaN or infinitely large at observation {number} and state "
                    f"{state:g}; return -math.inf for a state that is impossible"
                )
            log_weights[undefined] = -math.inf
        # Scale by the largest weight that carries mass, so that an outlier does not underflow.
        log_weights[masses == 0] = -math.inf
        top = log_weights.max()
        if top == -math.inf:
            return -math.inf
        masses *= np.exp(log_weights - top)
        total = masses.sum()
        masses /= total
        return top + math.log(total)

    def _touches(self, side: int, mass: float, state: float, number: int) -> bool:
        if not self._at_wall[side]:
            return mass > _NEGLIGIBLE_MASS
        if mass > _NEGLIGIBLE_MASS_AT_WALL:
            raise GridError(
                f"at observation {number} the filter reaches the state {state:.3g}, beyond which "
                "the diffusion vanishes, explodes or is undefined"
            )
        return False
