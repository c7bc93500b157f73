import math
from concurrent.futures import CancelledError
from dataclasses import replace

import linear_model
import numpy as np
import pytest
from numpy_filter import MODELS
from statistical import assert_accurate_and_honest

import multilevel_pf as mlpf
from multilevel_pf._likelihood.particles.bias import Ending
from multilevel_pf._likelihood.particles.designs import Design, allocate
from multilevel_pf._states.paths import sample_path
from multilevel_pf._support import progress

pytestmark = pytest.mark.usefixtures("nothing_solved")
OU = mlpf.models.ou()


@pytest.mark.parametrize("name", MODELS)
def test_the_error_is_as_asked_and_the_error_bar_covers_it(name):
    model = mlpf.models._BUILT_IN[name]()
    y = sample_path(model, 40, seed=5).observations
    fits = [mlpf.estimate(model, y, rmse=0.06, seed=seed) for seed in range(40)]
    assert_accurate_and_honest(fits, mlpf.exact_log_likelihood(model, y), 0.06)


def test_a_vector_state_with_gaps_and_irregular_times():
    times = np.cumsum(np.random.default_rng(1).uniform(0.05, 1.3, 15))
    y = sample_path(linear_model.MODEL, times=times, seed=1).observations
    y[3], y[5, 0] = np.nan, np.nan
    fits = [mlpf.estimate(linear_model.MODEL, y, times=times, seed=seed) for seed in range(40)]
    assert_accurate_and_honest(fits, linear_model.kalman(y, times)[0], 0.1)


def test_a_scalar_state_with_two_noises():
    model = replace(OU, diffusion=lambda x, p: ((0.3, 0.4),))  # together, OU's own 0.5
    y = sample_path(OU, 20, seed=0).observations
    fits = [mlpf.estimate(model, y, seed=seed) for seed in range(10)]
    assert_accurate_and_honest(fits, mlpf.exact_log_likelihood(OU, y), 0.1)


def test_levels_at_which_euler_explodes_are_passed_over():
    model = mlpf.models.ou(theta=60.0, sigma=3.0)
    y = sample_path(model, 30, level=None, seed=0).observations
    fits = [mlpf.estimate(model, y, seed=seed) for seed in range(4)]
    assert_accurate_and_honest(fits, mlpf.exact_log_likelihood(model, y), 0.1)


def test_nothing_observed():
    assert mlpf.estimate(OU, [np.nan] * 5, seed=0).log_likelihood == pytest.approx(0, abs=1e-12)


def test_a_seed_gives_one_result_with_any_number_of_workers():
    y, reported = sample_path(OU, 50, seed=0).observations, []
    with progress.watch(reported.append):
        threaded = mlpf.estimate(OU, y, seed=0, workers=3)
    assert threaded == mlpf.estimate(OU, y, seed=0)
    assert threaded != mlpf.estimate(OU, y, seed=1)
    assert sum(reported) == threaded.cost


def test_workers_can_be_cancelled():
    def cancel(steps):
        raise CancelledError

    with progress.watch(cancel), pytest.raises(CancelledError):
        mlpf.estimate(OU, [0.0], seed=0, workers=2)


def test_an_accuracy_out_of_reach_is_refused_after_a_sliver_of_the_budget():
    y, reported = sample_path(OU, 100, seed=0).observations, []
    refusal = pytest.raises(ValueError, match=r"out of reach: it needs about \d.\de\+\d\d")
    with progress.watch(reported.append), refusal:
        mlpf.estimate(OU, y, rmse=1e-6, seed=0, max_work=1e10)
    assert sum(reported) < 1e10 / 100


def test_a_far_outlier_is_answered_rightly():
    fits = [mlpf.estimate(OU, [0.0, 40.0], seed=seed) for seed in range(5)]
    assert_accurate_and_honest(fits, mlpf.exact_log_likelihood(OU, [0.0, 40.0]), 0.1)


@pytest.mark.parametrize("rmse", [0, -1, math.nan])
def test_bad_rmse(rmse):
    with pytest.raises(ValueError, match="rmse must be"):
        mlpf.estimate(OU, [0.0], rmse=rmse)


def test_extrapolation_counts_the_last_difference_again():
    assert Design(2, Ending(4, True, 0, 0)).pair_factors == {3: 1, 4: 2}
    assert Design(4, Ending(4, True, 0, 0)).pair_factors == {4: 1}
    assert Design(4, Ending(4, False, 0, 0)).pair_factors == {}


def test_allocation():
    assert allocate([4, 1], [1, 4], 0.5) == pytest.approx([16, 4])
