"""Integrating over a random start at many values of the parameters.

Each point's draws are centred afresh on its own modes. With the same lattice at every point, the
noise then all but cancels between them.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._gaussian.filter import GaussianFilter, Steps
from ..._problem.units import Units
from ..._sampling.sampler import BLOCK
from ..._support import progress
from ..._support.seeds import Key, generator
from ...kernels.lowlevel import GROUP
from ..estimators import Budget, FilterSettings, Level
from .modes import Modes, Target

_DRAWS_IN_A_TASK = 2**13
_CLIMB_RUNS, _RUN_WORK = 20, 200  # for each unit; of a Gaussian step, in the simplest Euler steps
_MOST_FAILED = 0.05


class _DrawPlan(NamedTuple):
    units: Units
    steps: Steps
    places: np.ndarray
    modes: Modes
    blocks: int  # of draws, for each unit
    key: Key


def _by_unit(plan: _DrawPlan, task: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """(points, repeats, units)"""
    (values, streams), count = task, len(plan.units)
    gaussian = GaussianFilter(plan.units, plan.steps, True, frozenset(plan.places.tolist()))
    points = np.repeat(plan.units.point[None], len(values), axis=0)
    points[:, plan.places] = values
    target, starts = Target(gaussian, points), np.arange(count * len(points))
    proposal = target.follow(plan.modes).proposal(len(starts))
    logs, shape = np.empty((*streams.shape, count)), (count, plan.modes.top.point.shape[1] + 2)
    for repeat, own in enumerate(streams.T.tolist()):
        shifts = np.vstack([generator((*plan.key, k), "effects").random(shape) for k in own])
        sample = proposal.sample(target.log_likelihood, starts, BLOCK * plan.blocks, shifts)
        is_usable = proposal.failed_share(sample) <= _MOST_FAILED
        logs[:, repeat] = np.where(is_usable, sample.log_mean, math.nan).reshape(-1, count)
    progress.report(gaussian.work)
    return logs


class EffectsAtPoints:
    """An `Estimator` with no time step, from the filter and the modes at one point."""

    def __init__(self, budget: Budget, gaussian: GaussianFilter, modes: Modes) -> None:
        self._budget, self._gaussian, self._modes = budget, gaussian, modes
        self.first, self.doubts = FilterSettings(budget.level or 0, GROUP), dict[str, str]()
        before, q = self._gaussian.work, self._modes.top.point.shape[1]
        count, point = len(self._gaussian.units), self._gaussian.units.point[None]
        self._gaussian.given_starts(
            point, np.zeros(count, int), np.arange(count), np.zeros((count, q))
        )
        self._draw_work = (self._gaussian.work - before) * _RUN_WORK / budget.step_cost

    def _size(self, settings: FilterSettings) -> int:
        return settings.particles // GROUP

    def work(self, settings: FilterSettings, repeats: int = 1) -> float:
        return self._draw_work * (_CLIMB_RUNS + repeats * BLOCK * self._size(settings))

    def _map(
        self, plan: _DrawPlan, values: np.ndarray, streams: np.ndarray, work: float
    ) -> np.ndarray:
        self._budget.check_budget(work)
        size = max(_DRAWS_IN_A_TASK // (len(plan.units) * BLOCK * plan.blocks), 1)
        size = min(size, math.ceil(len(values) / 2))
        tasks = [(values[k : k + size], streams[k : k + size]) for k in range(0, len(values), size)]
        found = np.concatenate(self._budget.pool.map(partial(_by_unit, plan), tasks))
        self._budget.work += work
        return found

    def shares(
        self, values: np.ndarray, settings: FilterSettings, streams: np.ndarray, key: Key
    ) -> np.ndarray:
        gaussian, work = self._gaussian, len(values) * self.work(settings, streams.shape[1])
        plan = _DrawPlan(
            gaussian.units,
            gaussian.steps,
            self._budget.places,
            self._modes,
            self._size(settings),
            key,
        )
        compute = partial(self._map, plan, values, streams, work)
        return self._budget.remembered(compute, "effects by t", settings, key, values, streams)

    def run(
        self, values: np.ndarray, settings: FilterSettings, streams: np.ndarray, key: Key
    ) -> np.ndarray:
        return self.shares(values, settings, streams, key).sum(axis=2, keepdims=True)

    def level_for(
        self, values: np.ndarray, settings: FilterSettings, tolerance: float, is_absolute: bool
    ) -> Level:
        return Level(settings.level, nearly=settings.level)
