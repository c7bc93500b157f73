"""The Gaussian filter's log-likelihood, which has no noise, as a function of the free
parameters."""

import math

import numpy as np

from .._compiler.steps.scales import Scale
from .._gaussian.filter import MOST_COMPONENTS, GaussianFilter, Steps, careful_steps
from .._gaussian.scales import lasting_scales
from .._likelihood.choose import Solved
from .._optimise.newton import ACCURACY
from .._problem.units import Units
from .coordinates import Coordinates
from .evaluation import ByGaussianFilter, Dispatcher
from .job import SOLVER_ERROR, Job
from .search.surface import Surface, per_coordinate, without_nan

_TOLERANCE = {True: 1e-5, False: 3e-3}  # of a search, by whether the filter is exact
_STEP_TOLERANCE = 1e-4  # of an approximation
_MOST_EFFORT, _LEAST_STEPS = 20, 10**5  # a run may take this many times the steps of the first
_COSTLY_HESSIAN = 5e8  # work that is not worth it, since particles may show the filter to be poor


class Approximation:
    """It `is_exact` if the model's formulas prove that."""

    def __init__(
        self,
        job: Job,
        units: Units,
        steps: Steps,
        scales: tuple[Scale, ...] = (),
        is_exact: bool = False,
    ) -> None:
        self._job, self.units, self.scales, self.is_exact = job, units, scales, is_exact
        self._dispatcher = Dispatcher(job, units, steps)
        self.structure = units.templates[0].structure(free=self._dispatcher.free)
        self._evaluator = ByGaussianFilter(self._dispatcher, scales)
        most = _MOST_EFFORT * self._dispatcher.run_steps / len(units)
        self._steps = steps._replace(most=int(max(most, _LEAST_STEPS)))

    @property
    def can_anneal(self) -> bool:
        """Whether artificial noise could smooth maxima away."""
        return not (self.structure.has_linear_dynamics and self.structure.random)

    @property
    def is_adaptive(self) -> bool:
        return GaussianFilter(self.units, self._steps, free=self._dispatcher.free).is_adaptive

    def __call__(self, values: np.ndarray, steps: Steps | None = None) -> np.ndarray:
        """The log-likelihood at each row, or NaN where the filter fails."""
        if self.units.templates[0].state.dimension > MOST_COMPONENTS or not len(values):
            return np.full(len(values), math.nan)
        return self._evaluator.totals(values, steps or self._steps)

    def surface(self, coordinates: Coordinates, added_noise: float = 0.0) -> Surface:
        job, steps, is_exact = self._job, self._steps, self.is_exact and not added_noise
        if added_noise:
            steps = steps._replace(added_noise=added_noise, tolerance=_STEP_TOLERANCE)

        def values(points: np.ndarray) -> np.ndarray:
            found = self(own := coordinates.values(points), steps)
            if is_exact:
                job.note_failures(own, found)
            return without_nan(found)

        def scores(points: np.ndarray, scales: np.ndarray, needs_information: bool) -> np.ndarray:
            logs, is_free = coordinates.log_slopes(points), scales > 0
            moves = np.diag(scales * np.exp(logs[0]))[is_free]
            found = self._evaluator.scores(
                coordinates.values(points), moves, needs_information, steps
            )
            found[:, 0] *= np.exp(logs - logs[0])[:, is_free]
            return per_coordinate(found, scales[is_free])

        hessian = (
            self._dispatcher.run_steps
            * self._dispatcher.step_work(steps)
            * job.step_cost
            * len(job.places) ** 2
            / 2
        )
        is_only_a_guess = hessian > _COSTLY_HESSIAN and not is_exact
        tolerance = 2 * ACCURACY if is_only_a_guess else _TOLERANCE[is_exact]
        is_traced = all(each.code.is_traced for each in self.units.templates)
        return job.with_priors(
            Surface(values, coordinates, tolerance, scores, is_traced, is_only_a_guess)
        )


def approximation_at(
    job: Job, values: np.ndarray, error: float = SOLVER_ERROR / 4
) -> Approximation:
    """The Gaussian filter, set up for parameters like these. If exact, it is so to that `error`."""
    units, quickest = job.units_at(values), next(job.likelihoods_at(values))
    if isinstance(quickest, Solved) and quickest.solution is not None:
        job.solved[units.point.tobytes()] = quickest.solution[:2]
        return Approximation(job, quickest.units, quickest.quickest_steps(error), is_exact=True)
    is_timed = any(each.code.is_timed for each in units.templates)
    scales = lasting_scales(units, job.places) if job.level is None and not is_timed else ()
    units, steps = units.rescaled(scales), Steps(job.level, tolerance=_STEP_TOLERANCE)
    if job.level is None and (careful := careful_steps(units, steps)) != steps:
        both = [GaussianFilter(units, own).by_unit().sum() for own in (steps, careful)]
        steps = careful if abs(both[0] - both[1]) > ACCURACY / 2 else steps
    return Approximation(job, units, steps, scales)


def better_approximation(
    job: Job, first: Approximation, values: np.ndarray
) -> Approximation | None:
    """One for the neighbourhood of these values, if it would improve on the first."""
    if first.is_exact and not first.is_adaptive:
        return None
    other = approximation_at(job, values)
    change = abs(first(values[None])[0] - other(values[None])[0])
    return other if change > (SOLVER_ERROR if first.is_exact else ACCURACY / 2) else None
