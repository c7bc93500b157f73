"""Choosing the filter, the level and the particles for drawing states, from small pilots."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.timetable import MAX_LEVEL
from .._estimate.probe import hidden_feature
from .._filters.guide import GuideTables, guide_for
from .._filters.options import FilterOptions, FilterShape, check_steps
from .._filters.problem import Problem
from .._filters.repeats import can_guide
from .._filters.running import RunningFilter
from .._model.diffusion import ModelError
from .._support.checks import whole_number
from .._support.seeds import Key
from ..kernels.lowlevel import GROUP

_BLIND = FilterOptions(0.5, reports_means=False, is_systematic=True)
_TO_NEXT = replace(_BLIND, guided=True)
_AHEAD = replace(_TO_NEXT, looks_ahead=True)
_FIRST_LEVEL, _UNSTABLE_LEVELS, _LAST_LEVEL = 2, 8, 12
_TOLERANCE = 0.04  # the time step's effect on a 95% quantile, in standard deviations
_TRUSTED_ERROR = 0.3  # below this, the error halves with each level
_PILOT, _MOST_PILOT = 128, 2**13
_NEARLY_EXACT = 0.01
_LEAST_ESS, _MEMORY = 20, 20  # at the hardest observation; and the observations a filter recalls


class Plan(NamedTuple):
    options: FilterOptions
    level: int
    particles: int  # the least with which a filter's own bias is small
    doubts: list[str]

    @property
    def is_nearly_exact(self) -> bool:
        return self.options.blind_period > _BLIND.blind_period


class _Trial(NamedTuple):
    options: FilterOptions
    log_likelihood: float
    excesses: np.ndarray  # N / ESS - 1: N times the variance that each observation adds


def for_predictions(options: FilterOptions) -> FilterOptions:
    """Half of a guided filter's particles move blind, to show the prediction away from y."""
    return replace(options, quasi_random=True, blind_period=2)


class Planner:
    """For the states given their observations or, if `of_predictions`, given those before.

    A path must survive `span` observations, each of which loses some by its uneven weights.
    """

    def __init__(
        self, problem: Problem, key: Key, span: int = 1, of_predictions: bool = False
    ) -> None:
        self._span, self._of_predictions = span, of_predictions
        self._problem, self._key, self._runs = problem, key, 0
        self._guides: dict[tuple[int, bool], GuideTables] = {}

    def guides(self, shape: FilterShape, options: FilterOptions) -> list[GuideTables]:
        keys = [
            (shape.level - m, options.looks_ahead) for m in range(shape.members * options.guided)
        ]
        for key in keys:
            if key not in self._guides:
                self._guides[key] = guide_for(self._problem, *key)
        return [self._guides[key] for key in keys]

    def _filter(self, shape: FilterShape, options: FilterOptions) -> RunningFilter:
        check_steps(self._problem.series, [shape])
        self._runs += 1
        return RunningFilter(
            self._problem, shape, options, (*self._key, 0, self._runs), self.guides(shape, options)
        )

    def plan(self, level: int | None, may_look_ahead: bool, rows: slice) -> Plan:
        """`rows` are the observations whose states are wanted."""
        doubts: list[str] = []
        own = _FIRST_LEVEL if level is None else whole_number("level", level, 0, MAX_LEVEL)
        while True:
            try:
                trial = self._best_trial(own, may_look_ahead)
                error = 0.0 if level is not None else self._step_error(own, trial, rows)
            except ModelError:
                if own >= _UNSTABLE_LEVELS or level is not None:
                    raise
                own += 2
                continue
            finer = own + max(0, math.ceil(math.log2(min(error, 1.0) / _TOLERANCE + 1e-9)))
            if error <= _TRUSTED_ERROR:
                units = {"": self._problem}
                doubt = (
                    None if level is not None else hidden_feature(units, finer, trial.options, 0.1)
                )
                doubts += [doubt] if doubt and not doubts else []
                if doubt is None:
                    break
            if own >= _LAST_LEVEL:
                doubts.append(
                    f"the states still change with the time step at level {own}; set level"
                )
                finer = own
                break
            own += 2
        excesses = trial.excesses
        particles = max(
            _LEAST_ESS * (1 + excesses.max()), 8 * excesses.sum() / max(1, len(excesses) / _MEMORY)
        )
        return Plan(trial.options, finer, GROUP * max(2, math.ceil(particles / GROUP)), doubts)

    def _best_trial(self, level: int, may_look_ahead: bool) -> _Trial:
        count = self._problem.course.count
        kinds = [_BLIND]
        if can_guide([self._problem], level + 2):
            kinds += [_TO_NEXT, *[_AHEAD] * may_look_ahead]
        if _AHEAD in kinds:
            # A blind particle is soon lost, and its path with it. A nearly exact guide needs few.
            bold = self._trial(
                level, replace(_AHEAD, blind_period=max(32, 1 << (8 * count).bit_length())), _PILOT
            )
            if bold.excesses.mean() < _NEARLY_EXACT:
                return bold
        size = _PILOT
        while True:
            trials = [self._trial(level, options, size) for options in kinds]
            highest = max(trial.log_likelihood for trial in trials)
            if highest == -math.inf and size >= _MOST_PILOT:
                self._filter(FilterShape(level, size, False), _BLIND).take(self._problem)
                raise ModelError(
                    "every particle dies: the model cannot give these data; estimate says where"
                )

            def price(trial: _Trial, size: int = size, highest: float = highest) -> float:
                shortfall = (
                    2 * (highest - trial.log_likelihood)
                    if trial.log_likelihood > -math.inf
                    else math.inf
                )
                loss = max(trial.excesses.sum(), size * (shortfall - 4)) / count
                return (1 + self._span * loss) * (1 + trial.options.guided / 2)

            best = min(trials, key=price)
            # A pilot that comes down to a few particles cannot tell how many are needed.
            if size >= _MOST_PILOT or (highest > -math.inf and best.excesses.max() < size / 6):
                return best
            size *= 4

    def _trial(self, level: int, options: FilterOptions, size: int) -> _Trial:
        running = self._filter(FilterShape(level, size, False), replace(options, ess_threshold=1.0))
        record = (
            running.try_to_take(self._problem) if options.guided else running.take(self._problem)
        )
        if record is None:
            return _Trial(options, -math.inf, np.full(1, math.inf))
        return _Trial(
            options, record.log_likelihood[0, -1], size / np.maximum(record.ess[0], 1) - 1
        )

    def _step_error(self, level: int, trial: _Trial, rows: slice) -> float:
        """How far a pair's members' quantiles lie apart, which is about the fine one's own error.

        The product of two independent measurements is the square without its noise.
        """
        count = self._problem.course.count
        size = min(max(2000 / math.sqrt(count), 8 * trial.excesses.max(), 2 * GROUP), _MOST_PILOT)
        shape, gaps = FilterShape(level, GROUP * math.ceil(size / GROUP), True), []
        is_exact = trial.options.blind_period > _BLIND.blind_period
        options = (
            replace(trial.options, ess_threshold=0.3)
            if is_exact
            else replace(trial.options, quasi_random=True)
        )
        options = for_predictions(options) if self._of_predictions else options
        for _ in range(2):
            running = self._filter(shape, options)
            history = running.keep_history(count)
            if not running.take(self._problem).ess.all():
                return math.inf
            gaps.append(
                _gaps(
                    history.states,
                    history.prior_log_weights if self._of_predictions else history.log_weights,
                )
            )
        squares = np.nan_to_num(gaps[0] * gaps[1], nan=math.inf).sum(axis=0)
        return math.sqrt(max(squares.mean(axis=0).max(), squares[rows].mean(axis=0).max(), 0))


def _gaps(states: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """(2, n, d): between the members' means, and between their spreads, in standard deviations."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    weights /= weights.sum(axis=-1, keepdims=True)
    means = np.einsum("nmk,nmdk->nmd", weights, states)
    spreads = np.sqrt(np.einsum("nmk,nmdk->nmd", weights, (states - means[..., None]) ** 2))
    # A component that hardly varies is judged against its size over the whole series.
    scale = (
        spreads[:, 0]
        + 0.05 * spreads[:, 0].mean(axis=0)
        + 1e-3 * np.abs(means[:, 0]).mean(axis=0)
        + 1e-300
    )
    return np.array([means[:, 0] - means[:, 1], 1.645 * (spreads[:, 0] - spreads[:, 1])]) / scale
