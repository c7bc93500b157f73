"""What the information leaves out of the curvature, learnt from the steps.

This is the structured secant method of Dennis, Gay and Welsch (1981), as Bunch, Gay and Welsch
(1993) apply it to likelihoods. Arrays have a row for each function.
"""

import numpy as np

from .differences import Derivatives


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[:, :, None] * right[:, None]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.sum(left * right, axis=1, keepdims=True)


class Secant:
    def __init__(self, count: int, size: int) -> None:
        self._points, self._slopes = np.full((2, count, size), np.nan)
        self._information, self._rest = np.zeros((2, count, size, size))

    def curvature(self, rows: np.ndarray, points: np.ndarray, found: Derivatives) -> np.ndarray:
        """The information; with the rest, if that foretold the last step's change of slope
        better."""
        steps, change = points - self._points[rows], self._slopes[rows] - found.slopes
        unexplained = change - _times(self._information[rows] + found.curvature, steps) / 2
        bend, missed = _dot(steps, change), _dot(steps, unexplained)
        learnt = _dot(steps, _times(self._rest[rows], steps))
        rest = self._rest[rows] * np.fmin(np.abs(missed / learnt), 1.0)[..., None]
        wrong, along = unexplained - _times(rest, steps), change / bend
        rest += _outer(wrong, along) + _outer(along, wrong - _dot(wrong, steps) * along)
        self._rest[rows] = rest = np.where((bend > 0)[..., None], rest, 0.0)
        self._points[rows], self._slopes[rows], self._information[rows] = points, *found
        return found.curvature + rest * (np.abs(missed - learnt) < np.abs(missed))[..., None]
