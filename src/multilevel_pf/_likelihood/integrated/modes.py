"""The modes of each unit's start, in its standard normals z. All units are done at once."""

import math
from typing import NamedTuple

import numpy as np

from ..._optimise.newton import Maximum, Objective, climbed
from ..._sampling.mixture import Mixture
from ..._sampling.sampler import STANDARD_NORMAL, Proposal
from ..._support.lattice import normal_points
from .conditional import Conditional, Runs, at_one_point

MOST_NORMALS = 40  # past this, a mixture fits too loosely, and particles do better

_DRAWS, _WIDER_DRAWS = 16, 256  # from the prior, among which to start; the second if all those fail
_TOLERANCE = 0.03  # of a climb
_FAR_START = 2.5  # in the prior's standard deviations
_NEGLIGIBLE = 12.0  # log units below the best mode


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


class Modes(NamedTuple):
    """Rows that are sorted by their unit, which may have several. Its highest comes first."""

    owners: np.ndarray
    top: Maximum

    def rows(self, index: np.ndarray) -> "Modes":
        return Modes(self.owners[index], self.top.rows(index))

    @property
    def highest(self) -> np.ndarray:
        """Each unit's."""
        return self.top.point[np.diff(self.owners, prepend=-1) > 0]

    @property
    def roots(self) -> np.ndarray:
        """Roots of the covariances. A flat top is not taken as much wider than the prior."""
        bends, directions = np.linalg.eigh(self.top.curvature)
        return directions / np.sqrt(np.maximum(np.abs(bends), 1 / 2))[:, None]

    @property
    def log_masses(self) -> np.ndarray:
        """By Laplace's approximation, but for a constant."""
        return self.top.value + np.linalg.slogdet(self.roots)[1]

    def tempered(self, power: float) -> "Modes":
        """With the curvature that the likelihood to this power would give."""
        prior = np.eye(self.top.point.shape[1])
        return Modes(
            self.owners, self.top._replace(curvature=prior + power * (self.top.curvature - prior))
        )

    def proposal(self, count: int) -> Proposal:
        mixture = Mixture.about(self.owners, self.top.point, self.roots, self.log_masses, count)
        return Proposal(mixture, STANDARD_NORMAL)


class Sites(NamedTuple):
    """Each unit's log-likelihood as a quadratic, in u and in the direct parameters."""

    point: np.ndarray
    u: np.ndarray
    slopes: np.ndarray  # by u alone
    information: np.ndarray
    sharpness: np.ndarray  # the same, or more: it decides how closely the draws keep to their u

    def rows(self, index: np.ndarray) -> "Sites":
        return Sites(self.point, *(part[index] for part in self[1:]))

    def normal_laws(
        self, means: np.ndarray, roots: np.ndarray, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean of z given the data, and a root of its covariance, by point and unit.

        They follow from the law of u at each point, and from the direct parameters' `shifts` there.
        """
        count, transposed = self.u.shape[1], roots.swapaxes(-1, -2)
        precision, mixed = np.split(self.sharpness[:, :count], [count], axis=2)
        pull = self.slopes - times(precision, means - self.u) - times(mixed, shifts[:, None])
        whole = np.nan_to_num(transposed @ precision @ roots, posinf=0.0, neginf=0.0)
        # Rounding in a very sharp direction must not outweigh the prior's part.
        whole += np.eye(roots.shape[-1]) * (
            1 + 1e-13 * np.abs(whole).max(axis=(-1, -2), keepdims=True)
        )
        inverse = np.linalg.inv(np.linalg.cholesky(whole))
        return times(
            inverse.swapaxes(-1, -2), times(inverse, times(transposed, pull))
        ), inverse.swapaxes(-1, -2)


class Target:
    """The units' starts given their data, at one point."""

    def __init__(self, gaussian: Conditional, point: np.ndarray) -> None:
        self.gaussian, self.point = gaussian, point
        (self._means,), (self._roots,) = gaussian.law(point[None])
        self.count, _, self.size = self._roots.shape

    def runs(self, units: np.ndarray, z: np.ndarray) -> Runs:
        return at_one_point(
            self.point, units, self._means[units, None] + z @ self._roots[units].swapaxes(1, 2)
        )

    def log_likelihood(self, units: np.ndarray, z: np.ndarray, *_: object) -> np.ndarray:
        """For z of shape (units, draws, q). It is NaN where the filter failed."""
        return self.gaussian.log_likelihoods(self.runs(units, z))

    def log_posterior(self, units: np.ndarray, z: np.ndarray) -> np.ndarray:
        logs = self.log_likelihood(units, z) + STANDARD_NORMAL.log_density(z)
        return np.where(np.isfinite(logs), logs, -math.inf)

    def _scores(self, units: np.ndarray, z: np.ndarray, must_be_good: bool = False) -> np.ndarray:
        slopes, information = self.gaussian.information(self.runs(units, z[:, None]), must_be_good)
        roots, count = self._roots[units], self._roots.shape[1]
        curvature = roots.swapaxes(1, 2) @ information[:, :count, :count] @ roots + np.eye(
            self.size
        )
        return np.hstack([slopes[:, None, :count] @ roots - z[:, None], curvature])

    def sites(self, z: np.ndarray) -> Sites:
        runs = self.runs(np.arange(self.count), z[:, None])
        slopes, information = self.gaussian.information(runs, must_be_good=True)
        is_known = np.isfinite(slopes.sum(axis=1) + information.sum(axis=(1, 2)))
        slopes[~is_known], information[~is_known] = 0.0, 0.0
        return Sites(
            self.point, runs.u[:, 0], slopes[:, : runs.u.shape[2]], information, information
        )

    def _climb(self, owners: np.ndarray, z: np.ndarray, values: np.ndarray) -> Modes:
        curvature = np.tile(np.eye(self.size), (len(z), 1, 1))
        objective = Objective(
            lambda rows, z: self.log_posterior(owners[rows], z),
            step=math.nan,
            tolerance=_TOLERANCE,
            scores=lambda rows, z, *_: self._scores(owners[rows], z[:, 0])[:, None],
            needs_a_hessian=False,
        )
        start = Maximum(z, values, curvature, np.ones(z.shape), np.zeros(len(z), bool))
        with np.errstate(all="ignore"):
            return Modes(owners, climbed(objective, start))

    def _climbs(self, z: np.ndarray) -> Modes:
        """From each unit's row of starts."""
        owners, z = np.arange(self.count).repeat(z.shape[1]), z.reshape(-1, self.size)
        return _distinct(self._climb(owners, z, self.log_posterior(owners, z[:, None])[:, 0]))

    def _best_draws(self, count: int, spread: float) -> np.ndarray:
        draws = spread * normal_points(count, np.full(self.size, 1 / math.e))
        return draws[
            self.log_posterior(np.arange(self.count), np.tile(draws, (self.count, 1, 1))).argmax(
                axis=1
            )
        ]

    def modes(self, guesses: np.ndarray | None = None, is_thorough: bool = False) -> Modes | None:
        """From the prior's centre, and from a guess or the best of a few draws. A thorough search
        starts from far out along each axis too. None if some unit has no likelihood."""
        first = self._best_draws(_DRAWS, 1.0) if guesses is None else np.nan_to_num(guesses)
        axes = (
            _FAR_START
            * np.vstack([np.eye(self.size), -np.eye(self.size)])[: 2 * self.size * is_thorough]
        )
        starts = np.hstack([first[:, None], np.tile([0 * first[0], *axes], (self.count, 1, 1))])
        found = self._climbs(starts)
        if len(found.highest) < self.count:
            starts[:, 0] = self._best_draws(_WIDER_DRAWS, 2.0)
            if len((found := self._climbs(starts)).highest) < self.count:
                return None
        if not is_thorough:
            return found
        curvature = self._scores(found.owners, found.top.point, must_be_good=True)[:, 1:]
        is_known = np.isfinite(curvature).all(axis=(1, 2))[:, None, None]
        return Modes(
            found.owners,
            found.top._replace(curvature=np.where(is_known, curvature, np.eye(self.size))),
        )


def _distinct(modes: Modes) -> Modes:
    """Those that lie over two standard deviations from each better one, and that matter."""
    modes = modes.rows(np.lexsort([-modes.top.value, modes.owners]))
    owners, points, values = modes.owners, modes.top.point, modes.top.value
    is_open = values > values[np.searchsorted(owners, owners)] - _NEGLIGIBLE
    is_kept = np.zeros(len(owners), bool)
    while len(rows := np.flatnonzero(is_open)):
        best = rows[np.searchsorted(owners[rows], owners[rows])]
        offsets = points[rows] - points[best]
        is_kept[best], is_open[rows] = (
            True,
            np.sum(offsets * times(modes.top.curvature[best], offsets), axis=1) > 2**2,
        )
    return modes.rows(np.flatnonzero(is_kept))
