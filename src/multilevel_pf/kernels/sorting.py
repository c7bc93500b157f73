"""Ordering a cloud in O(N): two passes of a radix sort, with no branches.

States that share a key stay in their old order. That costs next to no variance, and no bias:
resampling is valid in any order.
"""

from typing import Any

import numpy as np

from .lowlevel import GROUP, choose, fill, inlined, pointer, stack, view
from .sums import total

_MOST_BITS = 13
_MOST_BUCKETS = 2**_MOST_BITS


def centre_and_spread(x: Any, count: int, scratch: Any) -> tuple[float, float]:
    sample = count // GROUP * GROUP
    if sample == 0:
        return x[0], abs(x[count - 1] - x[0]) + abs(x[count >> 1] - x[0])
    centre = total((x,), sample) / sample
    for i in range(sample):
        scratch[i] = abs(x[i] - centre)
    return centre, total((scratch,), sample) / sample


@inlined
def digit_bits(keys: int) -> int:
    """The bits of each of the sort's two digits, for about this many different keys."""
    bits = 5
    while bits < _MOST_BITS and 1 << (2 * bits) < keys:
        bits += 1
    return bits


@inlined
def squashed(offset: float, spread: float) -> float:
    """Into [0, 2], which gives the bulk of a cloud most of the keys, whatever its tails."""
    ratio = offset / (abs(offset) + 2 * spread)
    return choose(ratio == ratio, ratio, 0.0) + 1


def scalar_keys(x: Any, count: int, key_bits: int, scratch: Any) -> None:
    """Write an int32 key for each state over `scratch`, which has room for as many floats."""
    centre, spread = centre_and_spread(x, count, scratch)
    keys, half_range = view(scratch, np.uint32), 0.5 * ((1 << key_bits) - 1)
    for i in range(count):
        keys[i] = np.int32(squashed(x[i] - centre, spread) * half_range)


def order_by_keys(keys: Any, count: int, bits: int, order: Any, halfway: Any) -> None:
    """Write the indices that sort keys of two digits. `halfway` is `count` int64 of scratch."""
    buckets = 1 << bits
    mask = buckets - 1
    # The two digits' counts lie side by side, so that one running sum serves both.
    both = stack(_MOST_BUCKETS, np.int64)
    low, high = view(both, np.uint32), pointer(view(both, np.uint32), 1)
    fill(both, buckets, 0)
    for i in range(count):
        low[2 * (keys[i] & mask)] += 1
        high[2 * (keys[i] >> bits)] += 1
    starts = 0
    for bucket in range(buckets):
        both[bucket], starts = starts, starts + both[bucket]

    for i in range(count):
        key = keys[i]
        place = pointer(low, 2 * (key & mask))
        halfway[place[0]] = (key >> bits) << 33 | i
        place[0] += 1
    for i in range(count):
        place = pointer(high, halfway[i] >> 32)
        order[place[0]] = halfway[i]
        place[0] += 1
