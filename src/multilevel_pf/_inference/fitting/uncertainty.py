"""The estimates' error as draws of the parameters, and its effect on a function of them.

Draws are normal in the coordinates that have no bounds. That is a poor law for a parameter that is
on a bound or loosely known, so the worst of those follows its profile likelihood instead: a normal
score z goes to the point of the profile that lies z^2 / 2 below the maximum.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtri

from ..coordinates import Coordinates
from ..derived import Derived, Quantity, central_interval
from .intervals import Profile
from .standard_errors import ON_A_RIDGE, Curvature, lie_along

_DRAWS = 2048
_STEP = 1e-3  # of a difference, in standard errors
_RELATED = 0.3  # the correlation at which a parameter's profile matters to a function
_ALONG_A_RIDGE = np.geomspace(1 / 64, 32, 12)  # in units


@cache
def _normals(size: int) -> np.ndarray:
    """Evenly spread and always the same, so that an interval needs no seed."""
    from scipy.stats import qmc

    shares = qmc.Sobol(size, seed=0).random(_DRAWS)
    return np.random.default_rng(0).permutation(ndtri(np.clip(shares, 1e-9, 1 - 1e-9)))


def _limit(values: np.ndarray, negligible: float) -> float:
    """Where values head that were taken ever further out: infinity, unless their steps shrink."""
    values = values[~np.isnan(values)]
    if len(values) < 3 or math.isinf(values[-1]):
        return values[-1] if len(values) else math.nan
    before, last = np.diff(values[-3:])
    is_growing = abs(last) > negligible and abs(last) > 0.9 * abs(before)
    return math.copysign(math.inf, last) if is_growing else values[-1]


class Uncertainty:
    """`profile` takes a parameter's position and a confidence."""

    def __init__(
        self,
        labels: list[str],
        values: np.ndarray,
        bounds: np.ndarray,
        curvature: Curvature,
        profile: Callable[[int, float], Profile],
    ) -> None:
        self._labels, self._values, self._curvature = np.array(labels), values, curvature
        self._coordinates, self._profile = Coordinates(bounds), profile
        self._top = self._coordinates.points(values)
        self._spreads = np.sqrt(curvature.covariance.diagonal())
        sizes = np.where(self._spreads > 0, self._spreads, 1.0)
        variances, axes = np.linalg.eigh(curvature.covariance / np.outer(sizes, sizes))
        self._root = self._spreads[:, None] * axes * np.sqrt(np.maximum(variances, 0))

    def draws(self) -> tuple[np.ndarray, list[str]]:
        """Rows of the parameters' values, and doubts."""
        own = self._curvature
        looseness = np.where(own.bound != 0, math.inf, own.is_loose * self._spreads / own.units)
        worst = int(looseness.argmax()) if looseness.any() else None
        is_held = own.is_flat | ((own.bound != 0) & (np.arange(len(looseness)) != worst))
        doubts = [
            f"the uncertainty of {', '.join(self._labels[is_held])} is partly left out, since the "
            "fit has no standard error there; use a posterior, or fit with priors"
        ]
        return self._draws(worst, 0.95), doubts * bool(is_held.any())

    def _draws(self, bent: int | None, confidence: float) -> np.ndarray:
        normals = _normals(len(self._top) + 1)
        offsets = normals[:, 1:] @ self._root.T
        if bent is None:
            return self._coordinates.values(self._top + offsets)
        scores = normals[:, 0]
        if spread := self._spreads[bent]:
            scores = offsets[:, bent] / spread
            offsets = offsets - np.outer(scores, self._curvature.covariance[bent] / spread)
        return self._coordinates.values(self._along_the_profile(bent, confidence, scores) + offsets)

    def _side(
        self, index: int, confidence: float, side: int
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """A profile's scores and values, from the maximum outward; and whether it has no end."""
        profile, end = self._profile(index, confidence), (side + 1) // 2
        assert profile.path is not None
        is_own = (side * (profile.values - self._values[index]) > 0) & np.isfinite(profile.drops)
        drops = np.maximum.accumulate(np.append(0.0, profile.drops[is_own][::side]))
        is_open = profile.interval[end] == self._coordinates.bounds[end, index]
        return np.sqrt(2 * drops), np.vstack([self._values, profile.path[is_own][::side]]), is_open

    def _along_the_profile(self, index: int, confidence: float, scores: np.ndarray) -> np.ndarray:
        coordinates, points = self._coordinates, np.empty((len(scores), len(self._top)))
        is_on = self._curvature.bound != 0  # so that its logarithm is far off, and means nothing
        for side, is_own in ((-1, scores < 0), (1, scores >= 0)):
            known, path, is_open = self._side(index, confidence, side)
            path, wanted = np.where(is_on, path, coordinates.points(path)), side * scores[is_own]
            found = np.column_stack([np.interp(wanted, known, column) for column in path.T])
            if not is_open and known[-1]:
                found += np.outer(np.maximum(wanted / known[-1] - 1, 0), path[-1] - path[0])
            points[is_own] = np.where(
                is_on, coordinates.points(np.clip(found, *coordinates.bounds)), found
            )
        return points

    def derived(
        self, quantity: Quantity, confidence: float, refine: Callable[[np.ndarray], np.ndarray]
    ) -> Derived:
        """`refine` takes the draws' interval, where they may mislead, to a better one."""
        value, own = quantity.at(self._values), self._curvature
        if math.isnan(value):
            raise ValueError("the function is NaN at the estimates")
        slopes = self._slopes(quantity, self._root)
        error = float(np.linalg.norm(slopes))
        if (is_leant_on := self._ridges_leant_on(quantity, value, error)).any():
            return self._undetermined(quantity, value, own.ridges[:, is_leant_on], confidence)
        shares = np.nan_to_num(np.abs(self._root @ slopes) / (self._spreads * error)) * own.is_loose
        on_bounds = np.flatnonzero(own.bound).tolist()
        loosest = int(shares.argmax()) if shares.max() > _RELATED else None
        # The others' errors hold a parameter on its bound, so it matters even where it is not read.
        found = [self._interval(quantity, bent, confidence) for bent in (loosest, *on_bounds)]
        ends = np.array([interval for interval, _ in found])
        doubts = list(dict.fromkeys(text for _, texts in found for text in texts))
        if read := [k for k in on_bounds if self._reads(quantity, k)]:
            error = math.nan
            doubts.append(
                f"this value rests on {', '.join(self._labels[read])}, whose estimate is on a "
                "bound, so it has no standard error; go by its interval"
            )
        interval = np.array([ends.min(), ends.max()])
        is_normal = loosest is None and not on_bounds
        return Derived(
            value, error, interval if is_normal else refine(interval), confidence, doubts
        )

    def _interval(
        self, quantity: Quantity, bent: int | None, confidence: float
    ) -> tuple[np.ndarray, list[str]]:
        interval, doubts = central_interval(quantity(self._draws(bent, confidence)), confidence)
        if bent is None:
            return interval, doubts
        for side, words in ((-1, "below"), (1, "above")):
            _, path, is_open = self._side(bent, confidence, side)
            if is_open and side != self._curvature.bound[bent]:
                end = _limit(quantity(path), 0.1 * (interval[1] - interval[0]))
                interval = np.array([np.fmin(interval[0], end), np.fmax(interval[1], end)])
                doubts.append(
                    f"the data do not bound {self._labels[bent]} from {words}, so go by this "
                    "value's interval, and not by its standard error"
                )
        return interval, doubts

    def _slopes(self, quantity: Quantity, axes: np.ndarray) -> np.ndarray:
        """Along each column."""
        up, down = (
            quantity(self._coordinates.values(self._top + step * axes.T))
            for step in (_STEP, -_STEP)
        )
        return (up - down) / (2 * _STEP)

    def _reads(self, quantity: Quantity, index: int) -> bool:
        low, high = self._coordinates.bounds[:, index]
        moved, reach = self._values.copy(), min(high - low, abs(self._values[index]) + 1) / 2
        moved[index] -= self._curvature.bound[index] * reach
        return bool(quantity(moved[None])[0] != quantity.at(self._values))

    def _ridges_leant_on(self, quantity: Quantity, value: float, error: float) -> np.ndarray:
        """The rule that calls a parameter flat. A ridge's direction is itself a little uncertain,
        so a function must change along it by a fair share of its steepest change."""
        own = self._curvature
        changes = np.abs(self._slopes(quantity, own.ridges))
        steepest = np.linalg.norm(self._slopes(quantity, np.diag(own.scales)))
        lengths = np.linalg.norm(own.ridges / own.scales[:, None], axis=0)
        is_fair_share = changes > ON_A_RIDGE * steepest * lengths
        return is_fair_share & (changes > error + 1e-9 * abs(value))

    def _undetermined(
        self, quantity: Quantity, value: float, ridges: np.ndarray, confidence: float
    ) -> Derived:
        """Its interval is all that it can be, along those ridges."""
        seen, own = [value], self._curvature
        for ridge in np.vstack([ridges.T, -ridges.T]):
            points = self._top + np.outer(_ALONG_A_RIDGE, ridge / np.abs(ridge / own.units).max())
            values = quantity(self._coordinates.values(points))
            seen += [*values, _limit(values, 1e-6 * abs(value))]
        names = ", ".join(self._labels[lie_along(ridges, own.scales)])
        doubt = (
            f"this value changes along a flat direction of the likelihood, in {names}, so the data "
            "do not determine it; fix a parameter, or fit with priors"
        )
        return Derived(value, math.inf, (np.nanmin(seen), np.nanmax(seen)), confidence, [doubt])
