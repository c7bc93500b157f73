"""Paths of one filter, traced back through its resamplings."""

from itertools import pairwise

import numpy as np

from .._filters.running import History
from .._sampling.weights import systematic_picks

_CELL = 8  # neighbours among which a path may change its ancestor
# A cell's width over the spread of its next states. The change adds under a sixth of its square to
# one gap's variance, and most cells are far narrower.
_WIDEST_CELL = 0.25


def squared_counts(indices: np.ndarray) -> np.ndarray:
    """For each row: the sum of the squared counts of equal indices."""
    rows, size = len(indices), int(indices.max()) + 1
    counts = np.bincount((indices + size * np.arange(rows)[:, None]).ravel(), minlength=rows * size)
    return np.square(counts.reshape(rows, size)).sum(axis=1).astype(float)


class Neighbours:
    """Backward sampling with no transition density, where one component carries the state's memory.

    Given the next state, an ancestor is drawn in proportion to its weight times the transition's
    density. Among particles that lie close together that density is the same, so it cancels, and a
    path may go on from any of them. Paths that had merged thus part again.
    """

    def __init__(
        self,
        history: History,
        rows: np.ndarray,
        component: int,
        jumps: bool,
        rng: np.random.Generator,
    ) -> None:
        """If the state `jumps`, its transitions are not smooth, and only equal states will do."""
        states, self._rng = history.states[:, 0, component], rng
        count, size = len(rows), states.shape[1]
        order = np.argsort(states[rows], axis=1)
        cells = np.empty_like(order)
        np.put_along_axis(cells, order, np.arange(size) // _CELL, axis=1)
        ranked, logs = (
            np.take_along_axis(each[rows], order, axis=1).reshape(-1, _CELL)
            for each in (states, history.log_weights[:, 0])
        )
        first_cells = size // _CELL * np.arange(count)[:, None]
        parents = (first_cells + np.take_along_axis(cells, history.ancestors[rows], axis=1)).ravel()
        later, children = states[rows + 1].ravel(), np.bincount(parents, minlength=len(ranked))
        means = np.bincount(parents, later, len(ranked)) / children
        spreads = np.sqrt(
            np.bincount(parents, (later - means[parents]) ** 2, len(ranked)) / children
        )
        is_narrow = ranked[:, -1] - ranked[:, 0] <= _WIDEST_CELL * spreads * (not jumps)
        picks = systematic_picks(np.where(is_narrow[:, None], logs, 0.0), _CELL, rng)
        self._choices = np.take_along_axis(order.reshape(-1, _CELL), picks, axis=1)
        self._cells, self._is_narrow = first_cells + cells, is_narrow

    def instead_of(self, place: int, ancestors: np.ndarray) -> np.ndarray:
        """At the row that has this place among the rows."""
        cells = self._cells[place, ancestors]
        others = self._choices[cells, self._rng.integers(_CELL, size=len(cells))]
        return np.where(self._is_narrow[cells], others, ancestors)


def whole_paths(
    history: History,
    has_resampled: np.ndarray,
    first: int,
    picks: np.ndarray,
    parting: tuple[int, bool, np.random.Generator] | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last cloud's picks, traced back. Between two resamplings the indices stay the same.

    Returns the states, the ancestors in each such stretch, and each row's stretch. `parting` has
    the arguments of `Neighbours`, if paths are to part.
    """
    events = first + np.flatnonzero(has_resampled[first:-1])
    neighbours = Neighbours(history, events, *parting) if parting and len(events) else None
    lines, ancestors = [picks], [picks]
    for place in range(len(events) - 1, -1, -1):
        ancestors.append(own := history.ancestors[events[place]][lines[-1]])
        lines.append(neighbours.instead_of(place, own) if neighbours else own)
    stretch = np.searchsorted(events, np.arange(first, len(has_resampled)))
    states, indices = history.states[first:, 0], np.array(lines[::-1], dtype=np.int64)
    chosen = np.empty((*states.shape[:2], len(picks)))
    for own, rows in zip(indices, pairwise([0, *(events + 1 - first), len(states)]), strict=True):
        chosen[slice(*rows)] = states[slice(*rows)].take(own, axis=2)
    return chosen, np.array(ancestors[::-1], dtype=np.int64), stretch


def lagged(
    history: History, ends: np.ndarray, picks: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    lags = ends - np.arange(len(ends))
    indices = systematic_picks(history.log_weights[ends, 0], picks, rng)
    for back in range(lags.max() - 1, -1, -1):
        rows = np.flatnonzero(lags > back)
        indices[rows] = history.ancestors[(rows + back)[:, None], indices[rows]]
    return np.take_along_axis(history.states[:, 0], indices[:, None], axis=2), indices


def founders_of(history: History, indices: np.ndarray) -> np.ndarray:
    """For indices into each of the last rows: the particles at the start that they descend from."""
    founders, first = np.arange(history.ancestors.shape[1]), len(history.ancestors) - len(indices)
    found = np.empty_like(indices)
    for row, ancestors in enumerate(history.ancestors):
        if row >= first:
            found[row - first] = founders[indices[row - first]]
        founders = founders[ancestors]
    return found
