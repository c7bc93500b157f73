"""The law of the state at each observation, given the earlier ones: a normal law, or particles."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from scipy.special import logsumexp, ndtr

from .._filters.collapse import collapse_doubts
from .._filters.options import FilterShape
from .._filters.running import RunningFilter
from .._gaussian.filter import Record
from .._likelihood.choose import Integrated, Solved
from .._likelihood.particles.states import StatesPlan, StatesTuner, for_predictions
from .._model.errors import ModelError
from .._problem.measurements import Measurements
from .._problem.observed import starts_on_a_target
from .._problem.problem import Problem
from .._sampling.weights import effective_count, normalised, systematic_picks
from .._support.progress import Bar
from .._support.seeds import Key
from ..kernels.lowlevel import GROUP
from .exact import exact_records
from .sources import Problems
from .starts import Weighted, in_sequence
from .tails import Place, Tails

_PARTICLES, _MOST_HISTORY = 4096, 2**25  # the second in numbers
_KEPT = 128  # states that stand for a prediction
_POSTERIOR_DRAWS = 32


class Predictions(Protocol):
    problem: Problem
    shares: np.ndarray  # of the log-likelihood
    doubts: list[str]
    is_exact: bool

    def place(self, tails: Tails, index: int) -> Place:
        """Of the observation at this row."""

    def by_measure(self, index: int, columns: np.ndarray) -> np.ndarray:
        """Rows of the probabilities below, at and above the values in these columns."""

    def sides(self, index: int, component: int, value: float) -> tuple[float, float]:
        """The probabilities that a component is below a value, and above it."""

    def draw(self, index: int, count: int) -> np.ndarray:
        """States, as rows."""


class _Normal:
    """The law is normal on the scales that the problem is given on."""

    is_exact = True

    def __init__(self, problem: Problem, record: Record, rng: np.random.Generator) -> None:
        self.problem, self._scaled, self._rng = problem.rescaled(()), problem, rng
        self.shares, self.doubts = record.shares, list[str]()
        d = problem.state.dimension
        self._means = record.predicted[:, :d]
        self._covariances = record.predicted[:, d:].reshape(-1, d, d)
        self._read = sorted(problem.structure().random.intersection(problem.code.weighed))

    def _axes(self, index: int, components: list[int]) -> np.ndarray:
        """Rows that turn standard normals into these components' errors."""
        covariance = self._covariances[index][np.ix_(components, components)]
        sizes = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
        values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
        axes = np.zeros((len(components), self._means.shape[1]))
        axes[:, components] = (vectors * np.sqrt(np.maximum(values, 0))).T * sizes
        return axes

    def place(self, tails: Tails, index: int) -> Place:
        """The log density is quadratic in the state, so a few states give its integral exactly."""
        axes, k = self._axes(index, self._read), len(self._read)
        first, second = np.triu_indices(k, 1)
        states = self._means[index] + np.vstack(
            [np.zeros_like(self._means[:1]), axes, -axes, axes[first] + axes[second]]
        )
        logs = tails.log_densities(self.problem, index, self._scaled.as_written(states.T)).T
        is_possible = np.isfinite(logs).all(axis=1)
        centre, up, down, mixed = np.split(logs[is_possible], [1, 1 + k, 1 + 2 * k], axis=1)
        slopes, precisions = (up - down) / 2, (1 + 2 * centre - up - down)[..., None] * np.eye(k)
        precisions[:, first, second] = up[:, first] + up[:, second] - centre - mixed
        precisions[:, second, first] = precisions[:, first, second]
        values, vectors = np.linalg.eigh(precisions)
        values, pulls = np.maximum(values, 1e-12), np.einsum("yi,yij->yj", slopes, vectors)
        marginal = np.full((1, len(logs)), -math.inf)
        marginal[0, is_possible] = (
            centre[:, 0] + np.sum(pulls**2 / values - np.log(values), axis=1) / 2
        )
        return tails.place_in(marginal)

    def by_measure(self, index: int, columns: np.ndarray) -> np.ndarray:
        """A column that reads a random state is normal, and its score is linear in that state."""
        axes, series = self._axes(index, self._read), self.problem.series
        states = self._means[index] + np.vstack([np.zeros_like(self._means[:1]), axes])
        states = self._scaled.as_written(states.T).T
        laws, found = Measurements(self.problem, states, series.stamps[index]).by_column, []
        for law, y in ((laws[c], series.values[index, c]) for c in columns):
            scores = law._score(y) + np.zeros(len(states))
            z = scores[0] / math.hypot(1.0, *(scores[1:] - scores[0]))
            found.append(law._tails(y)[:, 0] if math.isnan(z) else (ndtr(z), 0.0, ndtr(-z)))
        return np.transpose(found)

    def sides(self, index: int, component: int, value: float) -> tuple[float, float]:
        spread = math.sqrt(self._covariances[index, component, component])
        value = self._scaled.on_scales(np.full(self._means.shape[1], value))[component]
        z = (value - self._means[index, component]) / spread
        return ndtr(z), ndtr(-z)

    def draw(self, index: int, count: int) -> np.ndarray:
        axes = self._axes(index, list(range(self._means.shape[1])))
        states = self._means[index] + self._rng.standard_normal((count, len(axes))) @ axes
        return self._scaled.as_written(states.T).T


class _Cloud:
    """`states` has the shape (rows, d, draws), and their `log_weights` are from before each row."""

    is_exact = False

    def __init__(
        self,
        problem: Problem,
        states: np.ndarray,
        log_weights: np.ndarray,
        running: np.ndarray,
        doubts: list[str],
        rng: np.random.Generator,
    ) -> None:
        is_seen = ~np.isnan(problem.series.values).all(axis=1)
        if problem.series.targets is not None:
            is_seen |= ~np.isnan(problem.series.targets).all(axis=1)
        self.problem, self._rng, self.doubts = problem.rescaled(()), rng, doubts
        self.shares = np.diff(running, prepend=0.0) * is_seen
        self._states, self._log_weights = states, log_weights

    def _thinned(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """One state from each of many equal groups of the sorted cloud, with the group's weight."""
        states = self._states[index]
        logs = self._log_weights[index]
        observed = self.problem.code.weighed
        groups = math.gcd(min(_KEPT * (4 if len(observed) > 1 else 1), len(logs)), len(logs))
        order = np.argsort(states[observed[0] if observed else 0]).reshape(groups, -1)
        sums = np.cumsum(np.exp(logs[order] - logs.max()), axis=1)
        chosen = np.argmax(sums >= sums[:, -1:] * self._rng.random((groups, 1)), axis=1)
        return states[:, order[np.arange(groups), chosen]], sums[:, -1] / sums[:, -1].sum()

    def place(self, tails: Tails, index: int) -> Place:
        return tails.place_among(self.problem, index, *self._thinned(index))

    def by_measure(self, index: int, columns: np.ndarray) -> np.ndarray:
        series, (states, weights) = self.problem.series, self._thinned(index)
        laws = Measurements(self.problem, states.T, series.stamps[index]).by_column
        tails = [laws[c]._tails(series.values[index, c]) for c in columns]
        return (np.nan_to_num(tails) @ weights).T

    def sides(self, index: int, component: int, value: float) -> tuple[float, float]:
        """The nearest particle is counted on both, so that neither is ever empty."""
        gaps, logs = self._states[index, component] - value, self._log_weights[index]
        weights = np.exp(logs - logs.max())
        shared = weights[np.argmin(np.where(weights > 0, np.abs(gaps), math.inf))] / 2
        below, above = weights[gaps < 0].sum() + shared, weights[gaps > 0].sum() + shared
        return below / (below + above), above / (below + above)

    def draw(self, index: int, count: int) -> np.ndarray:
        (picks,) = systematic_picks(self._log_weights[[index]], count, self._rng)
        return self._states[index][:, picks].T


def _by_particles(
    problem: Problem, plan: StatesPlan, size: int, key: Key, rng: np.random.Generator
) -> _Cloud:
    shape = FilterShape(plan.level, size, False)
    guides = plan.guides if problem is plan.problem else None
    running = RunningFilter(problem, shape, for_predictions(plan.options), key, guides)
    history = running.keep_history(problem.course.count, of_predictions=True)
    record = running.take(problem)
    for death in running.deaths.values():
        raise ModelError(f"there are no residuals: {death.partition(', so ')[0]}; check it")
    doubts = plan.doubts + collapse_doubts(problem.series, record.ess[0], size, remedy="")
    states, log_weights = problem.as_written(history.states[:, 0]), history.prior_log_weights[:, 0]
    if starts_on_a_target(problem.series):  # the filter's own start is given that
        states[0], log_weights[0] = (
            problem.rescaled(()).draw_start(int(rng.integers(2**63)), size),
            0.0,
        )
    return _Cloud(problem, states, log_weights, record.log_likelihood[0], doubts, rng)


def _by_weights(found: Weighted, rng: np.random.Generator) -> _Cloud:
    problem, states, logs = found
    doubts = collapse_doubts(
        problem.series, effective_count(normalised(logs[1:])), logs.shape[1], remedy=""
    )
    running = logsumexp(logs, axis=1)
    return _Cloud(problem, states, logs[:-1], running[1:] - running[0], doubts, rng)


def predict(
    problems: Problems, level: int | None, key: Key, rng: np.random.Generator, bar: Bar
) -> tuple[int, Iterator[Predictions]]:
    """Their number, and each in turn: one, or for a posterior one for each of several draws."""
    count, central = _POSTERIOR_DRAWS if problems.is_uncertain else 1, problems.central
    quickest = next(problems.likelihoods(level, key))
    # On logs, a density that reads an exactly observed column is not quadratic in its component.
    is_normal = not (quickest.units.templates[0].scales and central.code.columns_read)
    found = isinstance(quickest, Solved) and is_normal and exact_records(quickest, problems, count)
    if found:
        return count, (_Normal(gaussian.problem, record, rng) for gaussian, record in found)
    each = len(central.series.times) * (central.state.dimension + 3)
    if (
        isinstance(quickest, Integrated)
        and each * _PARTICLES < _MOST_HISTORY
        and quickest.is_possible
    ):
        size = _PARTICLES // (4 if problems.is_uncertain else 1)
        spread = problems.spread(quickest.units.problems[0], count)
        weighted = [
            own
            for problem in spread
            if (own := in_sequence(quickest, problems, problem, size, rng))
        ]
        if len(weighted) == count:
            return count, (_by_weights(own, rng) for own in weighted)
    tuner = StatesTuner(
        problems.units, level, key, bar, of_predictions=True, is_uncertain=count > 1
    )
    plan = tuner.plan()
    wanted = min(
        max(_PARTICLES / math.sqrt(count), 8 * plan.particles), max(_MOST_HISTORY / each, 512)
    )
    size, spread = GROUP * math.ceil(wanted / GROUP), problems.spread(plan.problem, count)
    return count, (
        _by_particles(own, plan, size, (*key, 1, k), rng) for k, own in enumerate(spread)
    )
