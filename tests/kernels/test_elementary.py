import numpy as np
from numba import njit

from multilevel_pf.kernels.elementary import exp_of_negative


@njit(error_model="numpy")
def weights_of(x):
    return np.array([exp_of_negative(value) for value in x])


def test_weights_are_exact_at_zero_and_flushed_when_negligible():
    weights = weights_of(np.array([0.0, -299.0, -301.0, -1e300, -np.inf, np.nan]))
    np.testing.assert_allclose(weights, [1, np.exp(-299), 0, 0, 0, np.nan], rtol=1e-15)
    assert weights[0] == 1
