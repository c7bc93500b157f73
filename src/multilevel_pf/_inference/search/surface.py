"""A function of the parameters to maximise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..coordinates import Coordinates

Function = Callable[[np.ndarray], np.ndarray]


class Surface(NamedTuple):
    """A log-likelihood, or the like, of each row of points. It is -inf where there is none."""

    values: Function
    coordinates: Coordinates
    tolerance: float  # a gain that is too small to go on for
    # From pairs of points, (2, k, p): their values, and below them the outer product of the k
    # differences in each observation's share.
    products: Function | None = None
    is_only_a_guess: bool = False  # for a better surface to start from, and so not worth a Hessian

    def plus(self, term: Function) -> "Surface":
        def values(points: np.ndarray) -> np.ndarray:
            return self.values(points) + term(points)

        def products(pairs: np.ndarray) -> np.ndarray:
            assert self.products is not None
            own = term(np.concatenate(pairs)).reshape(2, -1)
            with np.errstate(invalid="ignore"):
                changes = own[0] - own[1]
                return self.products(pairs) + np.vstack([own, np.outer(changes, changes)])

        return self._replace(values=values, products=self.products and products)

    def restricted(self, is_free: np.ndarray, point: np.ndarray) -> "Surface":
        """A function of some coordinates, with the others as in `point`."""

        def of_some(function: Function) -> Function:
            return lambda points: function(filled(point, is_free, points))

        some = Coordinates(self.coordinates.bounds[:, is_free])
        products = self.products and of_some(self.products)
        return Surface(of_some(self.values), some, self.tolerance, products)


def filled(point: np.ndarray, is_free: np.ndarray, some: np.ndarray) -> np.ndarray:
    whole = np.empty((*some.shape[:-1], len(point)))
    whole[:], whole[..., is_free] = point, some
    return whole


def without_nan(values: np.ndarray) -> np.ndarray:
    return np.where(values < math.inf, values, -math.inf)
