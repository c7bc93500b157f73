import math
import tracemalloc

import linear_model
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statistical import assert_mean

import multilevel_pf as mlpf
from multilevel_pf._filters.telescoping import non_negative_estimate, unbiased_estimate

OU = mlpf.models.ou()
Y = [0.9, np.nan, -0.4, 0.1, 1.2]


def test_the_unbiased_estimator_is_unbiased_for_the_finest_level():
    exact = mlpf.exact_log_likelihood(OU, Y, level=2)
    runs = [mlpf.multilevel_filter(OU, Y, particles=[400, 200, 100], seed=s) for s in range(600)]
    ratios = [run.unbiased.sign * math.exp(run.unbiased.log_abs - exact) for run in runs]
    assert_mean(ratios, 1.0)
    with pytest.raises(AssertionError):
        assert_mean(ratios, math.exp(mlpf.exact_log_likelihood(OU, Y, level=1) - exact))


def test_the_multilevel_mean_is_that_of_the_finest_level():
    decay, h = 1 - 0.5 / 4, 0.5 / 4
    variance = 0.25 * h * sum(decay ** (2 * k) for k in range(4))
    runs = [mlpf.multilevel_filter(OU, [1.0], particles=[9000] * 3, seed=s) for s in range(100)]
    assert_mean([run.means[0] for run in runs], variance / (variance + 0.2))


def test_levels_are_the_filters_of_the_same_seed():
    run = mlpf.multilevel_filter(OU, Y, particles=np.array([50, 20]), seed=3)
    plain = mlpf.particle_filter(OU, Y, level=0, particles=50, seed=3)
    pair = mlpf.coupled_filter(OU, Y, level=1, particles=20, seed=3)
    ratio = pair.fine.log_likelihood - pair.coarse.log_likelihood
    assert run.log_likelihood == plain.log_likelihood + ratio
    assert run.cost == 5 * (50 + 3 * 20)
    assert mlpf.multilevel_filter(OU, Y, particles=[50], seed=3).unbiased == (
        1,
        plain.log_likelihood,
    )


@given(st.lists(st.floats(-3, 3), min_size=5, max_size=5), st.sampled_from([0, -5000, 5000]))
def test_the_estimators_are_the_papers_formulas_at_any_scale(logs, shift):
    fine, coarse = np.array(logs[:3]), np.array(logs[3:])
    sign, log_abs = unbiased_estimate(fine + shift, coarse + shift)
    expected = np.exp(fine).sum() - np.exp(coarse).sum()
    assert sign * np.exp(log_abs - shift) == pytest.approx(expected, abs=1e-9)
    product = non_negative_estimate(fine + shift, coarse + shift)
    assert product - shift == pytest.approx(fine.sum() - coarse.sum(), abs=1e-9)


@pytest.mark.parametrize(
    ("fine", "coarse", "sign"),
    [([-np.inf, 0], [1], -1), ([0, 0], [-np.inf], 1), ([-np.inf, -np.inf], [-np.inf], 0)],
)
def test_estimators_with_a_dead_filter(fine, coarse, sign):
    assert unbiased_estimate(fine, coarse).sign == sign
    assert non_negative_estimate(np.array(fine), np.array(coarse)) == -np.inf


@pytest.mark.parametrize("times", [None, [0.2, 0.3, 1.9, 2.4, 2.5]])
@pytest.mark.parametrize("coupling", ["maximal", "sorted"])
def test_online_equals_batch(times, coupling):
    options = {"particles": [700, 60, 30], "seed": 0, "coupling": coupling, "t0": 0.1}
    batch = mlpf.multilevel_filter(OU, Y, times=times, **options)
    online = mlpf.MultilevelFilter(OU, **options)
    for index, y in enumerate(Y):
        online.update(y, times and times[index])
        assert online.log_likelihood == batch.running_log_likelihood[index]
        assert online.mean == batch.means[index]
        assert np.array_equal(online.ess, batch.ess[index])
    assert (online.unbiased, online.cost) == (batch.unbiased, batch.cost)


def test_a_refused_observation_leaves_the_online_filter_as_it_was():
    online = mlpf.MultilevelFilter(OU, particles=[50, 20], seed=0)
    online.update(0.1, 1.0)
    for y, time, cause in [
        (0.2, 0.5, "not sorted"),
        (np.inf, 2, "2 is infinite"),
        ([1, 2], 2, "had 1"),
    ]:
        with pytest.raises(ValueError, match=cause):
            online.update(y, time)
    online.update(0.2, 2.0)
    batch = mlpf.multilevel_filter(OU, [0.1, 0.2], particles=[50, 20], seed=0, times=[1, 2])
    assert online.log_likelihood == batch.log_likelihood


def test_one_nan_stands_for_a_whole_missing_row():
    options = {"particles": [50], "seed": 0}
    online = mlpf.MultilevelFilter(linear_model.MODEL, **options)
    for y in ([0.1, 0.2], np.nan, [0.3, 0.4]):
        online.update(y)
    rows = [[0.1, 0.2], [np.nan, np.nan], [0.3, 0.4]]
    assert (
        online.mean.tolist()
        == mlpf.multilevel_filter(linear_model.MODEL, rows, **options).means[-1].tolist()
    )


def test_the_online_filter_keeps_no_history():
    online = mlpf.MultilevelFilter(OU, particles=[50, 20], seed=0)
    tracemalloc.start()
    sizes = []
    for _ in range(7):  # Python's own lists of free objects fill during the first 2,000 updates
        for _ in range(400):
            online.update(0.1)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[-2] < 400 * 8
