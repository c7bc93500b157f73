"""Multinomial resampling in O(N), alone and in the paper's coupling: weights in, indices out.

Uniforms are drawn already sorted, as sums of exponentials, and merged with the cumulative weights.
Both are int64 on a common scale, `span`: integer sums are exact and take one cycle, not four.
All arguments are pointers. `points` and `cumulative` need SLACK elements to spare.
"""

from typing import Any

import numpy as np

from .lowlevel import CHUNK, choose, copy, inlined, pointer, stack, view
from .noise import BATCH, fill_words, words_to_exponentials

SLACK = 2
_BEYOND = 2**63 - 1
_STREAMS = 6  # merges in flight at once; more would not fit in registers
_FINER = 4  # bits added to the exponentials' 26, so the scale resolves 1e-9 of a mean weight


def sorted_uniforms(rng: Any, count: int, points: Any) -> int:
    """Write `count` sorted uniforms on [0, span), and return span."""
    spacings = stack(CHUNK, np.uint32)
    span = 0
    for start in range(0, count + 1, CHUNK):
        size = min(CHUNK, count + 1 - start)
        fill_words(rng, spacings, size)
        words_to_exponentials(spacings, size)
        for i in range(size):
            span += spacings[i] << _FINER
            points[start + i] = span
    return span


def count_up_to(ascending: Any, size: int, value: int) -> int:
    """How many of the first `size` elements are at most `value`."""
    low = 0
    while size > 0:
        half = size >> 1
        is_past = ascending[low + half] <= value
        low = choose(is_past, low + half + 1, low)
        size = choose(is_past, size - half - 1, half)
    return low


@inlined
def _points_taken(cumulative: Any, size: int, points: Any, count: int, steps: int) -> int:
    """How many points a merge has passed after `steps` steps."""
    low, high = max(0, steps - size), min(steps, count)
    while low < high:
        middle = (low + high) >> 1
        if points[middle] < cumulative[steps - middle - 1]:
            low = middle + 1
        else:
            high = middle
    return low


def invert(cumulative: Any, size: int, points: Any, count: int, indices: Any) -> None:
    """indices[i] = the first j with cumulative[j] > points[i], for sorted points.

    A point past the total, which rounding allows, goes to the last index with any weight.
    """
    size = count_up_to(cumulative, size, cumulative[size - 1] - 1)
    if count * 16 < size:
        for i in range(count):
            indices[i] = count_up_to(cumulative, size, points[i])
        return
    next_point, next_index, last_sum = points[count], indices[count], cumulative[size]
    points[count] = cumulative[size] = _BEYOND
    # A merge step waits for the one before it, and a branch would be mispredicted half the time.
    # So the merge is cut into equal parts, which advance together without branches.
    length = (size + count) // _STREAMS
    firsts, taken = stack(_STREAMS, np.int64), stack(_STREAMS, np.int64)
    for stream in range(_STREAMS):
        firsts[stream] = _points_taken(cumulative, size, points, count, stream * length)
    for stream in range(_STREAMS):
        taken[stream] = firsts[stream]
    for step in range(length):
        for stream in range(_STREAMS):
            i = taken[stream]
            j = stream * length + step - i
            indices[i] = j
            taken[stream] = i + (points[i] < cumulative[j])
    # A part's last steps overwrite the first index of the next, and the division leaves a tail.
    for stream in range(_STREAMS):
        indices[firsts[stream]] = count_up_to(cumulative, size, points[firsts[stream]])
    for i in range(taken[_STREAMS - 1], count):
        indices[i] = count_up_to(cumulative, size, points[i])
    points[count], indices[count], cumulative[size] = next_point, next_index, last_sum


@inlined
def _on_scale(weight: float, span: int) -> int:
    return int(weight * span + 0.5)


def multinomial(
    weights: Any, size: int, points: Any, span: int, cumulative: Any, indices: Any
) -> None:
    """Draw `size` indices with P(j) = weights[j], which sum to 1, at the sorted `points`."""
    running = 0
    for j in range(size):
        running += _on_scale(weights[j], span)
        cumulative[j] = running
    invert(cumulative, size, points, size, indices)


def _shuffle(rng: Any, indices: Any, count: int) -> None:
    words = stack(BATCH, np.int64)
    for i in range(count):
        if i % BATCH == 0:
            fill_words(rng, view(words, np.uint32), 2 * BATCH)
        uniform = (words[i % BATCH] >> 11 & 2**53 - 1) * 2.0**-53
        other = int(uniform * (i + 1))
        indices[i], indices[other] = indices[other], indices[i]


def maximal_coupling(
    weights: Any, size: int, points: Any, span: int, rng: Any, scratch: Any, indices: Any
) -> None:
    """The paper's coupled resampling. `weights` and `indices` are (fine, coarse).

    With probability alpha = sum_j min(w1_j, w2_j) both take one index, drawn in proportion to that
    minimum. Otherwise each draws its own, independently, from its residual w - min(w1, w2).
    `scratch` is three arrays for cumulative sums. `points` is overwritten.
    """
    common, fine_residual, coarse_residual = scratch
    alpha = fine_total = coarse_total = 0
    for j in range(size):
        fine, coarse = _on_scale(weights[0][j], span), _on_scale(weights[1][j], span)
        alpha += min(fine, coarse)
        fine_total += fine
        coarse_total += coarse
        common[j] = alpha
        fine_residual[j] = fine_total - alpha
        coarse_residual[j] = coarse_total - alpha
    has_residuals = min(fine_total, coarse_total) > alpha
    shared = count_up_to(points, size, alpha - 1) if has_residuals else size
    invert(common, size, points, shared, indices[0])
    copy(indices[0], indices[1], shared)

    apart = size - shared
    if apart == 0:
        return
    # The points past alpha are uniform on what is left, so the fine member can use them.
    for i in range(apart):
        points[i] = points[shared + i] - alpha
    invert(fine_residual, size, points, apart, pointer(indices[0], shared))
    stretch = (coarse_total - alpha) / sorted_uniforms(rng, apart, points)
    for i in range(apart):
        points[i] = int(points[i] * stretch)
    invert(coarse_residual, size, points, apart, pointer(indices[1], shared))
    # Both lists are sorted, which would tie them to each other.
    _shuffle(rng, pointer(indices[1], shared), apart)


def gather(values: Any, indices: Any, count: int, spare: Any) -> None:
    """values[i] = values[indices[i]], for all i at once."""
    for i in range(count):
        spare[i] = values[indices[i]]
    copy(spare, values, count)
