"""The proposal: a mixture of Student's t laws for each of a batch of targets.

It is fitted to weighted draws as by Hoogerheide, Opschoor and van Dijk (2012): a component is added
where the weights are largest, and all are then moved by expectation-maximisation.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaincinv, gammaln, ndtr, ndtri

_SPARE_FREEDOM = 8  # degrees of freedom past the dimension; the cost of the tails then stays level
_EVEN_SHARE = 0.2  # of the draws is split evenly, so that a light component is not starved
_NEW_SHARE, _WIDE_SHARE, _ITERATIONS = 0.1, 0.2, 10
_MOST_COMPONENTS, _DRAWS_BY_DIMENSION = 8, 5  # the second: effective ones, for each component
_MOST_CLUSTERS = 16
_FURTHEST = 1e100  # a vague prior's draws can be so far out that their squares overflow


@cache
def _log_widths(freedom: int) -> tuple[np.ndarray, np.ndarray]:
    """A table by normal score, good to 1e-7. The chi-squared quantile itself takes longer than a
    solve."""
    scores = np.linspace(-8.3, 8.3, 8001)
    upper, lower = chdtri(freedom, ndtr(scores)), 2 * gammaincinv(freedom / 2, ndtr(-scores))
    return scores, np.log(freedom / np.where(scores < 0, upper, lower)) / 2


def _log_sum(terms: np.ndarray) -> np.ndarray:
    top = terms.max(axis=1)
    return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))


def _root_of(rows: np.ndarray) -> np.ndarray:
    """Of each target's sum of the rows' outer products."""
    return np.swapaxes(np.linalg.qr(rows, mode="r"), 1, 2)


def _evened(shares: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    shares, even = (each / each.sum(axis=1, keepdims=True) for each in (shares, is_used))
    return shares + _EVEN_SHARE * (even - shares)


class Mixture(NamedTuple):
    """The first two axes are targets and components. A component that is not used has no share."""

    shares: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    @classmethod
    def about(
        cls, owners: np.ndarray, modes: np.ndarray, roots: np.ndarray, logs: np.ndarray, count: int
    ) -> "Mixture":
        """From rows of modes, sorted by their target, with the log of each one's mass.

        A target with no mode gets a standard law.
        """
        ranks, d = np.arange(len(owners)) - np.searchsorted(owners, owners), modes.shape[1]
        shape = count, ranks.max(initial=0) + 1
        masses = np.full(shape, -math.inf)
        means = np.zeros((*shape, d))
        own = np.tile(np.eye(d), (*shape, 1, 1))
        masses[:, 0] = 0.0
        masses[owners, ranks], means[owners, ranks], own[owners, ranks] = logs, modes, roots
        shares = np.exp(masses - masses.max(axis=1, keepdims=True))
        return cls(_evened(shares, masses > -math.inf), means, own)

    @classmethod
    def of_clusters(cls, points: np.ndarray, rng: np.random.Generator) -> "Mixture":
        """With as many components as each target's equally weighted draws can shape."""
        (targets, size, d), distinct = points.shape, [np.unique(own, axis=0) for own in points]
        effective = np.array(list(map(len, distinct)))
        count = int(np.clip(effective.min() / (_DRAWS_BY_DIMENSION * (d + 1)), 1, _MOST_CLUSTERS))
        floors = 1e-8 * np.eye(d) * (1 + np.abs(points[:, :1]))  # for draws that are all the same
        rows = np.concatenate([points - points.mean(axis=1, keepdims=True), floors], axis=1)
        roots = _root_of(rows)[:, None] / math.sqrt(4 * size)
        means = np.array([rng.permutation(own)[:count] for own in distinct])
        found = cls(np.full((targets, count), 1 / count), means, roots.repeat(count, axis=1))
        for _ in range(_ITERATIONS):
            terms = found.terms(points)[0]
            found = found._moved_to(
                points, np.exp(terms - _log_sum(terms)[:, None]) / size, effective
            )
        return found

    @property
    def freedom(self) -> int:
        return self.means.shape[2] + _SPARE_FREEDOM

    def rows(self, index: np.ndarray) -> "Mixture":
        return Mixture(*(part[index] for part in self))

    def with_rows(self, index: np.ndarray, others: "Mixture") -> "Mixture":
        """Those may have more components."""
        places = np.arange(others.shares.shape[1]) % self.shares.shape[1]
        found = Mixture(*(part[:, places] for part in self))
        found.shares[:, self.shares.shape[1] :] = 0.0
        for whole, part in zip(found, others, strict=True):
            whole[index] = part
        return found

    def with_a_wide_one(self) -> "Mixture":
        """With one more component over all the others, to fill holes that a small sample leaves."""
        mean = np.einsum("tk,tkd->td", self.shares, self.means)[:, None]
        columns = np.concatenate([self.roots, (self.means - mean)[..., None]], axis=3)
        rows = (np.sqrt(self.shares)[..., None, None] * columns).swapaxes(2, 3)
        root = _root_of(rows.reshape(len(mean), -1, mean.shape[2]))
        root = (1 + 1.5 / math.sqrt(mean.shape[2])) * root[:, None]
        return self.joined(Mixture(np.ones((len(mean), 1)), mean, root), _WIDE_SHARE)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        first = self._replace(shares=(1 - share) * self.shares)
        second = other._replace(shares=share * other.shares)
        return Mixture(*(np.concatenate(both, axis=1) for both in zip(first, second, strict=True)))

    def draw(self, uniforms: np.ndarray) -> np.ndarray:
        """The columns choose the component, then each coordinate, and last the distance."""
        widths = np.exp(np.interp(ndtri(uniforms[..., -1:]), *_log_widths(self.freedom)))
        white, ends = widths * ndtri(uniforms[..., 1:-1]), np.cumsum(self.shares, axis=1)
        points = np.empty_like(white)
        for k in range(ends.shape[1] - 1, -1, -1):
            own = self.means[:, k, None] + white @ self.roots[:, k].swapaxes(1, 2)
            is_own = uniforms[..., :1] <= (ends[:, k] / ends[:, -1])[:, None, None]
            np.copyto(points, own, where=is_own)
        return points

    def terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's part of each log density, and each point's squared distance from it."""
        d, freedom = points.shape[2], self.freedom
        offsets = points[:, None] - self.means[:, :, None]
        white = np.clip(offsets @ np.linalg.inv(self.roots).swapaxes(2, 3), -_FURTHEST, _FURTHEST)
        squares = np.einsum("tknd,tknd->tkn", white, white)
        constant = (
            gammaln((freedom + d) / 2) - gammaln(freedom / 2) - d / 2 * math.log(freedom * math.pi)
        )
        with np.errstate(divide="ignore"):
            tops = constant + np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        return tops[..., None] - (freedom + d) / 2 * np.log1p(squares / freedom), squares

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return _log_sum(self.terms(points)[0])

    def normal_log_density(self, points: np.ndarray) -> np.ndarray:
        """Of the same mixture, with normal components."""
        with np.errstate(divide="ignore"):
            tops = np.log(self.shares) - np.linalg.slogdet(self.roots * math.sqrt(2 * math.pi))[1]
        return _log_sum(tops[..., None] - self.terms(points)[1] / 2)

    def _moved_to(self, points: np.ndarray, masses: np.ndarray, effective: np.ndarray) -> "Mixture":
        """To the moments under `masses`. Where few draws have weight, it partly stays as it is."""
        shares, d = masses.sum(axis=2), points.shape[2]
        inertia = (d + 2) / effective[:, None, None]
        offsets = np.clip(points[:, None] - self.means[:, :, None], -_FURTHEST, _FURTHEST)
        offsets = offsets @ np.linalg.inv(self.roots).swapaxes(2, 3)
        offsets[masses == 0] = 0.0
        moves = np.einsum("tkn,tknd->tkd", masses, offsets) / (shares[..., None] + inertia)
        offsets -= moves[:, :, None]
        scatter = (masses[..., None] * offsets).swapaxes(2, 3) @ offsets + inertia[
            ..., None
        ] * np.eye(d)
        sizes, axes = np.linalg.eigh(scatter / (shares[..., None] + inertia)[..., None])
        return Mixture(
            _evened(shares, self.shares > 0),
            self.means + (self.roots @ moves[..., None])[..., 0],
            self.roots @ (axes * np.sqrt(np.maximum(sizes, inertia / (1 + inertia)))[:, :, None]),
        )

    def _grown(self, points: np.ndarray, weights: np.ndarray, is_grown: np.ndarray) -> "Mixture":
        """With one more component at the heaviest draw, shaped like the one that it came from."""
        rows = np.arange(len(points))
        heaviest = points[rows, weights.argmax(axis=1), None]
        parents = self.terms(heaviest)[0][..., 0].argmax(axis=1)
        added = _NEW_SHARE * is_grown[:, None], heaviest, self.roots[rows, parents, None]
        return Mixture(*(np.concatenate(both, axis=1) for both in zip(self, added, strict=True)))

    def fitted(self, points: np.ndarray, weights: np.ndarray, is_poor: np.ndarray) -> "Mixture":
        """To draws whose weights add up to 1. One that `is_poor` grows, if the draws allow that."""
        effective, used = 1 / np.sum(weights**2, axis=1), np.count_nonzero(self.shares, axis=1)
        most = np.minimum(
            effective / (_DRAWS_BY_DIMENSION * (points.shape[2] + 1)), _MOST_COMPONENTS
        )
        is_grown = is_poor & (used + 1 <= most)
        start = found = self._grown(points, weights, is_grown) if is_grown.any() else self
        for _ in range(_ITERATIONS if start.shares.shape[1] > 1 else 1):
            terms = found.terms(points)[0]
            masses = np.exp(terms - _log_sum(terms)[:, None]) * weights[:, None]
            found = start._moved_to(points, masses, effective)
        return found
