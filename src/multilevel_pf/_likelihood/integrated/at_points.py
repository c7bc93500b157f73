"""Integrating over a random start at many values of the parameters.

Each point's draws are centred afresh on its own modes. With the same lattice at every point, the
noise then all but cancels between them.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._filters.averages import log_mean
from ..._gaussian.filter import GaussianFilter, Steps
from ..._problem.units import Units
from ..._support import progress
from ..._support.seeds import Key, generator
from ...kernels.lowlevel import GROUP
from ..estimators import Budget, FilterSettings, Level
from .modes import SLOTS, AtPoints, Modes, log_posterior, proposal_about

_DRAWS_IN_A_TASK = 2**13
_CLIMB_RUNS, _RUN_WORK = 20, 200  # for each unit; of a Gaussian step, in the simplest Euler steps
_MOST_FAILED = 0.05


class _Plan(NamedTuple):
    units: Units
    steps: Steps
    places: np.ndarray
    modes: Modes
    size: int  # draws from each slot
    key: Key


def _by_unit(plan: _Plan, task: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """(points, repeats, units)"""
    (values, streams), count = task, len(plan.units)
    gaussian = GaussianFilter(plan.units, plan.steps, True, frozenset(plan.places.tolist()))
    points = np.repeat(plan.units.point[None], len(values), axis=0)
    points[:, plan.places] = values
    found = AtPoints(gaussian, points, plan.modes)
    modes = Modes(*(part[np.isfinite(found.modes.heights)] for part in found.modes))
    proposal, pairs = proposal_about(modes, count * len(points)), np.arange(count * len(points))
    logs = np.empty((*streams.shape, count))
    for repeat, own in enumerate(streams.T.tolist()):
        shifts = [
            generator((*plan.key, k), "effects").random((count, modes.centres.shape[1]))
            for k in own
        ]
        z, densities = proposal.draw(pairs, plan.size, np.vstack(shifts))
        weights = log_posterior(found.log_likelihood, pairs, z) - densities
        means = log_mean(np.where(np.isnan(weights), -math.inf, weights))
        has_failed = np.isnan(weights[:, plan.size :]).mean(axis=1) > _MOST_FAILED
        logs[:, repeat] = np.where(has_failed, math.nan, means).reshape(-1, count)
    progress.report(gaussian.work)
    return logs


class EffectsAtPoints:
    """An `Estimator` with no time step, from the filter and the modes at one point."""

    def __init__(self, budget: Budget, gaussian: GaussianFilter, modes: Modes) -> None:
        self._budget, self._gaussian, self._modes = budget, gaussian, modes
        self.first, self.doubts = FilterSettings(budget.level or 0, GROUP), dict[str, str]()
        before, q = self._gaussian.work, self._modes.centres.shape[1]
        count, point = len(self._gaussian.units), self._gaussian.units.point[None]
        self._gaussian.given_starts(
            point, np.zeros(count, int), np.arange(count), np.zeros((count, q))
        )
        self._draw_work = (self._gaussian.work - before) * _RUN_WORK / budget.step_cost

    def _size(self, settings: FilterSettings) -> int:
        return settings.particles // GROUP

    def work(self, settings: FilterSettings, repeats: int = 1) -> float:
        return self._draw_work * (_CLIMB_RUNS + repeats * SLOTS * self._size(settings))

    def _map(self, plan: _Plan, values: np.ndarray, streams: np.ndarray, work: float) -> np.ndarray:
        self._budget.check_budget(work)
        size = max(_DRAWS_IN_A_TASK // (len(plan.units) * SLOTS * plan.size), 1)
        size = min(size, math.ceil(len(values) / 2))
        tasks = [(values[k : k + size], streams[k : k + size]) for k in range(0, len(values), size)]
        found = np.concatenate(self._budget.pool.map(partial(_by_unit, plan), tasks))
        self._budget.work += work
        return found

    def shares(
        self, values: np.ndarray, settings: FilterSettings, streams: np.ndarray, key: Key
    ) -> np.ndarray:
        gaussian, work = self._gaussian, len(values) * self.work(settings, streams.shape[1])
        plan = _Plan(
            gaussian.units,
            gaussian.steps,
            self._budget.places,
            self._modes,
            self._size(settings),
            key,
        )
        compute = partial(self._map, plan, values, streams, work)
        return self._budget.remembered(compute, "effects", settings, key, values, streams)

    def run(
        self, values: np.ndarray, settings: FilterSettings, streams: np.ndarray, key: Key
    ) -> np.ndarray:
        return self.shares(values, settings, streams, key).sum(axis=2, keepdims=True)

    def level_for(
        self, values: np.ndarray, settings: FilterSettings, tolerance: float, is_absolute: bool
    ) -> Level:
        return Level(settings.level, nearly=settings.level)
