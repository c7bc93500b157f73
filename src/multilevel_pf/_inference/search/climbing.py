"""Newton's method on one surface, and whether its top is smooth enough for that."""

import math
from collections.abc import Iterator

import numpy as np

from ..._optimise.newton import ACCURACY, WIDEST_AXIS, Maximum, Objective, ascent, measured
from .scan import Scan
from .surface import Surface

# The step of a difference, in standard errors. The wide one smooths over a kink.
_NARROW, _WIDE = 0.02, 0.5
_MISMATCH = 20.0  # between a curvature and the one that a scan shows


def _objective(
    surface: Surface, is_rough: bool, least_units: np.ndarray, is_near: bool
) -> Objective:
    def scores(
        _: object, points: np.ndarray, scales: np.ndarray, needs_information: bool
    ) -> np.ndarray:
        assert surface.scores is not None
        found = surface.scores(points[0], scales[0], needs_information)
        if needs_information:  # what a logarithm adds to the curvature, on the way to its bound
            pull = found[0, 0] * surface.coordinates.bends(points[0, 0])
            found[0, 1:] += np.diag(np.maximum(-pull, 0.0))
        return found[None]

    is_exact = surface.scores is not None and surface.has_exact_slopes and not is_rough
    return Objective(
        lambda _, points: surface.values(points[0])[None],
        step=_WIDE
        if is_rough
        else min(_NARROW, math.sqrt(surface.tolerance) / 3 if is_exact else 1),
        tolerance=max(surface.tolerance, ACCURACY / 5 * is_rough),
        is_central=is_rough,
        units=lambda points: surface.coordinates.units(points, least_units),
        scores=None if surface.scores is None or is_rough else scores,
        has_exact_slopes=is_exact,
        starts_by_scoring=not is_near,
        needs_a_hessian=not surface.is_only_a_guess,
    )


def climbing(
    surface: Surface, start: Maximum, least_units: np.ndarray, is_near: bool = False
) -> Iterator[Maximum]:
    """The best point after each iteration. `is_near`, the Hessian is used from the first."""
    for top in ascent(_objective(surface, start.is_rough, least_units, is_near), start.rows(None)):
        own = top.rows([0]).rows(0)
        yield own._replace(value=float(own.value), has_converged=bool(own.has_converged))


def nearby_maximum(surface: Surface, start: Maximum) -> Maximum:
    *_, top = start, *climbing(surface, start, start.units, is_near=True)
    return top


def curvature_at(surface: Surface, top: Maximum) -> np.ndarray:
    """As it was, if the differences leave the surface."""
    objective, batch = _objective(surface, top.is_rough, top.units, True), top.rows(None)
    found = measured(objective, np.zeros(1), batch, np.ones(1))
    return found.curvature[0] if np.isfinite(found.curvature).all() else top.curvature


def is_at_a_kink(surface: Surface, top: Maximum, scanned: Scan) -> bool:
    """Beside a kink, short differences give no curvature; and across one, far too much."""
    ratios = top.curvature.diagonal() * scanned.scales**2
    is_closed = ~scanned.is_open.any(axis=0) & (scanned.scales < WIDEST_AXIS * top.units)
    if (ratios[is_closed] < 1 / _MISMATCH).any():
        return True
    root = top.root()
    axes = root.T[np.abs(root / top.units[:, None]).max(axis=0) < WIDEST_AXIS]
    drops = top.value - surface.values(top.point + np.vstack([axes, -axes]))
    return bool((drops.reshape(2, -1).mean(axis=0) < 2 * ACCURACY).any())


def roughness(surface: Surface, top: Maximum) -> float:
    """The most that a quartic misses, as a root mean square, along an axis through the top."""
    places, root = np.linspace(-1, 1, 9), top.root(WIDEST_AXIS)
    points = top.point + places[:, None, None] * root.T
    values = surface.values(np.concatenate(points)).reshape(len(places), -1)
    if not np.isfinite(values).all():
        return math.inf
    squares = np.linalg.lstsq(np.vander(places, 5), values - top.value, rcond=None)[1]
    return math.sqrt(squares.max() / 4)
