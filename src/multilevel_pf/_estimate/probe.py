"""A cheap look at a much finer level, for a brief feature that the levels so far all step over.

A few typical states are carried across each gap along straight Brownian paths. If Euler's error is
what it seems, the finer level moves them about as far as the last level did.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from .._data.timetable import MAX_STEPS_PER_GAP
from .._filters.options import FilterOptions, FilterShape
from .._filters.problem import Problem
from .._filters.running import RunningFilter
from ..kernels.lowlevel import GROUP
from ..kernels.structs import address

_LEAST_STEPS, _LEAST_FINER = 2048, 4  # across a gap; and levels past the last
_BLOCK = 1024
_SURPRISE = 5.0  # times the move that the last levels predict


def hidden_feature(
    units: Mapping[str, Problem], level: int, options: FilterOptions, rmse: float
) -> str | None:
    """The doubt, if a level much finer than this one does something else."""
    for label, problem in units.items():
        if gap := _surprising_gap(problem, level, options, rmse):
            return (
                f"the model does something brief between the times {gap[0]:.6g} and "
                f"{gap[1]:.6g}{label and f' of {label}'}, which coarse levels step over; finer "
                "ones were used, but they converge unevenly, so the bias may be larger than "
                "stated; give it as an event or a stepwise covariate, on which steps land"
            )
    return None


def _surprising_gap(
    problem: Problem, level: int, options: FilterOptions, rmse: float
) -> tuple[float, float] | None:
    """The gap, if there is one, in which a finer level does something that matters."""
    if not problem.code.can_hide_a_feature:
        return None
    running = RunningFilter(problem, FilterShape(level, GROUP, False), options, (0,))
    history, table = running.keep_history(problem.course.count), problem.series.timetable
    record = running.try_to_take(problem)
    reached = running.memory.cloud.index if record is None else np.count_nonzero(record.ess[0])
    starts = [problem.draw_start(0, GROUP), *history.states[:reached, 0]]
    with np.errstate(all="ignore"):
        typical = _size(np.hstack(starts))
    carrier, tolerance = _Carrier(problem), 0.5 * min(rmse, 0.2)
    for index in np.flatnonzero(table.intervals[: reached + 1]).tolist():
        intervals = int(table.intervals[index])
        fine = max(level + _LEAST_FINER, math.ceil(math.log2(_LEAST_STEPS / intervals)))
        fine = max(min(fine, int(math.log2(MAX_STEPS_PER_GAP / intervals))), level)
        levels = fine, level, level - 1, max(level - 2, 0)
        finest, last, before, earlier = (
            carrier.across(starts[index], index, own) for own in levels
        )
        with np.errstate(all="ignore"):
            expected = np.maximum(_size(last - before), _size(before - earlier) / 2)
            scale = tolerance * (finest.std(axis=1) + 0.01 * (_size(finest) + typical))
            if (_size(finest - last) > _SURPRISE * expected + scale).any():
                return float(table.times[index] - table.gaps[index]), float(table.times[index])
    return None


def _size(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(rows * rows, axis=1))


class _Carrier:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._move = problem, problem.code.move(is_compact=True)
        quantiles, rng = ndtri((np.arange(GROUP) + 0.5) / GROUP), np.random.default_rng(0)
        ends = [rng.permutation(quantiles) for _ in range(problem.code.noises(True))]
        self._ends = np.reshape(ends, (-1, GROUP))
        self._noise: dict[int, np.ndarray] = {}

    def across(self, start: np.ndarray, index: int, level: int) -> np.ndarray:
        problem, x = self._problem, np.array(start, order="C")
        series, table, parameters = (
            problem.series,
            problem.series.timetable,
            address(problem.parameters),
        )
        for leg in range(table.first_leg[index], table.first_leg[index + 1]):
            if table.resets[leg]:
                x[list(problem.code.signature.accumulators)] = 0
            if table.events[leg] >= 0:
                clock, values = (
                    series.clock(table.edges[[leg]]),
                    series.events.values[table.events[leg]].copy(),
                )
                inputs = parameters, address(clock), 0, address(values), 0, 0
                problem.code.on_event.call(address(x), GROUP, GROUP, 1, 0.0, *inputs)
            steps = int(table.intervals_before[leg + 1] - table.intervals_before[leg]) << level
            for done in range(0, steps, _BLOCK):
                count, h = min(steps - done, _BLOCK), table.lengths[leg] / steps
                clock = series.clock(table.edges[leg] + h * np.arange(done, done + count + 1))
                inputs = parameters, address(clock), address(self._straight(steps)), 0, 0, 0
                self._move.call(address(x), GROUP, GROUP, count, h, *inputs)
        return x

    def _straight(self, steps: int) -> np.ndarray:
        if steps not in self._noise:
            step = (self._ends / math.sqrt(steps)).astype(np.float32)
            self._noise[steps] = np.tile(step, (min(steps, _BLOCK), 1))
        return self._noise[steps]
