"""What the curvature at a maximum says of each parameter, and where it says nothing."""

import math
from typing import NamedTuple

import numpy as np

from ..._optimise.newton import Maximum
from ..search.scan import Scan
from ..search.surface import Surface
from .correction import Correction, Errors
from .profile_check import LOOSE, WEAK, checked

# A direction is flat if its standard error is past both so many units, and so many times the
# parameters' errors were the others known.
_WIDEST, _MOST_TANGLED = 2.0, 30.0
ON_A_RIDGE = 0.05  # a parameter's share of a flat direction
_ON_THE_BOUND = 0.045  # the drop there, which is that of 0.3 standard errors


class Curvature(NamedTuple):
    """What a fit keeps of its errors. All is in the coordinates that have no bounds."""

    covariance: np.ndarray  # with nothing along a ridge, or for a parameter on a bound
    ridges: np.ndarray  # as columns: the flat directions, each as long as its error is at least
    scales: np.ndarray  # each parameter's error were the others known, but at most its unit
    units: np.ndarray
    bound: np.ndarray  # -1 or 1 where the maximum is on the lower bound or the upper
    is_flat: np.ndarray
    is_loose: np.ndarray  # so widely spread that a normal law may not suit it


class StandardErrors(NamedTuple):
    values: np.ndarray  # NaN on a bound, and infinite where flat
    spreads: np.ndarray  # in the coordinates, and cut off where flat
    is_weak: np.ndarray  # (2, p): from below, and from above
    curvature: Curvature


def lie_along(ridges: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Whether each parameter has a fair share in one of these directions, which are columns."""
    shares = np.abs(ridges) / scales[:, None]
    return (shares > ON_A_RIDGE * shares.max(axis=0, initial=0)).any(axis=1)


def _ridges(
    top: Maximum, scanned: Scan, noise: Errors | None, is_free: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which free parameters lie along a flat direction; the covariance without those; and those."""
    widest = np.maximum(_WIDEST * top.units, _MOST_TANGLED * scanned.scales)[is_free]
    curvature = top.curvature[np.ix_(is_free, is_free)]
    bends, directions = np.linalg.eigh(curvature * np.outer(widest, widest))
    axes, floors = widest[:, None] * directions, np.ones(len(bends))
    if noise is not None:  # a slight curvature that is within its error of nothing is none
        errors = noise.curvatures @ (np.linalg.inv(noise.axes)[:, is_free] @ axes) ** 2
        lengths = np.abs(axes / top.units[is_free, None]).max(axis=0, initial=0)
        floors = np.maximum(np.minimum(2 * errors, (lengths / LOOSE) ** 2), 1.0)
    is_ridge = bends < floors
    variances = axes**2 / np.maximum(bends, floors)
    leans = variances[:, is_ridge].sum(axis=1) > variances[:, ~is_ridge].sum(axis=1)
    has_a_share = lie_along(axes[:, is_ridge], scanned.scales[is_free])
    is_flat, covariance = np.zeros(len(is_free), bool), np.diag(top.units**2)
    is_flat[is_free], kept = leans & has_a_share, axes[:, ~is_ridge]
    covariance[np.ix_(is_free, is_free)] = kept / bends[~is_ridge] @ kept.T
    ridges = np.zeros((len(is_free), is_ridge.sum()))
    ridges[is_free] = axes[:, is_ridge] / np.sqrt(floors[is_ridge])
    return is_flat, covariance, ridges


def standard_errors(
    surface: Surface, top: Maximum, scanned: Scan, correction: Correction | None
) -> StandardErrors:
    noise, can_profile = (
        (correction.errors, not correction.particles_lead) if correction else (None, True)
    )
    has_bound, is_open = np.isfinite(surface.coordinates.bounds), scanned.is_open
    drops = np.array([[side.last_drop for side in both] for both in scanned.rays]).T
    leads_to_bound = has_bound & is_open & ~is_open[::-1]
    is_on = leads_to_bound & (drops < _ON_THE_BOUND)
    runs_off = (is_open & ~has_bound).any(axis=0) | is_open.all(axis=0)
    is_free = ~(runs_off | is_on.any(axis=0))
    is_on_ridge, covariance, ridges = _ridges(top, scanned, noise, is_free)
    is_flat = is_on_ridge | runs_off
    # A ridge may end on one parameter's bound. The others along it are no better known for that.
    is_on |= leads_to_bound & is_flat
    has_a_ridge, is_checked = bool((is_flat | ~is_free).any()), is_free & ~is_flat & can_profile
    if correction and not has_a_ridge:  # its particles have followed the straight lines already
        is_checked &= covariance.diagonal() > (LOOSE * top.units) ** 2
    is_weak, widenings = checked(surface, top, covariance, is_checked, has_a_ridge)
    if correction:
        is_weak |= (2 * correction.side_shares < WEAK) & ~has_bound & is_free & ~is_flat
    spreads = np.where(is_flat, top.units, np.sqrt(covariance.diagonal()))
    errors = widenings * spreads * np.exp(surface.coordinates.log_slopes(top.point))
    errors[is_flat], errors[is_on.any(axis=0)] = math.inf, math.nan
    bound = 1 * is_on[1] - is_on[0]
    is_wide = surface.coordinates.is_bounded & (spreads > LOOSE)
    curvature = Curvature(
        covariance * np.outer(is_free, is_free),
        np.hstack([ridges, np.diag(_WIDEST * top.units)[:, runs_off]]),
        np.fmin(scanned.scales, top.units),
        top.units,
        bound,
        is_flat,
        (is_wide | is_weak.any(axis=0)) & is_free & ~is_flat,
    )
    return StandardErrors(errors, spreads, is_weak, curvature)
