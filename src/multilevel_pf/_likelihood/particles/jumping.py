"""The steps for a model with jumps: exact events where those are few, and otherwise leaps."""

import math

import numpy as np

from ..._compiler.jumps.code import CompiledJumps
from ..._compiler.steps.schemes import EVENTS, LEAPS, Scheme
from ..._data.timetable import MAX_STEPS_PER_GAP, Timetable
from ..._gaussian.filter import UnitFilter, means_and_spreads
from ..._gaussian.guide import MOST_COMPONENTS, ROUGH
from ..._problem.problem import Problem
from ..._problem.switching import switching_times
from ..._problem.units import Units

# For each kind of jump, in the time over which the fastest rate acts. With more, leaps cost less,
# even with the pairs of levels that their bias calls for.
_FEW_EVENTS = 20
_MOST_UNITS = 64  # that are looked at
_MOST_COUNT = MAX_STEPS_PER_GAP >> 8  # of steps in a leg at level 0, so that finer levels fit


def _likely_rates(problem: Problem) -> tuple[float, float]:
    """Along the Gaussian filter: the fastest rate of change, and the mean rate of all jumps."""
    code, series = problem.code, problem.series
    assert isinstance(code, CompiledJumps)
    states, times = problem.draw_start(0, 8).mean(axis=1)[None], np.array([series.timetable.t0])
    fastest = 0.0
    if problem.state.dimension <= MOST_COMPONENTS:
        gaussian = UnitFilter(problem, ROUGH)
        means = means_and_spreads(gaussian.record().filtered)[0]
        is_reached = np.isfinite(means).all(axis=1)
        states = np.vstack([states, means[is_reached]])
        times = np.append(times, series.stamps[is_reached])
        jacobians = gaussian.rates(states[:: math.ceil(len(states) / 16)])[0]
        fastest = float(np.abs(np.linalg.eigvals(np.nan_to_num(jacobians))).max())
    inputs = {"states": states, "parameters": problem.parameters, "clock": series.clock(times)}
    return fastest, float(np.nan_to_num(code.rates_at(inputs), posinf=0.0).mean())


def _in_twos(problem: Problem, table: Timetable, length: float) -> Timetable:
    """With legs that end wherever a rate switches, and two steps for each such length."""
    assert isinstance(problem.code, CompiledJumps)
    table = table.cut_at(switching_times(problem, problem.code.dynamics))
    counts = np.clip(np.ceil(table.lengths / length), table.lengths > 0, _MOST_COUNT)
    return table.with_counts(2 * counts.astype(np.int64))


def steps_for_jumps(
    units: Units, tables: list[Timetable], longest: float
) -> tuple[Scheme, list[Timetable], float]:
    """The scheme, each unit's timetable, and the length of a step at level 0."""
    code = units.templates[0].code
    assert isinstance(code, CompiledJumps)
    with np.errstate(all="ignore"):
        some = units.problems[:: math.ceil(len(units) / _MOST_UNITS)]
        fastest, events = np.max(list(map(_likely_rates, some)), axis=0)
    length = longest / max(1.0, longest * fastest)
    has_noise = any(each.has_noise for each in code.reactions)
    are_few = events * length <= _FEW_EVENTS * len(code.reactions) and not has_noise
    tables = [_in_twos(*own, length) for own in zip(units.problems, tables, strict=True)]
    return EVENTS if are_few else LEAPS, tables, length / 2


def has_no_bias(units: Units, scheme: Scheme) -> bool:
    """Whether the steps are the process itself, however long they are."""
    code = units.templates[0].code
    if not isinstance(code, CompiledJumps) or scheme is not EVENTS or not code.has_exact_events:
        return False
    are_held = all(each.is_stepwise is True for each in units.series)
    return not code.dynamics_clock or (0 not in code.dynamics_clock and are_held)
