"""The Kalman filter, for the two of the paper's models that are linear and Gaussian."""

import math

import numpy as np

from .._data.series import Series
from .._model.diffusion import Diffusion
from ..models import _built_in_name


def has_kalman_filter(model: Diffusion, level: int | None) -> bool:
    """OU is linear at every level. GBM is linear in log X, but its Euler chain is not."""
    name = _built_in_name(model)
    return name == "ou" or (name == "gbm" and level is None)


def kalman_log_likelihood(model: Diffusion, series: Series, level: int | None) -> np.ndarray:
    """log p(y_1:k) for every k."""
    if not series.is_scalar:
        raise ValueError(
            f"this model observes one number at a time, but y has shape {series.values.shape}"
        )
    p = model._p
    if _built_in_name(model) == "gbm":
        mean, factors = math.log(model._x0), np.ones_like(series.gaps)
        shifts, noises = (p.mu - p.sigma**2 / 2) * series.gaps, p.sigma**2 * series.gaps
    else:
        mean = model._x0
        factors, noises = _ou_transitions(model, series, level)
        with np.errstate(invalid="ignore"):
            shifts = p.mu * (1 - factors)

    variance = total = 0.0
    running: list[float] = []
    rows = np.column_stack([series.values[:, 0], factors, shifts, noises]).tolist()
    for y, factor, shift, noise in rows:
        mean, variance = factor * mean + shift, factor * factor * variance + noise
        if not math.isnan(y):
            error, spread = y - mean, variance + p.tau2
            total -= 0.5 * (math.log(2 * math.pi * spread) + error * error / spread)
            mean, variance = mean + variance / spread * error, variance * p.tau2 / spread
        if not math.isfinite(mean + variance):
            raise ValueError(
                f"the state overflows before observation {len(running) + 1}: "
                "check the sign of theta, or raise the level"
            )
        running.append(total)
    return np.array(running)


def _ou_transitions(
    model: Diffusion, series: Series, level: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Over each gap, X - mu is multiplied by a factor and gains noise of a variance."""
    p, gaps = model._p, series.gaps
    # Overflow is reported by the filter, which knows the observation.
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        if level is None:
            rates = 2 * p.theta * gaps
            averaged_decay = np.where(rates == 0, 1.0, -np.expm1(-rates) / rates)
            return np.exp(-p.theta * gaps), p.sigma**2 * gaps * averaged_decay
        steps = np.maximum(series.intervals, 1) * 2.0**level
        h = gaps / steps
        # The sum of (1 - theta h)^(2j) over the steps, without cancellation at small theta h.
        loss = p.theta * h * (2 - p.theta * h)
        geometric_sum = np.where(loss == 0, steps, -np.expm1(steps * np.log1p(-loss)) / loss)
        return (1 - p.theta * h) ** steps, p.sigma**2 * h * geometric_sum
