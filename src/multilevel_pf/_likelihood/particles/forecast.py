"""The time step's bias, as the Gaussian filter forecasts it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._compiler.steps.schemes import Scheme
from ..._gaussian.filter import GaussianFilter, Steps, careful_steps, means_and_spreads
from ..._gaussian.guide import MOST_COMPONENTS
from ..._problem.units import Units
from ..._support.workers import Pool
from ..settings import (
    FALLBACK_LEVEL,
    MOST_PREDICTED_STEPS,
    UNFORESEEN_SHARE,
)
from .bias import Ending

_PRECISE = Steps(tolerance=1e-6)
_POINTS_FOR_A_THREAD = 8
_ROUNDING = 1e-9  # of a state, after many steps
_FALLS = 0.04, 0.65  # from level to level: a bias of fourth order, and of first


def _log_likelihoods(gaussian: GaussianFilter) -> np.ndarray:
    return gaussian.by_unit().sum(axis=1)


def _at_points(units: Units, steps: Steps, points: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return GaussianFilter(units, steps).by_unit(points).sum(axis=1)


def _on_threads(points: np.ndarray, pool: Pool, gaussian: GaussianFilter) -> np.ndarray:
    count = 1 if pool.is_remote else min(pool.size, math.ceil(len(points) / _POINTS_FOR_A_THREAD))
    function = partial(_at_points, gaussian.units, gaussian.steps)
    parts = np.array_split(points, count)
    return np.concatenate(pool.map(function, parts) if count > 1 else [function(points)])


def _moments(gaussian: GaussianFilter) -> np.ndarray:
    record = gaussian.filters[0].record()
    return np.array(means_and_spreads(record.filtered)) * (1 if record.is_whole else math.nan)


def state_gaps(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """From means and spreads, (2, n, d): how far a mean and a 95% quantile move, in spreads."""
    means, spreads = fine
    size = np.abs(means).mean(axis=0)
    # A component with no spread is judged against its size, and one with next to none against how
    # far it moves. Otherwise where zero lies must not matter.
    has_spread = spreads.max(axis=0) > _ROUNDING * size
    least = np.where(has_spread, 1e-4 * np.ptp(means, axis=0) + _ROUNDING * size, 1e-3 * size)
    scale = spreads + 0.05 * spreads.mean(axis=0) + least + 1e-300
    return (fine - coarse) * [[[1.0]], [[1.645]]] / scale


def _state_bias(exact: np.ndarray, stepped: np.ndarray) -> float:
    return math.sqrt(np.square(state_gaps(exact, stepped)).sum(axis=0).mean(axis=0).max())


class Forecast:
    """Each level's bias in the Gaussian filter: with the particles' steps, against error control.

    It costs next to nothing and has no noise. It sees what two coarse levels can both miss: a long
    chain of compartments, a fast oscillation, a pulse. It does not see what is not Gaussian.
    """

    def __init__(
        self,
        as_given: Units,
        retimed: Units,
        scheme: Scheme,
        is_of_states: bool,
        points: tuple[np.ndarray, Pool] | None = None,
    ) -> None:
        """With `points`, a bias is the root mean square over those at which the filter works."""
        self._as_given, self._units, self._scheme = as_given, retimed, scheme
        self._is_of_states, self._biases = is_of_states, dict[int, np.ndarray]()
        self._measure: Callable[[GaussianFilter], np.ndarray] = (
            _moments if is_of_states else _log_likelihoods
        )
        if points is not None:
            self._measure = partial(_on_threads, *points)
        self._count = 1 if points is None else len(points[0])
        self._longest = max(1, *(each.timetable.most_intervals for each in retimed.series))
        self._is_known = as_given.templates[0].state.dimension <= MOST_COMPONENTS
        # With jumps it forecasts the bias of other steps, which shows only what they would miss.
        self._has_jumps = as_given.templates[0].code.has_jumps
        if any(each.code.can_hide_a_feature[1] for each in as_given.templates):
            self.take_care()
        elif self._has_jumps:
            self._is_known = False
        else:
            self._find_limit(_PRECISE)

    def _find_limit(self, steps: Steps) -> None:
        if self._is_known:
            self._limit = self._measure(GaussianFilter(self._as_given, steps))
            is_finite = np.isfinite(self._limit)
            self._is_known = bool(is_finite.all() if self._is_of_states else is_finite.any())
            self._biases = {}

    def take_care(self) -> None:
        """Error control can stride over a brief feature too."""
        self._find_limit(careful_steps(self._as_given, _PRECISE))

    def _reaches(self, level: int) -> bool:
        return self._is_known and self._longest << level <= 2 * MOST_PREDICTED_STEPS

    def bias(self, level: int) -> np.ndarray:
        """At each point. NaN where it is not known."""
        if not self._reaches(level):
            return np.full(self._count, math.nan)
        if level not in self._biases:
            stepped = self._measure(GaussianFilter(self._units, Steps(level, self._scheme)))
            with np.errstate(all="ignore"):
                own = (
                    [_state_bias(self._limit, stepped)]
                    if self._is_of_states
                    else stepped - self._limit
                )
            self._biases[level] = np.nan_to_num(own, nan=math.inf, posinf=math.inf, neginf=math.inf)
            if not self._is_of_states:
                self._biases[level][~np.isfinite(self._limit)] = math.nan
        return self._biases[level]

    def _is_trusted(self, level: int) -> np.ndarray:
        """Where the forecast falls as a step's error does. A rough filter's jumps about instead."""
        with np.errstate(all="ignore"):
            ratios = self.bias(level + 1) / self.bias(level)
        is_of_use = not (self._is_of_states or self._has_jumps)
        return (ratios > _FALLS[0]) & (ratios < _FALLS[1]) & is_of_use

    def _of_ending(self, ending: Ending, part: Callable[[int], np.ndarray]) -> np.ndarray:
        with np.errstate(all="ignore"):
            own = part(ending.level)
            return 2 * own - part(ending.level - 1) if ending.is_extrapolated else own

    def correction(self, ending: Ending) -> np.ndarray:
        """What to add to a log-likelihood at each point, to take the forecast bias off."""
        return self._of_ending(ending, lambda k: np.where(self._is_trusted(k), -self.bias(k), 0.0))

    def left_by(self, ending: Ending, checked: float = math.inf) -> float:
        """The least that a bias is taken to be, after that correction.

        Past the last level that pairs have `checked`, it must have been trusted all the way.
        """
        is_known = ~np.isnan(self.bias(ending.level))
        if not is_known.any():
            return 0.0
        is_unbroken = all(
            self._is_trusted(k).all() for k in range(int(min(checked, ending.level)), ending.level)
        )
        correction = self.correction(ending)
        left = np.abs(self._of_ending(ending, self.bias) + correction)
        left += (UNFORESEEN_SHARE if is_unbroken else 1.0) * np.abs(correction)
        with np.errstate(all="ignore"):
            size = math.sqrt(np.mean(left[is_known] ** 2))
        return math.inf if math.isnan(size) else size

    def is_smooth(self, level: int, tolerance: float) -> bool:
        """Whether it is trusted or small at most points, at this level and the one below."""
        levels = level - 1, level
        is_odd = [~self._is_trusted(k) & (np.abs(self.bias(k)) > 2 * tolerance) for k in levels]
        return bool(np.mean(is_odd[1]) < 0.2 and np.mean(is_odd[0]) < 0.6)

    def first_level(self, tolerance: float) -> int | None:
        """The first whose bias is within `tolerance`, as the next one's is. None if none is."""
        level = 0
        while self._reaches(level + 1):
            if all(self.left_by(Ending(own)) <= tolerance for own in (level, level + 1)):
                return level
            level += 1
        was_known, self._is_known = self._is_known, False
        return None if was_known else 1 if self._has_jumps else FALLBACK_LEVEL
