"""The likelihood without sampling error, for models with a scalar state."""

from typing import Any, Literal

import numpy as np

from .._data.series import MAX_LEVEL, as_series
from .._model.diffusion import Diffusion
from .._support.checks import whole_number
from .kalman import has_kalman_filter, kalman_log_likelihood


def exact_log_likelihood(
    model: Diffusion, y: Any, *, level: int | None = None, times: Any = None, t0: float = 0.0
) -> float:
    """log p(y_1:n) of a model with a scalar state and a fixed x0, without sampling error.

    The built-in OU, and the built-in GBM's diffusion, get a Kalman filter. Everything else is
    filtered on a grid, which is refined until its estimated error is under 3e-5 sqrt(n).

    Args:
        model: The diffusion and its observation density.
        y: The observations. NaN is a missing one.
        level: The Euler chain with 2^level steps an interval. Default: the diffusion itself.
        times: The time of each observation. Default: one every `model.interval`.
        t0: The time at which the state is `model.x0`.

    Raises:
        ValueError: If the state is a vector, x0 is random, or no grid of a workable size both
            resolves one step's noise and covers the filter.
    """
    return float(running_exact_log_likelihood(model, y, level=level, times=times, t0=t0)[-1])


def running_exact_log_likelihood(
    model: Diffusion,
    y: Any,
    *,
    level: int | None = None,
    times: Any = None,
    t0: float = 0.0,
    method: Literal["auto", "grid"] = "auto",
) -> np.ndarray:
    """log p(y_1:k) for every k. `method="grid"` uses the grid even where Kalman's filter exists."""
    series = as_series(model, y, times, t0)
    if level is not None:
        level = whole_number("level", level, 0, MAX_LEVEL)
    if callable(model.x0):
        raise ValueError(
            "the exact likelihood needs a fixed x0, but this model's is random. "
            "Use a particle filter"
        )
    if isinstance(model.x0, tuple):
        raise ValueError(
            f"the exact likelihood needs a scalar state, but x0 is the vector {model.x0}. "
            "Use a particle filter"
        )
    if method == "auto" and has_kalman_filter(model, level):
        return kalman_log_likelihood(model, series, level)

    from .grid import grid_log_likelihood  # Numba and SciPy, which Kalman's filter does without

    return grid_log_likelihood(model, series, level)
