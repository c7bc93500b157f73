import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernel_calls import compiled

from multilevel_pf.kernels.lowlevel import pointer, view
from multilevel_pf.kernels.sorting import digit_bits, order_by_keys, scalar_keys
from multilevel_pf.kernels.structs import Floats, Indices


@compiled
def sort(x: Floats, size: int, room: Floats, order: Indices) -> int:
    bits = digit_bits(256 * size)
    scalar_keys(x, size, 2 * bits, room)
    order_by_keys(view(room, np.uint32), size, bits, order, view(pointer(room, size), np.int64))
    return 0


def order_of(x):
    order = np.empty(len(x), np.uint32)
    sort(x, len(x), np.empty(2 * len(x)), order)
    return order


@pytest.mark.parametrize("size", [5, 100, 5000, 200_000])
@pytest.mark.parametrize(("centre", "scale"), [(0, 1), (1e6, 1e-3), (0, 1e-100)])
def test_states_land_next_to_their_true_rank(size, centre, scale):
    x = centre + scale * np.random.default_rng(size).standard_t(5, size)
    true_rank = np.argsort(np.argsort(x))
    assert np.abs(true_rank[order_of(x)] - np.arange(size)).mean() < 0.02


@given(st.lists(st.floats(), min_size=1, max_size=100))
def test_any_cloud_gives_a_permutation(x):
    assert sorted(order_of(np.array(x))) == list(range(len(x)))
