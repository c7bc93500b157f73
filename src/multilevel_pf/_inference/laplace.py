"""Laplace's approximation, for a model whose only trouble is its random effects."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._compiler.steps.scales import Scale
from .._gaussian.filter import GaussianFilter, Steps
from .._likelihood.integrated.integral import Integrated
from .._likelihood.integrated.modes import AtPoints, Modes
from .approximation import Approximation, Task
from .job import Job
from .search.surface import without_nan

_RECENTRED = 0.1  # a gain that moves the modes that later points start from


def _by_laplace(nearby: Modes, task: Task) -> tuple[np.ndarray, int, Modes]:
    gaussian = GaussianFilter(task.units, task.steps, True, task.free)
    found = AtPoints(gaussian, task.points, nearby)
    return found.by_laplace(), gaussian.work, found.modes


class LaplaceApproximation(Approximation):
    """For random effects, where the filter is exact once they are given.

    A filter that learns them as it goes linearises about their prior's mean, which can be far off.
    This one is about each unit's mode. It starts from the modes at the best point so far.
    """

    _dear_hessian = math.inf

    def __init__(self, job: Job, integral: Integrated, scales: tuple[Scale, ...]) -> None:
        self._job, self._free, self.scales = job, frozenset(job.places.tolist()), scales
        self._units, self._steps = integral.gaussian.units, integral.gaussian.steps
        self.is_exact, self.is_possible, self._has_effects = False, True, False
        self._modes, self._best, self._run_work = integral.modes, -math.inf, 0.0
        self._observations = sum(len(each.values) for each in self._units.series)
        self(self._units.point[None, job.places])

    def _with_modes(self, values: np.ndarray, steps: Steps) -> np.ndarray:
        """A row for each point: its units' log-likelihoods, and then its modes."""
        tasks, function = self._tasks(values, steps, True), partial(_by_laplace, self._modes)
        results = self._job.pool.map(function, tasks) if tasks[1:] else [function(tasks[0])]
        self._count(sum(each[1] for each in results), len(values))
        return np.vstack(
            [
                np.hstack([logs, *(part.reshape(len(logs), -1) for part in modes[1:3])])
                for logs, _, modes in results
            ]
        )

    def _evaluate(self, values: np.ndarray, steps: Steps, keeps_shares: bool) -> np.ndarray:
        compute, modes = partial(self._with_modes, values, steps), self._modes
        rows = self._job.remembered(compute, "Laplace", values, modes.centres)
        logs, centres, roots = np.split(
            rows, np.cumsum([len(self._units), modes.centres.size]), axis=1
        )
        totals = without_nan(logs.sum(axis=1)) + self._job.log_prior(values)
        if totals[best := int(totals.argmax())] > self._best + _RECENTRED:
            self._best = totals[best]
            self._modes = modes._replace(
                centres=centres[best].reshape(modes.centres.shape),
                roots=roots[best].reshape(modes.roots.shape),
            )
        return logs if keeps_shares else logs.sum(axis=1)

    def _remembered(self, compute: Callable[[], np.ndarray], *what: object) -> np.ndarray:
        return compute()


def better_approximation(
    job: Job, first: Approximation, values: np.ndarray
) -> Approximation | None:
    """One for the neighbourhood of these values, if it would improve on the first."""
    for each in () if first.is_exact else job.likelihoods_at(values):
        if isinstance(each, Integrated) and each.is_possible:
            return LaplaceApproximation(job, each, first.scales)
    return first.renewed_at(values)
