"""The integral over the starts as a smooth function of the parameters, near one point.

The draws are fixed, but for an affine map that follows each unit's normal approximation from point
to point. The estimate is unbiased under any such map. With this one its noise hardly changes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._sampling.sampler import STANDARD_NORMAL
from ..._sampling.weights import normalised
from .conditional import Conditional, Runs
from .modes import Sites, times

_NUDGE = 1e-5  # of a move, for the derivatives of the map
_PINNED = 100.0  # times the sharpness


class Map(NamedTuple):
    """From a standardised draw to z, and to u. The first axes are points and units."""

    z_mean: np.ndarray
    z_root: np.ndarray
    u_mean: np.ndarray
    u_root: np.ndarray

    @property
    def log_volumes(self) -> np.ndarray:
        return np.log(np.einsum("...ii->...i", self.z_root)).sum(axis=-1)


class Nearby(NamedTuple):
    """`draws` are standardised by the `sites`, and have the log densities `log_proposal`.

    A direct parameter that `is_logged` moves the modes in proportion to its logarithm.
    """

    gaussian: Conditional
    sites: Sites
    is_logged: np.ndarray
    draws: np.ndarray = np.zeros(0)
    log_proposal: np.ndarray = np.zeros(0)
    some: np.ndarray | None = None  # the numbers of its units, if it does not have all

    @property
    def units(self) -> np.ndarray:
        return np.arange(len(self.sites.u)) if self.some is None else self.some

    def of_units(self, some: np.ndarray) -> "Nearby":
        """It must have all, and their draws."""
        rows = self.draws[some], self.log_proposal[some], some
        return Nearby(self.gaussian, self.sites.rows(some), self.is_logged, *rows)

    def map_at(self, points: np.ndarray) -> Map:
        direct = self.gaussian.direct
        now, then = points[:, direct], self.sites.point[direct]
        with np.errstate(all="ignore"):
            shifts = np.where(self.is_logged[direct], then * np.log(now / then), now - then)
            means, roots = (each[:, self.units] for each in self.gaussian.law(points))
            z_mean, z_root = self.sites.normal_laws(means, roots, shifts)
            return Map(z_mean, z_root, means + times(roots, z_mean), roots @ z_root)

    def with_draws(self, z: np.ndarray, log_proposal: np.ndarray) -> "Nearby":
        """From draws of z at the sites' own point."""
        own = self.map_at(self.sites.point[None])
        draws = (z - own.z_mean[0, :, None]) @ np.linalg.inv(own.z_root[0]).swapaxes(1, 2)
        return self._replace(draws=draws, log_proposal=log_proposal + own.log_volumes[0, :, None])

    def runs(self, points: np.ndarray, own: Map) -> tuple[Runs, np.ndarray, np.ndarray]:
        """With their z, and the log ratios of the prior to the proposal. Rows are by point, then
        unit."""
        z, u = (
            np.concatenate(mean[:, :, None] + self.draws @ root.swapaxes(2, 3))
            for mean, root in (own[:2], own[2:])
        )
        ratios = STANDARD_NORMAL.log_density(z) + np.concatenate(
            own.log_volumes[..., None] - self.log_proposal
        )
        point_of, places = np.divmod(np.arange(len(z)), len(self.draws))
        return Runs(points, point_of, self.units[places], u), z, ratios

    def _log_means(self, log_weights: np.ndarray) -> np.ndarray:
        """A draw that fails counts as impossible, unless most do."""
        logs = logsumexp(np.where(log_weights < math.inf, log_weights, -math.inf), axis=1)
        return np.where(
            np.isnan(log_weights).mean(axis=1) < 0.5,
            logs - math.log(log_weights.shape[1]),
            math.nan,
        )

    def by_unit(self, points: np.ndarray) -> np.ndarray:
        """(points, units): the log-likelihoods."""
        found = []
        for some in np.array_split(points, 1 + len(points) * self.log_proposal.size // 2**17):
            if len(some):
                runs, _, ratios = self.runs(some, self.map_at(some))
                found.append(self._log_means(self.gaussian.log_likelihoods(runs) + ratios))
        return np.concatenate(found).reshape(len(points), -1)

    def sharpened(self) -> "Nearby":
        """With sites that allow for what the draws' slopes show, such as a wall beside the mode.

        A draw that moved across that with the parameters would make the slopes noisy.
        """
        point = self.sites.point[None]
        runs, z, ratios = self.runs(point, own := self.map_at(point))
        _, weights, slopes = self._weighed(runs, ratios)
        means = np.sum(weights * slopes, axis=1, keepdims=True)
        scatter = (weights * (slopes - means)).swapaxes(1, 2) @ (slopes - means)
        u = np.sum(weights * runs.u, axis=1)
        sites = self.sites._replace(
            u=u, slopes=means[:, 0, : u.shape[1]], sharpness=self.sites.information + scatter
        )
        return self._replace(sites=sites).with_draws(
            z, self.log_proposal - own.log_volumes[0, :, None]
        )

    def pinned(self) -> "Nearby":
        """For new draws that keep their u, in any direction that the data say anything of.

        Their weights then change only as the prior does. That is noisier on a normal hill; but on a
        narrow curved ridge, a draw that moved would now and then have a huge slope.
        """
        count, sharpness = self.sites.u.shape[1], self.sites.sharpness.copy()
        sharpness[:, :count, :count] *= _PINNED
        return self._replace(sites=self.sites._replace(sharpness=sharpness))

    def _weighed(self, runs: Runs, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The units' log-likelihoods; and the draws' weights and slopes, each with a third axis."""
        logs, slopes = self.gaussian.slopes(runs)
        is_usable = np.isfinite(logs + slopes.sum(axis=2))
        weights = normalised(np.where(is_usable, logs + ratios, -math.inf))[..., None]
        return self._log_means(logs + ratios), weights, np.where(weights > 0, slopes, 0.0)

    def slopes(self, point: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's log-likelihood, and its exact slopes along these moves."""
        maps = self.map_at(point + _NUDGE * np.vstack([0 * point, moves]))
        runs, z, ratios = self.runs(point[None], Map(*(part[:1] for part in maps)))
        logs, weights, slopes = self._weighed(runs, ratios)
        slopes, count = weights * slopes, runs.u.shape[2]
        total = maps.log_volumes
        for own, (mean, root) in (-weights * z, maps[:2]), (slopes[..., :count], maps[2:]):
            total = total + np.sum((mean - mean[0]) * own.sum(axis=1), axis=2)
            total += np.sum((root - root[0]) * (own.swapaxes(1, 2) @ self.draws), axis=(2, 3))
        direct = slopes[..., count:].sum(axis=1) @ moves[:, self.gaussian.direct].T
        return logs, (total[1:] - total[0]).T / _NUDGE + direct

    def information(self, point: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Fisher's, were each site the likelihood of a normal observation of u."""
        means, roots = self.gaussian.law(point + _NUDGE * np.vstack([0 * point, moves]))
        count, whole = means.shape[2], self.sites.information
        own = self._replace(sites=self.sites._replace(sharpness=whole))
        explained = whole[:, :, :count] @ own.map_at(point[None]).u_root[0]
        left = whole - explained @ explained.swapaxes(1, 2)
        direct = np.broadcast_to(
            moves[:, None, self.gaussian.direct], (len(moves), len(left), left.shape[1] - count)
        )
        shifts = np.concatenate([(means[1:] - means[0]) / _NUDGE, direct], axis=2)
        covariances = roots @ roots.swapaxes(2, 3)
        spreads = left[:, :count, :count] @ (covariances[1:] - covariances[0]) / _NUDGE
        rows = [
            each.reshape(len(moves), -1)
            for each in (shifts, times(left, shifts), spreads, spreads.swapaxes(2, 3))
        ]
        return rows[0] @ rows[1].T + rows[2] @ rows[3].T / 2
