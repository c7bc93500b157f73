"""The noisy log-likelihood, as the search for a maximum sees it."""

import math

import numpy as np

from ..likelihood import Likelihood, Recipe
from ..tuning import calibrated, with_effort
from .bounds import Coordinates

_WORTH_RECONSIDERING = 128  # particles; from here on, a guide may be the cheaper way


class LikelihoodSurface:
    """Of all the coordinates, or of those that `is_free`, with the others as in `fixed`."""

    def __init__(
        self,
        likelihood: Likelihood,
        coordinates: Coordinates,
        fixed: np.ndarray | None = None,
        is_free: np.ndarray | None = None,
    ) -> None:
        self._likelihood, self._coordinates = likelihood, coordinates
        self._fixed = coordinates.start if fixed is None else fixed
        self._is_free = np.ones(len(self._fixed), bool) if is_free is None else is_free
        self._reconsidered_at = 0

    def whole(self, points: np.ndarray) -> np.ndarray:
        filled = np.broadcast_to(self._fixed, (*points.shape[:-1], len(self._fixed))).copy()
        filled[..., self._is_free] = points
        return filled

    def evaluate(self, points: np.ndarray, recipe: Recipe, streams: np.ndarray) -> np.ndarray:
        """A point at which the model fails has no likelihood."""
        values = self._likelihood(self._coordinates.values(self.whole(points)), recipe, streams)
        return np.where(np.isnan(values), -math.inf, values)

    def widest(self, point: np.ndarray) -> np.ndarray:
        return self._coordinates.widest(self.whole(point))[self._is_free]

    def with_own_guides(self, recipe: Recipe, most_cost: float) -> Recipe:
        """A guide for each point, unless that costs this many times more.

        A shared guide's noise grows away from its centre, which is just where curvature shows.
        """
        own, units = recipe._replace(shares_guide=False), self._likelihood.problems
        return own if own.work(units) <= most_cost * recipe.work(units) else recipe

    def quieter(self, points: np.ndarray, recipe: Recipe, variance: float, factor: float) -> Recipe:
        """A recipe with `factor` times less than this one's `variance`, at such points."""
        if (own := self.with_own_guides(recipe, factor)) != recipe:
            return own
        larger = with_effort(recipe, factor)
        is_due = larger.particles > max(_WORTH_RECONSIDERING, 8 * self._reconsidered_at)
        if not (is_due and 0 < variance < math.inf):
            return larger
        self._reconsidered_at = larger.particles
        values = self._coordinates.values(self.whole(points))
        other = calibrated(self._likelihood, values, recipe, variance / factor, 2 * factor)
        return larger if other._replace(particles=recipe.particles) == recipe else other
