"""Each unit's start given its data, in its standard normals z; and that law's modes."""

from typing import Any, NamedTuple

import numpy as np

from ..._optimise.newton import Maximum
from ..._sampling.mixture import Mixture
from ..._sampling.sampler import STANDARD_NORMAL, Proposal
from .conditional import Conditional, Runs, at_one_point

MOST_NORMALS = 40  # past this, a mixture fits too loosely, and particles do better


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


class Modes(NamedTuple):
    """Rows that are sorted by their unit, which may have several. Its highest comes first."""

    owners: np.ndarray
    top: Maximum

    def rows(self, index: np.ndarray) -> "Modes":
        return Modes(self.owners[index], self.top.rows(index))

    def sorted(self) -> "Modes":
        return self.rows(np.lexsort([-self.top.value, self.owners]))

    def joined(self, other: "Modes") -> "Modes":
        parts: Any = map(np.concatenate, zip(self.top[:-1], other.top[:-1], strict=True))
        return Modes(np.append(self.owners, other.owners), Maximum(*parts)).sorted()

    @property
    def firsts(self) -> "Modes":
        """Each unit's."""
        return self.rows(np.flatnonzero(np.diff(self.owners, prepend=-1)))

    @property
    def highest(self) -> np.ndarray:
        return self.firsts.top.point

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

    def scores(self, units: np.ndarray, z: np.ndarray, must_be_good: bool = False) -> np.ndarray:
        """Of the log posterior at each row of z: a row of slopes, and under it the curvature."""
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
