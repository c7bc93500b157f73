"""A smooth function near one point, from noisy values, with the errors of its derivatives.

It is a Gaussian process with a polynomial kernel. The linear terms are free. The sizes of the
quadratic terms, and of the cubic and quartic ones, are the largest that the values do not rule out.
So where the Gaussian filter is good, few values show that little is left; and where the function is
far from quadratic, the errors say so.
"""

import math
from typing import NamedTuple

import numpy as np

_SIZES = 0.01 * 1.5 ** np.arange(45)  # of the quadratic terms, at a distance of 1
_SKEWS = (0.25, 0.55, 1.2)  # the higher terms' size, beside theirs
_PLAUSIBLE = 0.7  # log units of marginal likelihood


class Observations(NamedTuple):
    """Values on one `stencil` share noise of variance `shared`. Each batch has its own mean."""

    points: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    shared: np.ndarray
    stencils: np.ndarray
    batches: np.ndarray

    def joined(self, other: "Observations") -> "Observations":
        return Observations(*map(np.concatenate, zip(self, other, strict=True)))

    def where(self, is_kept: np.ndarray) -> "Observations":
        return Observations(*(part[is_kept] for part in self))


def _curved(left: np.ndarray, right: np.ndarray, skew: float) -> np.ndarray:
    products = left @ right.T
    squares = products * products
    lengths = np.outer(np.sum(left * left, axis=1), np.sum(right * right, axis=1))
    return squares + lengths / 2 + skew**2 * (squares + lengths / 4) * (products + squares)


class Regression:
    """The points should lie within about 1 of the origin."""

    def __init__(self, seen: Observations) -> None:
        self._points = points = seen.points
        is_together = seen.batches[:, None] == seen.batches
        values = seen.values - is_together @ seen.values / is_together.sum(axis=1)
        self._free = 100 * (1 + np.mean(values**2))
        noise = np.diag(seen.variances + 1e-9 * self._free)
        noise += seen.shared * (seen.stencils[:, None] == seen.stencils)
        root = np.linalg.cholesky(noise + self._free * (is_together + points @ points.T))
        whitening = np.linalg.inv(root)
        kernels = np.array([whitening @ _curved(points, points, k) @ whitening.T for k in _SKEWS])
        bends, directions = np.linalg.eigh(kernels)
        projected = (whitening @ values) @ directions
        variances = 1 + _SIZES[:, None, None] ** 2 * np.maximum(bends, 0)
        logs = -0.5 * np.sum(projected**2 / variances + np.log(variances), axis=2)
        self.log_marginal = float(logs.max() - np.log(root.diagonal()).sum())
        rows, columns = np.nonzero(logs > logs.max() - _PLAUSIBLE)
        best = np.argmax(_SIZES[rows] * np.sqrt(np.take(_SKEWS, columns)))
        row, column = rows[best], columns[best]
        self.size, self.skew = float(_SIZES[row]), _SKEWS[column]
        self._whitening = (directions[column] / np.sqrt(variances[row, column])).T @ whitening
        self._weights = self._whitening.T @ (self._whitening @ values)
        self._slopes = self._free * self._weights @ points

    def _covariance(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self._free * left @ right.T + self.size**2 * _curved(left, right, self.skew)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The value less that at the origin. Only the linear part goes on past the points."""
        lengths = np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1.0)
        near = points * (1 + 0.3 * np.tanh((lengths - 1) / 0.3)) / lengths
        curved = _curved(near, self._points, self.skew) @ self._weights
        return points @ self._slopes + self.size**2 * curved

    def errors(self, points: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        """Of each row of `contrasts` times the values at these points."""
        explained = self._whitening @ self._covariance(self._points, points) @ contrasts.T
        prior = np.sum(contrasts @ self._covariance(points, points) * contrasts, axis=1)
        return np.sqrt(np.maximum(prior - np.sum(explained**2, axis=0), 0.0))

    @property
    def misfit(self) -> float:
        """The size of the terms past the quadratic."""
        return math.sqrt(2) * self.size * self.skew

    @property
    def steepness(self) -> float:
        """At the origin."""
        return float(np.linalg.norm(self._slopes))
