"""The likelihood without sampling error, for models that are linear and normal, or scalar."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._data.data import Observed
from .._data.series import MAX_LEVEL, Series, as_series
from .._exact.kalman import has_kalman_filter, kalman_log_likelihood
from .._exact.support import unsupported_feature
from .._model.diffusion import Diffusion
from .._support.checks import whole_number
from .._support.doubts import warn

_MOST_SOLVER_ERROR = 0.002


def exact_log_likelihood(
    model: Diffusion,
    y: Observed,
    *,
    level: int | None = None,
    times: ArrayLike | None = None,
    t0: float | None = None,
) -> float:
    """log p(y_1:n) by a Kalman filter or a grid, with no particles.

    A model gets a Kalman filter if its formulas show that it is linear and normal, or has no noise
    at all; so does the built-in GBM's diffusion. Any other must have a scalar state. It is filtered
    on a grid, which is refined until its estimated error is under 3e-5 sqrt(n). There a random
    `x0` can only be sampled: four million draws from a fixed seed stand for it. That adds a
    standard error, which is measured, and warned of if it is over 0.002.

    Args:
        model: The diffusion and its observation density.
        y: A `Data`, or the observations. NaN is a missing one.
        level: The Euler chain with 2^level steps an interval. Default: the diffusion itself.
        times: The time of each observation. Default: one every `model.interval`.
        t0: The time of `model.x0`. Default: 0.

    Returns:
        The log-likelihood.

    Raises:
        ValueError: With the name of a feature that the grid lacks, such as a vector state, events
            or `p.t`; or if no grid of a workable size covers the filter.

    Examples:
        >>> round(mlpf.exact_log_likelihood(mlpf.models.ou(), [0.3, -0.1]), 4)
        -0.797
    """
    return float(running_exact_log_likelihood(model, y, level=level, times=times, t0=t0)[-1])


def _by_the_gaussian_filter(
    model: Diffusion, series: Series, level: int | None
) -> np.ndarray | None:
    from .._gaussian.filter import UnitFilter
    from .._likelihood.choose import Solved, candidates
    from .._problem.units import Units

    likelihood = next(candidates(Units(model, {"": series}), level, ()))
    units = likelihood.units
    solution = likelihood.solution if isinstance(likelihood, Solved) else None
    if solution is None or not math.isfinite(solution.log_likelihood):
        return None
    warn(*units.doubts)
    if solution.error > _MOST_SOLVER_ERROR:
        warn(
            f"the shortest steps still change the log-likelihood by {solution.error:.2g}; the "
            "model may be chaotic, so give it some noise, or use a shorter series"
        )
    running = UnitFilter(units.problems[0], solution.steps).record().shares.cumsum()
    running[-1] = solution.log_likelihood  # from the tighter steps
    return running


def running_exact_log_likelihood(
    model: Diffusion,
    y: Observed,
    *,
    level: int | None = None,
    times: ArrayLike | None = None,
    t0: float | None = None,
    method: Literal["auto", "grid"] = "auto",
) -> np.ndarray:
    """log p(y_1:k) for every k. `method="grid"` uses the grid even where Kalman's filter exists."""
    series = as_series(model, y, times, t0)
    if level is not None:
        level = whole_number("level", level, 0, MAX_LEVEL)
    feature = unsupported_feature(model, series)
    if (
        method == "auto"
        and not feature
        and has_kalman_filter(model, level)
        and not callable(model._x0)
    ):
        warn(*series.doubts)
        return kalman_log_likelihood(model, series, level)
    if method == "auto" and (solved := _by_the_gaussian_filter(model, series, level)) is not None:
        return solved
    if feature is not None:
        raise ValueError(
            f"the exact likelihood {feature}, unless the model is linear and normal. Use estimate"
        )

    from .._exact.grid import grid_log_likelihood

    return grid_log_likelihood(model, series, level)
