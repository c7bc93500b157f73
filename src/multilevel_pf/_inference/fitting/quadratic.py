"""The gradient and the curvature of a noisy function, with their errors, from random lines.

The points of one line share their random numbers. Five points give differences at two radii, whose
extrapolation is free of the cubic and quartic terms. Those would pull a skewed likelihood's maximum
toward its mean, and make a curved ridge look short.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# From offsets, and a number for each that says which share noise, to the function's values.
Function = Callable[[np.ndarray, np.ndarray], np.ndarray]
_SHARES = np.linspace(0, 1, 11)


class Quadratic(NamedTuple):
    """f(u) = value + gradient' u - u' curvature u / 2"""

    value: float
    variance: float  # of one evaluation
    gradient: np.ndarray
    gradient_error: float  # of each component
    curvature: np.ndarray
    curvature_error: float  # of an entry; infinite if there were too few lines to tell
    skew: float  # the size of the third derivatives, if they stand out from the noise
    misfit: float  # the curvature's change along a line, as far as it stands out
    lines: int
    lost: float  # the share of lines that met a point with no likelihood


def coefficient_count(d: int) -> int:
    return d * (d + 1) // 2


def _directions(d: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random orthogonal frames, scaled so that each component has a mean square of 1."""
    frames = np.linalg.qr(rng.standard_normal((-(-count // d), d, d)))[0]
    return math.sqrt(d) * frames.reshape(-1, d)


def measure(
    function: Function,
    d: int,
    radius: float,
    count: int,
    is_careful: bool,
    rng: np.random.Generator,
) -> Quadratic | None:
    """None if too few lines have a likelihood all along. The curvature is taken to be near I."""
    directions = _directions(d, count, rng)
    places = radius * np.array([0, 1, -1, 0.5, -0.5][: 5 if is_careful else 3])
    offsets = (directions[:, None] * places[:, None]).reshape(-1, d)
    streams = np.repeat(np.arange(len(directions)), len(places))
    values = function(offsets, streams).reshape(len(directions), -1)
    is_whole = (values > -1e50).all(axis=1)
    if is_whole.sum() < max(d + 2, 0.5 * len(values)):
        return None
    directions, values = directions[is_whole], values[is_whole]
    slopes = (values[:, 1::2] - values[:, 2::2]) / (2 * places[1::2])
    bends = (2 * values[:, :1] - values[:, 1::2] - values[:, 2::2]) / places[1::2] ** 2
    variance = float(values[:, 0].var(ddof=1))
    gradient, gradient_error = _extrapolated_fit(directions, slopes)
    curvature, curvature_error = _curvature(directions, bends)
    # The two radii's slopes differ by f''' r^2 / 8, and their bends by f'''' r^2 / 16.
    odd, even = (np.mean((each[:, 0] - each[:, -1]) ** 2) for each in (slopes, bends))
    skew = 8 * math.sqrt(max(odd - 2.5 * variance / radius**2, 0)) / (radius**2 * d**1.5)
    quartic = math.sqrt(max(even - 70 * variance / radius**4, 0)) / d
    return Quadratic(
        value=float(values[:, 0].mean()),
        variance=variance,
        gradient=gradient,
        gradient_error=gradient_error,
        curvature=curvature,
        curvature_error=curvature_error,
        skew=skew,
        misfit=max(quartic, skew * radius * math.sqrt(d) / 8) / max(abs(bends[:, 0].mean()) / d, 1),
        lines=len(values),
        lost=1 - float(is_whole.mean()),
    )


def _extrapolated_fit(design: np.ndarray, differences: np.ndarray) -> tuple[np.ndarray, float]:
    """Least squares, and a coefficient's root mean square error.

    `differences` has a column for each radius. Extrapolating to a radius of zero removes a bias and
    adds noise, so it is taken only as far as lowers the error.
    """
    inverse = np.linalg.pinv(design.T @ design)
    shares = _SHARES if differences.shape[1] > 1 else np.zeros(1)
    correction = 4 / 3 * (differences[:, -1] - differences[:, 0])
    targets = np.column_stack([differences[:, :1] + np.outer(correction, shares), correction])
    fits = inverse @ design.T @ targets
    residuals = np.sum((targets - design @ fits) ** 2, axis=0) / (len(design) - len(inverse))
    *variances, correction_variance = residuals * np.diag(inverse).mean()
    bias_squared = max(np.mean(fits[:, -1] ** 2) - correction_variance, 0.0)
    squares = variances + (1 - shares) ** 2 * bias_squared
    return fits[:, np.argmin(squares)], math.sqrt(squares.min())


def _curvature(directions: np.ndarray, bends: np.ndarray) -> tuple[np.ndarray, float]:
    """H from v'Hv = bend. With too few lines, the least change from a multiple of I."""
    d, (rows, columns) = directions.shape[1], np.triu_indices(directions.shape[1])
    factors = np.where(rows == columns, 1, math.sqrt(2))
    design, curvature = directions[:, rows] * directions[:, columns] * factors, np.zeros((d, d))
    if len(design) > design.shape[1] + 2:
        entries, error = _extrapolated_fit(design, bends)
    else:
        typical = bends[:, 0].mean() / d * (rows == columns)
        ridge = 2.0 * d * d * np.eye(design.shape[1])
        change = np.linalg.solve(
            design.T @ design + ridge, design.T @ (bends[:, 0] - design @ typical)
        )
        entries, error = typical + change, math.inf
    curvature[rows, columns] = curvature[columns, rows] = entries / factors
    return curvature, error
