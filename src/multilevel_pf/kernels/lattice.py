"""Quasi-random filtering, after Gerber and Chopin's sequential QMC (2015).

At every observation the cloud is sorted and resampled systematically. Particle i then takes the end
and midpoint of its leading Brownian motions from point i of a randomly shifted lattice, and
pseudo-random bridges fill in the steps. Neighbouring states thus get increments that cover the
normal law evenly. Each particle's noise alone is exactly Brownian, so nothing is biased.
"""

import math
from typing import Any

import numpy as np

from .elementary import log
from .lowlevel import choose, inlined, interleave, pointer, stack, view
from .noise import BATCH, STATE_WORDS, fill_words, words_to_quantiles

LATTICE_NOISES = 4
# 2^32 times the fractional parts of the golden ratio, and of roots chosen one after another for the
# least discrepancy, over 32 to 16384 points, with those before them.
_STRIDES = 0x9E3779B9, *(int(math.sqrt(n) % 1 * 2**32) for n in (3, 8, 391, 388, 17, 43, 156))
_ZERO = np.float32(0)
_COPIES = 4  # written for every particle, whatever its offspring: one vector store, no branch

# A filter's `rng` holds more words after the generators' state: two offsets, then the next point.
_OFFSET, UNGUIDED_OFFSET, _POINT = range(STATE_WORDS, STATE_WORDS + 3)
RNG_WORDS = _POINT + len(_STRIDES)


def shift_lattice(rng: Any) -> None:
    """Draw the uniforms of one observation: the lattice's shift, and the two offsets."""
    words = stack(BATCH, np.uint32)
    fill_words(rng, words, BATCH)
    for k in range(RNG_WORDS - STATE_WORDS):
        rng[STATE_WORDS + k] = words[k]


@inlined
def resampling_offset(rng: Any) -> float:
    return ((rng[_OFFSET] >> 8) + 0.5) * 2.0**-24


@inlined
def draw_totals(rng: Any, noise: int, totals: Any, count: int, steps: int) -> None:
    """For the next `count` particles, the sums of the normals of each half of `steps` steps.

    `totals` gets two rows of `count`. If `steps` is odd, the second half is the longer.
    """
    words = view(totals, np.uint32)
    for k in range(2):
        first, stride = rng[_POINT + 2 * noise + k], _STRIDES[2 * noise + k]
        for i in range(count):
            words[k * count + i] = first + i * stride
        rng[_POINT + 2 * noise + k] = first + count * stride
    words_to_quantiles(totals, count * min(steps, 2))
    share = (steps >> 1) / max(steps, 1)
    scale, tilt = np.float32(math.sqrt(steps)), np.float32(math.sqrt(steps * share * (1 - share)))
    for i in range(count):
        whole = totals[i] * scale
        totals[i] = np.float32(share) * whole + (tilt * totals[count + i] if steps > 1 else _ZERO)
        totals[count + i] = whole - totals[i]


@inlined
def fill_bridge(
    normals: Any, stride: int, totals: Any, count: int, drawn: int, left: int, steps: int
) -> None:
    """Make independent normals the next `drawn` of `steps`, `left` of which remain, given `totals`.

    Each step's normals are `stride` after the last's. With two steps or one, they are not read.
    """
    second_half = steps - (steps >> 1)
    for step in range(drawn):
        xi, remaining, owed = pointer(normals, step * stride), left - step, pointer(totals, count)
        if remaining > second_half:
            remaining, owed = remaining - second_half, totals
        share, spread = np.float32(1 / remaining), np.float32(math.sqrt(1 - 1 / remaining))
        for i in range(count):
            xi[i] = share * owed[i] + spread * xi[i] if remaining > 1 else owed[i]
            owed[i] -= xi[i]


@inlined
def _write_copies(value: Any, filled: int, reached: int, out: Any) -> None:
    for extra in range(_COPIES):
        out[filled + extra] = value
    while filled + _COPIES < reached:
        filled += _COPIES
        for extra in range(_COPIES):
            out[filled + extra] = value


@inlined
def _accumulate(weights: Any, order: Any, size: int, sums: Any) -> float:
    total = 0.0
    for j in range(size):
        total += weights[order[j]]
        sums[j] = total
    return total


def systematic(weights: Any, order: Any, size: int, offset: float, scratch: Any, out: Any) -> None:
    """Write the indices at the quantiles (i + 1 - offset) / size of the weights, in this order."""
    total, filled = _accumulate(weights, order, size, scratch), 0
    for j in range(size):
        reached = min(int(scratch[j] / total * size + offset), size)
        _write_copies(order[j], filled, reached, out)
        filled = reached


def stretched(
    states: Any, weights: Any, order: Any, size: int, offset: float, scratch: Any, out: Any
) -> None:
    """Resample at the quantiles T(v_i), where v_i = (i + 1 - offset) / size and 0 < offset < 1.

    T(v) is 2 v^2 up to v = 1/2, and its mirror image above. It crowds particles into the tails,
    which later data may favour; `stretch_log_weights` gives the weights T'(v_i) that make up for
    it. `order` sorts the states. `scratch` and `out` need a few elements to spare.
    """
    total = _accumulate(weights, order, size, scratch)
    for j in range(size):
        below, above = scratch[j], total - scratch[j]
        from_end = math.sqrt(min(below, above) * (0.5 / total))
        scratch[j] = choose(below < above, from_end, 1 - from_end) * size + offset
    filled = 0
    for j in range(size):
        reached = min(int(scratch[j]), size)
        _write_copies(states[order[j]], filled, reached, out)
        filled = reached


def stretch_log_weights(size: int, offset: float, log_weights: Any) -> None:
    """log T'(v_i). For an even `size` the weights average exactly 1."""
    for i in range(size):
        place = float(np.int32(i)) + (1 - offset)
        log_weights[i] = log(min(place, size - place) * (4 / size))
        interleave()
