"""Importance weights, along the last axis. A draw at which the model failed has a NaN."""

import math

import numpy as np

_LEAST_LOG_POWER, _BISECTIONS = -40.0, 12


def normalised(log_weights: np.ndarray, power: np.ndarray | float = 1.0) -> np.ndarray:
    """The weights to this power, made to add up to 1. They are all 0 if no draw is possible."""
    logs = np.where(log_weights > -math.inf, log_weights, -math.inf)
    with np.errstate(invalid="ignore"):
        weights = np.nan_to_num(np.exp(power * (logs - logs.max(axis=-1, keepdims=True))))
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1.0)


def effective_count(weights: np.ndarray) -> np.ndarray:
    """Kish's effective sample size."""
    return weights.sum(axis=-1) ** 2 / np.maximum(np.sum(weights**2, axis=-1), np.finfo(float).tiny)


def tempered(log_weights: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The weights to the largest power, up to 1, that leaves this effective size; and the power."""
    high = np.zeros((*log_weights.shape[:-1], 1))
    low = _LEAST_LOG_POWER * (effective_count(normalised(log_weights)) < size)[..., None]
    for _ in range(_BISECTIONS * bool(low.any())):
        middle = (low + high) / 2
        is_too_uneven = (effective_count(normalised(log_weights, np.exp(middle))) < size)[..., None]
        low, high = np.where(is_too_uneven, low, middle), np.where(is_too_uneven, middle, high)
    return normalised(log_weights, np.exp(high)), np.exp(high[..., 0])


def systematic_picks(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """For each row of log-weights, `count` sorted indices."""
    sums = np.cumsum(np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), axis=1)
    shifts = rng.uniform(1e-9, 1 - 1e-9, (len(sums), 1))
    reached = (sums * (count / sums[:, -1:]) + shifts).astype(np.int64)
    copies = np.diff(reached, axis=1, prepend=0).ravel()
    return np.repeat(np.tile(np.arange(sums.shape[1]), len(sums)), copies).reshape(len(sums), count)
