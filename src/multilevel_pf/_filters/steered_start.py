"""A random start that is a function of normal or uniform draws, with those draws chosen by us.

`x0` is given a generator that hands out our numbers. They come from a lattice and lean toward the
guide, and the weights make up for that exactly.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._model.diffusion import ModelError
from .problem import Problem

_STRIDES = np.sqrt([5, 2, 7, 13, 19, 23, 29, 31, 37, 41, 43, 47]) / 2 % 1
_PROBED = 7  # rows; a size that no model's own shapes are likely to have
_NUDGE, _LONGEST_MOVE, _ITERATIONS = 1e-4, 2.5, 6
_SETTLED = 0.7  # standard deviations: after so short a move, the next would be far shorter
# Each 16 draws' spreads about the guess; 0 is blind. The wide ones cover a skewed start's tail.
_SPREADS = np.array([0, 1.1, 2.5, 1.1, 1.1, 1.1, 2.5, 1.1, 1.1, 1.1, 2.5, 1.1, 1.1, 2.5, 1.1, 1.1])
_BLIND_SHARE = float(np.mean(_SPREADS == 0))
_GUESSES = [(spread, float(np.mean(spread == _SPREADS))) for spread in (1.1, 2.5)]


class _Unsteerable(Exception):
    pass


class _Handout(np.random.Generator):
    """Any draw that is not overridden here moves the real generator on, which gives it away."""

    def __init__(self, normals: np.ndarray, spare: np.random.PCG64) -> None:
        super().__init__(spare)
        self._normals, self.used = normals, 0

    def standard_normal(self, size: Any = None, *_: Any, **__: Any) -> Any:
        shape = (size,) if type(size) is int else tuple(np.atleast_1d(size or ()))
        rows = len(self._normals)
        if (
            not shape
            or shape[0] != rows
            or self.used + math.prod(shape[1:]) > self._normals.shape[1]
        ):
            raise _Unsteerable
        start, self.used = self.used, self.used + math.prod(shape[1:])
        return self._normals[:, start : self.used].reshape(shape).copy()

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if scale < 0 if type(scale) is float else np.any(np.less(scale, 0)):
            raise ValueError("scale < 0")
        return np.add(
            loc, np.multiply(scale, self.standard_normal(size or np.broadcast(loc, scale).shape))
        )

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def random(self, size: Any = None, *_: Any, **__: Any) -> Any:
        return ndtr(self.standard_normal(size))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return np.add(
            low, np.subtract(high, low) * self.random(size or np.broadcast(low, high).shape)
        )


_SPARE = np.random.PCG64(0)  # never drawn from, once x0 is known not to
_UNTOUCHED = _SPARE.state


def _states(
    problem: Problem, p: Any, normals: np.ndarray, spare: np.random.PCG64 = _SPARE
) -> tuple[np.ndarray, int]:
    """Rows of states, and how many columns of `normals` they took."""
    handout = _Handout(normals, spare)
    try:
        with np.errstate(all="ignore"):
            states = np.asarray(problem.model.x0(handout, len(normals), p), dtype=float)
        return states.reshape(len(normals), problem.state.dimension), handout.used
    except Exception as error:
        raise ModelError(f"x0 failed: {error}") from error


def steerable_draws(problem: Problem) -> int | None:
    """How many draws make one start; None unless each row is a function of its own draws alone."""
    p, rng = problem.p_at(problem.series.timetable.t0), np.random.default_rng(0)
    normals, spare = rng.standard_normal((_PROBED, len(_STRIDES) + 1)), np.random.PCG64(0)
    try:
        states, count = _states(problem, p, normals, spare)
        order = np.roll(np.arange(_PROBED), 1)
        others = np.vstack([normals[order[:3]], rng.standard_normal((8, normals.shape[1]))])
        is_by_row = np.array_equal(_states(problem, p, others, spare)[0][:3], states[order[:3]])
    except ModelError:
        return None
    return count if is_by_row and spare.state == _UNTOUCHED and np.isfinite(states).all() else None


def steered_start(
    problem: Problem, count: int, size: int, rng: np.random.Generator, twist: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray] | None:
    """States of shape (d, size), and their log-weights. None if x0 cannot take these draws."""
    p, shifts = problem.p_at(problem.series.timetable.t0), rng.random(count + 1)
    strides = np.append(1 / size, _STRIDES[: count - 1])[:count]
    uniforms = (np.outer(np.arange(size), strides) + shifts[:count]) % 1
    # The first column's points stay in order, so that the cloud begins sorted.
    uniforms[:, :1] = (np.arange(size)[:, None] + shifts[0]) / size
    z, log_weights = ndtri(np.clip(uniforms, 1e-300, 1)), np.zeros(size)
    try:
        if twist is not None and count:
            z, log_weights = _leaning(z, shifts[-1], *_gaussian_guess(problem, p, count, twist))
        states = _states(problem, p, z)[0]
    except (ModelError, np.linalg.LinAlgError):
        return None
    return (states.T, log_weights) if np.isfinite(states).all() else None


def _leaning(
    z: np.ndarray, shift: float, mode: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal rows, moved to a mixture: blind, wide about the guess, or close to it."""
    kinds = (np.arange(len(z)) + int(shift * len(_SPREADS))) % len(_SPREADS)
    spreads = _SPREADS[kinds, None]
    z = np.where(spreads > 0, mode + spreads * z @ np.linalg.inv(root), z)
    white = (z - mode) @ root
    squares, log_scale = np.einsum("ij,ij->i", white, white), np.log(root.diagonal()).sum()
    log_guess = np.logaddexp(
        *(
            math.log(share) - len(mode) * math.log(spread) - squares * (0.5 / spread**2)
            for spread, share in _GUESSES
        )
    )
    log_ratios = log_guess + log_scale + 0.5 * np.einsum("ij,ij->i", z, z)
    return z, -np.logaddexp(math.log(_BLIND_SHARE), log_ratios)


def _gaussian_guess(
    problem: Problem, p: Any, count: int, twist: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton to the mode of the draws given the guide; and the root of their precision."""
    d, z = problem.state.dimension, np.zeros(count)
    centre, slope, precision = twist[:d], twist[d : 2 * d], twist[2 * d : -1].reshape(d, d)
    nudges = np.vstack([np.zeros(count), _NUDGE * np.eye(count)])
    for _ in range(_ITERATIONS):
        states = _states(problem, p, z + nudges)[0]
        jacobian = (states[1:] - states[0]) / _NUDGE
        curvature = np.eye(count) + jacobian @ precision @ jacobian.T
        move = np.linalg.solve(curvature, jacobian @ (slope - precision @ (states[0] - centre)) - z)
        z = z + move * min(1, _LONGEST_MOVE / (math.sqrt(move @ move) + 1e-300))
        if move @ curvature @ move < _SETTLED**2:
            break
    return z, np.linalg.cholesky(curvature)
