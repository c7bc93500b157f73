"""Whether the likelihood falls as its curvature implies, two standard errors along each profile."""

import math
from typing import NamedTuple

import numpy as np

from ..._optimise.newton import ACCURACY, Maximum
from ..search.climbing import climbing
from ..search.surface import Surface, filled

WEAK = 0.8  # the profile's drop, where a parabola's is 2
LOOSE = 0.4  # a standard error, in units, at which the likelihood is seldom a parabola
_AS_IMPLIED = 1.3, 3.0  # drops on a straight line that need no closer look
_UNDERSTATED = 1.4  # the factor by which a standard error may be too small, over both sides


class Check(NamedTuple):
    is_weak: np.ndarray  # (2, p): from below, and from above
    widenings: np.ndarray  # the least by which each standard error is too small, or 1


def _highest(
    surface: Surface, top: Maximum, index: int, point: np.ndarray, value: float
) -> tuple[np.ndarray, float]:
    """With that coordinate held."""
    others, shortest = np.arange(len(point)) != index, top.value - ACCURACY / 2
    if not others.any() or value == -math.inf:
        return point, value
    best = Maximum(point[others], value, top.curvature[np.ix_(others, others)], top.units[others])
    held = surface.restricted(others, point)._replace(tolerance=ACCURACY / 2, is_only_a_guess=True)
    for best in climbing(held, best, best.units):  # noqa: B020
        if best.value > shortest:
            break
    return filled(point, others, best.point), best.value


def checked(
    surface: Surface,
    top: Maximum,
    covariance: np.ndarray,
    is_checked: np.ndarray,
    has_a_ridge: bool,
) -> Check:
    """A ridge that bends can carry along a parameter that seems well known at the maximum.

    Every point that is found bears on every parameter, so all those along such a ridge are named.
    """
    spreads, indices = np.sqrt(covariance.diagonal()), np.flatnonzero(is_checked)
    # Toward a bound that is not far off, the likelihood levels out, and the bound limits the doubt.
    is_judged = is_checked & ~(
        np.isfinite(surface.coordinates.bounds) & (spreads > LOOSE * top.units)
    )
    shares = np.ones(is_judged.shape)  # of the drop that the curvature implies
    if not len(indices):
        return Check(shares < 0, shares[0])

    def note(point: np.ndarray, value: float) -> None:
        scores = np.multiply.outer([-1, 1], (point - top.point) / spreads)
        own = max(top.value - value, 0.0) / (scores**2 / 2)
        np.fmin(shares, own, out=shares, where=is_judged & (scores > 1.99))

    moves = 2 * covariance[indices] / spreads[indices, None]
    points = top.point + np.vstack([-moves, moves])
    for row, (point, value) in enumerate(zip(points, surface.values(points).tolist(), strict=True)):
        side, k = row // len(indices), indices[row % len(indices)]
        is_as_implied = not has_a_ridge and _AS_IMPLIED[0] < top.value - value < _AS_IMPLIED[1]
        if is_judged[side, k] and not is_as_implied and 2 * shares[side, k] >= WEAK:
            note(*_highest(surface, top, k, point, value))
    widenings = 1 / np.sqrt(shares).mean(axis=0)
    is_understated = widenings > _UNDERSTATED
    is_weak = (2 * shares < WEAK) | (is_understated & (shares < _UNDERSTATED**-2))
    return Check(is_weak, np.where(is_weak.all(axis=0), widenings, 1.0))
