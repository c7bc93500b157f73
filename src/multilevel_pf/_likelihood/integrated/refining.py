"""More draws, where a few for each unit leave the likelihood's curvature or its slope too noisy.

Slopes are along `moves` of the point that are about one standard error long, and uncorrelated.
Draws come in two independent halves, whose difference shows the noise.
"""

import math

import numpy as np

from ..._sampling.sampler import BLOCK, Proposal
from .at_points import drawn
from .nearby import Nearby

_MOST_DRAWS = 2**20  # in all, for a slope
_MOST_ADDED = 2**13  # in all, for half of a curvature, which each later step has to solve again
_HIDDEN_GAIN = 0.02  # that the noise in the slope may hide
_CURVATURE_ERROR = 0.15  # relative. A standard error's is half of it
_CLIFF = 0.01  # in log units, over a move of one standard error


def _has_cliffs(nearby: Nearby, moves: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each unit: whether its value changes by other than its slopes add up to.

    Then some draws move over a cliff, as where a bolus's lag passes a sample, which no slope shows.
    """
    move = rng.choice([-1, 1], (1, len(moves))) @ moves / math.sqrt(len(moves))
    (before, first), (after, last) = (
        nearby.slopes(nearby.sites.point + side * move[0], move) for side in (-0.5, 0.5)
    )
    return np.asarray(np.abs(after - before - (first + last)[:, 0] / 2) > _CLIFF)


def draws_needed(
    nearby: Nearby, proposal: Proposal, moves: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each unit, or 0 if it has enough.

    Only a unit whose effects are far from normal, as behind a lag, has a noisy curvature. One
    direction with random signs shows which those are (Hutchinson 1990). A unit with a cliff gets
    new draws too, since those are pinned, and so do not move over it.
    """
    point, size = nearby.sites.point, nearby.draws.shape[1]
    nudged = point + rng.choice([-0.1, 0.1], len(moves)) @ moves

    def noise(*halves: Nearby) -> np.ndarray:
        bends = [own.slopes(point, moves)[1] - own.slopes(nudged, moves)[1] for own in halves]
        return np.nan_to_num((bends[0] - bends[1]) / 0.1) ** 2 / 2

    variances = noise(nearby, other := drawn(nearby, proposal, size, rng))
    sizes = 2 * size * (_has_cliffs(nearby, moves, rng) | _has_cliffs(other, moves, rng))
    while variances.sum(axis=0).max() > _CURVATURE_ERROR**2:
        order = np.argsort(variances.max(axis=1))
        units = order[np.cumsum(variances[order], axis=0).max(axis=1) > _CURVATURE_ERROR**2 / 2]
        if (size := 2 * size) * len(units) > _MOST_ADDED:
            break
        some, sizes[units] = nearby.of_units(units).pinned(), 2 * size
        variances[units] = noise(*(drawn(some, proposal, size, rng) for _ in range(2))) / 2
    return sizes


def in_parts(
    nearby: Nearby, proposal: Proposal, sizes: np.ndarray, rng: np.random.Generator
) -> list[Nearby]:
    """The units that keep their draws; and then those that get more, by how many."""
    parts = {
        own: nearby.of_units(np.flatnonzero(sizes == own)) for own in np.unique(sizes).tolist()
    }
    return [
        drawn(part.pinned(), proposal, own, rng) if own else part for own, part in parts.items()
    ]


def finer_slope(
    parts: list[Nearby], proposal: Proposal, moves: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """What many draws add to the value and the slopes. All units get them: few bias each alike."""

    def measured(samples: list[Nearby]) -> np.ndarray:
        found = [np.column_stack(own.slopes(own.sites.point, moves)) for own in samples]
        return np.nan_to_num(np.vstack(found))

    coarse = measured(parts)
    fine, size, total = np.zeros((2, *coarse.shape)), 2 * BLOCK, 0
    while True:
        total += size
        for half in fine:
            more = [drawn(own, proposal, max(size, own.draws.shape[1]), rng) for own in parts]
            half += size / total * (measured(more) - half)
        hidden = np.sum((fine[0] - fine[1])[:, 1:] ** 2) / 8
        if hidden < _HIDDEN_GAIN or total * len(coarse) > _MOST_DRAWS:
            return np.asarray(np.sum(fine.mean(axis=0) - coarse, axis=0))
        size = BLOCK * math.ceil(total * min(hidden / _HIDDEN_GAIN - 0.8, 3) / BLOCK)
