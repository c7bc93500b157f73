"""A random generator whose draws are functions of standard normals that we supply."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..symbolic import elementary
from ..symbolic.graph import Node, Untraceable, c_function, number, select


def _each(on_nodes: Callable[[Node], Node], on_floats: Callable[[float], float], x: Any) -> Any:
    return np.frompyfunc(lambda v: on_nodes(v) if isinstance(v, Node) else on_floats(v), 1, 1)(x)


def _exp(x: Any) -> Any:
    return _each(elementary.exp, math.exp, x)


def _upper_tail(z: Any) -> Any:
    return 0.5 * _each(lambda x: c_function("erfc", x), math.erfc, z * math.sqrt(0.5))


def _root_of_positive(x: Any) -> Any:
    return _each(
        lambda v: elementary.sqrt(select(v < 0.0, 0.0, v)), lambda v: max(v, 0.0) ** 0.5, x
    )


def cholesky(matrix: Any) -> np.ndarray:
    """Of nodes or numbers. A pivot of zero gets a column of zeros."""
    matrix = np.asarray(matrix, object)
    lower = np.full(matrix.shape, 0.0, object)
    for j in range(len(matrix)):
        column = matrix[j:, j] - (lower[j:, :j] @ lower[j, :j] if j else 0.0)
        lower[j, j] = root = _root_of_positive(column[0])
        inverse = _each(lambda v: select(v > 0.0, 1.0 / v, 0.0), lambda v: v and 1 / v, root)
        lower[j + 1 :, j] = column[1:] * inverse
    return lower


def _spread(scale: Any) -> Any:
    """NumPy refuses a negative one."""
    return _each(lambda v: select(v < 0.0, math.nan, v), lambda v: math.nan if v < 0 else v, scale)


class Draws(np.random.Generator):
    """Draw k is `normal_at(k)`, a node or a number. Any other method moves the real generator."""

    def __init__(self, normal_at: Callable[[int], Any]) -> None:
        super().__init__(np.random.PCG64(0))
        self._normal_at, self._untouched, self.used = normal_at, self.bit_generator.state, 0

    @property
    def has_drawn_otherwise(self) -> bool:
        return self.bit_generator.state != self._untouched

    def _normals(self, size: Any, *arguments: Any) -> Any:
        shape = np.broadcast_shapes(*map(np.shape, arguments)) if size is None else size
        values = np.empty(shape, object)
        values.flat[:] = [self._normal_at(self.used + k) for k in range(values.size)]
        self.used += values.size
        return self._typed(values)

    def _typed(self, values: Any) -> Any:
        array = np.asarray(values, object)
        return (array if any(isinstance(x, Node) for x in array.flat) else array.astype(float))[()]

    def standard_normal(self, size: Any = None) -> Any:  # type: ignore[override]
        return self._normals(size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        z = self._normals(size, loc, scale)
        return self._typed(np.asarray(loc, object) + _spread(scale) * z)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return self._typed(_exp(self.normal(mean, sigma, size)))

    def multivariate_normal(self, mean: Any, cov: Any, size: Any = None, **_: Any) -> Any:  # type: ignore[override]
        if np.shape(cov) != 2 * np.shape(mean):
            raise Untraceable("a covariance of the wrong shape")
        z = self._normals((*np.atleast_1d(() if size is None else size).astype(int), len(mean)))
        return self._typed(np.asarray(mean, object) + z @ cholesky(cov).T)

    def random(self, size: Any = None) -> Any:  # type: ignore[override]
        return self.uniform(size=size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        low, high = np.asarray(low, object), np.asarray(high, object)
        return self._typed(high - (high - low) * _upper_tail(self._normals(size, low, high)))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        tail = _upper_tail(self._normals(size, scale))
        return self._typed(
            -_spread(scale) * _each(lambda x: elementary.log(number(x)), math.log, tail)
        )
