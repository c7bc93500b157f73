"""What importance weights say: how many draws they are worth, and whether to believe them."""

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .importance import Sample

_MOST_DRAWS_PER_EFFECTIVE = 10


def normalised(log_weights: np.ndarray, power: float = 1.0) -> np.ndarray:
    """A point at which the model failed gets no weight."""
    is_alive = log_weights > -math.inf
    weights = np.zeros(len(log_weights))
    if is_alive.any():
        weights[is_alive] = np.exp(power * (log_weights[is_alive] - log_weights[is_alive].max()))
        weights /= weights.sum()
    return weights


def tempered(log_weights: np.ndarray, size: float) -> tuple[np.ndarray, float]:
    """The weights to the largest power, up to 1, that leaves them this effective size."""
    low, high = -40.0, 0.0
    if np.sum(normalised(log_weights) ** 2) * size > 1:
        for _ in range(12):
            middle = (low + high) / 2
            is_too_uneven = np.sum(normalised(log_weights, math.exp(middle)) ** 2) * size > 1
            low, high = (low, middle) if is_too_uneven else (middle, high)
    return normalised(log_weights, math.exp(high)), math.exp(high)


def influence(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """1, plus the square of each point's most extreme parameter in standard deviations."""
    values = np.where(weights[:, None] > 0, values, 0.0)
    squares = (values - weights @ values) ** 2
    return 1 + np.minimum(np.max(squares / (weights @ squares + 1e-300), axis=1), 50)


def draw_count(weights: np.ndarray) -> int:
    return int(min(len(weights), _MOST_DRAWS_PER_EFFECTIVE / np.sum(weights**2)))


def effective_size(sample: "Sample") -> float:
    """How many independent draws would give the worst parameter's mean as well as the equally
    weighted draws do: its variance over their mean's, with what resampling adds to that.

    It is never more than Kish's size, and is taken on the prior's normal scale too.
    """
    weights = normalised(sample.log_weights)
    if np.count_nonzero(weights) < 2:
        return float(np.count_nonzero(weights))
    count, is_kept = draw_count(weights), weights > 0
    weights, columns = weights[is_kept], np.hstack([sample.points, sample.values])[is_kept]
    fractions = weights * count % 1
    noise = weights**2 + fractions * (1 - fractions) / count**2
    squares = (columns - weights @ columns) ** 2
    return float(
        min(1 / noise.sum(), np.min((weights @ squares + 1e-300) / (noise @ squares + 1e-300)))
    )


def resampled(weights: np.ndarray, rng: np.random.Generator, count: int = 0) -> np.ndarray:
    """Systematic indices. Copies stay side by side, so autocorrelations show their true worth."""
    count = count or draw_count(weights)
    places = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(np.cumsum(weights), places), np.flatnonzero(weights)[-1])


def tail_index(weights: np.ndarray) -> float:
    """Hill's estimate of the largest weights' Pareto shape. Past 0.7, averages are unreliable."""
    ranked = np.sort(weights[weights > 0])
    count = int(min(3 * math.sqrt(len(ranked)), len(ranked) / 5))
    return float(np.mean(np.log(ranked[-count:] / ranked[-count - 1]))) if count else math.inf


def failed_share(sample: "Sample") -> float:
    """The posterior mass that failed points would have, with their nearest neighbours' weights."""
    has_failed = np.isnan(sample.log_weights)
    if not has_failed.any():
        return 0.0
    from scipy.spatial import KDTree

    weights, scaled = normalised(sample.log_weights), sample.points / sample.points.std(axis=0)
    nearest = KDTree(scaled[~has_failed]).query(scaled[has_failed])[1]
    missing = weights[~has_failed][nearest].sum()
    return float(missing / (1 + missing))
