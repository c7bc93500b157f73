"""A better random start: steered where that can be done, or else thinned from a large sample."""

import ctypes
import math

import numpy as np

from .._gaussian.guide import GuideTables, start_given
from .._problem.problem import Problem
from .._support.lattice import normal_points
from ..kernels.memory import CloudMemory
from ..kernels.selection import resample_systematically, sort_on_curve, sort_on_line
from ..kernels.structs import address

_MOST_CANDIDATES = 2**20
_MOST_MOVES, _SETTLED = (
    6,
    0.7,
)  # standard deviations: after so short a move, the next is far shorter
# Each 16 draws' spreads about the guess; 0 is unguided. The wide ones cover a skewed start's tail.
_SPREADS = np.array([0, 1.1, 2.5, 1.1, 1.1, 1.1, 2.5, 1.1, 1.1, 1.1, 2.5, 1.1, 1.1, 2.5, 1.1, 1.1])
_UNGUIDED_SHARE = float(np.mean(_SPREADS == 0))
_GUESSES = [(spread, float(np.mean(spread == _SPREADS))) for spread in (1.1, 2.5)]


def better_start(
    problem: Problem, stream: np.random.SeedSequence, size: int, guide: GuideTables | None
) -> tuple[np.ndarray, np.ndarray]:
    """States of shape (d, size), and their log-weights."""
    if not problem.start.is_exact:
        return _thinned_start(problem, stream, size, guide)
    rng, count = np.random.default_rng(stream), problem.start.count
    shifts = rng.random(count + 1)
    z, log_weights = normal_points(size, shifts[:count]), np.zeros(size)
    if guide is not None and count:
        z, log_weights = _leaning(z, shifts[-1], *_gaussian_guess(problem, guide))
    return problem.own_starts(z)[0].T, log_weights


def _gaussian_guess(problem: Problem, guide: GuideTables) -> tuple[np.ndarray, np.ndarray]:
    """The mode of the start's normals under the guide, and the root of their precision."""
    z = guide.start
    for _ in range(_MOST_MOVES):
        move, hessian = start_given(problem, guide.twists[0], z)
        z = z + move
        if move @ hessian @ move < _SETTLED**2:
            break
    return z, np.linalg.cholesky(hessian + 1e-14 * np.diag(hessian.diagonal()))


def _leaning(
    z: np.ndarray, shift: float, mode: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal rows, moved to a mixture: unguided, wide about the guess, or close to it."""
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
    return z, -np.logaddexp(math.log(_UNGUIDED_SHARE), log_ratios)


def _thinned_start(
    problem: Problem, stream: np.random.SeedSequence, size: int, guide: GuideTables | None
) -> tuple[np.ndarray, np.ndarray]:
    """States of shape (d, size), in order, and their log-weights.

    The candidates are sorted, weighted by the guide, and resampled systematically. A chosen
    state's weight undoes the guide's, so the filter stays unbiased.
    """
    factor, d = max(1, min(32 if guide else 8, _MOST_CANDIDATES // size)), problem.state.dimension
    count = size * factor
    memory = CloudMemory(count, 1, d, 0, 0, 0)
    loops = problem.code.bundle()
    cloud, states, log_psi = memory.cloud, memory.states[0], np.zeros(memory.cloud.row)
    drawing, choosing = stream.spawn(2)
    states[:, :count] = problem.draw_start(drawing, count)
    if guide is not None:
        outputs = address(guide.twists), address(log_psi), 0
        problem.code.twist.call(cloud.states, cloud.row, count, 1, 1.0, 0, 0, 0, *outputs)
    top = log_psi[:count].max()
    weights = np.exp(log_psi[:count] - top, out=memory.view("weights", count))
    log_mean = top + math.log(weights.mean())
    words = choosing.generate_state(len(memory.rng), np.uint64)
    memory.rng[:] = words
    cloud.loops = ctypes.addressof(loops)
    cloud.sort = (sort_on_line if d == 1 else sort_on_curve).address
    resample_systematically(cloud)
    chosen = slice(int(words[-1]) % factor, count, factor)
    origins = memory.view("indices", cloud.row // 2).view(np.uint32)[chosen]
    return states[:, chosen], log_mean - log_psi[origins]
