from dataclasses import replace
from functools import cache

import linear_model
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy_filter import MODELS
from scipy import stats
from statistical import SIGMAS, assert_mean, assert_unbiased

import multilevel_pf as mlpf
from multilevel_pf._data.series import as_series
from multilevel_pf._filters import running, single
from multilevel_pf._filters.options import FilterOptions, FilterShape
from multilevel_pf._states.paths import sample_path
from multilevel_pf._support import progress

OU = mlpf.models.ou()


@cache
def problem(name, n=6):
    # The paper's GBM barely moves between observations, so its levels could not be told apart.
    model = mlpf.models.gbm(mu=1.0, interval=0.25, tau2=0.05) if name == "gbm" else None
    model = model or mlpf.models._BUILT_IN[name]()
    return model, sample_path(model, n, seed=1).observations


@cache
def exact(name, level):
    return mlpf.exact_log_likelihood(*problem(name), level=level)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("threshold", [0, 0.5, 1])
@pytest.mark.parametrize("level", [0, 2])
def test_a_plain_filter_is_unbiased_for_its_level(name, threshold, level):
    options = {"level": level, "particles": 1100, "ess_threshold": threshold}
    runs = [mlpf.particle_filter(*problem(name), seed=seed, **options) for seed in range(300)]
    assert_unbiased([run.log_likelihood for run in runs], exact(name, level))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("threshold", [0, 0.5, 1])
@pytest.mark.parametrize(("level", "coupling"), [(1, "maximal"), (3, "maximal"), (1, "sorted")])
def test_each_member_of_a_pair_is_unbiased_for_its_level(name, threshold, level, coupling):
    options = {"level": level, "particles": 1100, "ess_threshold": threshold, "coupling": coupling}
    pairs = [mlpf.coupled_filter(*problem(name), seed=seed, **options) for seed in range(300)]
    assert_unbiased([pair.fine.log_likelihood for pair in pairs], exact(name, level))
    assert_unbiased([pair.coarse.log_likelihood for pair in pairs], exact(name, level - 1))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("level", "particles"), [(1, 30), (3, 600)])
def test_lattice_filters_are_unbiased_for_their_levels(name, level, particles):
    model, y = problem(name)
    method = FilterOptions(quasi_random=True)
    setup = model, as_series(model, y), FilterShape(level, particles, True), method
    pairs = [single.run(*setup, seed) for seed in range(400)]
    assert_unbiased([pair.fine.log_likelihood for pair in pairs], exact(name, level))
    assert_unbiased([pair.coarse.log_likelihood for pair in pairs], exact(name, level - 1))


@pytest.mark.parametrize("coupling", ["maximal", "sorted"])
def test_three_particles_are_still_unbiased(coupling):
    y, options = [0.3, -0.2, 0.4], {"particles": 3, "ess_threshold": 1, "coupling": coupling}
    pairs = [mlpf.coupled_filter(OU, y, level=1, seed=seed, **options) for seed in range(3000)]
    for member, level in (("fine", 1), ("coarse", 0)):
        estimates = [getattr(pair, member).log_likelihood for pair in pairs]
        assert_unbiased(estimates, mlpf.exact_log_likelihood(OU, y, level=level))


def test_the_sorted_coupling_has_a_variance_rate_of_two_on_ou():
    (model, y), levels, repeats = problem("ou", 50), [3, 4, 5, 6], 300
    variances = []
    for level in levels:
        options = {"level": level, "particles": 512, "coupling": "sorted"}
        pairs = [mlpf.coupled_filter(model, y, seed=seed, **options) for seed in range(repeats)]
        variances.append(np.var([p.fine.log_likelihood - p.coarse.log_likelihood for p in pairs]))
    assert -np.polyfit(levels, np.log2(variances), 1)[0] > 1.8


def gappy_linear_data():
    times = np.cumsum(np.random.default_rng(0).uniform(0.05, 1.3, 25))
    y = sample_path(linear_model.MODEL, times=times, seed=0).observations
    y[[0, 7, 8, 24]] = np.nan
    y[[2, 3, 15], 0] = y[[5, 20], 1] = np.nan
    return y, times


@pytest.mark.parametrize("start_variance", [0.0, 2.0])
def test_correlated_noise_gaps_and_irregular_times_match_kalman(start_variance):
    (y, times), model = gappy_linear_data(), linear_model.MODEL
    if start_variance:
        centre = model.x0
        model = replace(model, x0=lambda rng, size, p: rng.normal(centre, 2**0.5, (size, 2)))
    options = {"level": 2, "particles": 3000, "times": times}
    pairs = [mlpf.coupled_filter(model, y, seed=seed, **options) for seed in range(100)]
    for member, level in (("fine", 2), ("coarse", 1)):
        runs = [getattr(pair, member) for pair in pairs]
        log_likelihood, mean = linear_model.kalman(y, times, level, start_variance)
        assert_unbiased([run.log_likelihood for run in runs], log_likelihood)
        assert_mean([run.means[-1] for run in runs], mean)


def test_diagonal_noise_is_independent_and_phi_is_the_users():
    model = mlpf.Diffusion(
        drift=lambda x, p: (0, 1),
        diffusion=lambda x, p: (1, 2.0),
        log_density=lambda y, x, p: 0.0,
        phi=lambda x, p: (x[0] ** 2, x[1] ** 2, x[0] * x[1]),
        x0=np.zeros(2),
    )
    runs = [mlpf.particle_filter(model, [0], level=1, particles=999, seed=s) for s in range(100)]
    assert_mean([run.means[0] for run in runs], [1, 5, 0])


def test_without_noise_the_likelihood_is_exact_and_tiny_weights_lose_nothing():
    model = mlpf.models.ou(sigma=0.0, x0=1.0, tau2=1e-6)
    pair = mlpf.coupled_filter(model, [0.0, 0.0], level=1, particles=700, seed=0)
    for run, decay in ((pair.fine, 0.75**2), (pair.coarse, 0.5)):
        expected = np.cumsum(stats.norm.logpdf(0, [decay, decay**2], 1e-3))
        assert expected[0] < -1e5
        np.testing.assert_allclose(run.running_log_likelihood, expected, rtol=1e-13)
        np.testing.assert_allclose(run.ess, 700)
        np.testing.assert_allclose(run.means, [decay, decay**2])
    np.testing.assert_allclose(pair.same_index_probability, 1)


def test_ess_and_same_index_probability_match_their_limits():
    """With one observation both are integrals over the two members' joint normal law."""
    z = np.random.default_rng(0).standard_normal((2, 10**6)) * 0.25
    weights = np.array([stats.norm.pdf(1, x, 0.2**0.5) for x in (0.75 * z[0] + z[1], z[0] + z[1])])
    weights /= weights.mean(axis=1, keepdims=True)
    pairs = [mlpf.coupled_filter(OU, [1], level=1, particles=10**4, seed=s) for s in range(100)]
    for samples, limit in (
        ([pair.same_index_probability[0] for pair in pairs], weights.min(axis=0).mean()),
        ([pair.coarse.ess[0] / 10**4 for pair in pairs], 1 / np.mean(weights[1] ** 2)),
    ):
        # Both sides rest on a million draws.
        assert np.mean(samples) == pytest.approx(limit, abs=SIGMAS * np.std(samples) / 50**0.5)


def test_a_pair_resamples_when_the_coarse_ess_is_low():
    """At a missing observation the ESS shows whether the one before it reset the weights."""
    y = np.full(400, np.nan)
    y[::2] = problem("ou", 200)[1]
    pair = mlpf.coupled_filter(OU, y, level=1, particles=200, seed=0)
    was_reset = np.isclose(pair.fine.ess[1::2], 200)
    assert np.array_equal(was_reset, pair.coarse.ess[::2] < 50)
    assert not np.array_equal(was_reset, pair.fine.ess[::2] < 50)


@pytest.mark.parametrize("y", [[np.nan, 0.3, 0.1], [0.3, np.nan, 0.1], [0.3, 0.1, np.nan]])
def test_missing_observations(y):
    runs = [mlpf.particle_filter(OU, y, level=1, particles=500, seed=s) for s in range(100)]
    assert_unbiased([run.log_likelihood for run in runs], mlpf.exact_log_likelihood(OU, y, level=1))


def test_nothing_observed_has_likelihood_one():
    assert mlpf.particle_filter(OU, [np.nan] * 3, level=1, particles=600).log_likelihood == 0


def test_every_container_gives_the_same_result():
    y = [0.25, np.nan, 1.0]
    forms = [
        y,
        (0.25, None, 1),
        np.array(y, np.float32),
        np.array(y[::-1])[::-1],
        np.broadcast_to(y, 3),
        np.array(y)[:, None],
        np.ma.array([0.25, 9, 1], mask=[0, 1, 0]),
        pd.Series(y, index=[7, 5, 3]),
        pd.Series([0.25, pd.NA, 1], dtype="Float64"),
        pd.DataFrame({"y": [0.25, pd.NA, 1]}),
    ]
    runs = [mlpf.particle_filter(OU, form, level=1, particles=50, seed=0) for form in forms]
    assert len({run.log_likelihood for run in runs}) == 1


def test_cost_counts_ceil_of_gap_over_interval_steps():
    times = [2.0, 2.5, 2.6, 3.7]
    pair = mlpf.coupled_filter(OU, [0] * 4, level=2, particles=10, times=times, t0=2.0)
    assert (pair.fine.cost, pair.coarse.cost, pair.cost) == (200, 100, 300)


def test_seeds():
    def run(seed):
        return mlpf.particle_filter(OU, [0.1], level=0, particles=9, seed=seed).log_likelihood

    assert run(0) == run(0) == run(np.int64(0))
    assert len({run(seed) for seed in (0, 1, (1, 0), (0, 1), 2**32, None, None)}) == 7


@given(st.integers(1, 1500), st.integers(1, 3), st.sampled_from(["maximal", "sorted"]))
def test_pauses_change_nothing_and_summaries_stay_in_range(particles, level, coupling):
    options = {"level": level, "particles": particles, "coupling": coupling, "seed": 0}
    whole = mlpf.coupled_filter(*problem("nlm"), **options)
    reported = []
    with pytest.MonkeyPatch.context() as patch, progress.watch(reported.append):
        patch.setattr(running, "_STEPS_BETWEEN_PAUSES", 1)
        paused = mlpf.coupled_filter(*problem("nlm"), **options)
    assert np.array_equal(whole.fine.running_log_likelihood, paused.fine.running_log_likelihood)
    assert len(reported) >= 6
    assert sum(reported) == whole.cost
    assert np.all((whole.fine.ess > 1 - 1e-9) & (whole.fine.ess < particles + 1e-9))
    assert np.all((whole.same_index_probability >= 0) & (whole.same_index_probability <= 1))
