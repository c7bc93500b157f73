import numpy as np
from kernel_calls import compiled

from multilevel_pf.kernels.elementary import exp_of_negative
from multilevel_pf.kernels.structs import Floats


@compiled
def weigh(x: Floats, count: int) -> int:
    for i in range(count):
        x[i] = exp_of_negative(x[i])
    return 0


def test_weights_are_exact_at_zero_and_flushed_when_negligible():
    weights = np.array([0.0, -299.0, -301.0, -1e300, -np.inf, np.nan])
    weigh(weights, len(weights))
    np.testing.assert_allclose(weights, [1, np.exp(-299), 0, 0, 0, np.nan], rtol=1e-15)
    assert weights[0] == 1
