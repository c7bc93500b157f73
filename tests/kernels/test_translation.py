"""A kernel, once compiled, does what its Python does."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernel_calls import compiled

from multilevel_pf.kernels.structs import Floats, Indices, Singles, Struct, address, struct
from multilevel_pf.kernels.translation.entry import Entry


@struct
class Sample(Struct):
    count: int
    limit: float
    values: Floats


def halves(value: float) -> tuple[float, int]:
    count = 0
    while abs(value) > 1 and count < 40:
        value, count = value / 2, count + 1
    return value, count


def kernel(sample: Sample) -> int:
    total = 0
    for k in range(sample.count - 1, -1, -1):
        value = sample.values[k]
        if math.isnan(value) or k % 5 == 4:
            continue
        if not value < sample.limit:
            break
        value, count = halves(value)
        sample.values[k] = math.sqrt(max(value, 0.0)) if count & 1 else min(value, k / 3) - (k > 2)
        total += count << (k // 2)
    return total


COMPILED = Entry(kernel)


@given(st.lists(st.floats(-1e9, 1e9) | st.just(math.nan), min_size=1, max_size=12), st.floats(0))
def test_loops_branches_tuples_and_nan(numbers, limit):
    values, plain = np.array(numbers), SimpleNamespace(count=len(numbers), limit=limit)
    plain.values = list(numbers)
    assert COMPILED(Sample(len(values), limit, address(values))) == kernel(plain)
    assert values == pytest.approx(plain.values, nan_ok=True)


_TABLE = (3, 5, 8)


@compiled
def mixed(singles: Singles, words: Indices, place: int) -> int:
    pair = singles[0], singles[1]
    singles[2] = pair[0] * pair[1] + singles[2]
    singles[3] = pair[0] * (pair[1] / 3)
    words[1] = ~words[0] ^ _TABLE[place]
    return words[0] + (0 < place < 2)


@given(st.lists(st.floats(-1e3, 1e3, width=32), min_size=4, max_size=4), st.integers(0, 2))
def test_single_precision_narrow_words_and_tables(numbers, place):
    singles, words = np.array(numbers, np.float32), np.array([2**32 - 2, 0], np.uint32)
    a, b, c, _ = singles
    assert mixed(singles, words, place) == 2**32 - 2 + (place == 1)
    assert list(singles[2:]) == [a * b + c, np.float32(float(a) * (float(b) / 3))]
    assert words[1] == 1 ^ _TABLE[place]
