"""Particle filters at many values of the parameters, tuned at one of them."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._compiler.steps.scales import Scale
from ..._compiler.steps.walls import NO_WALLS
from ..._data.timetable import MAX_STEPS_PER_GAP
from ..._filters.options import FilterShape
from ..._filters.running import RunningFilter
from ..._gaussian.filter import UnitFilter
from ..._gaussian.guide import ROUGH, GuideTables, guide_bytes, guide_for
from ..._gaussian.modes import Restart
from ..._model.errors import ModelError
from ..._problem.problem import Problem
from ..._problem.units import Units
from ..._support.memory import memory_limit
from ..._support.seeds import Key
from ...kernels.lowlevel import GROUP
from ..estimators import DEAD, Budget, FilterSettings, Level, independent
from ..settings import MOST_GROWTH
from .bias import Difference, Ending
from .choice import Needs
from .forecast import Forecast
from .methods import GUIDE_PARTICLES, Method
from .tuner import Tuner

_NEEDS = Needs(error=0.2, most_loss=0.02)
_FIRST_BIAS = 0.07  # that the forecast may leave, at the level that the filter is chosen for
_FAR_FORECAST = 4.0  # a point whose bias is forecast to be so large gets finer steps
_MOST_LOSS, _FINER = 0.2, (0, 2, 4)  # a run that loses more to NaN is tried so many levels finer
_CALL_WORK, _GUIDE_CALLS = 8e4, 5  # Python's part of a run, in the simplest model's Euler steps
_ASTRAY = 10.0  # log units
_WORK_BETWEEN_SAVES = 2e9
_NEARLY = 0.25  # a bias that varies so little over the points can be corrected by a quadratic


class _FilterPlan(NamedTuple):
    units: Units
    places: np.ndarray
    method: Method
    restarts: list[Restart]
    settings: FilterSettings
    finer: tuple[int, ...]
    keeps_shares: bool


def _guides(
    problem: Problem, shape: FilterShape, method: Method, start: Restart
) -> list[GuideTables]:
    options = method.options
    if not options.guided:
        return []
    record = UnitFilter(problem, ROUGH).record(*start)
    levels = range(shape.level, shape.level - shape.members, -1)
    return [guide_for(problem, k, options.looks_ahead, options.scheme, record) for k in levels]


def _running_logs(plan: _FilterPlan, problem: Problem, unit: int, keys: list[Key]) -> np.ndarray:
    """(repeats, members, observations); all NaN if the model fails at every level that is tried."""
    settings, method = plan.settings, plan.method
    share = method.shares[unit % len(method.shares)]
    size = GROUP * math.ceil(settings.particles * share / GROUP)
    for finer in plan.finer:
        shape, logs = FilterShape(settings.level + finer, size, settings.is_pair), []
        try:
            guides = _guides(problem, shape, method, plan.restarts[unit])
            for key in keys:
                running = RunningFilter(problem, shape, method.options, (*key, unit), guides)
                record = running.try_to_take(problem)
                if record is None or running.lost[0] > _MOST_LOSS:
                    break
                logs.append(record.log_likelihood)
            else:
                return np.array(logs)
        except ModelError:  # from x0
            break
    return np.full((len(keys), 1 + settings.is_pair, problem.course.count), math.nan)


def _at_point(plan: _FilterPlan, point: tuple[np.ndarray, list[Key]]) -> np.ndarray:
    values, keys = point
    problems = plan.units.with_values(plan.places, values).problems
    logs = [_running_logs(plan, problem, unit, keys) for unit, problem in enumerate(problems)]
    if not plan.keeps_shares:
        return np.sum([each[..., -1] for each in logs], axis=0)
    if plan.method.options.looks_ahead:  # then only the last value is a likelihood
        return np.column_stack([each[:, 0, -1] for each in logs])
    with np.errstate(invalid="ignore"):
        shares = np.hstack([np.diff(each[:, 0], prepend=0.0) for each in logs])
    shares[np.any([np.isneginf(each[:, 0, -1]) for each in logs], axis=0)] = -math.inf
    return shares


class PointsTuner(Tuner):
    """An `Estimator`, tuned at the point of `units`. The `scales` must hold at every point."""

    def __init__(self, units: Units, key: Key, budget: Budget, scales: tuple[Scale, ...]) -> None:
        spare = budget.max_work - budget.work
        super().__init__(units, budget.level, _NEEDS, key, spare, budget.pool, budget.bar)
        self._budget, self._scales, level = budget, scales, self.fixed_level
        self.uses_forecast = False  # until pairs have confirmed it
        try:
            if level is None:
                level = self.climb(max(self.first_level(_FIRST_BIAS), 1), lambda level: level)
            else:
                self.choose(level)
        finally:
            budget.work += self.runner.work
        self.first = FilterSettings(level, self.pilot.shape.particles)
        self._units = self.runner.units_on(self.method.scales)
        modes = self.runner.modes(self.method, level) if self.method.options.guided else []
        self._restarts = [each.start for each in modes] or [(None, None)] * len(self._units)

    def work(self, settings: FilterSettings, repeats: int = 1) -> float:
        each = self.runner.cost(self.method, settings.level, settings.is_pair)
        call = _CALL_WORK * len(self._units) / self._budget.step_cost
        guides = GUIDE_PARTICLES * each + _GUIDE_CALLS * call * (1 + settings.is_pair)
        return repeats * (settings.particles * each + call) + guides * self.method.options.guided

    def _fits(self, level: int) -> bool:
        return all(
            unit.series.timetable.most_intervals << level <= MAX_STEPS_PER_GAP
            and (not self.method.options.guided or 8 * guide_bytes(unit, level) < memory_limit())
            for unit in self._units.problems
        )

    def _map(self, plan: _FilterPlan, points: list[tuple[np.ndarray, list[Key]]]) -> np.ndarray:
        budget, work = self._budget, len(points) * self.work(plan.settings, len(points[0][1]))
        budget.check_budget(work)
        found = np.array(budget.pool.map(partial(_at_point, plan), points))
        budget.work += work
        return found

    def _run(
        self,
        values: np.ndarray,
        settings: FilterSettings,
        streams: np.ndarray,
        key: Key,
        keeps_shares: bool = False,
        may_refine: bool = True,
    ) -> np.ndarray:
        """A guide that suits one point can lead every particle astray at another. No filter is
        likely to be far too high, so the guide is given up if a blind one does far better."""

        def by(method: Method, rows: slice) -> np.ndarray:
            return self._run_by(
                method, values[rows], settings, streams[rows], key, keeps_shares, may_refine
            )

        def lowest(logs: np.ndarray) -> np.ndarray:
            return (logs.sum(axis=2) if keeps_shares else logs.min(axis=2)).min(axis=1)

        logs, options = by(self.method, slice(None)), self.method.options
        own = np.nan_to_num(lowest(logs), nan=math.inf, neginf=-math.inf)
        if options.guided and own.min() < max(own[own < math.inf], default=-math.inf) - _ASTRAY:
            blind = self.method._replace(options=replace(options, guided=False, looks_ahead=False))
            if lowest(by(blind, slice(own.argmin(), own.argmin() + 1)))[0] > own.min() + _ASTRAY:
                self.method = blind
                return by(blind, slice(None))
        return logs

    def _run_by(
        self,
        method: Method,
        values: np.ndarray,
        settings: FilterSettings,
        streams: np.ndarray,
        key: Key,
        keeps_shares: bool,
        may_refine: bool,
    ) -> np.ndarray:
        budget, may_refine = self._budget, may_refine and self.fixed_level is None
        finer = tuple(k for k in _FINER if not k or (may_refine and self._fits(settings.level + k)))
        plan = _FilterPlan(
            self._units, budget.places, method, self._restarts, settings, finer, keeps_shares
        )
        points = [
            (row, [(*key, k) for k in own])
            for row, own in zip(values, streams.tolist(), strict=True)
        ]
        each = self.work(settings, streams.shape[1]) * budget.step_cost
        size = max(int(_WORK_BETWEEN_SAVES / each), 16)
        has_walls = self._units.templates[0].walls_for(self.method.options.scheme) != NO_WALLS
        what = "filters at walls" if has_walls else "filters", method, plan[4:], key
        return np.concatenate(
            [
                budget.remembered(
                    partial(self._map, plan, points[part]), *what, values[part], streams[part]
                )
                for part in (slice(k, k + size) for k in range(0, len(points), size))
            ]
        )

    def _forecast(self, values: np.ndarray) -> Forecast:
        points = np.repeat(self._units.point[None], len(values), axis=0)
        points[:, self._budget.places] = values
        return self.stepping.forecast_at(self.method.scales, points, self.runner.pool)

    def _less_the_forecast(
        self,
        values: np.ndarray,
        settings: FilterSettings,
        streams: np.ndarray,
        key: Key,
        keeps_shares: bool,
    ) -> np.ndarray:
        if not self.uses_forecast:
            return self._run(values, settings, streams, key, keeps_shares)
        forecast, levels = self._forecast(values), np.full(len(values), settings.level)
        for level in (settings.level + k for k in _FINER[1:] if self._fits(settings.level + k)):
            if (is_far := np.abs(forecast.bias(levels.max())) > _FAR_FORECAST).any():
                levels[is_far & (levels == levels.max())] = level
        parts = []
        for level in np.unique(levels).tolist():
            own = levels == level
            logs = self._run(
                values[own], settings._replace(level=level), streams[own], key, keeps_shares
            )
            for member in range(1 + settings.is_pair):
                logs[..., member] += forecast.correction(Ending(level - member))[own, None]
            parts.append(logs)
        return np.concatenate(parts)[np.argsort(np.argsort(levels, kind="stable"))]

    def run(
        self, values: np.ndarray, settings: FilterSettings, streams: np.ndarray, key: Key
    ) -> np.ndarray:
        return self._less_the_forecast(values, settings, streams, key, keeps_shares=False)

    def shares(
        self, values: np.ndarray, settings: FilterSettings, streams: np.ndarray, key: Key
    ) -> np.ndarray:
        return self._less_the_forecast(values, settings, streams, key, keeps_shares=True)

    def has_a_filter_for(self, level: int) -> bool:
        """Once chosen, the filter is kept, since its runs at different points must be alike."""
        return hasattr(self, "first") or super().has_a_filter_for(level)

    def level_for(
        self,
        values: np.ndarray,
        settings: FilterSettings,
        tolerance: float,
        is_absolute: bool,
        may_forecast: bool = True,
    ) -> Level:
        if self.fixed_level is not None:
            return Level(self.fixed_level, nearly=self.fixed_level)
        budget, forecast = self._budget, self._forecast(values)
        first, pair = forecast.first_level(tolerance), settings._replace(is_pair=True)
        differences, nearly = dict[int, Difference](), 0
        self.uses_forecast = may_forecast and first is not None

        def judge(level: int) -> Level | None:
            nonlocal pair, nearly
            if not self._fits(level):
                raise _no_convergence(level)
            budget.bar.say(f"measuring the bias of level {level}")
            pair, streams = pair._replace(level=level), independent(len(values), 2)
            logs = self._run(values, pair, streams, budget.fresh_key(), may_refine=False)
            is_usable = (logs > DEAD).all(axis=(1, 2))
            # At a fine level, points that still fail are outside the model's domain.
            if is_usable.mean() < (0.7 if level < self.stepping.unstable_levels - 1 else 0.2):
                if level > self.stepping.unstable_levels + 2:
                    raise _no_convergence(level)
                pair = pair.with_effort(2) if np.isneginf(logs[..., 0]).any() else pair
                return None
            changes = np.zeros(streams.shape)
            changes[is_usable] = logs[is_usable, :, 0] - logs[is_usable, :, 1]
            changes[~is_usable] = changes[is_usable].mean()
            predicted = forecast.correction(Ending(level - 1)) - forecast.correction(Ending(level))
            corrected = changes - np.where(is_usable, predicted, 0.0)[:, None]
            # A rough Gaussian filter forecasts only noise.
            plain, left = (Difference.measured_twice(each).size for each in (changes, corrected))
            is_no_worse = left.value - 2 * left.error <= plain.value + plain.error
            if self.uses_forecast and not (is_no_worse and forecast.is_smooth(level, tolerance)):
                self.uses_forecast = False
                differences.clear()
            changes = corrected if self.uses_forecast else changes
            variation = Difference.measured_twice(changes - changes.mean(axis=0))
            size = (Difference.measured_twice(changes) if is_absolute else variation).size
            if size.error > tolerance and not (size.stands_out or pair.is_largest):
                # Noise would pass for bias, and every later run would then take shorter steps.
                pair = pair.with_effort(min(2 * (size.error / tolerance) ** 2, MOST_GROWTH))
                return judge(level)
            if not nearly or variation.size.value - 2 * variation.size.error > _NEARLY:
                nearly = level + (variation.size.value > _NEARLY)
            differences[level] = Difference.measured_twice(changes) if is_absolute else variation
            rule = self.bias_rule(differences)
            ending = rule.coarsest_within(tolerance, may_extrapolate=is_absolute)
            if ending is None or not self._fits(ending.level) or not self.can_stop(rule, tolerance):
                return None
            return Level(*ending[:2], ending.typical_bias, min(nearly, ending.level))

        return self.climb(max(settings.level if first is None else first, 1), judge)


def _no_convergence(level: int) -> ValueError:
    return ValueError(
        f"the levels have not converged by level {level}, near the best parameters found; look for "
        "a drift or a diffusion that is unbounded or jumps there, or ask for one level="
    )
