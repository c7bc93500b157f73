"""A function of the parameters to maximise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._optimise.differences import by_differences
from ..coordinates import Coordinates

Function = Callable[[np.ndarray], np.ndarray]
# As in `_optimise.newton`, for one function. A coordinate whose scale is zero is left out.
Scores = Callable[[np.ndarray, np.ndarray, bool], np.ndarray]
_STEP = 0.01  # of a scale, for the differences of a term that is smooth


class Surface(NamedTuple):
    """A log-likelihood, or the like, of each row of points. It is -inf where there is none."""

    values: Function
    coordinates: Coordinates
    tolerance: float  # a gain that is too small to go on for
    scores: Scores | None = None
    has_exact_slopes: bool = True  # so that their differences give a Hessian
    is_only_a_guess: bool = False  # for a better surface to start from, and so not worth a Hessian

    def plus(self, term: Function) -> "Surface":
        """`term` must be smooth and cheap."""

        def values(points: np.ndarray) -> np.ndarray:
            return self.values(points) + term(points)

        def scores(points: np.ndarray, scales: np.ndarray, needs_information: bool) -> np.ndarray:
            assert self.scores is not None
            own = _by_differences(term, points, _STEP * scales, needs_information)
            return self.scores(points, scales, needs_information) + own

        return self._replace(values=values, scores=self.scores and scores)

    def restricted(self, is_free: np.ndarray, point: np.ndarray) -> "Surface":
        """A function of some coordinates, with the others as in `point`."""

        def values(points: np.ndarray) -> np.ndarray:
            return self.values(filled(point, is_free, points))

        def scores(points: np.ndarray, scales: np.ndarray, needs_information: bool) -> np.ndarray:
            assert self.scores is not None
            whole = filled(point, is_free, points), filled(0 * point, is_free, scales)
            return self.scores(*whole, needs_information)

        some = Coordinates(self.coordinates.bounds[:, is_free])
        return Surface(values, some, self.tolerance, self.scores and scores, self.has_exact_slopes)


def _by_differences(
    term: Function, points: np.ndarray, steps: np.ndarray, needs_curvature: bool
) -> np.ndarray:
    axes, steps = np.diag(steps)[steps > 0], steps[steps > 0]

    def drops(offsets: np.ndarray) -> np.ndarray:
        nudged = points[:, None] + np.vstack([0 * axes[0], offsets @ axes])
        found = term(np.concatenate(nudged)).reshape(len(points), -1)
        return found[:, :1] - found[:, 1:]

    if needs_curvature:
        slopes, curvature = by_differences(drops, len(steps), False)
        return per_coordinate(np.hstack([slopes[:, None], curvature]), steps)
    up, down = np.split(drops(np.vstack([np.eye(len(steps)), -np.eye(len(steps))])), 2, axis=1)
    return per_coordinate((down - up)[:, None] / 2, steps)


def per_coordinate(scores: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """From scores along moves of these lengths."""
    return scores / steps / np.append(1.0, steps)[: scores.shape[1], None]


def filled(point: np.ndarray, is_free: np.ndarray, some: np.ndarray) -> np.ndarray:
    whole = np.empty((*some.shape[:-1], len(point)))
    whole[:], whole[..., is_free] = point, some
    return whole


def without_nan(values: np.ndarray) -> np.ndarray:
    return np.where(values < math.inf, values, -math.inf)
