"""A posterior's stages: the Gaussian filter's modes, a proposal about them, and then particles.

Draws are weighed by a cheap log-likelihood plus a measured correction. The cheap one is the
Gaussian filter's. Where that is poor, it is a particle filter's at a coarse level.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._likelihood.estimators import (
    DEAD,
    Estimator,
    FilterSettings,
    Level,
    balanced,
    independent,
    sized_for,
)
from ..._model.errors import ModelError
from ..._sampling.mixture import Mixture
from ..._sampling.sampler import BLOCK, PriorLaw, Proposal
from ..._support.lattice import normal_points
from ..job import Job
from ..priors import Priors
from ..search.driver import FirstSearch
from ..search.maxima import first_guess
from ..search.surface import Surface
from .correction import QuadraticCorrection
from .importance import ImportanceSampler

_PRIOR_DRAWS, _WORK_ON_STARTS = (16, 512), 1e8  # the least and the most, among which to find starts
_NEIGHBOURS, _MOST_STARTS = 8, 4
_MODE_DEPTH = 15.0  # in log units
_WARY = BLOCK // 4  # draws from the prior in each block, where the Gaussian filter is not trusted
_BIAS = 0.7  # the time step's, in errors of a mean
# Variances of a filter's log-likelihood: to weigh a draw by; and to measure a correction with.
_NOISE, _QUIET = 0.4, 0.1
_MOST_MISFIT = 0.02  # a variance. Past it, a quadratic does not correct the Gaussian filter
_MOST_SHIFT, _MOST_ATTEMPTS = 0.6, 3  # the correction's spread, for a sample to stay of use
_CORRECTION_SHARE = 0.4  # of a mean's variance
_TOO_STIFF, _FINER = 3.0, 2  # a pair's difference so large is from an unstable level
_FAR_MARGIN, _LEAST_CHANCE = 2.5, 0.05  # a far point so many log units light is still sure of a run
_LEVEL_POINTS = 12
_WORTH_LARGER_FILTERS = 500  # effective draws. For fewer, the least count of filters is enough

Cheap = Callable[[np.ndarray], np.ndarray]  # of values


def _unbiased(logs: np.ndarray) -> np.ndarray:
    """From two runs. A log falls short of the log of its mean by half its variance."""
    return logs.mean(axis=1) + logs.var(axis=1, ddof=1) / 2


def _local_bests(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The best rows, of those that beat all their nearest neighbours (Törn and Viitanen 1992)."""
    distances = np.sum((places[:, None] - places) ** 2, axis=2)
    nearest = np.argsort(distances, axis=1)[:, : _NEIGHBOURS + 1]
    (rows,) = np.nonzero(values >= values[nearest].max(axis=1))
    return rows[np.argsort(-values[rows])[:_MOST_STARTS]]


class Stages:
    """Its attributes are the best so far, wherever the budget ends the run."""

    def __init__(self, job: Job, priors: Priors, ess: float) -> None:
        self._job, self._priors, self._ess = job, priors, ess
        self._values = priors.coordinates.values
        self.sampler: ImportanceSampler | None = None
        self.correction: QuadraticCorrection | None = None
        self.bias = math.inf  # the time step's, in the log evidence
        self.doubts: list[str] = []
        self._estimator: Estimator
        self._level: Level

    @property
    def correction_variance(self) -> float:
        """Of the log evidence; and of a mean, in units of the posterior's variance."""
        return self.correction.variance / self.correction.count if self.correction else 0.0

    @property
    def effective_size(self) -> float:
        size = self.sampler.effective_size if self.sampler else 0.0
        return size / (1 + size * self.correction_variance)

    def run(self) -> None:
        proposal, has_modes = self._first_proposal()
        self._use(self._by_gaussian_filter, proposal)
        if has_modes:
            self._sampler.adapt()
        if has_modes and self._approximation.is_exact:
            self.bias = 0.0
        elif not (has_modes and self._correct_the_gaussian_filter()):
            self._let_particles_lead()
        wanted = self._ess / max(1 - self._ess * self.correction_variance, 0.2)
        self._sampler.fill(wanted, is_cheap=has_modes and self._approximation.is_exact)
        while self.effective_size < self._ess and self.correction is not None:
            self._measure(self.correction, self.correction.count)

    @property
    def _sampler(self) -> ImportanceSampler:
        assert self.sampler is not None
        return self.sampler

    def _use(self, cheap: Cheap, proposal: Proposal) -> None:
        self._cheap, self.correction = cheap, None
        self.sampler = ImportanceSampler(
            self._job, self._priors.coordinates, proposal, self._log_likelihood
        )

    def _with_the_prior(self, surface: Surface) -> Surface:
        return surface.plus(self._priors.log_density)._replace(
            tolerance=max(surface.tolerance, 0.02)
        )

    def _first_proposal(self) -> tuple[Proposal, bool]:
        """One about the Gaussian filter's modes, and whether there are any."""
        job, priors, start = self._job, self._priors, self._priors.start
        first = FirstSearch(job, priors.coordinates, start, self._with_the_prior)
        work = min(_WORK_ON_STARTS / job.step_cost, job.max_work / 10)
        count = np.clip(work / max(job.work, 1), *_PRIOR_DRAWS)  # the work so far is a few runs'
        normals = normal_points(int(count), job.rng.random(len(start)))
        draws = priors.from_normals(normals)
        others = draws[_local_bests(normals, first.search.surface.values(draws))]
        with job.within(job.max_work / 2):
            first.run(list(others))
        self._approximation, tops = first.approximation, first.search.distinct(_MODE_DEPTH)
        has_modes, tops = bool(tops), tops or [first_guess(priors.coordinates, start)]
        points = np.array([each.point for each in tops])
        roots = np.array([each.root(2.0) for each in tops])
        masses = np.nan_to_num([each.value for each in tops]) + np.linalg.slogdet(roots)[1]
        mixture = Mixture.about(np.zeros(len(tops), int), points, roots, masses, 1)
        prior = PriorLaw(priors.log_density, priors.from_normals)
        return Proposal(mixture, prior, 1 if has_modes else BLOCK - _WARY), has_modes

    def _by_gaussian_filter(self, values: np.ndarray) -> np.ndarray:
        logs = self._approximation(values)
        if self._approximation.is_exact:
            self._job.note_failures(values, logs)
        return logs

    def _by_particles(self, values: np.ndarray) -> np.ndarray:
        logs = self._filters(values, self._coarse, 1)[:, 0, 0]
        self._job.note_failures(values, logs)
        return logs

    def _filters(self, values: np.ndarray, settings: FilterSettings, repeats: int) -> np.ndarray:
        if not len(values):
            return np.zeros((0, repeats, 1 + settings.is_pair))
        streams = independent(len(values), repeats)
        return self._estimator.run(values, settings, streams, self._job.fresh_key())

    def _finest(self, values: np.ndarray, repeats: int, settings: FilterSettings) -> np.ndarray:
        """(points, repeats, members): by pairs, if the level is extrapolated."""
        level = self._level
        settings = settings._replace(is_pair=level.is_extrapolated)
        logs = self._filters(values, settings, repeats)
        with np.errstate(invalid="ignore"):
            is_stiff = (np.abs(logs[..., 0] - logs[..., -1]) > _TOO_STIFF).any(axis=1)
        finer = settings._replace(level=settings.level + _FINER, is_pair=False)
        logs[is_stiff] = self._filters(values[is_stiff], finer, repeats)
        return logs

    def _log_likelihood(self, points: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
        values, correction = self._values(points), self.correction
        logs = self._cheap(values)
        if correction is None:
            return logs
        logs += correction(points, values)
        is_far = correction.is_far(points, values) | np.isnan(logs)
        logs[is_far] = self._far_logs(values[is_far], logs[is_far] + log_ratios[is_far])
        return logs

    def _far_logs(self, values: np.ndarray, rough_weights: np.ndarray) -> np.ndarray:
        """By filters of their own. Those are costly, so a point that looks light gets one only by
        chance, and its weight is divided by that chance."""
        lightness = np.nan_to_num(rough_weights - self._typical + _FAR_MARGIN, nan=0.0)
        chances = np.exp(np.clip(lightness, math.log(_LEAST_CHANCE), 0))
        is_run, logs = self._job.rng.random(len(values)) < chances, np.full(len(values), -math.inf)
        fine, coarse = self._finest(values[is_run], 1, self._quiet._replace(level=self._far_level))[
            :, 0, [0, -1]
        ].T
        with np.errstate(invalid="ignore"):
            logs[is_run] = np.where(fine > DEAD, 2 * fine - coarse, fine) - np.log(chances[is_run])
        is_too_sharp_to_tell = np.isnan(rough_weights) & np.isfinite(logs) & (logs < DEAD)
        logs[is_too_sharp_to_tell] = math.nan
        self._job.note_failures(values, logs)
        return logs

    def _tune(self, point: np.ndarray) -> None:
        self._estimator = self._job.estimator_at(self._values(point), self._approximation.scales)
        self._quiet = self._coarse = self._estimator.first

    def _find_the_level(self) -> None:
        values = self._values(self._sampler.influential(_LEVEL_POINTS)[0])
        self._quiet = sized_for(self._estimator, self._job, values, self._quiet, _QUIET)
        self._level = self._estimator.level_for(
            values, self._quiet, _BIAS / math.sqrt(self._ess), True
        )
        self._large = self._quiet._replace(level=self._level.level)
        # Far draws hold little of the mass, so they can do with a coarser level.
        self._far_level = min(max(self._level.level - 1, self._level.nearly, 1), self._level.level)
        if self._ess > _WORTH_LARGER_FILTERS:
            self._large = balanced(self._estimator, self._large)
        self.doubts = list(self._estimator.doubts.values())

    def _central_point(self) -> np.ndarray:
        sample = self._sampler.sample
        if not len(sample.points):
            return self._priors.start
        return sample.points[np.nanargmax(sample.log_weights + self._sampler.log_proposal(sample))]

    def _differences(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the cheap log-likelihood to the diffusion's; and the variance of their noise."""
        level = self._level
        with np.errstate(invalid="ignore", over="ignore"):
            if self._cheap == self._by_gaussian_filter:
                logs = self._finest(values, 2, self._large)
                terms = [(logs, np.array([2, -1] if level.is_extrapolated else [1]))]
                total = -self._approximation(values)
            else:
                levels = range(min(self._coarse.level + 1, level.level), level.level + 1)
                counts = [
                    (k > self._coarse.level) + (k == level.level and level.is_extrapolated)
                    for k in levels
                ]
                pairs = (
                    self._filters(values, self._large._replace(level=k, is_pair=True), 2)
                    for k in levels
                )
                terms = [
                    (logs, count * np.array([1, -1]))
                    for logs, count in zip(pairs, counts, strict=True)
                ]
                total = np.zeros(len(values))
            total = total + sum(_unbiased(logs) @ factors for logs, factors in terms)
            noises = sum((logs @ factors).var(axis=1, ddof=1) / 2 for logs, factors in terms)
        return total, np.asarray(noises)

    def _measure(self, correction: QuadraticCorrection, count: int) -> bool:
        """At more draws. False if the filters fail at many of them."""
        self._job.bar.say(f"correcting the draws, at level {self._level.level}")
        sampler, (points, weights) = self._sampler, self._sampler.influential(count)
        values, sample = self._values(points), self._sampler.sample
        differences, noises = self._differences(values)
        is_usable = np.abs(differences) < -DEAD
        if is_usable.mean() < 0.7:
            return False
        drawn = sample.points, sampler.values
        before = correction(*drawn) if correction is self.correction else 0.0
        correction.add(
            *(part[is_usable] for part in (points, values, weights, differences, noises))
        )
        if correction is self.correction:
            changes = np.where(correction.is_far(*drawn), 0.0, correction(*drawn) - before)
            sampler.sample = sample._replace(log_weights=sample.log_weights + changes)
        return True

    def _new_correction(self) -> QuadraticCorrection | None:
        sampler = self._sampler
        correction = QuadraticCorrection(sampler.sample.points, sampler.values, sampler.weights)
        return correction if self._measure(correction, correction.least_count) else None

    def _adopt(self, correction: QuadraticCorrection) -> None:
        """Measure it well enough, and draw with it from now on."""
        for _ in range(4):
            wanted = math.ceil(self._ess * correction.variance / _CORRECTION_SHARE)
            if wanted < 1.2 * correction.count:
                break
            self._measure(correction, min(wanted - correction.count, 4 * correction.count))
        self._begin_with(correction)
        self.bias = self._level.bias

    def _changes(self, correction: QuadraticCorrection) -> np.ndarray:
        """What this correction would add to each draw's log-weight, in place of the present one."""
        drawn = self._sampler.sample.points, self._sampler.values
        return correction(*drawn) - (self.correction(*drawn) if self.correction else 0.0)

    def _begin_with(self, correction: QuadraticCorrection) -> None:
        logs = self._sampler.sample.log_weights + self._changes(correction)
        self._typical = self._sampler.weights @ np.nan_to_num(logs, neginf=0.0)
        self.correction = correction
        self._sampler.adapt()

    def _shift(self, correction: QuadraticCorrection) -> float:
        """The spread, over the sample, of the change that this correction makes."""
        changes, weights = self._changes(correction), self._sampler.weights
        return math.sqrt(weights @ (changes - weights @ changes) ** 2)

    def _correct_the_gaussian_filter(self) -> bool:
        """False if it proves too poor for that."""
        try:
            self._tune(self._central_point())
        except ModelError:  # particles explode there
            self._use(self._by_gaussian_filter, self._sampler.proposal)
            return False
        for _ in range(_MOST_ATTEMPTS):
            self._find_the_level()
            correction = self._new_correction()
            if correction is None or correction.misfit > _MOST_MISFIT:
                return False
            if self._shift(correction) < _MOST_SHIFT + math.sqrt(correction.variance):
                self._adopt(correction)
                return correction.misfit <= _MOST_MISFIT
            self._begin_with(correction)
        return False

    def _quieten(self, power: float) -> None:
        values = self._values(self._sampler.influential(_LEVEL_POINTS)[0])
        variance = _NOISE * max(1, 1 / (3 * power) ** 2)
        self._coarse = sized_for(
            self._estimator, self._job, values, self._coarse, variance, 1 + 3 * (power == 1)
        )

    def _let_particles_lead(self) -> None:
        self.bias = math.inf
        self._tune(self._central_point())
        proposal = self._sampler.proposal
        self._use(
            self._by_particles, proposal._replace(prior_draws=max(proposal.prior_draws, _WARY))
        )
        self._sampler.adapt(self._quieten)
        self._tune(self._central_point())
        for _ in range(_MOST_ATTEMPTS):
            self._find_the_level()
            before = self._coarse.level
            self._coarse = self._coarse._replace(level=self._level.nearly)
            self._quieten(1.0)
            self._sampler.adapt(self._quieten)
            if self._coarse.level <= before + 1:
                break
        self.bias = self._level.bias
        if self._level[:2] != (self._coarse.level, False):
            if (correction := self._new_correction()) is None:
                raise ModelError(
                    "the filters fail at many of the posterior's draws; narrow the priors"
                )
            self._adopt(correction)
