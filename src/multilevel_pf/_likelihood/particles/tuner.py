"""The tuner. From the Gaussian filter's first level, it climbs until a judge is content."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TypeVar

from ..._compiler.steps.scales import Scale
from ..._data.timetable import MAX_LEVEL
from ..._filters.options import FilterOptions, FilterShape
from ..._filters.repeats import Repeat, run_repeat
from ..._gaussian.scales import constant_noise_scales
from ..._model.errors import ModelError
from ..._problem.units import Units
from ..._support.progress import Bar
from ..._support.seeds import Key
from ..._support.workers import Pool
from ..settings import ENOUGH_PARTICLES, FALLBACK_LEVEL
from .bias import BiasRule, Difference
from .bridging import check_for_bridges
from .choice import Needs, choose_filter, with_shares
from .forecast import Forecast
from .lost_routes import lost_route
from .methods import Method
from .probe import surprising_gap
from .refusals import bias_refusal
from .runner import Runner
from .stepping import Stepping
from .terms import Term

Verdict = TypeVar("Verdict")

_PARTICLES_TO_FIND_A_FAULT = 2**12
_MOST_UNITS_PROBED = 3
_NEGLIGIBLE = 0.02  # of the error asked for: such a difference may be rounding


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
        self._as_given, self.needs = units, needs
        self.stepping = Stepping(units, level, is_of_states=needs.keeps_paths)
        self.fixed_level = self.stepping.fixed_level
        self.runner = Runner(self.stepping, key, max_work, pool, bar)
        self.doubts = {"route": doubt} if (doubt := lost_route(units)) else {}
        self._chosen_at: int | None = None
        self._too_coarse = -1
        self.pilot: Term
        self.method: Method

    @cached_property
    def _scales(self) -> tuple[Scale, ...]:
        can_rescale = self.fixed_level is None and self.needs.may_rescale
        return tuple(constant_noise_scales(self._as_given)) if can_rescale else ()

    @property
    def forecast(self) -> Forecast:
        """For the steps of the filter that was chosen."""
        return self.stepping.forecast(self.method.scales)

    def bias_rule(self, differences: Mapping[int, Difference]) -> BiasRule:
        return BiasRule(differences, self.stepping.is_smooth)

    def can_stop(self, rule: BiasRule, tolerance: float) -> bool:
        """Not while differences that matter have yet to fall. If they never do, that is a doubt."""
        if not rule.is_not_falling or rule.last.value < _NEGLIGIBLE * tolerance:
            return True
        if rule.has_seen_enough:
            self.doubts["rate"] = (
                f"the time step's bias cannot be told: up to level {rule.top}, each level changes "
                f"the answer about as much as the one before, by {rule.last.value:.2g}, so it may "
                "be larger than stated; look for a constrain that pushes the state, or a jump in "
                "the drift or the diffusion"
            )
        return rule.has_seen_enough

    def choose(self, level: int) -> bool:
        """The filter for this level. False if every one loses too many particles to NaN."""
        self.pilot = choose_filter(self.runner, self.needs, level, self._scales)
        self.method = with_shares(self.runner, self.pilot)
        return self.pilot.loss <= self.needs.most_loss

    def first_level(self, tolerance: float) -> int:
        """The first whose bias is forecast to be within `tolerance`."""
        first = self.stepping.forecast(self._scales).first_level(tolerance)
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
        if level <= self.stepping.unstable_levels:
            return
        shape = FilterShape(level, _PARTICLES_TO_FIND_A_FAULT, False)
        options = FilterOptions(reports_means=False)
        for label, problem in self.runner.units.items():  # Euler steps stop at a NaN, and say why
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
                self.forecast.take_care()
                where = label and f" of {label}"
                self._doubt_a_feature(f"between the times {gap[0]:.6g} and {gap[1]:.6g}{where}")
                return True
        return False
