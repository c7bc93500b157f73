"""Running the Gaussian filter at many values of the parameters, on the workers and on a budget."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._compiler.steps.scales import Scale
from .._gaussian.filter import MANY_POINTS, MOST_COMPONENTS, GaussianFilter, Steps
from .._gaussian.scores import scores_at
from .._problem.units import Units
from .._support import progress
from .job import CALL_WORK, Job
from .search.surface import filled

_TASK_WORK = {False: 1e6, True: 1e8}  # worth sending to a thread, or to another process


class Task(NamedTuple):
    units: Units
    steps: Steps
    free: frozenset[int]
    points: np.ndarray


class Dispatcher:
    """`run_steps` is the number of the filter's steps at the first point."""

    def __init__(self, job: Job, units: Units, steps: Steps) -> None:
        self.job, self.units, self.free = job, units, frozenset(job.places.tolist())
        self._structure = units.templates[0].structure(free=self.free)
        first = GaussianFilter(units, steps, free=self.free)
        if units.templates[0].state.dimension <= MOST_COMPONENTS:
            first.by_unit()
        self.run_steps = first.work
        job.work += self.run_steps * self.step_work(steps) + CALL_WORK / job.step_cost

    def step_work(self, steps: Steps) -> float:
        """One of the filter's steps, in the model's Euler steps, as measured."""
        first, structure = self.units.templates[0], self._structure
        algebra = 1.5 * first.state.dimension**3 + 100 * (not structure.has_quadratic_density)
        own = 60 + algebra * bool(structure.random or steps.added_noise) + 30 * first.code.step_cost
        return own / self.job.step_cost

    def map(
        self,
        run: Callable[[Task], tuple[np.ndarray, int]],
        values: np.ndarray,
        steps: Steps,
        run_here: Callable[[Task], tuple[np.ndarray, int]] | None = None,
    ) -> np.ndarray:
        """`run` gives a row for each point, and its steps. Small work goes to `run_here`."""
        job, expected = self.job, self.run_steps * self.step_work(steps) * len(values)
        job.check_budget(expected)
        points = filled(self.units.point, job.places, values)
        worth = expected * job.step_cost / _TASK_WORK[job.pool.is_remote]
        # Points that share a vector must stay together, or the result would depend on the workers.
        block = MANY_POINTS if len(points) >= MANY_POINTS else 1
        count = max(min(int(worth), job.pool.size, len(points) // block), 1)
        parts = np.split(points, block * (len(points) // block * np.arange(1, count) // count))
        tasks = [Task(self.units, steps, self.free, own) for own in parts]
        results = job.pool.map(run, tasks) if tasks[1:] else [(run_here or run)(tasks[0])]
        taken = sum(each[1] for each in results)
        job.work += taken * self.step_work(steps) + CALL_WORK / job.step_cost
        progress.report(taken)
        return np.concatenate([each[0] for each in results])


def _totals(gaussian: GaussianFilter, points: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return gaussian.by_unit(points).sum(axis=1)


def _scores(
    moves: np.ndarray, needs_information: bool, gaussian: GaussianFilter, points: np.ndarray
) -> np.ndarray:
    with np.errstate(all="ignore"):
        return scores_at(
            gaussian, points, moves[:, None].repeat(len(points), axis=1), needs_information
        )


def _filtered(
    compute: Callable[[GaussianFilter, np.ndarray], np.ndarray],
    task: Task,
    gaussian: GaussianFilter | None = None,
) -> tuple[np.ndarray, int]:
    gaussian = gaussian or GaussianFilter(task.units, task.steps, free=task.free)
    before = gaussian.work
    return compute(gaussian, task.points), gaussian.work - before


class ByGaussianFilter:
    def __init__(self, dispatcher: Dispatcher, scales: tuple[Scale, ...]) -> None:
        self._dispatcher, self._scales = dispatcher, scales
        self._filters: dict[Steps, GaussianFilter] = {}

    def _run(
        self, compute: Callable[..., np.ndarray], values: np.ndarray, steps: Steps
    ) -> np.ndarray:
        own, run = self._dispatcher, partial(_filtered, compute)
        if steps not in self._filters:
            self._filters[steps] = GaussianFilter(own.units, steps, free=own.free)
        return own.map(run, values, steps, partial(run, gaussian=self._filters[steps]))

    def totals(self, values: np.ndarray, steps: Steps) -> np.ndarray:
        compute = partial(self._run, _totals, values, steps)
        return self._dispatcher.job.remembered(compute, "gaussian", steps, self._scales, values)

    def scores(
        self, values: np.ndarray, moves: np.ndarray, needs_information: bool, steps: Steps
    ) -> np.ndarray:
        job, whole = self._dispatcher.job, np.zeros((len(moves), len(self._dispatcher.units.point)))
        whole[:, job.places] = moves
        compute = partial(self._run, partial(_scores, whole, needs_information), values, steps)
        return job.remembered(
            compute, "slopes", steps, self._scales, values, moves, needs_information
        )
