"""A better random start: steered where that can be done, or else thinned from a large sample."""

import ctypes
import math

import numpy as np

from ..kernels.memory import CloudMemory
from ..kernels.selection import resample_systematically, sort_on_curve, sort_on_line
from ..kernels.structs import address
from .guide import GuideTables
from .problem import Problem
from .steered_start import steerable_draws, steered_start

_MOST_CANDIDATES = 2**20


def better_start(
    problem: Problem, stream: np.random.SeedSequence, size: int, guide: GuideTables | None
) -> tuple[np.ndarray, np.ndarray]:
    """States of shape (d, size), and their log-weights."""
    if "draws" not in problem.start_notes:
        problem.start_notes["draws"] = steerable_draws(problem)
    if (count := problem.start_notes["draws"]) is not None:
        twist = None if guide is None else guide.twists[0]
        if (
            start := steered_start(problem, count, size, np.random.default_rng(stream), twist)
        ) is not None:
            return start
    return _thinned_start(problem, stream, size, guide)


def _thinned_start(
    problem: Problem, stream: np.random.SeedSequence, size: int, guide: GuideTables | None
) -> tuple[np.ndarray, np.ndarray]:
    """States of shape (d, size), in order, and their log-weights.

    The candidates are sorted, weighted by the guide, and resampled systematically. A chosen
    state's weight undoes the guide's, so the filter stays unbiased.
    """
    factor, d = max(1, min(32 if guide else 8, _MOST_CANDIDATES // size)), problem.state.dimension
    count = size * factor
    memory, loops = (
        CloudMemory(count, 1, d, 0, 0, 0),
        problem.code.bundle(False, False, True, False),
    )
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
    cloud.loops, cloud.sort = (
        ctypes.addressof(loops),
        (sort_on_line if d == 1 else sort_on_curve).address,
    )
    resample_systematically(cloud)
    chosen = slice(int(words[-1]) % factor, count, factor)
    origins = memory.view("indices", cloud.row // 2).view(np.uint32)[chosen]
    return states[:, chosen], log_mean - log_psi[origins]
