"""P(Y < y), P(Y = y) and P(Y > y) for one column of an observation, given each of many states.

Only `log_density` is needed: it is summed over counts, or integrated, outward from y on a geometric
grid. That resolves any scale of noise, and keeps a far outlier's digits.
"""

import numpy as np

from .._filters.problem import Problem

_RATIO = 0.22  # the log of the ratio of neighbouring distances


def _continuous_grid(scale: float) -> tuple[np.ndarray, np.ndarray]:
    distances = scale * np.exp(np.arange(-16, 6, _RATIO))
    return distances, _RATIO * distances


def _count_grid(scale: float) -> tuple[np.ndarray, np.ndarray]:
    distances = np.unique(np.round(np.exp(np.arange(0, np.log(60 * scale + 200), _RATIO / 3))))
    widths = np.gradient(distances)
    return distances, widths


class Tails:
    """For counts, or for a continuous variable."""

    def __init__(self, problem: Problem, column: int, is_count: bool) -> None:
        self._column, self._is_count = column, is_count
        values = problem.series.values[:, column]
        scale = np.nanstd(values) + 0.01 * np.nanmax(np.abs(values)) or 1.0
        self._distances, self._widths = (_count_grid if is_count else _continuous_grid)(scale)

    def __call__(
        self, problem: Problem, index: int, states: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The three probabilities as rows; and the log of their raw sum at the likeliest state."""
        series, side = problem.series, len(self._distances)
        rows = np.full((series.values.shape[1], 2 * side + 1), np.nan)
        rows[self._column] = series.values[index, self._column] + np.concatenate(
            [-self._distances, [0], self._distances]
        )
        logs = problem.log_density_table(rows, states, series.times[index])
        logs[np.isnan(logs)] = -np.inf  # outside the density's domain
        top = logs.max(axis=1, keepdims=True)
        with np.errstate(invalid="ignore", divide="ignore"):
            densities = np.exp(logs - top)
            parts = np.array(
                [
                    densities[:, :side] @ self._widths,
                    densities[:, side] * self._is_count,
                    densities[:, side + 1 :] @ self._widths,
                ]
            )
            totals, likeliest = parts.sum(axis=0), np.argmax(logs[:, side])
            return np.nan_to_num(parts / totals), float(
                np.log(totals[likeliest]) + top[likeliest, 0]
            )
