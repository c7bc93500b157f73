"""P(Y < y), P(Y = y) and P(Y > y) for one column of an observation, given each of many states.

Only `log_density` is needed: it is summed over counts, or integrated, outward from y on a geometric
grid. That resolves any scale of noise, and keeps a far outlier's digits.
"""

import math
from typing import NamedTuple

import numpy as np

from .._problem.problem import Problem

_RATIO = 0.22  # the log of the ratio of neighbouring distances
_FINE_RATIO = 0.05  # for a prediction that is exact, so that the grid does not spoil it
REFINEMENTS = 16, 256  # of the grid, to find a narrow density that it stepped over
SLIGHT = 0.02  # a probability that may be left out


class Place(NamedTuple):
    """Where an observation lies in its prediction."""

    probabilities: np.ndarray | None  # below, at and above; None if log_density is no density
    error: float = math.nan  # the log of their sum before it was made 1; NaN if none was taken
    is_partial: bool = False  # for some states, the density was found nowhere


def _grid(
    scale: float, is_count: bool, is_fine: bool, factor: int
) -> tuple[np.ndarray, np.ndarray]:
    """Distances from y, and the width that each stands for."""
    ratio = (_FINE_RATIO if is_fine else _RATIO) / factor
    if is_count:
        distances = np.unique(np.round(np.exp(np.arange(0, np.log(60 * scale + 200), ratio / 3))))
        return distances, np.gradient(distances)
    nearest, furthest = (-22, 12) if is_fine else (-16, 6)
    distances = scale * np.exp(np.arange(nearest, furthest, ratio))
    return distances, ratio * distances


class Tails:
    """For counts, or for a continuous variable. The density must add up to 1 within `tolerance`."""

    def __init__(
        self, problem: Problem, column: int, is_count: bool, is_fine: bool, factor: int = 1
    ) -> None:
        self._column, self._is_count = column, is_count
        self.tolerance = SLIGHT if problem.model.observe else 0.2  # there is then no other way
        values = problem.series.values[:, column]
        scale = np.nanstd(values) + 0.01 * np.nanmax(np.abs(values)) or 1.0
        self._distances, self._widths = _grid(scale, is_count, is_fine, factor)

    def log_densities(self, problem: Problem, index: int, states: np.ndarray) -> np.ndarray:
        """A row for each column of `states`: the grid below this observation, it, and above."""
        series, side = problem.series, len(self._distances)
        rows = np.full((series.values.shape[1], 2 * side + 1), np.nan)
        rows[self._column] = series.values[index, self._column] + np.concatenate(
            [-self._distances, [0], self._distances]
        )
        logs = problem.log_density_table(rows, states, series.stamps[index])
        logs[np.isnan(logs)] = -np.inf  # outside the density's domain
        return logs

    def place_among(
        self, problem: Problem, index: int, states: np.ndarray, weights: np.ndarray
    ) -> Place:
        logs = self.log_densities(problem, index, states)
        if (special := self._without_a_density(logs, weights)) is not None:
            return special
        parts, errors = self._parts(logs)
        error = errors[np.argmax(logs[:, len(self._distances)])]
        for factor in REFINEMENTS:
            if weights[is_missed := ~parts.any(axis=0)].sum() > SLIGHT / 100:
                finer = Tails(problem, self._column, self._is_count, False, factor)
                parts[:, is_missed] = finer._parts(
                    finer.log_densities(problem, index, states[:, is_missed])
                )[0]
        return Place(parts @ weights, error, weights[~parts.any(axis=0)].sum() > SLIGHT)

    def place_in(self, logs: np.ndarray) -> Place:
        """From one row: the log density of the prediction itself."""
        parts, errors = self._parts(logs)
        return self._without_a_density(logs, np.ones(1)) or Place(parts[:, 0], errors[0])

    def _sums(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The three as rows, made to add up to 1; and the log of what they did add up to."""
        side, top = len(self._distances), logs.max(axis=1)
        densities = np.exp(logs - top[:, None])
        below, above = densities[:, :side] @ self._widths, densities[:, side + 1 :] @ self._widths
        parts = np.array([below, densities[:, side] * self._is_count, above])
        totals = parts.sum(axis=0)
        return np.nan_to_num(parts / totals), np.nan_to_num(np.log(totals) + top, nan=-math.inf)

    def _parts(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The grid may miss a narrow peak far from y. Its side then gets all that is left of 1."""
        (parts, errors), side = self._sums(logs), len(self._distances)
        rows = np.flatnonzero(np.isfinite(errors) & (np.abs(errors) > max(self.tolerance, 0.05)))
        rise = logs[rows, side + 1 :].max(axis=1) - logs[rows, :side].max(axis=1)
        peak = 2 * np.where(rise == 0, parts[2, rows] > parts[0, rows], rise > 0)
        own = parts[:, rows] * np.exp(np.minimum(errors[rows], 700))
        own[peak, np.arange(len(rows))] = 0.0
        own[peak, np.arange(len(rows))] = left = 1 - own.sum(axis=0)
        parts[:, rows[left > 0]] = own[:, left > 0]
        return parts, errors

    def _without_a_density(self, logs: np.ndarray, weights: np.ndarray) -> Place | None:
        """Where log_density levels off far from y, it is a censored value's probability."""
        side = len(self._distances)
        ends, near_ends = logs[:, [side - 1, -1]], logs[:, [side - 2, -2]]
        masses = np.where(np.abs(ends - near_ends) < SLIGHT, np.exp(ends), 0.0) * self._widths[-1]
        if weights @ (masses.sum(axis=1) > _RATIO * self.tolerance) <= SLIGHT:
            return None
        if not np.ptp(logs):  # the model ignores this observation
            return Place(np.full(3, math.nan))
        at, (low, high) = weights @ np.exp(logs[:, side]), weights @ np.exp(ends)
        if low < SLIGHT and abs(high - 1) < SLIGHT:
            return Place(np.array([0.0, at, 1 - at]))
        if high < SLIGHT and abs(low - 1) < SLIGHT and logs.max() < 1e-9:
            return Place(np.array([1 - at, at, 0.0]))
        is_too_much = weights @ (self._sums(logs)[1] > self.tolerance) > SLIGHT
        return Place(None) if is_too_much else None
