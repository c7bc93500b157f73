"""P(Y < y), P(Y = y) and P(Y > y) for one column of an observation, given each of many states.

Only `log_density` is needed: it is summed over counts, or integrated, outward from y on a geometric
grid. That resolves any scale of noise, and keeps a far outlier's digits.
"""

import numpy as np

from .._problem.problem import Problem

_RATIO = 0.22  # the log of the ratio of neighbouring distances
_FINE_RATIO = 0.05  # for a prediction that is exact, so that the grid does not spoil it


def _continuous_grid(scale: float, is_fine: bool) -> tuple[np.ndarray, np.ndarray]:
    ratio, nearest, furthest = (_FINE_RATIO, -22, 12) if is_fine else (_RATIO, -16, 6)
    distances = scale * np.exp(np.arange(nearest, furthest, ratio))
    return distances, ratio * distances


def _count_grid(scale: float, is_fine: bool) -> tuple[np.ndarray, np.ndarray]:
    ratio = (_FINE_RATIO if is_fine else _RATIO) / 3
    distances = np.unique(np.round(np.exp(np.arange(0, np.log(60 * scale + 200), ratio))))
    widths = np.gradient(distances)
    return distances, widths


class Tails:
    """For counts, or for a continuous variable."""

    def __init__(self, problem: Problem, column: int, is_count: bool, is_fine: bool) -> None:
        self._column, self._is_count = column, is_count
        values = problem.series.values[:, column]
        scale = np.nanstd(values) + 0.01 * np.nanmax(np.abs(values)) or 1.0
        self._distances, self._widths = (_count_grid if is_count else _continuous_grid)(
            scale, is_fine
        )

    def log_densities(self, problem: Problem, index: int, states: np.ndarray) -> np.ndarray:
        """A row for each column of `states`, over the grid about this observation."""
        series, side = problem.series, len(self._distances)
        rows = np.full((series.values.shape[1], 2 * side + 1), np.nan)
        rows[self._column] = series.values[index, self._column] + np.concatenate(
            [-self._distances, [0], self._distances]
        )
        logs = problem.log_density_table(rows, states, series.stamps[index])
        logs[np.isnan(logs)] = -np.inf  # outside the density's domain
        return logs

    def probabilities(self, logs: np.ndarray) -> tuple[np.ndarray, float]:
        """The three as rows; and the log of their raw sum, for the likeliest row of `logs`."""
        side, top = len(self._distances), logs.max(axis=1, keepdims=True)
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
