"""Tempered sequential Monte Carlo, for a target that no proposal fits.

It is the waste-free form of Dau and Chopin (2022): at each power a few draws are resampled, and
each starts a Markov chain whose every state is kept. The spread between chains gives the errors.
A noisy likelihood will do, if it is unbiased, since each state keeps its own estimate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .mixture import Mixture
from .sampler import Sample
from .weights import normalised, systematic_picks, tempered

CHAINS = 256
_FIRST_LENGTH = 8  # of the chains, in kept states
_KEPT_SHARE = 0.3  # of the draws, that stay effective from one power to the next
_WORTH_OF_A_CHAIN = 4.0  # in independent draws. Shorter ones would remember their common ancestors
_MOST_LENGTH = 64  # past it, they are thinned
_FITTED = 1500  # draws, to which the moves' mixture is fitted
_SHORTEST_STEP, _FRESH_SHARE = 0.1, 0.3


class Path(NamedTuple):
    """From a proposal q to the target, by way of q^(1 - t) target^t."""

    weigh: Callable[[np.ndarray], Sample]  # points, with the log of the target's ratio to q
    log_proposal: Callable[[Sample], np.ndarray]
    modes: Mixture  # those that are known, which moves can then reach however narrow they are


def chain_size(scores: np.ndarray, weights: np.ndarray) -> float:
    """The effective size, for the worst of these standardised columns. Chains are interleaved."""
    sums = (weights[:, None] * scores).reshape(-1, CHAINS, scores.shape[1]).sum(axis=0)
    return float(1 / max(np.sum(sums**2, axis=0).max(), weights @ weights))


def _standardised(columns: np.ndarray) -> np.ndarray:
    ranks = columns.argsort(axis=0).argsort(axis=0)  # a vague prior has no moments
    return (ranks - ranks.mean(axis=0)) / ranks.std(axis=0)


class Tempering:
    """`sample` has equal weights whose mean is the evidence, once the `power` is 1."""

    def __init__(self, path: Path, first: Sample, rng: np.random.Generator) -> None:
        """`first` are independent draws from q, and their count is a multiple of `CHAINS`."""
        self._path, self._rng, self._states = path, rng, first
        self.power, self._log_evidence, self.evidence_variance = 0.0, 0.0, 0.0
        self._stride = 1
        self._mixtures: Mixture

    @property
    def sample(self) -> Sample:
        ratios = self._states.log_weights
        rest = (1 - self.power) * ratios if self.power < 1 else np.zeros(len(ratios))
        return self._states._replace(log_weights=self._log_evidence + rest)

    def _terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Mixture.terms`, with a row for each chain."""
        found = self._mixtures.terms(points.reshape(2, CHAINS // 2, -1))
        return found[0].swapaxes(1, 2).reshape(CHAINS, -1), found[1].swapaxes(1, 2).reshape(
            CHAINS, -1
        )

    def _log_ratio(self, states: Sample, terms: np.ndarray) -> np.ndarray:
        """Of the tempered target to the mixture, whose terms these are."""
        own = self._path.log_proposal(states) + self.power * states.log_weights
        return own - np.logaddexp.reduce(terms, axis=1)

    def _moved(self, points: np.ndarray, terms: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """A move that is reversible under the mixture: a fresh draw, or a t-preconditioned
        Crank-Nicolson step, as in pocoMC, within a component that the point may have come from."""
        rng, mixtures, rows = self._rng, self._mixtures, np.arange(CHAINS)
        is_local, halves = rng.random(CHAINS) > _FRESH_SHARE, 2 * rows // CHAINS
        logs = np.where(is_local[:, None], terms, np.log(mixtures.shares)[halves])
        k = np.argmax(logs + rng.gumbel(size=logs.shape), axis=1)
        freedoms = mixtures.freedom + is_local * points.shape[1]
        scales = np.sqrt((mixtures.freedom + is_local * squares[rows, k]) / rng.chisquare(freedoms))
        steps = _SHORTEST_STEP ** (is_local * rng.random(CHAINS))[:, None]
        means, roots = mixtures.means[halves, k], mixtures.roots[halves, k]
        noise = scales[:, None] * np.einsum("nij,nj->ni", roots, rng.standard_normal(points.shape))
        return means + np.sqrt(1 - steps**2) * (points - means) + steps * noise

    def _extend(self, length: int) -> None:
        """By Metropolis's rule."""
        now = Sample(*(part[-CHAINS:].copy() for part in self._states))
        terms, squares = self._terms(now.points)
        levels, kept = self._log_ratio(now, terms), [self._states]
        for _ in range(length):
            for _ in range(self._stride):
                tried = self._path.weigh(self._moved(now.points, terms, squares))
                own = self._terms(tried.points)
                new = self._log_ratio(tried, own[0])
                is_taken = new - levels > -self._rng.exponential(size=CHAINS)
                for whole, part in zip(
                    (*now, levels, terms, squares), (*tried, new, *own), strict=True
                ):
                    whole[is_taken] = part[is_taken]
            kept.append(Sample(*(part.copy() for part in now)))
        self._states = Sample(*map(np.concatenate, zip(*kept, strict=True)))

    def lengthen(self, factor: float, wanted: float) -> None:
        """They are thinned while they have far more states than the `wanted` effective size."""
        length = len(self._states.points) // CHAINS
        if length >= max(_MOST_LENGTH, 8 * wanted / CHAINS):
            rows = np.arange(length * CHAINS).reshape(length, CHAINS)[(length - 1) % 2 :: 2].ravel()
            self._states = Sample(*(part[rows] for part in self._states))
            self._stride = 2 * self._stride
            length = len(rows) // CHAINS
        self._extend(math.ceil(length * min(max(factor - 1, 0.2), 1.0)))

    def advance(self) -> None:
        """To the next power, and until the chains have forgotten their starts."""
        rest = np.fmax(self.sample.log_weights - self._log_evidence, -math.inf)
        weights, share = tempered(rest, _KEPT_SHARE * np.count_nonzero(rest > -math.inf))
        top = weights.argmax()
        self._log_evidence += share * rest[top] - math.log(weights[top] * len(weights))
        self.evidence_variance += np.sum(
            (weights.reshape(-1, CHAINS).sum(axis=0) - 1 / CHAINS) ** 2
        )
        self.power = 1.0 if share == 1 else self.power + share * (1 - self.power)
        by_chain = np.arange(len(weights)).reshape(-1, CHAINS).T.ravel()
        logs = np.log([weights[by_chain]])
        drawn, picks = (
            by_chain[systematic_picks(logs, n, self._rng)[0]] for n in (2 * _FITTED, CHAINS)
        )
        # A mixture favours the very points that it was fitted to, which would bias their moves.
        # So each half of the chains takes the one that was fitted to the other half's ancestors.
        halves = self._states.points[drawn.reshape(2, -1)[::-1]]
        modes = self._path.modes.rows(np.zeros(2, int))
        self._mixtures = (
            Mixture.of_clusters(halves, self._rng).with_a_wide_one().joined(modes, _FRESH_SHARE / 3)
        )
        self._states = Sample(*(part[picks] for part in self._states))
        self._stride = max(self._stride // 2, 1)
        self._extend(_FIRST_LENGTH - 1)
        while (size := self._size()) < (wanted := _WORTH_OF_A_CHAIN * CHAINS):
            self.lengthen(wanted / size, wanted)

    def _size(self) -> float:
        columns = np.column_stack([self._states.points, self._states.log_weights])
        return chain_size(_standardised(columns), normalised(np.zeros(len(columns))))
