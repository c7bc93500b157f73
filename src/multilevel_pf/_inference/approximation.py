"""The Gaussian filter's log-likelihood, as a function of the free parameters."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._compiler.steps.scales import Scale
from .._gaussian.filter import (
    MOST_COMPONENTS,
    GaussianFilter,
    Steps,
    careful_steps,
)
from .._gaussian.scales import lasting_scales
from .._likelihood.choose import Integrated, Solved
from .._problem.units import Units
from .._support import progress
from .coordinates import Coordinates
from .job import SOLVER_ERROR, Job
from .search.maxima import Search
from .search.surface import Function, Surface, filled, without_nan

_TOLERANCE = {True: 1e-5, False: 3e-3}  # of a search, by whether the filter is exact
_GUESS_TOLERANCE = 0.2
_STEP_TOLERANCE, _FEATURE = 1e-4, 0.05  # of an approximation; a change that shows a brief feature
_MOST_EFFORT, _LEAST_STEPS = 100, 10**5  # a run may take this many times the steps of the first
_TASK_WORK = {False: 1e6, True: 1e8}  # worth sending to a thread, or to another process
_CALL_WORK = 1.5e5  # Python's part of one batch, in the simplest model's Euler steps
_MOST_SHARES = 2**24  # in one task
# The artificial noise in a typical gap, as a share of the state, while it is cooled.
_COOLING = (0.3, 0.1, 0.03)


class Task(NamedTuple):
    units: Units
    steps: Steps
    free: frozenset[int]
    points: np.ndarray
    keeps_shares: bool


def _run(task: Task, gaussian: GaussianFilter | None = None) -> tuple[np.ndarray, int]:
    gaussian = gaussian or GaussianFilter(task.units, task.steps, free=task.free)
    before = gaussian.work
    if task.keeps_shares:
        return gaussian.by_observation(task.points), gaussian.work - before
    with np.errstate(invalid="ignore"):
        return gaussian.by_unit(task.points).sum(axis=1), gaussian.work - before


class Approximation:
    """Set up for parameters like `values`. It `is_exact` if the model's formulas prove that."""

    _dear_hessian = 5e8  # work that is not worth it, since particles may show the filter to be poor

    def __init__(self, job: Job, values: np.ndarray) -> None:
        self._job, self._free = job, frozenset(job.places.tolist())
        units, quickest = job.units_at(values), next(job.likelihoods_at(values))
        solution = quickest.solution if isinstance(quickest, Solved) else None
        self.is_exact, self._has_effects = solution is not None, isinstance(quickest, Integrated)
        self.scales: tuple[Scale, ...] = ()
        if solution is not None:
            self._units, self._steps = quickest.units, solution.steps
        else:
            if job.level is None:
                self.scales = lasting_scales(units, job.places)
            self._units = units.rescaled(self.scales)
            self._steps = self._rough_steps()
        self._run_work, self._observations = 0.0, sum(len(each.values) for each in units.series)
        self._filters: dict[Steps, GaussianFilter] = {}
        self.is_possible = units.templates[0].state.dimension <= MOST_COMPONENTS
        if self.is_possible:
            self(values[None])
            most = max(_MOST_EFFORT * self._run_work / self._step_work / len(units), _LEAST_STEPS)
            self._steps = self._steps._replace(most=int(most))

    def _rough_steps(self) -> Steps:
        steps = Steps(self._job.level, tolerance=_STEP_TOLERANCE * (30 if self._has_effects else 1))
        careful = careful_steps(self._units, steps)
        if careful != steps and self._job.level is None:
            both = [GaussianFilter(self._units, own).by_unit().sum() for own in (steps, careful)]
            return careful if abs(both[0] - both[1]) > _FEATURE else steps
        return steps

    def for_many_maxima(self, coordinates: Coordinates) -> tuple[Function | None, bool]:
        """For `Search.run`: any way to a better start, and whether the model needs one."""
        structure = self._units.templates[0].structure(free=self._free)
        is_plain = self._has_effects or (structure.has_linear_dynamics and bool(structure.random))
        return None if is_plain else partial(self._cooled, coordinates), not structure.random

    @property
    def _step_work(self) -> float:
        """One of its steps, in the model's Euler steps, as measured."""
        first = self._units.templates[0]
        structure = first.structure(free=self._free)
        algebra = 1.5 * first.state.dimension**3 * bool(structure.random)
        quadrature = 100 * (not structure.has_quadratic_density and bool(structure.random))
        return (60 + algebra + quadrature + 30 * first.code.step_cost) / self._job.step_cost

    def _tasks(self, values: np.ndarray, steps: Steps, keeps_shares: bool) -> list[Task]:
        """One for each worker, if the work is worth sending, and each of a size that fits."""
        job = self._job
        job.check_budget()
        points = np.repeat(self._units.point[None], len(values), axis=0)
        points[:, job.places] = values
        worth = self._run_work * job.step_cost * len(points) / _TASK_WORK[job.pool.is_remote]
        count = max(
            min(int(worth), job.pool.size), 1 + self._observations * len(points) // _MOST_SHARES
        )
        parts = np.array_split(points, min(count, len(points))) if count > 1 else [points]
        return [Task(self._units, steps, self._free, own, keeps_shares) for own in parts]

    def _count(self, steps: int, points: int) -> None:
        self._job.work += steps * self._step_work + _CALL_WORK / self._job.step_cost
        self._run_work = self._run_work or steps * self._step_work / points
        progress.report(steps)

    def _evaluate(self, values: np.ndarray, steps: Steps, keeps_shares: bool) -> np.ndarray:
        tasks = self._tasks(values, steps, keeps_shares)
        if steps not in self._filters:
            self._filters[steps] = GaussianFilter(self._units, steps, free=self._free)
        results = (
            self._job.pool.map(_run, tasks) if tasks[1:] else [_run(tasks[0], self._filters[steps])]
        )
        self._count(sum(each[1] for each in results), len(values))
        return np.concatenate([each[0] for each in results])

    def _remembered(self, compute: Callable[[], np.ndarray], *what: object) -> np.ndarray:
        return self._job.remembered(compute, *what)

    def __call__(self, values: np.ndarray, steps: Steps | None = None) -> np.ndarray:
        """At each row. NaN where the filter fails."""
        if not (self.is_possible and len(values)):
            return np.full(len(values), math.nan)
        own = steps or self._steps
        compute = partial(self._evaluate, values, own, False)
        return self._remembered(compute, "gaussian", own, self.scales, values)

    def _products(self, pairs: np.ndarray, steps: Steps) -> np.ndarray:
        is_forward = bool((pairs[1] == pairs[1, 0]).all())
        size = pairs.shape[1]
        shares = self._evaluate(
            np.concatenate(pairs)[: size + 1 if is_forward else None], steps, True
        )
        with np.errstate(invalid="ignore", over="ignore"):
            changes, totals = shares[:size] - shares[size:], shares.sum(axis=1)
            return np.vstack([totals[:size], np.resize(totals[size:], size), changes @ changes.T])

    def surface(self, coordinates: Coordinates, added_noise: float = 0.0) -> Surface:
        job, steps = self._job, self._steps._replace(added_noise=added_noise)
        if added_noise:
            steps = steps._replace(tolerance=_STEP_TOLERANCE)

        def values(points: np.ndarray) -> np.ndarray:
            own = coordinates.values(points)
            found = self(own, steps)
            if self.is_exact and not added_noise:
                job.note_failures(own, found)
            return without_nan(found)

        def products(points: np.ndarray) -> np.ndarray:
            own = coordinates.values(points)
            compute = partial(self._products, own, steps)
            return self._remembered(compute, "scores", steps, self.scales, own)

        is_exact = self.is_exact and not added_noise
        hessian = self._run_work * job.step_cost * len(job.places) ** 2 / 2
        is_only_a_guess = self._has_effects or (not is_exact and hessian > self._dear_hessian)
        tolerance = _GUESS_TOLERANCE if is_only_a_guess else _TOLERANCE[is_exact]
        surface = Surface(values, coordinates, tolerance, products, is_only_a_guess)
        if not job.log_priors:
            return surface
        return surface.plus(lambda points: job.log_prior(coordinates.values(points)))

    def _cooled(self, coordinates: Coordinates, point: np.ndarray) -> np.ndarray:
        """With little noise, a path that is out of step with the data stays so, and the likelihood
        has many maxima. Artificial noise smooths them away, and is then withdrawn."""
        gap = sum(each.gaps.sum() for each in self._units.series) / self._observations
        # The observations' own noise is held, or else the artificial noise would take its place.
        formulas = self._units.templates[0].code.formulas
        noise = formulas.get("log_density", formulas["diffusion"])
        held = noise.reads("parameters") - formulas["drift"].reads("parameters")
        moves = ~np.isin(self._job.places, list(held))
        for share in _COOLING if gap > 0 and moves.any() else ():
            surface = self.surface(coordinates, share**2 / gap).restricted(moves, point)
            top = Search(self._job, surface._replace(tolerance=0.05)).roughly(point[moves])
            point = point if top is None else filled(point, moves, top.point)
        return point

    def renewed_at(self, values: np.ndarray) -> "Approximation | None":
        """One set up for these values, if it would give another log-likelihood there."""
        if (
            self.is_exact
            and not GaussianFilter(self._units, self._steps, free=self._free).is_adaptive
        ):
            return None
        other = Approximation(self._job, values)
        here, there = (float(each(values[None])[0]) for each in (self, other))
        return (
            other if abs(here - there) > (2 * SOLVER_ERROR if self.is_exact else _FEATURE) else None
        )
