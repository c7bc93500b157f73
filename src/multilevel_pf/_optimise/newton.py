"""Newton's method in a trust region, for a batch of log densities at once.

Where a function has slopes, its information stands for the curvature until the gains are small, and
the Hessian is then taken from differences of the slopes. Where it has only values, both come from
differences of those. All differences are along the curvature's own axes.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .differences import Derivatives, Functions, by_differences, hessians
from .secant import Secant
from .trust_region import Quadratic, Region, search

ACCURACY = 0.1  # in log units: how close a maximum is promised to be
WIDEST_AXIS = 0.3  # of a difference, in units
_SHORTEST = 1e-5  # share of a difference that is tried
_MOST_ITERATIONS = 200
_FAR = 1.0  # a gain after which the information may be wrong by any factor
_SLOW, _SLIGHT = 0.25, 0.003  # a gain beside the last, and in log units: it is not worth going on

# From the numbers of some functions, their points of shape (functions, k, d) and the scales of
# their coordinates: a row of slopes at each point; and under it the information, if that is asked
# for.
Scores = Callable[[np.ndarray, np.ndarray, np.ndarray, bool], np.ndarray]


class Maximum(NamedTuple):
    """The best point so far. In a batch, each field but the last has a row for each function."""

    point: np.ndarray
    value: Any
    curvature: np.ndarray  # minus the Hessian
    units: np.ndarray  # a large move in each coordinate
    has_converged: Any = False
    is_rough: bool = False

    def root(self, widest: float = 1.0) -> np.ndarray:
        """A root of the covariance, whose axes are no longer than so many units."""
        units = self.units[..., None]
        bends, directions = np.linalg.eigh(self.curvature * units * units.swapaxes(-1, -2))
        return units * directions / np.sqrt(np.abs(bends) + widest**-2)[..., None, :]

    @property
    def scales(self) -> np.ndarray:
        """Each coordinate's standard error if the others were known, but at most its unit."""
        return 1 / np.sqrt(np.abs(np.einsum("...ii->...i", self.curvature)) + self.units**-2)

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
    scores: Scores | None = None
    has_exact_slopes: bool = True  # so that their differences give the Hessian
    starts_by_scoring: bool = True
    needs_a_hessian: bool = True  # or else the information will do to the end


def measured(
    objective: Objective, rows: np.ndarray, top: Maximum, shares: np.ndarray
) -> Derivatives:
    """The slopes and the Hessian, by these shares of the usual step. Neither need be finite."""
    axes = top.root(WIDEST_AXIS) * (objective.step * shares)[:, None, None]

    def drops(offsets: np.ndarray) -> np.ndarray:
        points = top.point[:, None] + offsets @ axes.swapaxes(1, 2)
        return top.value[:, None] - objective.values(rows, points)

    if objective.scores is None or not objective.has_exact_slopes:
        found = by_differences(drops, top.point.shape[1], objective.is_central)
    else:
        points = top.point[:, None] + np.hstack([0 * top.point[:, None], axes.swapaxes(1, 2)])
        slopes = objective.scores(rows, points, top.scales, False)[:, :, 0] @ axes
        found = Derivatives(slopes[:, 0], hessians(slopes[:, :1] - slopes[:, 1:]))
    inverse = np.linalg.inv(axes / top.units[..., None]) / top.units[:, None]
    curvature = inverse.swapaxes(1, 2) @ found.curvature @ inverse
    return Derivatives((found.slopes[:, None] @ inverse)[:, 0], curvature)


def _scored(
    scores: Scores, rows: np.ndarray, top: Maximum, secant: Secant, is_far: np.ndarray
) -> Derivatives:
    found = scores(rows, top.point[:, None], top.scales, True)[:, 0]
    slopes, information = found[:, 0], found[:, 1:]
    whole = secant.curvature(rows, top.point, Derivatives(slopes, information))
    return Derivatives(slopes, np.where(is_far[:, None, None], information, whole))


def _stepped(
    objective: Objective,
    rows: np.ndarray,
    top: Maximum,
    slopes: np.ndarray,
    region: Region,
    is_sized: np.ndarray,
) -> tuple[Maximum, np.ndarray, np.ndarray]:
    """The points after a step, their gains, and the gains predicted within one unit."""
    units = top.units[..., None]
    bends, directions = np.linalg.eigh(top.curvature * units * units.swapaxes(1, 2))
    axes = (units * directions).swapaxes(1, 2)
    model = Quadratic((axes @ slopes[..., None])[..., 0], bends)

    def values_at(own: np.ndarray, steps: np.ndarray) -> np.ndarray:
        points = top.point[own, None] + steps[:, None] @ axes[own]
        return objective.values(rows[own], points)[:, 0]

    steps, values = search(values_at, top.value, model, region, objective.tolerance, is_sized)
    moved = top._replace(point=top.point + (steps[:, None] @ axes)[:, 0], value=values)
    return moved, values - top.value, model.gains(model.best_steps(np.ones(len(rows))))


def ascent(objective: Objective, start: Maximum) -> Iterator[Maximum]:
    """The best points after each iteration, so that a caller can stop early.

    A stage ends when a step gains next to nothing: once if that was predicted, and otherwise twice
    running. The climb has converged if little more was predicted.
    """
    top, (count, size) = start.rows(np.arange(len(start.point))), start.point.shape
    top.has_converged[:] = False
    scores = objective.scores if objective.starts_by_scoring else None
    for stage in [scores] * bool(scores) + [None] * (objective.needs_a_hessian or not scores):
        regions, stalls, shares = np.ones((2, count)), np.zeros(count), np.ones(count)
        active, gained = np.flatnonzero(np.isfinite(top.value)), np.full(count, np.inf)
        secant, tolerance = Secant(count, size), objective.tolerance
        is_exact = bool(objective.scores and objective.has_exact_slopes and not stage)
        for _ in range(_MOST_ITERATIONS):
            if not len(active):
                break
            with np.errstate(all="ignore"):
                own, is_far = top.rows(active), (gained[active] > _FAR) & bool(stage)
                if stage:
                    slopes, curvature = _scored(stage, active, own, secant, is_far)
                else:
                    slopes, curvature = measured(objective, active, own, shares[active])
                own = own._replace(curvature=curvature, units=objective.units(own.point))
                is_known = np.isfinite(curvature * own.units[:, None] ** 2 + slopes[:, None]).all(
                    (1, 2)
                )
                # Differences that leave the function's domain are tried shorter, on the other side.
                shares[active] = np.where(is_known, 1.0, shares[active] / -4 * (not stage))
                regions[1, active[~is_far]] = 1.0
                rows, region = active[is_known], Region(*regions[:, active[is_known]])
                if len(rows):
                    own, gains, predicted = _stepped(
                        objective,
                        rows,
                        own.rows(is_known),
                        slopes[is_known],
                        region,
                        is_far[is_known],
                    )
                    is_slow = (_SLOW * gained[rows] < gains) & (gains < _SLIGHT)
                    is_last = (predicted < tolerance) | (is_exact & (predicted < ACCURACY / 2))
                    is_slight = is_slow | (
                        gains < (max(_SLIGHT, tolerance) if is_exact else tolerance)
                    )
                    stalls[rows] = (stalls[rows] + 1 + is_last) * is_slight
                    regions[:, rows], gained[rows] = region, gains
                    is_close = predicted < ACCURACY / 2 + 4 * tolerance
                    own = own._replace(has_converged=(stalls[rows] >= 2) & is_close)
                    for whole, part in zip(top[:-1], own[:-1], strict=True):
                        whole[rows] = part
            active = active[(stalls[active] < 2) & (np.abs(shares[active]) > _SHORTEST)]
            yield top


def climbed(objective: Objective, start: Maximum) -> Maximum:
    *_, top = start, *ascent(objective, start)
    return top
