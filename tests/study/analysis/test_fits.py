import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_study import write_study

from multilevel_pf.study.analysis import fits


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"), repetitions=400, rate=0.7)[1]["ou", 0]


def assert_recovers(statistic, expected, largest_error=0.05):
    error = statistic[1:].std()
    assert error < largest_error
    assert abs(statistic[0] - expected) <= 4 * error + 1e-9


@settings(max_examples=30, derandomize=True, deadline=None)
@given(slope=st.floats(-3, 3), scale=st.floats(1e-9, 1e9), count=st.integers(2, 9))
def test_a_power_law_gives_its_exponent(slope, scale, count):
    x = 0.5 ** np.arange(count)
    assert fits.log_log_slope(x, scale * x**slope) == pytest.approx(slope, abs=1e-9)


def test_one_point_or_a_zero_gives_no_slope():
    assert np.isnan(fits.log_log_slope(np.ones(1), np.ones(1)))
    assert np.isnan(fits.log_log_slope(np.array([1.0, 2]), np.array([0.0, 1])))


@pytest.mark.parametrize("fit", ["all", "resolved"])
@pytest.mark.parametrize(("estimator", "slope"), [("pf", -1.5), ("unbiased", -1), ("biased", -1)])
def test_a_known_cost_slope_comes_back(experiment, estimator, slope, fit):
    assert_recovers(fits.cost_curve(experiment, estimator, 1000, "steps").slope(fit), slope)


@pytest.mark.parametrize("fit", ["all", "finest"])
@pytest.mark.parametrize("measure", fits.MEASURES)
def test_a_known_variance_rate_comes_back(experiment, measure, fit):
    by_level = fits.coupling_measure(experiment, measure, 100)
    assert_recovers(fits.coupling_rate(by_level, fit), 0.7, largest_error=0.06)


def test_the_variance_is_scaled_by_the_particle_count(experiment):
    by_level = fits.coupling_measure(experiment, "difference", 100)
    assert_recovers(by_level[:, 2] / (1e-6 * 100 * 0.125**0.7), 1, largest_error=0.1)


def test_linear_growth_in_n_comes_back(experiment):
    for exponent in fits.growth_exponents(experiment, 10).T:
        assert_recovers(exponent, 1)


def curve(cost, mse, log_mse):
    return fits.CostCurve(list(range(len(cost))), *np.array([[cost], [mse]]), np.array(log_mse))


def test_the_resolved_fit_starts_after_the_last_unresolved_level():
    cost, mse = 8.0 ** np.arange(5), np.array([1, 1, 4.0**-2, 4.0**-3, 4.0**-4])
    three = curve(cost, mse, [0.5, 1.0, 0.9, 0.1, 0.1])
    assert three.resolved.tolist() == [False, False, True, True, True]
    assert three.slope("resolved")[0] == pytest.approx(-1.5)
    assert three.slope("all")[0] == pytest.approx(np.polyfit(np.log(mse), np.log(cost), 1)[0])
    assert np.isnan(curve(cost, mse, [0.5, 0.5, np.inf, 0.1, 0.1]).slope("resolved")[0])


@pytest.mark.parametrize(("last_mse", "ratio"), [(1e-4, 10), (1e-2, 1)])
def test_the_cost_ratio_is_taken_at_the_least_error_that_both_reach(last_mse, ratio):
    plain_mse, multilevel_mse = 1e-4 * 4.0 ** np.arange(3)[::-1], last_mse * np.array([25, 5, 1])
    plain = curve(plain_mse**-1.5, plain_mse, [0, 0, 0])
    multilevel = curve(10 / multilevel_mse, multilevel_mse, [0, 0, 0])
    assert fits.cost_ratio(plain, multilevel)[0] == pytest.approx(ratio)
    assert np.isnan(fits.cost_ratio(curve(plain_mse**-1.5, plain_mse, [2, 2, 0]), multilevel)[0])


def test_the_bounds_slope_tends_to_the_theorys():
    # For beta = 2 the bound is (L + 1) / (4^L L) and the cost 4^L L (1 + 3L / 2).
    levels = np.arange(5, 9)
    bound, cost = (levels + 1) / (4.0**levels * levels), 4.0**levels * levels * (1 + 1.5 * levels)
    assert fits.bound_slope(2, levels.tolist()) == pytest.approx(
        np.polyfit(np.log(bound), np.log(cost), 1)[0]
    )
    assert fits.bound_slope(1, range(24, 28)) == pytest.approx(-1.25, abs=0.01)
