"""The likelihood of a model for which the Gaussian filter is exact, with the solver's own error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compiler.steps.scales import Scale
from .._problem.units import Units
from .filter import MOST_COMPONENTS, STEPS_TO_SEE_A_FEATURE, GaussianFilter, Steps

_TOLERANCES = (1e-7, 1e-9, 1e-11, 1e-13)  # of a step; each is judged by the next
PRECISE = 1e-5  # in log units. The tighter of two runs that agree so well is a hundred times closer


class Solution(NamedTuple):
    log_likelihood: float
    error: float
    steps: Steps  # the cheapest that were found to be as good
    work: int


def is_exact(
    units: Units, is_given_start: bool = False, free: frozenset[int] = frozenset()
) -> bool:
    is_small = units.templates[0].state.dimension <= MOST_COMPONENTS
    return is_small and GaussianFilter(units, Steps(), is_given_start, free).is_exact


def on_logs_if_linear(units: Units, level: int | None, free: frozenset[int] = frozenset()) -> Units:
    """A state that grows in proportion, as a price does, may be linear and normal as a logarithm.

    That is not so of its Euler chain. A start that is not positive then fails, as NaN.
    """
    logs = units.templates[0].code.grows_in_proportion
    if level is not None or not logs:
        return units
    on_logs = units.rescaled([Scale(c, "log") for c in logs])
    return on_logs if is_exact(on_logs, True, free) else units


def careful_steps(units: Units, steps: Steps) -> Steps:
    """Error control alone would stride over a pulse that none of its stages lands on."""
    can_hide = any(any(each.code.can_hide_a_feature) for each in units.templates)
    return steps._replace(least=STEPS_TO_SEE_A_FEATURE) if can_hide else steps


def solve(
    units: Units,
    level: int | None,
    error: float = PRECISE,
    evaluate: Callable[[GaussianFilter], np.ndarray] = GaussianFilter.by_unit,
    is_given_start: bool = False,
) -> Solution | None:
    """Tighten the steps until that changes the total by under `error`, or no tighter ones exist.

    None if the filter fails, or finds the model outside what the formulas proved. Particles then
    either do better or name the cause.
    """
    steps, before = Steps(level, tolerance=_TOLERANCES[0]), np.zeros(0)
    gaussian = GaussianFilter(units, steps, is_given_start)
    for index, tolerance in enumerate(_TOLERANCES):
        if index:
            gaussian.tighten(careful_steps(units, steps._replace(tolerance=tolerance)))
        values = evaluate(gaussian)
        total = float(values.sum())
        if math.isnan(total) or total == math.inf:
            return None
        if not gaussian.is_adaptive:
            return Solution(total, 0.0, steps, gaussian.work)
        if index:
            has_changed = values != before
            change = float(np.abs(values[has_changed] - before[has_changed]).sum())
            if change <= error or tolerance == _TOLERANCES[-1]:
                good = steps if change <= error else gaussian.steps
                return Solution(total, change, good, gaussian.work)
        steps, before = gaussian.steps, values
    return None
