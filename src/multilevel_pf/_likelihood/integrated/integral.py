"""The integral over a random start: each unit gets draws until the total's error is small."""

import math
from functools import cached_property

import numpy as np

from ..._filters.averages import log_mean
from ..._filters.results import Estimate
from ..._gaussian.filter import GaussianFilter, Steps
from ..._problem.units import Units
from ..._sampling.sampler import BLOCK, GOOD_SHARE, Sample
from ..._sampling.weights import effective_count, normalised
from ..._support.seeds import Key, generator
from ..estimators import Budget, Estimator
from ..particles.terms import widened_error
from ..settings import AIM, LOST_SHARE, PILOT_REPEATS
from ..solved import solve
from .at_points import EffectsAtPoints
from .modes import Target, find_modes

MOST_DRAWS = 2**21  # for a unit, or in one batch
_LEAST_ESS = 60
_SEARCH_STEPS = Steps(tolerance=1e-6, most=10**6)
_SOLVER_SHARE = 0.02  # of the error asked for


class Integrated:
    """For a model whose Gaussian filter is exact once the start is given.

    `units` may be on the scale of logarithms. All else needs `is_possible` to have been True.
    """

    def __init__(self, units: Units, level: int | None, error: float, key: Key) -> None:
        self.units, self._level, self._count = units, level, len(units)
        self._error, self._rng = error, generator(key, "effects")

    def _target(self, gaussian: GaussianFilter) -> Target:
        return Target(gaussian, self.units.point[None])

    @cached_property
    def is_possible(self) -> bool:
        """Find each unit's modes and the solver's steps. False if the filter fails or sees none."""
        units, level = self.units, self._level
        rough = self._target(GaussianFilter(units, _SEARCH_STEPS._replace(level=level), True))
        if (modes := find_modes(rough, self._count, units.templates[0].start.count)) is None:
            return False
        solution = solve(
            GaussianFilter(units, Steps(level), True),
            _SOLVER_SHARE * self._error,
            lambda own: self._target(own).log_likelihood(modes.owners, modes.top.point[:, None]),
        )
        if solution is None or solution.error >= LOST_SHARE * self._error:
            return False
        self.gaussian, self._bias = GaussianFilter(units, solution.steps, True), solution.error
        self.modes, self._proposal = modes, modes.proposal(self._count)
        return True

    def at_points(self, budget: Budget, *_: object) -> Estimator:
        return EffectsAtPoints(budget, self.gaussian, self.modes)

    def sample(self, units: np.ndarray, size: int, repeats: int = 1) -> tuple[Sample, np.ndarray]:
        """A row for each repeat of each unit; and each unit's effective size.

        Where that is poor, the proposal is then fitted to the draws.
        """
        shifts = self._rng.random((len(units) * repeats, self.modes.top.point.shape[1] + 2))
        log_likelihood = self._target(self.gaussian).log_likelihood
        sample = self._proposal.sample(log_likelihood, np.repeat(units, repeats), size, shifts)
        pooled = Sample(*(part.reshape(len(units), -1, *part.shape[2:]) for part in sample))
        ess, drawn = effective_count(normalised(pooled.log_weights)), pooled.points.shape[1]
        if (is_poor := (ess > 0) & (ess < GOOD_SHARE * drawn)).any():
            own = Sample(*(part[is_poor] for part in pooled))
            self._proposal, _ = self._proposal.fitted(units[is_poor], own, _LEAST_ESS / 2)
        return sample, ess

    def _measure(self, units: np.ndarray, size: int, repeats: int) -> np.ndarray:
        """Rows of the log mean, its variance, the ESS, and the share that failed."""
        sample, ess = self.sample(units, size, repeats)
        means = log_mean(logs := sample.log_mean.reshape(-1, repeats))
        with np.errstate(invalid="ignore"):
            variances = np.exp(logs - means[:, None]).var(axis=1, ddof=1) / repeats
        failed = self._proposal.failed_share(sample).reshape(-1, repeats).mean(axis=1)
        return np.column_stack([means + variances / 2, variances, ess, failed])

    def estimate(self, *_: object) -> tuple[Estimate, list[str]] | None:
        """None if the draws that would be needed are too many, or the filter fails among them."""
        if not self.is_possible:
            return None
        repeats, goal = PILOT_REPEATS["plain"], AIM * self._error**2 - self._bias**2
        sizes, found = np.full(self._count, 2 * BLOCK), np.empty((self._count, 4))
        wanted, draws = np.arange(self._count), 0
        while len(wanted):
            for size in np.unique(sizes[wanted]).tolist():
                own, each = wanted[sizes[wanted] == size], repeats * size
                if each > MOST_DRAWS:
                    return None
                for batch in np.array_split(own, math.ceil(len(own) * each / MOST_DRAWS)):
                    found[batch], draws = (
                        self._measure(batch, size, repeats),
                        draws + len(batch) * each,
                    )
            means, variances, ess, failed = found.T
            if not np.isfinite(means).all() or failed.sum() > LOST_SHARE * self._error:
                return None
            error = widened_error(variances, repeats)
            # The least work for the goal gives each unit draws in proportion to its spread.
            spreads = np.sqrt(variances * sizes)
            is_noisy = (error**2 > goal) & (
                spreads * spreads.sum() * error**2 > goal * sizes * variances.sum()
            )
            wanted = np.flatnonzero(is_noisy | (ess < _LEAST_ESS))
            sizes[wanted] *= 3
        design = f"exact given the start, of which there were {draws:,} draws"
        bias = self._bias + float(failed.sum())
        return Estimate(float(means.sum()), error, bias, self.gaussian.work, design), []
