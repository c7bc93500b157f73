"""The likelihood of a model for which the Gaussian filter is exact, with the solver's own error."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._filters.results import Estimate
from .._gaussian.filter import GaussianFilter, Steps, careful_steps
from .._problem.units import Units
from .refusals import OutOfReach

_TOLERANCES = (1e-5, 1e-7, 1e-9, 1e-11, 1e-13)  # of a step; each is judged by the next
_LOOSER = ((1e-5, 1e-4), (1e-6, 1e-8))  # tolerances, and what is negligible
_THOROUGH_EFFORT = 100  # times the work of the rough solution
PRECISE = 1e-5  # in log units. The tighter of two runs that agree so well is a hundred times closer


class Solution(NamedTuple):
    log_likelihood: float
    error: float
    steps: Steps  # the cheapest that were found to be as good
    work: int


class Solved:
    """`units` may be on the scale of logarithms. The parameters at `free` may be given others."""

    def __init__(self, units: Units, level: int | None, error: float, free: frozenset[int]) -> None:
        self.units, self._error = units, error
        self._gaussian = GaussianFilter(units, Steps(level), free=free)

    @cached_property
    def solution(self) -> Solution | None:
        return solve(self._gaussian, self._error)

    @property
    def is_possible(self) -> bool:
        return self.solution is not None

    def quickest_steps(self, error: float) -> Steps:
        """For a search: the loosest that come within `error` of the solution, which must exist."""
        assert self.solution is not None
        return quickest_steps(self._gaussian, self.solution, error)[0]

    def estimate(self, rmse: float, *_: object) -> tuple[Estimate, list[str]] | None:
        if self._gaussian_fails_by_rounding():
            raise OutOfReach(
                "some rates are over 1e9 times faster than the observations, and undo one another, "
                "so rounding hides the slower ones; lower them, or write the model with those "
                "reactions at their equilibrium"
            )
        if self.solution is None or self.solution.log_likelihood == -math.inf:
            return None  # particles say where
        value, error, _, work = self.solution
        if error > rmse:
            raise OutOfReach(
                f"the shortest steps still change the log-likelihood by {error:.2g}; the "
                "model may be chaotic, so give it some noise, or use a shorter series"
            )
        is_random = self.units.templates[0].structure().random
        how = "Kalman filter" if is_random else "no noise, so solved as an ODE"
        return Estimate(value, 0.0, error, work, f"exact: {how}"), []

    def _gaussian_fails_by_rounding(self) -> bool:
        return not self.is_possible and any(each.rounded_runs for each in self._gaussian.filters)


def quickest_steps(
    gaussian: GaussianFilter,
    solution: Solution,
    error: float,
    evaluate: Callable[[GaussianFilter], np.ndarray] = GaussianFilter.by_unit,
) -> tuple[Steps, float]:
    """The loosest that come within `error` of the solution, with their own error."""
    for tolerance, negligible in _LOOSER if gaussian.is_adaptive else ():
        gaussian.tighten(own := solution.steps._replace(tolerance=tolerance, negligible=negligible))
        if (change := abs(evaluate(gaussian).sum() - solution.log_likelihood)) <= error:
            return own, max(change, solution.error)
    return solution.steps, solution.error


def solve(
    gaussian: GaussianFilter,
    error: float,
    evaluate: Callable[[GaussianFilter], np.ndarray] = GaussianFilter.by_unit,
) -> Solution | None:
    """Tighten the steps until that changes the total by under `error`, or no tighter ones exist.

    None if the filter fails, or finds the model outside what the formulas proved. Particles then
    either do better or name the cause.

    A component that has all but vanished is at first followed only roughly. It may matter again
    later, so a second solution follows it all the way down. Rounding can make that one crawl.
    """
    steps = Steps(gaussian.steps.level)
    rough = _tightened(gaussian, steps, error, evaluate)
    if not any(each.has_vanished for each in gaussian.filters):
        return rough
    most = min(steps.most, _THOROUGH_EFFORT * gaussian.work // len(gaussian.units))
    thorough = _tightened(gaussian, steps._replace(negligible=0.0, most=most), error, evaluate)
    if rough and (
        thorough is None
        or abs(thorough.log_likelihood - rough.log_likelihood) <= error + thorough.error
        and rough.error <= max(error, thorough.error)
    ):
        return rough
    return thorough and thorough._replace(steps=thorough.steps._replace(most=steps.most))


def _tightened(
    gaussian: GaussianFilter,
    steps: Steps,
    error: float,
    evaluate: Callable[[GaussianFilter], np.ndarray],
) -> Solution | None:
    """Careful steps are accurate already, so they start from a looser tolerance. Plain steps are
    chosen in their place if those prove as good."""
    careful, found, before = careful_steps(gaussian.units, steps), None, np.zeros(0)

    def change_from(others: np.ndarray) -> float:
        differ = values != others  # both may be -inf
        return float(np.abs(values[differ] - others[differ]).sum())

    for tolerance in _TOLERANCES[careful == steps :]:
        looser = gaussian.steps
        gaussian.tighten(careful._replace(tolerance=tolerance))
        values = evaluate(gaussian)
        if not (total := float(values.sum())) < math.inf:
            break
        if not gaussian.is_adaptive:
            return Solution(total, 0.0, steps._replace(tolerance=tolerance), gaussian.work)
        if len(before) and (change := change_from(before)) <= error:
            if careful != steps:
                gaussian.tighten(plain := steps._replace(tolerance=tolerance))
                looser = plain if change_from(evaluate(gaussian)) <= error else looser
            return Solution(total, change, looser, gaussian.work)
        if len(before):
            found = Solution(total, change, gaussian.steps, gaussian.work)
        before = values
    return found
