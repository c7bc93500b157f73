"""The integral over a random start: each unit gets draws until the total's error is small."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._filters.averages import log_mean
from ..._filters.results import Estimate
from ..._gaussian.filter import GaussianFilter, Steps
from ..._problem.units import Units
from ..._support.seeds import Key, generator
from ..estimators import Budget, Estimator
from ..particles.terms import widened_error
from ..settings import AIM, LOST_SHARE, PILOT_REPEATS
from ..solved import solve
from .at_points import EffectsAtPoints
from .modes import (
    SLOTS,
    LogTarget,
    find_modes,
    log_posterior,
    proposal_about,
    with_moments,
)

_FIRST_SIZE, _GROWTH = 2, 3  # draws from each slot, in each repeat
_MOST_DRAWS = 2**21  # for a unit, or in one batch
_LEAST_ESS, _POOR_FIT, _MOST_REFITS = 60, 0.3, 3  # the second is the share of draws that count
_SEARCH_STEPS = 10**6


def at_own_point(gaussian: GaussianFilter) -> LogTarget:
    point = gaussian.units.point[None]
    return lambda units, z: gaussian.given_starts(point, np.zeros_like(units), units, z)


class Sample(NamedTuple):
    z: np.ndarray  # (units, draws, q)
    log_weights: np.ndarray  # NaN where the filter failed

    @property
    def weights(self) -> np.ndarray:
        logs = np.nan_to_num(self.log_weights, nan=-math.inf, neginf=-math.inf)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.exp(logs - logs.max(axis=1, keepdims=True)))

    @property
    def ess(self) -> np.ndarray:
        weights = self.weights
        return weights.sum(axis=1) ** 2 / np.maximum(np.sum(weights**2, axis=1), 1)


class Integral(NamedTuple):
    log_likelihood: float
    std_error: float
    bias: float  # the solver's
    draws: int


class Integrated:
    """For a model whose Gaussian filter is exact once the start is given.

    `units` may be on the scale of logarithms. All else needs `is_possible` to have been True.
    """

    def __init__(self, units: Units, level: int | None, error: float, key: Key) -> None:
        self.units, self._level, self._count = units, level, len(units)
        self._error, self._rng = error, generator(key, "effects")
        self._refits = np.zeros(self._count, int)

    @cached_property
    def is_possible(self) -> bool:
        """Find each unit's modes and the solver's steps. False if the filter fails or sees none."""
        units, level = self.units, self._level
        rough = GaussianFilter(units, Steps(level, tolerance=1e-6, most=_SEARCH_STEPS), True)
        self.modes = modes = find_modes(
            at_own_point(rough), self._count, units.templates[0].start.count
        )
        if len(np.unique(modes.units)) < self._count:
            return False
        solution = solve(
            GaussianFilter(units, Steps(level), True),
            self._error / 50,
            lambda own: at_own_point(own)(modes.units, modes.centres),
        )
        if solution is None or solution.error >= self._error / 4:
            return False
        self.gaussian, self._bias = GaussianFilter(units, solution.steps, True), solution.error
        self.proposal = proposal_about(modes, self._count)
        return True

    def estimate(self, *_: object) -> tuple[Estimate, list[str]] | None:
        if not self.is_possible or (found := self._integrate()) is None:
            return None
        design = f"exact given the start, of which there were {found.draws:,} draws"
        return Estimate(*found[:3], self.gaussian.work, design), []

    def at_points(self, budget: Budget, *_: object) -> Estimator:
        return EffectsAtPoints(budget, self.gaussian, self.modes)

    def sample(self, units: np.ndarray, size: int) -> Sample:
        """With one shift of the lattice for each entry of `units`."""
        shifts = self._rng.random((len(units), self.modes.centres.shape[1]))
        z, densities = self.proposal.draw(units, size, shifts)
        return Sample(z, log_posterior(at_own_point(self.gaussian), units, z) - densities)

    def refit(self, units: np.ndarray, sample: Sample) -> None:
        ess = sample.ess
        is_poor = (
            (ess > 0) & (ess < _POOR_FIT * sample.z.shape[1]) & (self._refits[units] < _MOST_REFITS)
        )
        if is_poor.any():
            self.modes = with_moments(
                self.modes, units[is_poor], sample.z[is_poor], sample.weights[is_poor]
            )
            self.proposal = proposal_about(self.modes, self._count)
            self._refits[units[is_poor]] += 1

    def _measure(self, units: np.ndarray, size: int) -> np.ndarray:
        """Rows of the log mean, its variance, the ESS, and the share that failed."""
        repeats = PILOT_REPEATS["plain"]
        sample = self.sample(np.repeat(units, repeats), size)
        logs = log_mean(np.nan_to_num(sample.log_weights, nan=-math.inf, neginf=-math.inf))
        logs = logs.reshape(len(units), repeats)
        means = log_mean(logs)
        with np.errstate(invalid="ignore"):
            variances = np.exp(logs - means[:, None]).var(axis=1, ddof=1) / repeats
        has_failed = np.isnan(sample.log_weights).reshape(len(units), repeats, SLOTS, size)
        pooled = Sample(
            sample.z.reshape(len(units), -1, sample.z.shape[2]),
            sample.log_weights.reshape(len(units), -1),
        )
        self.refit(units, pooled)
        failed = has_failed[:, :, 1].mean(axis=(1, 2))  # that slot is close about the best mode
        return np.column_stack([means + variances / 2, variances, pooled.ess, failed])

    def _integrate(self) -> Integral | None:
        """None if the draws that would be needed are too many, or the filter fails among them."""
        repeats, goal = PILOT_REPEATS["plain"], AIM * self._error**2 - self._bias**2
        sizes, found = np.full(self._count, _FIRST_SIZE), np.empty((self._count, 4))
        wanted, draws = np.arange(self._count), 0
        while len(wanted):
            for size in np.unique(sizes[wanted]).tolist():
                own, each = wanted[sizes[wanted] == size], repeats * SLOTS * size
                if each > _MOST_DRAWS:
                    return None
                for batch in np.array_split(own, math.ceil(len(own) * each / _MOST_DRAWS)):
                    found[batch], draws = self._measure(batch, size), draws + len(batch) * each
            means, variances, ess, failed = found.T
            if not np.isfinite(means).all() or failed.sum() > LOST_SHARE * self._error:
                return None
            error = widened_error(variances, repeats)
            gains = variances / sizes
            is_noisy = (error**2 > goal) & (
                gains >= 0.2 * np.average(gains, weights=variances + 1e-300)
            )
            wanted = np.flatnonzero(is_noisy | (ess < _LEAST_ESS))
            sizes[wanted] *= _GROWTH
        return Integral(float(means.sum()), error, self._bias + float(failed.sum()), draws)
