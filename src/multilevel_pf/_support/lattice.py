"""Evenly spread points. Under a uniform shift each alone is uniform, so averages are unbiased."""

import numpy as np
from scipy.special import ndtri

_STRIDES = np.sqrt([5, 2, 7, 13, 19, 23, 29, 31, 37, 41, 43, 47]) / 2 % 1


def _strides(count: int) -> np.ndarray:
    """Past a dozen, a lattice gains nothing, and any irrational ones will do."""
    if count <= len(_STRIDES):
        return _STRIDES[:count]
    return np.append(_STRIDES, np.random.default_rng(0).random(count - len(_STRIDES)))


def normal_points(size: int, shifts: np.ndarray) -> np.ndarray:
    """(size, len(shifts)). The first column is in order, so that a cloud begins sorted."""
    uniforms = (np.outer(np.arange(size), np.append(0.0, _strides(len(shifts)))[:-1]) + shifts) % 1
    uniforms[:, :1] = (np.arange(size)[:, None] + shifts[:1]) / size
    return ndtri(np.clip(uniforms, 1e-300, 1))


def uniform_points(size: int, shifts: np.ndarray) -> np.ndarray:
    """(rows, size, columns), for rows of shifts. The first column is in order.

    The others are folded, which makes a smooth integrand periodic.
    """
    uniforms = (np.arange(size)[:, None] * _strides(shifts.shape[1] - 1) + shifts[:, None, 1:]) % 1
    first = (np.arange(size)[:, None] + shifts[:, None, :1]) / size
    return np.clip(np.concatenate([first, 1 - np.abs(2 * uniforms - 1)], axis=2), 1e-16, 1 - 1e-16)
