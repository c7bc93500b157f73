"""The rule for the time step's bias, on differences whose sum is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from multilevel_pf._likelihood.particles.bias import BiasRule, Difference


def rule_for(bias, top, noise=0.0, is_smooth=True):
    levels = range(max(top - 3, 1), top + 1)
    differences = {k: Difference(np.array([bias(k) - bias(k - 1)]), noise) for k in levels}
    return BiasRule(differences, is_smooth)


@pytest.mark.parametrize(
    ("bias", "left"),
    [
        (lambda level: 3 * 2.0**-level, 0),
        (lambda level: 3 * 2.0**-level + 5 * 4.0**-level, 10 * 4.0**-5),
        (lambda level: 2 ** (-level / 2), 2 * 2**-2.5 - 2**-2),
    ],
    ids=["first order", "and second", "half order"],
)
def test_the_bias_left_by_extrapolation(bias, left):
    assert rule_for(bias, 5).extrapolated().bias == pytest.approx(left, abs=1e-12)


def test_a_difference_that_vanishes_by_chance_ends_nothing():
    rule = rule_for(lambda level: 2.0**-level * (1 - 8 / 3 * 2.0**-level), 3)
    assert rule.last.value == pytest.approx(0, abs=1e-12)
    assert not any(ending.is_close_enough(0.04) for ending in rule.endings() if ending.level <= 3)


@given(st.floats(0.15, 1.0), st.floats(0.01, 10), st.integers(2, 9))
def test_the_rate_of_the_fall_is_measured_and_no_ending_understates_the_bias(order, size, top):
    def bias(level):
        return size * 2 ** (-order * level)

    rule = rule_for(bias, top)
    assert rule.ratio == pytest.approx(2**order)
    for ending in rule.endings():
        left = 2 * bias(top) - bias(top - 1) if ending.is_extrapolated else bias(ending.level)
        assert ending.bias >= left * (1 - 1e-6) - 1e-12


def test_differences_that_do_not_fall_are_reported():
    assert rule_for(lambda level: 0.02 * level, 6, noise=0.001).is_not_falling
    assert not rule_for(lambda level: 2.0**-level, 6, noise=0.001).is_not_falling


def test_where_noise_hides_the_fall_a_rough_model_is_not_given_first_order():
    smooth, rough = (rule_for(lambda k: 2.0**-k, 6, 0.05, is_smooth) for is_smooth in (True, False))
    assert (smooth.ratio, rough.ratio) == pytest.approx((2, 2**0.5))
