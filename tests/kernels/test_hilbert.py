from itertools import product

import numpy as np
import pytest
from numba import njit

from multilevel_pf.kernels.hilbert import _to_curve
from multilevel_pf.kernels.lowlevel import CHUNK, pointer


@njit
def positions(points, bits):
    count, axes = points.shape
    cells, keys = np.zeros((axes, CHUNK), np.int32), np.zeros(CHUNK, np.int32)
    cells[:, :count] = points.T
    _to_curve(pointer(cells, 0), axes, bits, count, pointer(keys, 0))
    return keys[:count]


@pytest.mark.parametrize(("axes", "bits"), [(1, 5), (2, 4), (3, 3), (4, 2), (8, 1)])
def test_the_curve_visits_every_cell_once_by_single_steps(axes, bits):
    points = np.array(list(product(range(2**bits), repeat=axes)))
    keys = positions(points, bits)
    assert sorted(keys) == list(range(len(points)))
    assert set(np.abs(np.diff(points[np.argsort(keys)], axis=0)).sum(axis=1)) == {1}
