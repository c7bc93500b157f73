"""Tuning for draws of the state: a level at which its quantiles have settled, and a least size."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._filters.options import FilterOptions, FilterShape, check_steps
from ..._filters.running import RunningFilter
from ..._gaussian.guide import GuideTables
from ..._model.errors import ModelError
from ..._problem.problem import Problem
from ..._problem.units import Units
from ..._support.progress import Bar
from ..._support.seeds import Key
from ..._support.workers import Pool
from ...kernels.lowlevel import GROUP
from ..settings import LEAST_ESS, STATE_TOLERANCE
from .bias import Difference
from .choice import Needs
from .forecast import state_gaps
from .tuner import Tuner

# The bias allowed at one draw of the parameters, in standard deviations; and the levels it may add.
_DRAW_TOLERANCE, _MOST_FINER = 0.15, 6
_PILOT, _MOST_PILOT = 128, 2**13
_NEARLY_EXACT = 0.01  # of N / ESS - 1
_MEMORY = 20  # about how many observations a filter recalls
_MOST_LOSS = 0.01  # of the particles, to NaN. More could move a 5% quantile


class StatesPlan(NamedTuple):
    problem: Problem  # with the steps and the scales that were chosen
    options: FilterOptions
    level: int
    particles: int  # the least with which a filter's own bias is small
    guides: list[GuideTables]
    doubts: list[str]

    @property
    def is_nearly_exact(self) -> bool:
        return self.options.unguided_period > FilterOptions.unguided_period


def for_predictions(options: FilterOptions) -> FilterOptions:
    """Half of a guided filter's particles ignore the guide, to show the prediction away from y."""
    return replace(options, quasi_random=True, unguided_period=2)


class StatesTuner(Tuner):
    """For the states at the observations `rows`: given all the data, or those up to a lag.

    `of_predictions`, they are given the earlier data alone. `is_uncertain`, the filter will be run
    at other values of the parameters too.
    """

    def __init__(
        self,
        units: Units,
        level: int | None,
        key: Key,
        bar: Bar,
        *,
        rows: slice = slice(None),
        has_lag: bool = False,
        of_predictions: bool = False,
        is_uncertain: bool = False,
    ) -> None:
        looks_ahead = not (has_lag or of_predictions)
        needs = Needs(math.inf, _MOST_LOSS, True, looks_ahead, may_rescale=not is_uncertain)
        super().__init__(units, level, needs, (*key, 0), math.inf, Pool(1), bar)
        self._rows, self._of_predictions, self._runs = rows, of_predictions, 0
        self._differences: dict[int, Difference] = {}

    @property
    def _problem(self) -> Problem:
        return self.runner.units_on(self.method.scales).problems[0]

    def plan(self) -> StatesPlan:
        if self.fixed_level is not None:
            self.choose(self.fixed_level)
            options, excesses = self._weights_at(level := self.fixed_level)
        else:
            first = max(self.first_level(STATE_TOLERANCE), 1)
            level, options, excesses = self.climb(first, self._judge)
        recalled = excesses.sum() / max(1, len(excesses) / _MEMORY)
        size = GROUP * math.ceil(
            max(LEAST_ESS * (1 + excesses.max()), 8 * recalled, 2 * GROUP) / GROUP
        )
        guides = self._guides(FilterShape(level, size, False))
        return StatesPlan(self._problem, options, level, size, guides, list(self.doubts.values()))

    def level_at(self, point: np.ndarray, level: int) -> int | None:
        """From the central `level` on, the first that suits other parameters, as far as the
        Gaussian filter can tell. None if none does."""
        if not (
            self.fixed_level is None and self.stepping.forecast().bias(level)[0] <= _DRAW_TOLERANCE
        ):
            return level
        forecast = self.stepping.forecast_for(point)
        levels = range(level, level + _MOST_FINER + 1)
        return next((own for own in levels if not forecast.bias(own)[0] > _DRAW_TOLERANCE), None)

    def _judge(self, level: int) -> tuple[int, FilterOptions, np.ndarray] | None:
        options, excesses = self._weights_at(level)
        if (difference := self._difference(level, options, excesses)) is not None:
            self._differences[level] = difference
            rule = self.bias_rule(self._differences)
            ending = rule.coarsest_within(STATE_TOLERANCE)
            if ending is not None and self.can_stop(rule, STATE_TOLERANCE):
                return ending.level, options, excesses
        if level <= self.stepping.unstable_levels + 3:
            return None
        self.doubts["level"] = "the states still change with the shortest steps tried; set level"
        return level, options, excesses

    def _guides(self, shape: FilterShape) -> list[GuideTables]:
        check_steps(self._problem.series, [shape])
        return self.runner.guides(self.method, shape)[0]

    def _filter(self, shape: FilterShape, options: FilterOptions) -> RunningFilter:
        self._runs += 1
        key = (*self.runner.key, self._runs)
        return RunningFilter(self._problem, shape, options, key, self._guides(shape))

    def _excesses(self, level: int, options: FilterOptions, size: int) -> np.ndarray:
        """N / ESS - 1 at each observation, which is N times the variance that it adds."""
        running = self._filter(FilterShape(level, size, False), replace(options, ess_threshold=1.0))
        with np.errstate(divide="ignore"):
            return size / running.take(self._problem).ess[0] - 1

    def _weights_at(self, level: int) -> tuple[FilterOptions, np.ndarray]:
        """The filter's options, and its excesses."""
        options, size = self.method.options, _PILOT
        if options.looks_ahead:
            # A particle that ignores the guide is soon lost, and its path with it.
            period = max(
                options.unguided_period, 1 << (8 * self._problem.course.count).bit_length()
            )
            trusting = replace(options, unguided_period=period)
            if (excesses := self._excesses(level, trusting, size)).mean() < _NEARLY_EXACT:
                return trusting, excesses
        # A pilot that comes down to a few particles cannot tell how many are needed.
        while (excesses := self._excesses(level, options, size)).max() > size / 6:
            if size >= _MOST_PILOT:
                break
            size *= 4
        if np.isinf(excesses).any():
            raise ModelError(
                "every particle dies: the model cannot give these data; estimate says where"
            )
        return options, excesses

    def _difference(
        self, level: int, options: FilterOptions, excesses: np.ndarray
    ) -> Difference | None:
        """How far a pair's members' means and quantiles lie apart, in standard deviations. It is
        for the component in which they lie furthest apart. None if a member dies."""
        count, gaps = self._problem.course.count, []
        size = min(max(2000 / math.sqrt(count), 8 * excesses.max(), 2 * GROUP), _MOST_PILOT)
        if self._of_predictions:
            options = for_predictions(options)
        elif options.unguided_period > FilterOptions.unguided_period:
            options = replace(options, ess_threshold=0.3, coupling="sorted")
        else:
            options = replace(options, quasi_random=True)
        for _ in range(2):
            running = self._filter(
                FilterShape(level, GROUP * math.ceil(size / GROUP), True), options
            )
            history = running.keep_history(count)
            if not running.take(self._problem).ess.all():
                return None
            logs = history.prior_log_weights if self._of_predictions else history.log_weights
            gaps.append(state_gaps(*_means_and_spreads(history.states, logs)))
        twice = np.stack(gaps, axis=-1)  # (mean or quantile, time, component, run)
        if not np.isfinite(twice).all():
            return None
        # The rows that are wanted may be few, and then count as much as all the rows do.
        wanted = twice[:, self._rows]
        stretches = [
            twice,
            np.resize(wanted.swapaxes(0, 1), twice.swapaxes(0, 1).shape).swapaxes(0, 1),
        ]
        each = (math.sqrt(2) * own[:, :, c] for own in stretches for c in range(twice.shape[2]))
        found = (Difference.measured_twice(own.reshape(-1, 2)) for own in each)
        return max(found, key=lambda difference: difference.size.value)


def _means_and_spreads(states: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """With the shape (members, 2, n, d)."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    weights /= weights.sum(axis=-1, keepdims=True)
    means = np.einsum("nmk,nmdk->nmd", weights, states)
    spreads = np.sqrt(np.einsum("nmk,nmdk->nmd", weights, (states - means[..., None]) ** 2))
    return np.array([means, spreads]).transpose(2, 0, 1, 3)
