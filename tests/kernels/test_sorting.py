import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from multilevel_pf.kernels.lowlevel import pointer, view
from multilevel_pf.kernels.sorting import digit_bits, order_by_keys, scalar_keys


@njit
def order_of(x):
    size = len(x)
    order, room, bits = np.empty(size, np.uint32), np.empty(2 * size), digit_bits(256 * size)
    scalar_keys(pointer(x, 0), size, 2 * bits, pointer(room, 0))
    keys, halfway = view(room, np.int32), view(pointer(room, size), np.int64)
    order_by_keys(keys, size, bits, pointer(order, 0), halfway)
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
