"""The modes of a random start, where the Gaussian filter is exact once the start is given.

The start is a function of standard normals z, such as a subject's random effects. Everything is
done for many units at once.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._gaussian.filter import GaussianFilter
from ..._optimise.newton import Maximum, Objective, climbed
from ..._sampling.mixture import Mixture
from ..._sampling.sampler import STANDARD_NORMAL, Proposal
from ..._support.lattice import normal_points

MOST_NORMALS = 12  # past this, a mixture fits too loosely, and particles do better

_DRAWS, _STARTS, _MOST_MODES = 48, 10, 4  # draws from the prior; the best of them; modes kept
_FIRST_SPREAD = 0.02  # in the prior's standard deviations
# A difference's step and a climb's tolerance: to find a mode, and to follow it smoothly.
_ROUGHLY, _SMOOTHLY = (0.5, 0.02), (0.1, 1e-4)
_VALLEY, _NEGLIGIBLE = 0.5, 12.0  # log units between two modes, and below the best


class Modes(NamedTuple):
    """Rows that are sorted by their unit, which may have several."""

    owners: np.ndarray
    top: Maximum

    def rows(self, index: np.ndarray | list[int]) -> "Modes":
        return Modes(self.owners[index], self.top.rows(index))

    @property
    def roots(self) -> np.ndarray:
        """Roots of the covariances. A flat top is not taken as much wider than the prior."""
        bends, directions = np.linalg.eigh(self.top.curvature)
        return directions / np.sqrt(np.maximum(np.abs(bends), 1 / 2))[:, None]

    @property
    def log_masses(self) -> np.ndarray:
        """By Laplace's approximation."""
        half = self.top.point.shape[1] * math.log(2 * math.pi) / 2
        return self.top.value + half + np.linalg.slogdet(self.roots)[1]

    def proposal(self, count: int) -> Proposal:
        own = self.rows(np.isfinite(self.top.value))
        mixture = Mixture.about(own.owners, own.top.point, own.roots, own.log_masses, count)
        return Proposal(mixture, STANDARD_NORMAL)


class Target(NamedTuple):
    """The units' starts, each at one of the `points`: start k is unit k % n at point k // n."""

    gaussian: GaussianFilter
    points: np.ndarray

    def log_likelihood(self, starts: np.ndarray, z: np.ndarray, *_: object) -> np.ndarray:
        """For z of shape (starts, draws, q). It is NaN where the filter failed."""
        places = np.divmod(np.repeat(starts, z.shape[1]), len(self.gaussian.units))
        logs = self.gaussian.given_starts(self.points, *places, z.reshape(-1, z.shape[2]))
        return logs.reshape(z.shape[:2])

    def log_posterior(self, starts: np.ndarray, z: np.ndarray) -> np.ndarray:
        logs = self.log_likelihood(starts, z) + STANDARD_NORMAL.log_density(z)
        return np.where(np.isfinite(logs), logs, -math.inf)

    def climb(
        self, owners: np.ndarray, z: np.ndarray, curvature: np.ndarray, care: tuple[float, float]
    ) -> Modes:
        values = self.log_posterior(owners, z[:, None])[:, 0]
        start = Maximum(z, values, curvature, np.ones(z.shape), np.zeros(len(z), bool))
        objective = Objective(lambda rows, z: self.log_posterior(owners[rows], z), *care)
        return Modes(owners, climbed(objective, start))

    def follow(self, nearby: Modes) -> Modes:
        """From each unit's modes for nearby parameters, to those at every point."""
        count, rows = len(self.points), np.arange(len(nearby.owners))
        owners = (len(self.gaussian.units) * np.arange(count)[:, None] + nearby.owners).ravel()
        top = nearby.top.rows(np.tile(rows, count))
        return self.climb(owners, top.point, top.curvature, _SMOOTHLY)

    def by_laplace(self, modes: Modes) -> np.ndarray:
        """(points, units): the log-likelihoods, each about its best mode; or NaN, if none."""
        logs = np.full(len(self.points) * len(self.gaussian.units), -math.inf)
        np.fmax.at(logs, modes.owners, modes.log_masses)
        return np.where(logs > -math.inf, logs, math.nan).reshape(len(self.points), -1)


def find_modes(target: Target, count: int, q: int) -> Modes | None:
    """From each unit's best draw of the prior, and from others that lie beyond a valley.

    None if some unit has no draw with a likelihood.
    """
    half = math.sqrt(2) * normal_points(_DRAWS // 2, np.full(q, 1 / math.e))
    draws = np.vstack([np.zeros(q), half, -half])
    values = target.log_posterior(np.arange(count), np.tile(draws, (count, 1, 1)))
    order = np.argsort(-values, axis=1)[:, :_STARTS]
    z, values = draws[order], np.take_along_axis(values, order, axis=1)
    found, is_open = [], np.isfinite(values)
    if not is_open.any(axis=1).all():
        return None
    for _ in range(_MOST_MODES):
        units = np.flatnonzero(is_open.any(axis=1))
        if not len(units):
            break
        first = is_open[units].argmax(axis=1)
        curvatures = np.tile(np.eye(q) / _FIRST_SPREAD**2, (len(units), 1, 1))
        found.append(modes := target.climb(units, z[units, first], curvatures, _ROUGHLY))
        is_open[units, first] = False
        rows, others = np.nonzero(is_open[units])
        ends = z[units[rows], others, None], modes.top.point[rows, None]
        between = ends[0] + np.arange(1, 4)[:, None] / 4 * (ends[1] - ends[0])
        lowest = target.log_posterior(units[rows], between).min(axis=1)
        lower_end = np.minimum(values[units[rows], others], modes.top.value[rows])
        is_open[units[rows], others] = lowest < lower_end - _VALLEY
    tops = zip(*(each.top[:-1] for each in found), strict=True)
    owners = np.concatenate([each.owners for each in found])
    return _distinct(Modes(owners, Maximum._make([*map(np.concatenate, tops), False])), count)


def _distinct(modes: Modes, count: int) -> Modes:
    """Those that lie over two standard deviations from each better one, and that matter."""
    kept: list[list[int]] = [[] for _ in range(count)]
    masses, roots, points = modes.log_masses, modes.roots, modes.top.point
    for row in np.argsort(-modes.top.value).tolist():
        own = kept[modes.owners[row]]
        gaps = (np.linalg.norm(np.linalg.solve(roots[k], points[row] - points[k])) for k in own)
        if not own or (masses[row] > masses[own[0]] - _NEGLIGIBLE and min(gaps) > 2):
            own.append(row)
    return modes.rows([row for own in kept for row in own])
