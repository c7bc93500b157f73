"""Which steps particles take through a problem, and from which level those are worth trying."""

import math
from functools import cached_property

import numpy as np

from ..._compiler.steps.scales import Scale
from ..._compiler.steps.schemes import EULER, IMPLICIT, SPLIT, Scheme
from ..._data.timetable import Timetable
from ..._gaussian.filter import UnitFilter, means_and_spreads
from ..._gaussian.guide import MOST_COMPONENTS, ROUGH
from ..._problem.problem import Problem
from ..._problem.switching import pulse_times
from ..._problem.units import Units
from ..._support.workers import Pool
from ..settings import FALLBACK_LEVEL, MOST_PREDICTED_STEPS, STATE_TOLERANCE, UNSTABLE_LEVELS
from .bridging import graded
from .forecast import Forecast
from .jumping import has_no_bias, steps_for_jumps

_SPARE = 1.25  # so that legs of nearly one length all take one step at level 0
_STABLE = 2.78  # the longest stable step of Runge and Kutta's method, times the fastest rate
_STATES_TRIED = 16  # for the fastest rate
# What so many steps in a leg show is sure to be noticed. With jumps, no forecast looks for more.
_SURE_STEPS = {False: 64, True: 2}


def _retimed(units: Units) -> tuple[Units, float, Scheme | None]:
    """With about a step a leg at level 0, whatever the model's `interval`; that step; and the
    scheme for any jumps."""
    lengths = np.concatenate([each.timetable.lengths for each in units.series])
    step = _SPARE * float(lengths[lengths > 0].mean()) if lengths.any() else units.model.interval
    tables, scheme = [each.timetable.with_interval(step) for each in units.series], None
    if units.templates[0].code.signature.observed:
        tables = list(map(graded, units.problems, tables))
    sure_steps = _SURE_STEPS[bool(units.model.jumps)]
    pulses = (pulse_times(each, sure_steps) for each in units.problems)
    tables = list(map(Timetable.cut_at, tables, pulses))
    if units.model.jumps:
        scheme, tables, step = steps_for_jumps(units, tables, step)
    return units.with_timetables(tables), step, scheme


def _fastest_rate(problem: Problem) -> float:
    """The largest eigenvalue of the drift's Jacobian, along the Gaussian filter's means."""
    gaussian = UnitFilter(problem, ROUGH)
    record = gaussian.record()
    means = means_and_spreads(np.vstack([record.start, record.filtered]))[0]
    jacobians = gaussian.rates(means[:: math.ceil(len(means) / _STATES_TRIED)])[0]
    return float(np.abs(np.linalg.eigvals(np.nan_to_num(jacobians))).max())


class Stepping:
    """With a `level`, the steps are those of that Euler chain. Otherwise they are split steps, and
    `units` has a timetable of its own for them. A `fixed_level` has no bias to measure.

    Forecasts are of the bias in the states if `is_of_states`, and otherwise in the log-likelihood.
    """

    def __init__(self, units: Units, level: int | None, is_of_states: bool) -> None:
        self.as_given, self.fixed_level, self._is_of_states = units, level, is_of_states
        own = _retimed(units) if level is None else (units, units.model.interval, EULER)
        self.units, self._step, self._given_scheme = own
        if self._given_scheme and has_no_bias(units, self._given_scheme):
            self.fixed_level = 0
        self._on_scales: dict[tuple[Scale, ...], Units] = {(): self.units}
        self._forecasts: dict[tuple[Scheme, tuple[Scale, ...]], Forecast] = {}

    def units_on(self, scales: tuple[Scale, ...]) -> Units:
        if scales not in self._on_scales:
            self._on_scales[scales] = self.units.rescaled(scales)
        return self._on_scales[scales]

    @cached_property
    def _stable_level(self) -> int:
        """The first at which explicit steps are stable, as far as the Gaussian filter can tell."""
        first = self.as_given.templates[0]
        if self.fixed_level is not None or first.state.dimension > MOST_COMPONENTS:
            return 0
        return math.ceil(math.log2(max(_fastest_rate(first) * self._step / _STABLE, 1.0)))

    @cached_property
    def scheme(self) -> Scheme:
        """Implicit steps are costlier and less accurate, so they must save two levels or more.

        They do not if a fast component has noise that matters, since only short steps resolve that.
        """
        if self._given_scheme:
            return self._given_scheme
        if self._stable_level <= FALLBACK_LEVEL:
            return SPLIT
        first = self._forecast(IMPLICIT, ()).first_level(STATE_TOLERANCE)
        if first is None:
            return IMPLICIT if 2**self._stable_level > MOST_PREDICTED_STEPS else SPLIT
        return IMPLICIT if first + 2 <= self._stable_level else SPLIT

    @cached_property
    def unstable_levels(self) -> int:
        """Up to this level, a NaN may be the fault of the steps, and not of the model."""
        own = round(math.log2(self._step / self.units.model.interval))
        return UNSTABLE_LEVELS + max(own, self._stable_level - FALLBACK_LEVEL, 0)

    @property
    def is_smooth(self) -> bool:
        """Whether the steps are sure to be of first order at least. They are at walls and bounds,
        but may not be at a jump in the formulas, or under any other constraint."""
        codes = [each.code.natural.continuous for each in self.as_given.templates]
        return all(each.is_clipped and not each.can_hide_a_feature[0] for each in codes)

    def forecast(self, scales: tuple[Scale, ...] = ()) -> Forecast:
        return self._forecast(self.scheme, scales)

    def forecast_at(self, scales: tuple[Scale, ...], points: np.ndarray, pool: Pool) -> Forecast:
        both = self.as_given.rescaled(scales), self.units_on(scales)
        return Forecast(*both, self.scheme, self._is_of_states, (points, pool))

    def forecast_for(self, point: np.ndarray) -> Forecast:
        both = self.as_given.at(point), self.units.at(point)
        return Forecast(*both, self.scheme, self._is_of_states)

    def _forecast(self, scheme: Scheme, scales: tuple[Scale, ...]) -> Forecast:
        if (scheme, scales) not in self._forecasts:
            both = self.as_given.rescaled(scales), self.units_on(scales)
            self._forecasts[scheme, scales] = Forecast(*both, scheme, self._is_of_states)
        return self._forecasts[scheme, scales]
