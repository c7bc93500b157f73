"""The start of the grid filter: one point, or a large sample from a random x0."""

import numpy as np

from .._problem.problem import Problem

_DRAWS_PER_PART, _BINS = 2**19, 2**15


class GridStart:
    """Each of `parts` independent samples is kept as the masses of many narrow bins."""

    parts = 8

    def __init__(self, problem: Problem) -> None:
        self._is_random = problem.has_random_start
        if not self._is_random:
            self.centre = float(problem.fixed_start[0])
            self._states, self._masses = np.array([self.centre]), np.ones((1, 1))
            return
        draws = np.array([problem.draw_start(k, _DRAWS_PER_PART)[0] for k in range(self.parts)])
        self.centre = float(np.median(draws[0]))
        # Bins are narrowest near the centre, so that a long tail does not blur the bulk.
        scale = float(np.median(np.abs(draws[0] - self.centre))) or 1.0
        places = np.arcsinh((draws - self.centre) / scale)
        bins = ((places - places.min()) * ((_BINS - 1) / (np.ptp(places) or 1.0))).astype(np.int64)
        counts = np.array([np.bincount(own, minlength=_BINS) for own in bins])
        is_used = counts.any(axis=0)
        sums = np.bincount(bins.ravel(), draws.ravel(), _BINS)
        self._states = sums[is_used] / counts.sum(axis=0)[is_used]
        self._masses = counts[:, is_used] / _DRAWS_PER_PART

    def share_outside(self, low: float, high: float) -> float:
        return float(
            self._masses[:, (self._states < low) | (self._states > high)].sum(axis=1).mean()
        )

    def masses(self, points: np.ndarray, states: np.ndarray, part: int | None) -> np.ndarray:
        """On the grid. Each bin is shared between its two neighbouring points, keeping its mean."""
        if not self._is_random:
            return (points == 0).astype(float)
        masses = self._masses.mean(axis=0) if part is None else self._masses[part]
        places = np.interp(self._states, states, np.arange(len(states)))
        left = np.minimum(places.astype(np.int64), len(states) - 2)
        shares = places - left
        return sum(
            np.bincount(left + k, masses * w, len(states))
            for k, w in enumerate((1 - shares, shares))
        )  # type: ignore[return-value]
