"""What a posterior's weights say: how many draws they are worth, and whether to believe them."""

import math

import numpy as np

from ..._sampling.sampler import Sample
from ..._sampling.tempering import chain_size
from ..._sampling.weights import effective_count, normalised

_MOST_DRAWS_PER_EFFECTIVE, _LEAST_TAIL, _MOST_INFLUENCE = 10, 5, 50
_HEAVIEST_TAIL = 0.7
_UNEVEN = 5.0  # times a typical weight. If none is so large, the shape of their tail is no matter
_FURTHEST, _TINY = 1e100, np.finfo(float).tiny


def _squared_scores(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A vague prior's draws can be so large that their squares would overflow."""
    values = np.clip(values, -_FURTHEST, _FURTHEST)
    squares = (values - weights @ values) ** 2
    return np.minimum(squares / (weights @ squares + _TINY), _FURTHEST)


def influence(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """1, plus the square of each point's most extreme parameter in standard deviations."""
    return 1 + np.minimum(_squared_scores(values, weights).max(axis=1), _MOST_INFLUENCE)


def draw_count(weights: np.ndarray) -> int:
    """How many equally weighted draws stand for these."""
    return int(min(len(weights), _MOST_DRAWS_PER_EFFECTIVE * effective_count(weights)))


def effective_size(sample: Sample, values: np.ndarray, is_of_chains: bool) -> float:
    """How many independent draws would give the worst parameter's mean as well as the equally
    weighted draws do: its variance over their mean's, with what resampling adds to that.

    It is never more than Kish's size, and is taken in the coordinates without bounds too.
    """
    weights = normalised(sample.log_weights)
    if np.count_nonzero(weights) < 2:
        return float(np.count_nonzero(weights))
    fractions = weights * (count := draw_count(weights)) % 1
    noise = weights**2 + fractions * (1 - fractions) / count**2
    squares = _squared_scores(columns := np.hstack([sample.points, values]), weights)
    if is_of_chains:
        return chain_size(np.sqrt(squares) * np.sign(columns - weights @ columns), weights)
    return float(1 / max(noise.sum(), (noise @ squares).max()))


def pareto_shape(weights: np.ndarray) -> float:
    """Of the largest weights, as in Pareto-smoothed importance sampling (Vehtari et al., 2024).

    A generalised Pareto law is fitted to their excesses by Zhang and Stephens's (2009) method.
    Past 0.7, averages are unreliable.
    """
    count = int(min(3 * math.sqrt(len(weights)), len(weights) / 5))
    ranked = np.sort(weights)[-count - 1 :]
    excesses = (ranked[1:] - ranked[0])[ranked[1:] > ranked[0]]
    if len(excesses) < _LEAST_TAIL:
        return math.inf if ranked[0] < ranked[-1] / 2 else 0.0
    count, grid = len(excesses), 30 + int(math.sqrt(len(excesses)))
    spacing = (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (
        3 * excesses[int(count / 4 + 0.5) - 1]
    )
    rates = 1 / excesses[-1] + spacing
    shapes = np.log1p(-rates[:, None] * excesses).mean(axis=1)
    chances = normalised(count * (np.log(-rates / shapes) - shapes - 1))
    shape = np.log1p(-(chances @ rates) * excesses).mean()
    return float((count * shape + 5) / (count + 10))  # drawn a little toward 0.5


def heavy_tail(weights: np.ndarray) -> float | None:
    """The Pareto shape, if it is too large to trust."""
    is_uneven = weights.max() > _UNEVEN * (weights @ weights)
    return shape if is_uneven and (shape := pareto_shape(weights)) > _HEAVIEST_TAIL else None


def failed_share(sample: Sample) -> float:
    """The posterior mass that failed points would have, with their nearest neighbours' weights."""
    has_failed = np.isnan(sample.log_weights)
    if not has_failed.any():
        return 0.0
    from scipy.spatial import KDTree

    weights, points = normalised(sample.log_weights), sample.points
    scores = np.sqrt(_squared_scores(points, weights)) * np.sign(points - weights @ points)
    nearest = KDTree(scores[~has_failed]).query(scores[has_failed])[1]
    missing = weights[~has_failed][nearest].sum()
    return float(missing / (1 + missing))
