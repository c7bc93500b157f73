import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from multilevel_pf._filters.averages import jackknife_error, log_mean, log_means_without_each


@given(st.lists(st.floats(-5000, 5000) | st.just(-math.inf), min_size=2, max_size=9))
def test_means_of_likelihoods_of_any_size(logs):
    logs = np.array(logs)
    expected = [logsumexp(np.delete(logs, r)) - math.log(len(logs) - 1) for r in range(len(logs))]
    assert log_means_without_each(logs) == pytest.approx(expected, abs=1e-9)
    assert log_mean(logs) == pytest.approx(logsumexp(logs) - math.log(len(logs)), abs=1e-9)


def test_the_jackknife_gives_a_means_standard_error():
    values = np.random.default_rng(1).normal(size=12)
    without_each = (values.sum() - values) / 11
    assert jackknife_error(without_each) == pytest.approx(values.std(ddof=1) / math.sqrt(12))


def test_an_estimate_that_rests_on_one_repeat_has_no_finite_error():
    assert jackknife_error(log_means_without_each(np.array([-math.inf, -3, -math.inf]))) == math.inf
