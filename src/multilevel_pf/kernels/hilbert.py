"""Positions along Hilbert's curve, which keeps states that are near in its order near in space.

The transform is Skilling's (2004), with the loop over particles innermost so that it vectorises.
"""

import math

import numpy as np

from .cloud import Cloud
from .lowlevel import CHUNK, fill, inlined, pointer, stack, view
from .sorting import centre_and_spread, squashed
from .structs import Floats, Indices

_MOST_AXES = 8  # past this a key has too few bits for each
_CELLS = _MOST_AXES * CHUNK


@inlined
def _to_curve(cells: Indices, axes: int, bits: int, count: int, keys: Indices) -> None:
    """Turn each axis's cell number, a row of `cells`, into the position along the curve."""
    for bit in range(bits - 1, 0, -1):
        below = np.int32((1 << bit) - 1)
        for i in range(count):
            cells[i] ^= np.int32(-((cells[i] >> bit) & 1)) & below
        for axis in range(1, axes):
            own = pointer(cells, axis * CHUNK)
            for i in range(count):
                is_set = np.int32(-((own[i] >> bit) & 1))
                swapped = (cells[i] ^ own[i]) & below & ~is_set
                cells[i] ^= (below & is_set) | swapped
                own[i] ^= swapped
    fill(keys, count, 0)
    for bit in range(bits - 1, -1, -1):
        for axis in range(axes):
            own = pointer(cells, axis * CHUNK)
            for i in range(count):  # the interleaved bits are a Gray code, decoded as they come
                keys[i] = (keys[i] << 1) | ((keys[i] ^ (own[i] >> bit)) & 1)


def hilbert_keys(cloud: Cloud, states: Floats, key_bits: int, scratch: Floats) -> None:
    """Write an int32 key for each particle over `scratch`.

    Components that do not vary are left out, and so are accumulators, which are about to be zeroed.
    """
    components = stack(_MOST_AXES, np.int64)
    centres, spreads = stack(_MOST_AXES, np.float64), stack(_MOST_AXES, np.float64)
    axes = 0
    for c in range(cloud.loops.dimension):
        if axes < _MOST_AXES and not cloud.loops.accumulators[c]:
            centre, spread = centre_and_spread(pointer(states, c * cloud.row), cloud.size, scratch)
            components[axes], centres[axes], spreads[axes] = c, centre, spread
            axes += 1e-13 * abs(centre) < spread < math.inf
    bits = key_bits // max(axes, 1)
    cells, half_range = stack(_CELLS, np.uint32), 0.5 * (1 << bits) * (1 - 1e-9)
    fill(cells, CHUNK, 0)
    for start in range(0, cloud.size, CHUNK):
        count = min(CHUNK, cloud.size - start)
        for axis in range(axes):
            x, own = pointer(states, components[axis] * cloud.row + start), axis * CHUNK
            centre, spread = centres[axis], 0.5 * spreads[axis]
            for i in range(count):
                place = squashed(x[i] - centre, spread)
                cells[own + i] = np.int32(place * half_range)
        _to_curve(cells, axes, bits, count, pointer(view(scratch, np.uint32), start))
