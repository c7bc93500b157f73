"""The integral over a random start: each unit gets draws until the total's error is small."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._filters.averages import log_mean
from ..._filters.results import Estimate
from ..._gaussian.filter import Steps
from ..._problem.units import Units
from ..._sampling.mixture import Mixture
from ..._sampling.sampler import BLOCK, GOOD_SHARE, Proposal, Sample
from ..._sampling.weights import effective_count, normalised
from ..._support.seeds import Key, generator
from ..._support.workers import Pool
from ..estimators import Budget, Estimator
from ..particles.terms import widened_error
from ..settings import AIM, LOST_SHARE, PILOT_REPEATS
from ..solved import quickest_steps, solve
from .at_points import EffectsAtPoints
from .conditional import Conditional, Meter
from .mode_search import ModeSearch
from .modes import Sites, Target

MOST_DRAWS = 2**21  # for a unit
_LEAST_ESS = 60
_SEARCH_STEPS = Steps(tolerance=1e-5, most=10**6, negligible=1e-6)
_SOLVER_SHARE = 0.05  # of the error asked for
_ADAPTATIONS, _FAIR_SHARE = 4, 0.55  # of the draws, that are effective where a proposal fits
_WIDE_SHARE, _WIDE_POWER = 0.12, 0.1
_DRAWS_AT_ONCE = 2**14  # in one repeat


class Measured(NamedTuple):
    """A row for each unit."""

    logs: np.ndarray  # of each repeat's estimate
    slopes: np.ndarray  # the log of the best multiple of the control, for later draws
    variances: np.ndarray  # of one draw, relative, with that multiple
    ess: np.ndarray
    failed: np.ndarray  # the share of the draws


class Integrated:
    """For a model whose Gaussian filter is exact once the start is given.

    `units` may be on the scale of logarithms. `meter` and `guesses` of the modes may be set at
    first. All else needs `is_possible` to have been True.
    """

    def __init__(
        self, units: Units, level: int | None, error: float, key: Key, free: frozenset[int]
    ) -> None:
        self.units, self._level, self._count, self.free = units, level, len(units), free
        self._error, self._rng, self.meter = error, generator(key, "effects"), Meter()
        self.guesses: np.ndarray | None = None

    def _target(self, steps: Steps) -> Target:
        return Target(Conditional(self.units, steps, self.free, self.meter), self.units.point)

    @cached_property
    def is_possible(self) -> bool:
        """Find each unit's modes and the solver's steps. False if the filter fails or sees none."""
        rough = self._target(_SEARCH_STEPS._replace(level=self._level))
        if (modes := ModeSearch(rough).thoroughly(self.guesses)) is None:
            return False
        self.target, error = self._target(Steps(self._level)), _SOLVER_SHARE * self._error

        def at_the_modes(_: object) -> np.ndarray:
            return self.target.log_likelihood(modes.owners, modes.top.point[:, None])

        solution = solve(self.target.gaussian, error, at_the_modes)
        if solution is None or solution.error >= LOST_SHARE * self._error:
            return False
        steps, self._bias = quickest_steps(self.target.gaussian, solution, error, at_the_modes)
        self.target.gaussian.tighten(
            steps._replace(most=_SEARCH_STEPS.most * (1 + len(self.units.series[0].times) // 100))
        )
        self.modes, self._fitted = modes, modes.proposal(self._count)
        return True

    @cached_property
    def sites(self) -> Sites:
        return self.target.sites(self.modes.highest)

    @cached_property
    def _wide(self) -> Mixture:
        return self.modes.tempered(_WIDE_POWER).proposal(self._count).mixture

    def for_one(self, place: int, other: "Integrated") -> None:
        """Hand what is known of one unit to `other`, which has that unit's data alone."""
        other.target, rows = other._target(self.target.gaussian.steps), np.array([place])
        if other.target.size == self.target.size:
            own = self.modes.rows(np.flatnonzero(self.modes.owners == place))
            other.modes, other.is_possible = own._replace(owners=0 * own.owners), True
            other._fitted = self._fitted._replace(mixture=self._fitted.mixture.rows(rows))
            if np.array_equal(other.target.gaussian.direct, self.target.gaussian.direct):
                other.sites = self.sites.rows(rows)

    def at_points(self, budget: Budget, *_: object) -> Estimator:
        self.adapt()
        return EffectsAtPoints(budget, self.target, self.sites, self.proposal)

    @property
    def proposal(self) -> Proposal:
        """The fitted mixture, and beside it the same modes as if their data were far fewer. That
        reaches along any ridge, and keeps near to what the data fix."""
        fitted = self._fitted
        return fitted._replace(mixture=fitted.mixture.joined(self._wide, _WIDE_SHARE))

    def sample(self, units: np.ndarray, size: int, repeats: int = 1) -> tuple[Sample, np.ndarray]:
        """A row for each repeat of each unit; and each unit's effective size.

        Where that is poor, the proposal is then fitted to the draws.
        """
        shifts = self._rng.random((len(units) * repeats, self.target.size + 2))
        sample = self.proposal.sample(
            self.target.log_likelihood, np.repeat(units, repeats), size, shifts, is_mirrored=True
        )
        pooled = Sample(*(part.reshape(len(units), -1, *part.shape[2:]) for part in sample))
        ess, drawn = effective_count(normalised(pooled.log_weights)), pooled.points.shape[1]
        if (is_poor := (ess > 0) & (ess < _FAIR_SHARE * drawn)).any():
            own = Sample(*(part[is_poor] for part in pooled))
            self._fitted, _ = self._fitted.fitted(units[is_poor], own, GOOD_SHARE * drawn / 2)
        return sample, ess

    def adapt(self) -> None:
        """Fit the proposals of the units that need it, with more draws each time."""
        units, size = np.arange(self._count), BLOCK * (2 + self.target.size // 2)
        for _ in range(_ADAPTATIONS):
            units = units[self.sample(units, size)[1] < _FAIR_SHARE * size]
            if not len(units):
                return
            size *= 3

    def _measure(self, units: np.ndarray, size: int, slopes: np.ndarray) -> Measured:
        """The weights of a normal law about the modes have the mean 1. So these multiples of their
        excess take off the noise that comes of the proposal's heavy tails (Owen and Zhou 2000)."""
        proposal, fitted, repeats = self.proposal, self._fitted, PILOT_REPEATS["plain"]
        sample, ess = self.sample(units, size, repeats)
        z, priors, logs = (each.reshape(len(units), -1, *each.shape[2:]) for each in sample)
        with np.errstate(all="ignore"):
            weights = normalised(logs) * logs.shape[1]
            control = np.expm1(
                fitted.mixture.rows(units).normal_log_density(z)
                - proposal.log_density(units, z, priors)
            )
            centred = control - control.mean(axis=1, keepdims=True)
            level = Sample(z, priors, logs).log_mean
            best = np.clip(np.sum(weights * centred, axis=1) / np.sum(centred**2, axis=1), 0, 1.5)
            means, controls = (
                each.reshape(len(units), repeats, -1).mean(axis=2) for each in (weights, control)
            )
            found = level[:, None] + np.log(
                np.maximum(means - np.exp(slopes - level)[:, None] * controls, means / 2)
            )
            alone = means - best[:, None] * controls
            failed = self.proposal.failed_share(sample).reshape(-1, repeats).mean(axis=1)
            return Measured(
                found, level + np.log(best), size * alone.var(axis=1, ddof=1), ess, failed
            )

    def _round(self, sizes: np.ndarray, slopes: np.ndarray) -> Measured:
        parts: list[Measured] = []
        places: list[np.ndarray] = []
        for size in np.unique(sizes).tolist():
            own = np.flatnonzero(sizes == size)
            places += np.array_split(
                own, min(math.ceil(len(own) * size / _DRAWS_AT_ONCE), len(own))
            )
            parts += [self._measure(each, size, slopes[each]) for each in places[len(parts) :]]
        order = np.argsort(np.concatenate(places))
        return Measured(*(np.concatenate(each)[order] for each in zip(*parts, strict=True)))

    def estimate(
        self, rmse: float, max_work: float, pool: Pool, *_: object
    ) -> tuple[Estimate, list[str]] | None:
        """None if the draws that would be needed are too many, or the filter fails among them."""
        self.meter = self.meter._replace(pool=pool)
        if not self.is_possible:
            return None
        repeats, goal = PILOT_REPEATS["plain"], AIM * self._error**2 - self._bias**2
        self.adapt()
        sizes = np.full(self._count, BLOCK)
        totals = np.zeros(self._count)
        sums = np.array(-math.inf)
        last, error = self._round(sizes, np.full(self._count, -math.inf)), math.inf
        # The pilot is not part of the answer, and no later draw is left out: over many units,
        # keeping only those that looked precise would add up to a large bias.
        draws, variances = repeats * sizes.sum(), last.variances
        while error**2 > goal or last.ess.min() < _LEAST_ESS:
            if not np.isfinite(variances).all() or last.failed.sum() > LOST_SHARE * self._error:
                return None
            spreads = np.sqrt((variances + variances.mean()) / 2)
            wanted = spreads * spreads.sum() / (repeats * goal) - totals
            if not totals.any():  # a longer lattice does better than the pilot's, so half may do
                wanted /= 2
            wanted = np.maximum(wanted, np.maximum(totals / 2, sizes * (last.ess < _LEAST_ESS) * 4))
            sizes = BLOCK * np.ceil(
                1.3 ** np.ceil(np.log(np.maximum(wanted / BLOCK, 1)) / math.log(1.3))
            )
            if (repeats * sizes).max() > MOST_DRAWS:
                return None
            last = self._round(sizes := sizes.astype(int), last.slopes)
            sums, totals = np.logaddexp(sums, last.logs + np.log(sizes)[:, None]), totals + sizes
            means = log_mean(logs := sums - np.log(totals)[:, None])
            own = np.exp(logs - means[:, None]).var(axis=1, ddof=1) / repeats
            error = widened_error(own, repeats)
            variances = own * repeats * totals
            draws = draws + repeats * sizes.sum()
        design = f"exact given the start, of which there were {draws:,} draws"
        value, bias = float(np.sum(means + own / 2)), self._bias + float(last.failed.sum())
        return Estimate(value, error, bias, self.target.gaussian.work, design), []
