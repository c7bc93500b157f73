"""A cheap look at a much finer level, for a narrow feature that the levels so far all step over.

A few typical states are carried across some gaps along straight Brownian paths. If the steps' error
is what it seems, the finer level moves them about as far as the last level did.
"""

import ctypes
import math

import numpy as np
from scipy.special import ndtri

from ..._compiler.steps.schemes import Scheme
from ..._data.timetable import MAX_STEPS_PER_GAP
from ..._filters.options import FilterOptions, FilterShape
from ..._filters.running import RunningFilter
from ..._gaussian.guide import GuideTables
from ..._problem.problem import Problem
from ...kernels.carrying import carry_straight
from ...kernels.lowlevel import GROUP
from ...kernels.memory import CloudMemory
from ...kernels.structs import address

_LEAST_STEPS, _LEAST_FINER = 2048, 4  # across a gap; and levels past the last
_MOST_GAPS = 24  # a feature of the state shows in many; the Gaussian filter finds those in time
_SURPRISE = 5.0  # times the move that the last levels predict


class _Carrier:
    def __init__(self, problem: Problem, scheme: Scheme) -> None:
        self._loops = loops = problem.code.smooth_loops(scheme)
        self._memory = CloudMemory(
            GROUP, 1, loops.dimension, loops.noises, 0, problem.course.covariates
        )
        cloud = self._memory.cloud
        cloud.loops, cloud.course = ctypes.addressof(loops), ctypes.addressof(problem.course)
        cloud.parameters = address(problem.parameters)
        quantiles, rng = ndtri((np.arange(GROUP) + 0.5) / GROUP), np.random.default_rng(0)
        ends = self._memory.view("totals", loops.noises * GROUP // 2).view(np.float32)
        ends[:] = np.ravel([rng.permutation(quantiles) for _ in range(loops.noises)])

    def across(self, start: np.ndarray, index: int, level: int) -> np.ndarray:
        cloud, states = self._memory.cloud, self._memory.states[0, :, :GROUP]
        states[:], cloud.index, cloud.level = start, index, level
        carry_straight(cloud)
        return states.copy()


def _size(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(rows * rows, axis=1))


def surprising_gap(
    problem: Problem,
    level: int,
    options: FilterOptions,
    guides: list[GuideTables],
    tolerance: float,
) -> tuple[float, float] | None:
    """The gap, if there is one, in which a finer level moves the states by `tolerance` spreads."""
    running = RunningFilter(problem, FilterShape(level, GROUP, False), options, (0,), guides)
    history, table = running.keep_history(problem.course.count), problem.series.timetable
    reached = np.count_nonzero(running.take(problem).ess[0])
    starts = [problem.draw_start(0, GROUP), *history.states[:reached, 0]]
    gaps = np.flatnonzero(table.intervals[: reached + 1])
    carrier = _Carrier(problem, options.scheme)
    with np.errstate(all="ignore"):
        typical = _size(np.hstack(starts))
        for index in gaps[:: max(math.ceil(len(gaps) / _MOST_GAPS), 1)].tolist():
            intervals = int(table.intervals[index])
            fine = max(level + _LEAST_FINER, math.ceil(math.log2(_LEAST_STEPS / intervals)))
            fine = max(min(fine, int(math.log2(MAX_STEPS_PER_GAP / intervals))), level)
            levels = fine, level, level - 1, max(level - 2, 0)
            finest, last, before, earlier = (
                carrier.across(starts[index], index, k) for k in levels
            )
            expected = np.maximum(_size(last - before), _size(before - earlier) / 2)
            scale = tolerance * (finest.std(axis=1) + 0.01 * (_size(finest) + typical))
            if (_size(finest - last) > _SURPRISE * expected + scale).any():
                return float(table.times[index] - table.gaps[index]), float(table.times[index])
    return None
