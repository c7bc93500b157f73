"""The tuner. From the Gaussian filter's first level, it climbs until a judge is content."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._compiler.steps.scales import Scale
from .._data.timetable import MAX_LEVEL
from .._filters.options import FilterOptions, FilterShape
from .._filters.repeats import Repeat, run_repeat
from .._gaussian.scales import constant_noise_scales
from .._model.diffusion import ModelError
from .._problem.units import Units
from .._support.progress import Bar
from .._support.seeds import Key
from .._support.workers import Pool
from .bridging import check_for_bridges, graded
from .choice import Needs, choose_filter, with_shares
from .forecast import Forecast
from .methods import Method
from .probe import surprising_gap
from .refusals import bias_refusal
from .runner import Runner
from .settings import ENOUGH_PARTICLES, FALLBACK_LEVEL, UNSTABLE_LEVELS
from .terms import Term

Verdict = TypeVar("Verdict")

_SPARE = 1.25  # so that legs of nearly one length all take one step at level 0
_PARTICLES_TO_FIND_A_FAULT = 2**12
_MOST_UNITS_PROBED = 3


def _retimed(units: Units) -> tuple[Units, float]:
    """With about a step a leg at level 0, whatever the model's `interval`; and that step."""
    lengths = np.concatenate([each.timetable.lengths for each in units.series])
    step = _SPARE * float(lengths[lengths > 0].mean()) if lengths.any() else units.model.interval
    tables = [each.timetable.with_interval(step) for each in units.series]
    if units.model.observed:
        tables = list(map(graded, units.problems, tables))
    panel = {
        label: each._replace(timetable=table)
        for (label, each), table in zip(units.panel.items(), tables, strict=True)
    }
    return Units(units.model, panel).at(units.point), step


class Tuner:
    """With a `level`, the filter is for that Euler chain. Otherwise it takes split steps.

    `pilot` is that of the filter chosen, and `doubts` holds the warnings by their kind.
    """

    def __init__(
        self,
        units: Units,
        level: int | None,
        needs: Needs,
        key: Key,
        max_work: float,
        pool: Pool,
        bar: Bar,
    ) -> None:
        check_for_bridges(units)
        self._as_given, self.fixed_level, self.needs = units, level, needs
        self.is_split = level is None
        own, step = _retimed(units) if self.is_split else (units, units.model.interval)
        self.runner = Runner(own, key, max_work, pool, bar)
        self.unstable_levels = UNSTABLE_LEVELS + max(
            round(math.log2(step / units.model.interval)), 0
        )
        self.doubts: dict[str, str] = {}
        self._forecasts: dict[tuple[Scale, ...], Forecast] = {}
        self._chosen_at: int | None = None
        self._too_coarse = -1
        self.pilot: Term
        self.method: Method

    @cached_property
    def _scales(self) -> tuple[Scale, ...]:
        can_rescale = self.is_split and self.needs.may_rescale
        return tuple(constant_noise_scales(self._as_given)) if can_rescale else ()

    def forecast_at(self, scales: tuple[Scale, ...], points: np.ndarray | None) -> Forecast:
        both = self._as_given.rescaled(scales), self.runner.units_on(scales)
        where = None if points is None else (points, self.runner.pool)
        return Forecast(*both, self.is_split, self.needs.keeps_paths, where)

    def forecast(self, scales: tuple[Scale, ...]) -> Forecast:
        if scales not in self._forecasts:
            self._forecasts[scales] = self.forecast_at(scales, None)
        return self._forecasts[scales]

    def choose(self, level: int) -> bool:
        """The filter for this level. False if every one loses too many particles to NaN."""
        steps = self._scales, self.is_split, self.is_split and level < self.unstable_levels - 1
        self.pilot = choose_filter(self.runner, self.needs, level, *steps)
        self.method = with_shares(self.runner, self.pilot)
        return self.pilot.loss <= self.needs.most_loss

    def first_level(self, tolerance: float, is_extrapolated: bool = False) -> int:
        """The first whose bias is forecast to be within `tolerance`."""
        first = self.forecast(self._scales).first_level(tolerance, is_extrapolated)
        if first is None and self._may_have_pulses:
            self._doubt_a_feature("at some time")
        return FALLBACK_LEVEL if first is None else first

    def climb(self, first: int, judge: Callable[[int], Verdict | None]) -> Verdict:
        """The first verdict that `judge` gives, of the levels from `first` on."""
        for level in range(first, MAX_LEVEL + 1):
            if not self.has_a_filter_for(level):
                self.pass_over(level)
            elif (verdict := judge(level)) is not None and not self._steps_over_a_feature(level):
                return verdict
        raise bias_refusal(MAX_LEVEL, math.nan)

    def has_a_filter_for(self, level: int) -> bool:
        """A coarse level may spoil the guide, so a costly choice against it is made again."""
        if level <= self._too_coarse:
            return False
        if self._chosen_at is None or (level >= self._chosen_at + 2 and self._is_costly):
            is_sound = self.choose(level)
            self._chosen_at, self._too_coarse = (
                (level, self._too_coarse) if is_sound else (None, level)
            )
        return self._chosen_at is not None

    @property
    def _is_costly(self) -> bool:
        is_unguided = self.needs.may_look_ahead and not self.method.options.looks_ahead
        return is_unguided and self.needs.particles(self.pilot) > ENOUGH_PARTICLES

    def pass_over(self, level: int) -> None:
        """A level that loses particles to NaN. If finer ones cannot cure that, it is an error."""
        if level <= self.unstable_levels:
            return
        shape, options = (
            FilterShape(level, _PARTICLES_TO_FIND_A_FAULT, False),
            FilterOptions(reports_means=False),
        )
        for (
            label,
            problem,
        ) in self.runner.units.items():  # Euler steps stop at a NaN, and explain it
            run_repeat(Repeat(problem, shape, options, self.runner.key, None, label))
        raise ModelError(
            "the model gives NaN for states that the data lead to, however short the steps; define "
            "its functions for every state, or give it a constrain"
        )

    @property
    def _may_have_pulses(self) -> bool:
        return any(any(each.code.can_hide_a_feature) for each in self._as_given.templates)

    def _doubt_a_feature(self, when: str) -> None:
        self.doubts["feature"] = (
            f"the model does something brief {when}, which coarse levels step over; finer "
            "ones were used, but they converge unevenly, so the bias may be larger than "
            "stated; give it as an event or a stepwise covariate, on which steps land"
        )

    def _steps_over_a_feature(self, level: int) -> bool:
        if not any(each.code.can_hide_a_feature[0] for each in self._as_given.templates):
            return False
        units, options = self.runner.units_on(self.method.scales), self.method.options
        guides = self.runner.guides(self.method, FilterShape(level, 1, False))
        for place in range(0, len(units), math.ceil(len(units) / _MOST_UNITS_PROBED)):
            tolerance, label = min(self.needs.error, 0.2) / 2, units.labels[place]
            if gap := surprising_gap(
                units.problems[place], level, options, guides[place], tolerance
            ):
                self.forecast(self.method.scales).take_care()
                where = label and f" of {label}"
                self._doubt_a_feature(f"between the times {gap[0]:.6g} and {gap[1]:.6g}{where}")
                return True
        return False
