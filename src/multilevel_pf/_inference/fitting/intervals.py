"""The profile likelihood of a parameter, or of a function: the maximum at each of its values."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._likelihood.choose import Solved
from ..._likelihood.estimators import OutOfWork
from ..._model.errors import ModelError
from ..approximation import approximation_at
from ..coordinates import Coordinates
from ..job import Job
from ..search.driver import population_at
from ..search.maxima import Search
from ..search.surface import filled, without_nan
from .maximum import MaximumLikelihood
from .value import log_likelihood_at

_MOST_STEPS = 30
_CLOSE = {True: 0.002, False: 0.07}  # in standard errors, by whether the values are exact
_VALUE_ERROR = 0.04
_PULL = 0.1  # a penalty's width, as a share of the interval's
_GROWTH = 2.5  # of the distance, in one step
_LEVELLED = 0.01  # in standard errors: a profile that changes so little far out has no end
_FAR, _FALLEN = 3.0, 0.3  # in units; in standard errors

# From a start, and with one coordinate held there, to the best point and its log-likelihood.
Maximiser = Callable[[np.ndarray], tuple[np.ndarray, float]]


class Profile(NamedTuple):
    interval: tuple[float, float]
    values: np.ndarray  # of the parameter, ascending
    drops: np.ndarray  # below the maximum
    is_whole: bool  # False if an end was not found, and is given as the bound
    path: np.ndarray | None = None  # a row of all the parameters at each value; format 1 lacks it


class _Trial(NamedTuple):
    distance: float
    root: float  # sqrt(2 drop), which is about linear in the distance
    point: np.ndarray


def _next_distance(inner: _Trial, before: _Trial, outer: _Trial | None, quantile: float) -> float:
    if outer is None:
        rise = (inner.root - before.root) / (inner.distance - before.distance)
        further = (quantile - inner.root) / rise if rise > 0 else math.inf
        return min(inner.distance + further, _GROWTH * inner.distance)
    share = (
        (quantile - inner.root) / (outer.root - inner.root) if outer.root < 3 * quantile else 0.5
    )
    return inner.distance + min(max(share, 0.05), 0.95) * (outer.distance - inner.distance)


class Profiler:
    def __init__(
        self, job: Job, coordinates: Coordinates, values: np.ndarray, index: int, error: float
    ) -> None:
        self._job, self._coordinates, self._index = job, coordinates, index
        self._top, self._others = coordinates.points(values), np.arange(len(values)) != index
        is_solved = isinstance(next(job.likelihoods_at(values)), Solved)
        population = None if is_solved else population_at(job, coordinates, self._top)
        self._approximation = population or approximation_at(job, values)
        self._surface = self._approximation.surface(coordinates)
        spread = error / math.exp(coordinates.log_slopes(self._top)[index])
        self._unit = coordinates.units(self._top, spread if math.isfinite(spread) else 1.0)[index]
        self._spread = spread if spread < self._unit else self._unit
        self._seen = [(values, 0.0)]

    def _by_gaussian_filter(self, point: np.ndarray) -> tuple[np.ndarray, float]:
        others = self._others
        if not others.any():
            return point, float(self._surface.values(point[None])[0])
        top = Search(self._job, self._surface.restricted(others, point)).local(point[others])
        return (filled(point, others, top.point), top.value) if top else (point, -math.inf)

    def _by_particles(self, point: np.ndarray) -> tuple[np.ndarray, float]:
        job, coordinates, others = self._job, self._coordinates, self._others
        if others.any():
            with job.holding(coordinates.values(point), others):
                search = MaximumLikelihood(
                    job, Coordinates(coordinates.bounds[:, others]), point[others]
                )
                search.run(is_local=True)
            point = filled(point, others, search.point)
        value, error = log_likelihood_at(job, coordinates.values(point), _VALUE_ERROR)
        if not error < 4 * _VALUE_ERROR:
            raise OutOfWork
        return point, value + job.log_prior(coordinates.values(point[None]))[0]

    def _end(
        self,
        maximise: Maximiser,
        top: float,
        side: int,
        first: float,
        quantile: float,
        is_exact: bool,
    ) -> float:
        """The distance at which sqrt(2 drop) reaches `quantile`. Infinite if it never does."""
        inner = before = last = _Trial(0.0, 0.0, self._top)
        outer, distance, index = None, first, self._index
        for _ in range(_MOST_STEPS):
            start = inner.point.copy()
            start[index] = self._top[index] + side * distance
            point, value = maximise(start)
            trial = _Trial(distance, math.sqrt(2 * max(top - value, 0.0)), point)
            self._seen.append((self._coordinates.values(point), top - value))
            if abs(trial.root - quantile) < _CLOSE[is_exact]:
                slope = max(
                    (trial.root - last.root) / (distance - last.distance), trial.root / distance
                )
                return distance + (quantile - trial.root) / slope
            if trial.root < quantile:
                before, inner = inner, trial
            else:
                outer = trial
            if outer is None and self._has_no_end(before, inner, is_exact):
                return math.inf
            last, distance = trial, _next_distance(inner, before, outer, quantile)
        return math.inf if outer is None else distance

    def _has_no_end(self, before: _Trial, last: _Trial, is_exact: bool) -> bool:
        """Whether it has levelled off far out. One that has not yet fallen may be on a plateau."""
        has_fallen = last.root > _FALLEN or not is_exact
        is_far = last.distance > _FAR * self._unit * (1 if has_fallen else 10)
        return is_far and abs(last.root - before.root) < max(_LEVELLED, _CLOSE[is_exact])

    def profile(self, quantile: float) -> Profile:
        job, index, is_exact = self._job, self._index, self._approximation.is_exact
        ends, is_whole, budget = [], True, job.max_work
        rough = self._by_gaussian_filter(self._top)[1]
        top, values = rough, self._coordinates.values(self._top)
        if not is_exact:
            top = log_likelihood_at(job, values, _VALUE_ERROR)[0] + job.log_prior(values[None])[0]
        for side in (-1, 1):
            job.max_work, seen, distance = job.work + budget / 2, len(self._seen), math.inf
            try:
                if rough > -math.inf:
                    distance = self._end(
                        self._by_gaussian_filter,
                        rough,
                        side,
                        0.5 * quantile * self._spread,
                        quantile,
                        True,
                    )
                if not is_exact:
                    del self._seen[seen:]
                    first = min(
                        distance, quantile * self._spread * (2 if distance < math.inf else 1)
                    )
                    distance = self._end(self._by_particles, top, side, first, quantile, False)
            except (OutOfWork, ModelError):
                distance, is_whole = math.inf, False
            point = self._top.copy()
            point[index] += side * min(distance, 1e300)
            bound = self._coordinates.bounds[(side + 1) // 2, index]
            ends.append(
                float(self._coordinates.values(point)[index] if distance < math.inf else bound)
            )
        path, drops = map(
            np.array, zip(*sorted(self._seen, key=lambda s: s[0][index]), strict=True)
        )
        return Profile((ends[0], ends[1]), path[:, index], drops, is_whole, path)


def interval_of_a_function(
    job: Job,
    coordinates: Coordinates,
    values: np.ndarray,
    function: Callable[[np.ndarray], np.ndarray],
    guess: np.ndarray,
    quantile: float,
) -> np.ndarray:
    """By its own profile, if the likelihood is exact. An end that is not found stays as guessed.

    The maximum under a penalty that pulls the function toward a target lies on that profile.
    """
    approximation, ends = approximation_at(job, values), guess.copy()
    width = np.ptp(np.append(guess[np.isfinite(guess)], centre := function(values[None])[0]))
    if not (approximation.is_exact and width > 0):
        return ends
    surface, top = approximation.surface(coordinates), coordinates.points(values)
    highest = surface.values(top[None])[0]

    def penalty(target: float, points: np.ndarray) -> np.ndarray:
        misses = (function(coordinates.values(points)) - target) / (_PULL * width)
        return without_nan(-(misses**2) / 2)

    for end in np.flatnonzero(np.isfinite(guess)):
        inner = before = _Trial(0.0, 0.0, top)
        outer, distance = None, width / 4
        for _ in range(_MOST_STEPS // 2):
            pulled = surface.plus(partial(penalty, centre + (2 * end - 1) * distance))
            if (found := Search(job, pulled).local(inner.point)) is None:
                break
            drop = max(highest - surface.values(found.point[None])[0], 0.0)
            trial = _Trial(distance, math.sqrt(2 * drop), found.point)
            if abs(trial.root - quantile) < _LEVELLED:
                ends[end] = function(coordinates.values(found.point[None]))[0]
                break
            before, inner, outer = (
                (inner, trial, outer) if trial.root < quantile else (before, inner, trial)
            )
            distance = _next_distance(inner, before, outer, quantile)
    return ends
