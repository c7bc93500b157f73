"""Gradients and Hessians by finite differences, for a batch of functions at once."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

# From the numbers of some of the functions, and points of shape (functions, k, d), to their values.
Functions = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Derivatives(NamedTuple):
    """A row for each function."""

    slopes: np.ndarray
    curvature: np.ndarray  # minus the Hessian


@lru_cache
def _stencil(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    first, second = np.triu_indices(size, 1)
    return first, second, np.vstack([np.eye(size), np.eye(size)[first] + np.eye(size)[second]])


def by_differences(
    drops: Callable[[np.ndarray], np.ndarray], size: int, is_central: bool
) -> Derivatives:
    """`drops` says how far each function falls at each row of offsets, whose unit is one step.

    Unless `is_central`, mixed derivatives come from one side, which suits only short steps.
    """
    first, second, ahead = _stencil(size)
    found = drops(np.vstack([ahead, -ahead[: None if is_central else size]]))
    up, down = found[:, : len(ahead)], found[:, len(ahead) :]
    curvature = (up[:, :size] + down[:, :size])[:, None] * np.eye(size)
    even = (up + down) / 2 if is_central else up
    mixed = even[:, size:] - even[:, first] - even[:, second]
    curvature[:, first, second] = curvature[:, second, first] = mixed
    return Derivatives((down[:, :size] - up[:, :size]) / 2, curvature)


def hessians(changes: np.ndarray) -> np.ndarray:
    """From the fall in the slopes along each axis, over a step along each, with the longest first.

    A long step leaves a curved ridge, so each mixed derivative is taken from the shorter of its
    two.
    """
    return np.tril(changes) + np.tril(changes, -1).swapaxes(1, 2)
