"""Newton's method in a trust region, for a batch of log densities at once.

Derivatives are taken by differences along the curvature's own axes. Where the observations' scores
can be had, their outer product is the curvature until the gains are small (Berndt et al. 1974).
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .differences import Derivatives, Functions, by_differences
from .trust_region import Quadratic, Region, search

ACCURACY = 0.1  # in log units: how close a maximum is promised to be
WIDEST_AXIS, _NARROWEST_SCORE = 0.3, 1e-5  # in units; a shorter difference is lost to rounding
_MOST_ITERATIONS = 150


class Maximum(NamedTuple):
    """The best point so far. In a batch, each field but the last has a row for each function."""

    point: np.ndarray
    value: Any
    curvature: np.ndarray  # minus the Hessian
    units: np.ndarray  # a large move in each coordinate
    has_converged: Any = False
    is_rough: bool = False

    def root(self, widest: float = 1.0, narrowest: float = 0.0) -> np.ndarray:
        """A root of the covariance, whose axes are between these lengths in units."""
        units = self.units[..., None]
        bends, directions = np.linalg.eigh(self.curvature * units * units.swapaxes(-1, -2))
        lengths = np.maximum(1 / np.sqrt(np.abs(bends) + widest**-2), narrowest)
        return units * directions * lengths[..., None, :]

    def distance(self, point: np.ndarray) -> float:
        """How many standard errors away a point is."""
        return float(np.linalg.norm(np.linalg.solve(self.root(), point - self.point)))

    def rows(self, index: Any) -> "Maximum":
        parts: list[Any] = [np.asarray(part)[index] for part in self[:-1]]
        parts.append(self.is_rough)
        return Maximum(*parts)


class Objective(NamedTuple):
    values: Functions  # -inf where there is none
    step: float  # of a difference, in standard errors
    tolerance: float  # a gain that is too small to go on for
    is_central: bool = True
    units: Callable[[np.ndarray], np.ndarray] = np.ones_like  # at each row of points
    scores: Callable[[np.ndarray, np.ndarray], Derivatives] | None = None  # at points, along axes
    needs_a_hessian: bool = True  # or else the scores' curvature will do to the end


def measured(
    objective: Objective, rows: np.ndarray, top: Maximum, axes: np.ndarray
) -> tuple[Maximum, np.ndarray]:
    """The same points with their curvature, and their slopes. Either may not be finite."""

    def drops(offsets: np.ndarray) -> np.ndarray:
        points = top.point[:, None] + offsets @ axes.swapaxes(1, 2)
        return top.value[:, None] - objective.values(rows, points)

    if objective.scores is None:
        found = by_differences(drops, top.point.shape[1], objective.is_central)
    else:
        found = objective.scores(top.point, axes)
    inverse = np.linalg.inv(axes / top.units[..., None]) / top.units[:, None]
    curvature = inverse.swapaxes(1, 2) @ found.curvature @ inverse
    slopes = (found.slopes[:, None] @ inverse)[:, 0]
    return top._replace(curvature=curvature, units=objective.units(top.point)), slopes


def _stepped(
    objective: Objective, rows: np.ndarray, top: Maximum, slopes: np.ndarray, region: Region
) -> tuple[Maximum, np.ndarray, np.ndarray]:
    """The points after a step, their gains, and the gains predicted within one unit."""
    units = top.units[..., None]
    bends, directions = np.linalg.eigh(top.curvature * units * units.swapaxes(1, 2))
    axes = (units * directions).swapaxes(1, 2)
    model = Quadratic((axes @ slopes[..., None])[..., 0], bends)

    def gains_at(own: np.ndarray, steps: np.ndarray) -> np.ndarray:
        points = top.point[own, None] + steps[:, None] @ axes[own]
        return objective.values(rows[own], points)[:, 0] - top.value[own]

    steps, gains = search(
        gains_at, model, region, objective.tolerance, is_sized=objective.scores is not None
    )
    moved = top._replace(point=top.point + (steps[:, None] @ axes)[:, 0], value=top.value + gains)
    return moved, gains, model.gains(model.best_steps(np.ones(len(rows))))


def ascent(objective: Objective, start: Maximum) -> Iterator[Maximum]:
    """The best points after each iteration, so that a caller can stop early.

    A climb ends when a step gains less than the tolerance: once if that was predicted, and
    otherwise twice running. It has converged if little more was predicted.
    """
    top, count = start.rows(np.arange(len(start.point))), len(start.point)
    regions, stalls, shares = np.ones((2, count)), np.zeros(count), np.ones(count)
    active, tolerance = np.flatnonzero(np.isfinite(top.value)), objective.tolerance
    top.has_converged[:] = False
    for _ in range(_MOST_ITERATIONS):
        if not len(active):
            return
        with np.errstate(all="ignore"):
            own, by_scores = top.rows(active), objective.scores is not None
            axes = own.root(WIDEST_AXIS, _NARROWEST_SCORE * by_scores) * objective.step
            own, slopes = measured(objective, active, own, shares[active, None, None] * axes)
            # Differences that leave the function's domain are tried shorter, on the other side.
            is_known = np.isfinite(own.curvature * own.units[:, None] ** 2 + slopes[:, None]).all(
                (1, 2)
            )
            shares[active] = np.where(is_known, 1.0, shares[active] / -4)
            rows, region = active[is_known], Region(*regions[:, active[is_known]])
            if len(rows):
                own, gains, predicted = _stepped(
                    objective, rows, own.rows(is_known), slopes[is_known], region
                )
                regions[:, rows] = region
                if by_scores and objective.needs_a_hessian:
                    if gains.max() < ACCURACY:
                        objective, regions[:] = objective._replace(scores=None), 1.0
                else:
                    stalls[rows] = (stalls[rows] + 1 + (predicted < tolerance)) * (
                        gains < tolerance
                    )
                is_close = predicted < ACCURACY / 2 + 4 * tolerance
                own = own._replace(has_converged=(stalls[rows] >= 2) & is_close)
                for whole, part in zip(top[:-1], own[:-1], strict=True):
                    whole[rows] = part
        active = active[(stalls[active] < 2) & (np.abs(shares[active]) > _NARROWEST_SCORE)]
        yield top


def climbed(objective: Objective, start: Maximum) -> Maximum:
    *_, top = start, *ascent(objective, start)
    return top
