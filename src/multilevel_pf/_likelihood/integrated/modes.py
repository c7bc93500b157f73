"""Integrating over a random start, where the Gaussian filter is exact once the start is given.

The start is a function of standard normals z, such as a subject's random effects. Their posterior's
modes are found by Newton's method, and the integral by importance sampling from a mixture about
them. No time step is involved. Everything is done for many units at once.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._gaussian.filter import GaussianFilter
from ..._support.lattice import normal_points, strides

MOST_NORMALS = 12  # past this, a mixture fits too loosely, and particles do better
LogTarget = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of each row's unit and z

_SCOUTS, _RIVALS, _MOST_MODES = 48, 10, 4  # draws from the prior; the best of them; modes kept
_STENCIL, _FRACTIONS = 0.5, (1.0, 0.4, 0.12, 0.03)  # in standard deviations; of Newton's step
_MOST_ITERATIONS, _SETTLED, _LONGEST_MOVE = 40, 0.02, 2.0
_MOST_POLISHES, _POLISHED, _FINE_STENCIL = 12, 1e-4, 0.1
_NEGLIGIBLE = 12.0  # log units below the best mode
SLOTS = 16  # equal shares of a proposal. One is the prior, so that no weight can be large
_CLOSE, _WIDE = 1.1, 2.5  # the spreads about a mode; a quarter of its draws have the second


def _log_normal(z: np.ndarray) -> np.ndarray:
    return -0.5 * np.sum(z * z + math.log(2 * math.pi), axis=-1)


class Modes(NamedTuple):
    """Rows, of which a unit may have several."""

    units: np.ndarray
    centres: np.ndarray
    roots: np.ndarray  # of the covariance
    heights: np.ndarray

    @property
    def log_masses(self) -> np.ndarray:
        """By Laplace's approximation."""
        half = 0.5 * self.centres.shape[1] * math.log(2 * math.pi)
        return self.heights + half + np.linalg.slogdet(self.roots)[1]


def log_posterior(log_likelihood: LogTarget, units: np.ndarray, z: np.ndarray) -> np.ndarray:
    """For z of shape (units, draws, q). It is NaN where the filter failed."""
    values = log_likelihood(np.repeat(units, z.shape[1]), z.reshape(-1, z.shape[2]))
    return values.reshape(z.shape[:2]) + _log_normal(z)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, -math.inf)


def _newton_step(
    log_likelihood: LogTarget, modes: Modes, stencil: float = _STENCIL
) -> tuple[np.ndarray, np.ndarray]:
    """The step, and the new root. Differences are taken along the old root's axes."""
    q = modes.centres.shape[1]
    (first, second), axes = np.triu_indices(q, 1), np.eye(q)
    offsets = stencil * np.vstack([axes, axes[first] + axes[second]])
    z = modes.centres[:, None] + np.vstack([offsets, -offsets]) @ modes.roots.swapaxes(1, 2)
    up, down = np.split(log_posterior(log_likelihood, modes.units, z), 2, axis=1)
    with np.errstate(invalid="ignore"):
        bends, slopes = 2 * modes.heights[:, None] - up - down, (up - down)[:, :q] / (2 * stencil)
        hessians = bends[:, :q, None] * axes
        mixed = (bends[:, q:] - bends[:, first] - bends[:, second]) / 2
    hessians[:, first, second] = hessians[:, second, first] = mixed
    is_lost = ~np.isfinite(bends).all(axis=1)  # the stencil has left the model's domain
    hessians[is_lost], slopes[is_lost] = 25 * stencil**2 * axes, 0.0
    values, vectors = np.linalg.eigh(hessians / stencil**2)
    scaled = vectors / np.sqrt(np.maximum(np.abs(values), 0.05))[:, None]
    left, spreads, _ = np.linalg.svd(modes.roots @ scaled)
    step = (modes.roots @ scaled @ scaled.swapaxes(1, 2) @ slopes[..., None])[..., 0]
    step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_MOVE, 1)
    return step, left * np.minimum(spreads, 1.5)[:, None]


def climb(log_likelihood: LogTarget, start: Modes) -> Modes:
    """Newton's method for each row, until neither its place nor its spread changes."""
    modes = Modes(*(part.copy() for part in start))
    active = np.flatnonzero(np.isfinite(modes.heights))
    for _ in range(_MOST_ITERATIONS):
        if not len(active):
            break
        own = Modes(*(part[active] for part in modes))
        step, roots = _newton_step(log_likelihood, own)
        trials = own.centres[:, None] + np.array(_FRACTIONS)[:, None] * step[:, None]
        heights = _finite(log_posterior(log_likelihood, own.units, trials))
        rows, best = np.arange(len(active)), heights.argmax(axis=1)
        gains = heights[rows, best] - own.heights
        has_risen = gains > 0
        modes.centres[active[has_risen]] = trials[rows, best][has_risen]
        modes.heights[active[has_risen]] += gains[has_risen]
        modes.roots[active] = roots
        rescaling = np.abs(np.linalg.slogdet(roots)[1] - np.linalg.slogdet(own.roots)[1])
        active = active[(gains > _SETTLED) | (rescaling > 0.3)]
    return modes


def polished(log_likelihood: LogTarget, start: Modes) -> Modes:
    """From modes for nearby parameters, to modes and spreads that vary smoothly with them."""
    heights = log_posterior(log_likelihood, start.units, start.centres[:, None])[:, 0]
    modes = Modes(start.units, start.centres.copy(), start.roots.copy(), _finite(heights))
    active = np.flatnonzero(np.isfinite(modes.heights))
    for iteration in range(_MOST_POLISHES):
        if not len(active):
            break
        own = Modes(*(part[active] for part in modes))
        step, roots = _newton_step(log_likelihood, own, _FINE_STENCIL)
        moved = Modes(own.units, own.centres + step, roots, own.heights.copy())
        moved.heights[:] = log_posterior(log_likelihood, own.units, moved.centres[:, None])[:, 0]
        if (has_fallen := ~(moved.heights > own.heights - _SETTLED)).any():
            climbed = climb(log_likelihood, Modes(*(part[has_fallen] for part in own)))
            for part, better in zip(moved, climbed, strict=True):
                part[has_fallen] = better
        for part, new in zip(modes, moved, strict=True):
            part[active] = new
        if iteration:  # the first spreads were not taken at the mode
            active = active[np.abs(moved.heights - own.heights) > _POLISHED]
    return modes


def find_modes(log_likelihood: LogTarget, count: int, q: int) -> Modes:
    """From each unit's best draw of the prior, and from others that lie beyond a valley."""
    half = 1.3 * normal_points(_SCOUTS // 2, np.full(q, 0.5) + strides(q) / 3)
    units, scouts = np.arange(count), np.vstack([np.zeros(q), half, -half[:-1] * 0.9])
    heights = _finite(log_posterior(log_likelihood, units, np.tile(scouts, (count, 1, 1))))
    order = np.argsort(-heights, axis=1)[:, :_RIVALS]
    z, heights = scouts[order], np.take_along_axis(heights, order, axis=1)
    found, is_open = [], np.isfinite(heights)
    for _ in range(_MOST_MODES):
        units = np.flatnonzero(is_open.any(axis=1))
        if not len(units):
            break
        first = is_open[units].argmax(axis=1)
        roots = np.tile(0.02 * np.eye(q), (len(units), 1, 1))
        found.append(
            modes := climb(
                log_likelihood, Modes(units, z[units, first], roots, heights[units, first])
            )
        )
        is_open[units, first] = False
        rows, others = np.nonzero(is_open[units])
        ends = z[units[rows], others, None], modes.centres[rows, None]
        between = ends[0] + np.array([[0.25], [0.5], [0.75]]) * (ends[1] - ends[0])
        lowest = _finite(log_posterior(log_likelihood, units[rows], between)).min(axis=1)
        is_open[units[rows], others] = (
            lowest < np.minimum(heights[units[rows], others], modes.heights[rows]) - 0.5
        )
    return _distinct(found, count, q)


def _distinct(found: list[Modes], count: int, q: int) -> Modes:
    empty = Modes(np.zeros(0, int), np.zeros((0, q)), np.zeros((0, q, q)), np.zeros(0))
    modes = Modes(*map(np.concatenate, zip(empty, *found, strict=True)))
    kept: list[list[int]] = [[] for _ in range(count)]
    masses = modes.log_masses
    for row in np.argsort(-modes.heights).tolist():
        own = kept[modes.units[row]]
        gaps = (np.linalg.solve(modes.roots[k], modes.centres[row] - modes.centres[k]) for k in own)
        if not own or (masses[row] > masses[own[0]] - _NEGLIGIBLE and min(g @ g for g in gaps) > 4):
            own.append(row)
    return Modes(*(part[[row for own in kept for row in own]] for part in modes))


class Proposal(NamedTuple):
    """For each unit, a normal law in each slot. Slots with the same law share one lattice."""

    centres: np.ndarray  # (units, SLOTS, q)
    roots: np.ndarray
    ranks: np.ndarray  # of each slot among those with its law

    def draw(
        self, units: np.ndarray, size: int, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`size` draws from each slot, and their log density. `shifts` has a row for each unit."""
        centres, roots, ranks = (part[units] for part in self)
        q = centres.shape[2]
        indices = ranks[..., None, None] * size + np.arange(size)[:, None]
        uniforms = (indices * strides(q) + shifts[:, None, None]) % 1
        white = ndtri(np.clip(1 - np.abs(2 * uniforms - 1), 1e-16, 1 - 1e-16))
        z = (centres[:, :, None] + white @ roots.swapaxes(2, 3)).reshape(len(units), -1, q)
        density, inverses = np.full(z.shape[:2], -math.inf), np.linalg.inv(roots)
        copies = (ranks[:, None] > 0) & (
            ranks[:, None] == np.arange(SLOTS) - np.arange(SLOTS)[:, None]
        )
        shares = np.log((1 + copies.sum(axis=2)) / SLOTS) - np.linalg.slogdet(roots)[1]
        for slot in np.flatnonzero((ranks == 0).any(axis=0)):
            own = _log_normal((z - centres[:, slot, None]) @ inverses[:, slot].swapaxes(1, 2))
            own += np.where(ranks[:, slot] == 0, shares[:, slot], -math.inf)[:, None]
            density = np.logaddexp(density, own)
        return z, density


def proposal_about(modes: Modes, count: int) -> Proposal:
    """A unit with no mode draws from the prior."""
    q = modes.centres.shape[1]
    centres, roots = np.zeros((count, SLOTS, q)), np.tile(np.eye(q), (count, SLOTS, 1, 1))
    ranks, masses = np.tile(np.arange(SLOTS), (count, 1)), modes.log_masses
    starts = np.searchsorted(modes.units, np.arange(count + 1))
    for unit in np.flatnonzero(np.diff(starts)).tolist():
        rows = np.arange(starts[unit], starts[unit + 1])
        weights = np.exp(masses[rows] - masses[rows].max())
        sizes = 2 + np.floor((SLOTS - 1 - 2 * len(rows)) * weights / weights.sum()).astype(int)
        sizes[0] += SLOTS - 1 - sizes.sum()
        slot = 1
        for row, size in zip(rows.tolist(), sizes.tolist(), strict=True):
            for spread, share in ((_CLOSE, size - max(size // 4, 1)), (_WIDE, max(size // 4, 1))):
                own = unit, slice(slot, slot + share)
                centres[own], roots[own] = modes.centres[row], spread * modes.roots[row]
                ranks[own], slot = np.arange(share), slot + share
    return Proposal(centres, roots, ranks)


def with_moments(modes: Modes, units: np.ndarray, z: np.ndarray, weights: np.ndarray) -> Modes:
    """Add, as one more mode, the normal law with the weighted draws' moments. It covers a ridge."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    means = np.einsum("un,unq->uq", weights, z)
    centred = z - means[:, None]
    first = np.searchsorted(modes.units, units)
    covariances = (weights[..., None] * centred).swapaxes(1, 2) @ centred
    roots = np.linalg.cholesky(
        covariances
        + 0.2 * modes.roots[first] @ modes.roots[first].swapaxes(1, 2)
        + 1e-300 * np.eye(z.shape[2])
    )
    heights = (
        modes.heights[first]
        + np.linalg.slogdet(modes.roots[first])[1]
        - np.linalg.slogdet(roots)[1]
    )
    joined = Modes(*map(np.concatenate, zip(modes, (units, means, roots, heights), strict=True)))
    return Modes(*(part[np.argsort(joined.units, kind="stable")] for part in joined))


class AtPoints:
    """The modes at many points. Each pair of a point and a unit counts as a unit of its own."""

    def __init__(self, gaussian: GaussianFilter, points: np.ndarray, nearby: Modes) -> None:
        self._gaussian, self._points, self._count = gaussian, points, len(gaussian.units)
        pairs = (self._count * np.arange(len(points))[:, None] + nearby.units).ravel()
        start = Modes(pairs, *(np.concatenate([part] * len(points)) for part in nearby[1:]))
        self.modes = polished(self.log_likelihood, start)

    def log_likelihood(self, pairs: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self._gaussian.given_starts(self._points, *np.divmod(pairs, self._count), z)

    def by_laplace(self) -> np.ndarray:
        """(points, units): the log-likelihoods, each about its best mode; or NaN, if none."""
        logs = np.full(len(self._points) * self._count, -math.inf)
        np.fmax.at(logs, self.modes.units, self.modes.log_masses)
        return np.where(logs > -math.inf, logs, math.nan).reshape(len(self._points), -1)
