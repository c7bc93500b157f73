"""Running the Gaussian filter at many values of the parameters, on the workers and on a budget."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._compiler.steps.scales import Scale
from .._gaussian.filter import GaussianFilter, Steps
from .._likelihood.integrated.modes import Modes, Target
from .._optimise.newton import ACCURACY
from .._problem.units import Units
from .._support import progress
from .job import Job
from .search.surface import without_nan

_TASK_WORK = {False: 1e6, True: 1e8}  # worth sending to a thread, or to another process
_CALL_WORK = 1.5e5  # Python's part of one batch, in the simplest model's Euler steps
_MOST_SHARES = 2**24  # in one task


class Task(NamedTuple):
    units: Units
    steps: Steps
    free: frozenset[int]
    points: np.ndarray


class Dispatcher:
    """`run_steps` is the number of the filter's steps at the first point."""

    def __init__(self, job: Job, units: Units) -> None:
        self.job, self.units, self.free = job, units, frozenset(job.places.tolist())
        self.run_steps, self._observations = 0.0, sum(len(each.values) for each in units.series)
        first = units.templates[0]
        structure = first.structure(free=self.free)
        algebra = 1.5 * first.state.dimension**3 + 100 * (not structure.has_quadratic_density)
        # One of the filter's steps, in the model's Euler steps, as measured.
        own = 60 + algebra * bool(structure.random) + 30 * first.code.step_cost
        self._step_work = own / job.step_cost

    @property
    def run_work(self) -> float:
        return self.run_steps * self._step_work

    def map(
        self,
        run: Callable[[Task], tuple[np.ndarray, int]],
        values: np.ndarray,
        steps: Steps,
        run_here: Callable[[Task], tuple[np.ndarray, int]] | None = None,
    ) -> np.ndarray:
        """`run` gives a row for each point, and its steps. Small work goes to `run_here`."""
        job = self.job
        job.check_budget()
        points = np.repeat(self.units.point[None], len(values), axis=0)
        points[:, job.places] = values
        worth = self.run_work * job.step_cost * len(points) / _TASK_WORK[job.pool.is_remote]
        count = max(
            min(int(worth), job.pool.size), 1 + self._observations * len(points) // _MOST_SHARES
        )
        parts = np.array_split(points, min(count, len(points))) if count > 1 else [points]
        tasks = [Task(self.units, steps, self.free, own) for own in parts]
        results = job.pool.map(run, tasks) if tasks[1:] else [(run_here or run)(tasks[0])]
        taken = sum(each[1] for each in results)
        job.work += taken * self._step_work + _CALL_WORK / job.step_cost
        self.run_steps = self.run_steps or taken / len(values)
        progress.report(taken)
        return np.concatenate([each[0] for each in results])


def _products(shares_at: Callable[[np.ndarray], np.ndarray], pairs: np.ndarray) -> np.ndarray:
    size, is_forward = pairs.shape[1], bool((pairs[1] == pairs[1, 0]).all())
    shares = shares_at(np.concatenate(pairs)[: size + 1 if is_forward else None])
    with np.errstate(invalid="ignore", over="ignore"):
        changes, totals = shares[:size] - shares[size:], shares.sum(axis=1)
        return np.vstack([totals[:size], np.resize(totals[size:], size), changes @ changes.T])


def _filtered(
    keeps_shares: bool, task: Task, gaussian: GaussianFilter | None = None
) -> tuple[np.ndarray, int]:
    gaussian = gaussian or GaussianFilter(task.units, task.steps, free=task.free)
    before = gaussian.work
    if keeps_shares:
        return gaussian.by_observation(task.points), gaussian.work - before
    with np.errstate(invalid="ignore"):
        return gaussian.by_unit(task.points).sum(axis=1), gaussian.work - before


class ByGaussianFilter:
    def __init__(self, dispatcher: Dispatcher, scales: tuple[Scale, ...]) -> None:
        self._dispatcher, self._scales = dispatcher, scales
        self._filters: dict[Steps, GaussianFilter] = {}

    def _run(self, values: np.ndarray, steps: Steps, keeps_shares: bool) -> np.ndarray:
        own, run = self._dispatcher, partial(_filtered, keeps_shares)
        if steps not in self._filters:
            self._filters[steps] = GaussianFilter(own.units, steps, free=own.free)
        return own.map(run, values, steps, partial(run, gaussian=self._filters[steps]))

    def totals(self, values: np.ndarray, steps: Steps) -> np.ndarray:
        compute = partial(self._run, values, steps, False)
        return self._dispatcher.job.remembered(compute, "gaussian", steps, self._scales, values)

    def products(self, pairs: np.ndarray, steps: Steps) -> np.ndarray:
        compute = partial(_products, partial(self._run, steps=steps, keeps_shares=True), pairs)
        return self._dispatcher.job.remembered(compute, "scores", steps, self._scales, pairs)


def _by_laplace(nearby: Modes, task: Task) -> tuple[np.ndarray, int]:
    """A row for each point: its units' log-likelihoods, and then its modes."""
    gaussian = GaussianFilter(task.units, task.steps, True, task.free)
    modes = (target := Target(gaussian, task.points)).follow(nearby)
    parts = target.by_laplace(modes), modes.top.point, modes.top.curvature
    return np.hstack([each.reshape(len(task.points), -1) for each in parts]), gaussian.work


class ByLaplace:
    """The search for each unit's modes starts from those at the best point so far."""

    def __init__(self, dispatcher: Dispatcher, modes: Modes) -> None:
        self._dispatcher, self._modes, self._best = dispatcher, modes, -math.inf

    def _by_unit(self, values: np.ndarray, steps: Steps) -> np.ndarray:
        own, (owners, top) = self._dispatcher, self._modes
        compute = partial(own.map, partial(_by_laplace, self._modes), values, steps)
        rows = own.job.remembered(compute, "Laplace by curvature", values, top.point)
        logs, points, curvatures = np.split(
            rows, np.cumsum([len(own.units), top.point.size]), axis=1
        )
        totals = without_nan(logs.sum(axis=1)) + own.job.log_prior(values)
        if totals[best := int(totals.argmax())] > self._best + ACCURACY:
            point, curvature = (
                points[best].reshape(top.point.shape),
                curvatures[best].reshape(top.curvature.shape),
            )
            self._best, self._modes = (
                totals[best],
                Modes(owners, top._replace(point=point, curvature=curvature)),
            )
        return logs

    def totals(self, values: np.ndarray, steps: Steps) -> np.ndarray:
        return self._by_unit(values, steps).sum(axis=1)

    def products(self, pairs: np.ndarray, steps: Steps) -> np.ndarray:
        return _products(partial(self._by_unit, steps=steps), pairs)
