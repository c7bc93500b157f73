"""What is taken from a model's measurement: fitted values, residuals and censoring."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import multilevel_pf as mlpf
from multilevel_pf import densities
from multilevel_pf import distributions as dist

WALK = mlpf.Model(
    states=("x",), diffusion=lambda x, p: 1.0, measure=lambda x, p: dist.Normal(2 * x + 1, 1.0)
)
GENERAL = replace(
    WALK,
    measure=None,
    log_density=lambda y, x, p: densities.normal(y, 2 * x + 1, 1.0),
    observe=lambda rng, x, p: 2 * x + 1 + rng.standard_normal(),
)
DECAY = mlpf.Model(
    start={"c": 10.0},
    drift=lambda x, p: {"c": -x.c / 4},
    measure=lambda x, p: dist.Censored(dist.LogNormal(math.log(x.c), 0.3), low=0.5),
)
Y = np.array([2.0, 5.0, 1.0, -3.0, 0.0])
either_form = pytest.mark.parametrize("model", [WALK, GENERAL])


@either_form
def test_fitted_values_are_the_mean_of_each_draw_and_are_stored(model):
    for paths in mlpf.smooth(model, Y, seed=1), mlpf.forecast(model, Y, [6, 9], seed=1):
        loaded = pickle.loads(pickle.dumps(paths))
        np.testing.assert_allclose(paths.fitted.paths, 2 * paths.paths + 1)
        np.testing.assert_array_equal(loaded.fitted.paths, paths.fitted.paths)
    assert mlpf.smooth(model, {"a": Y}, seed=1).fitted["a"].names == ("y",)


def test_fitted_values_need_a_measure_or_an_observe():
    with pytest.raises(ValueError, match="has a measure or an observe"):
        _ = mlpf.smooth(replace(GENERAL, observe=None), Y, seed=1).fitted


@either_form
def test_whole_readings_have_exact_residuals(model):
    covariance = 4 * np.minimum.outer(range(1, 6), range(1, 6)) + np.eye(5)
    right = np.linalg.solve(np.linalg.cholesky(covariance), Y - 1)
    np.testing.assert_allclose(mlpf.residuals(model, Y, seed=1).values, right, atol=1e-3)


def test_residuals_of_censored_counts_are_standard_normal():
    model = replace(
        WALK,
        drift=lambda x, p: -x,
        measure=lambda x, p: dist.Censored(dist.Poisson(4 * math.exp(x)), low=1, high=9),
    )
    found = mlpf.residuals(model, mlpf.simulate(model, 500, level=4, seed=1)["y"], seed=1)
    assert stats.kstest(found.values, "norm").pvalue > 0.001


def test_a_predictive_check_censors_or_says_that_it_does_not():
    y = mlpf.simulate(DECAY, 30, seed=1)["y"]
    last = mlpf.predictive_check(DECAY, y, seed=1).to_frame().iloc[-1]
    assert last["low"] == last["observed"] == last["high"] == 0.5
    uncensored = replace(DECAY, measure=lambda x, p: dist.LogNormal(math.log(x.c), 0.3))
    with pytest.warns(mlpf.DoubtWarning, match="are 0.5, as if censored at that limit"):
        mlpf.predictive_check(uncensored, y, seed=1)


def test_a_density_that_does_not_add_up_is_doubted():
    def log_density(y, x, p):
        return densities.normal(y, 2 * x + 1, 1.0) - 0.1

    with pytest.warns(mlpf.DoubtWarning, match="does not add up to 1 over y, but is 11% off"):
        mlpf.residuals(replace(GENERAL, log_density=log_density, observe=None), Y + 0.1, seed=1)


@pytest.mark.parametrize(
    "change",
    [
        {"observe": lambda rng, x, p: rng.normal(2 * x + 1, 0.3)},
        {"observe": lambda rng, x, p: rng.normal(2 * x + 2, 1.0)},
        {
            "log_density": lambda y, x, p: densities.poisson(y, 30.0),
            "observe": lambda rng, x, p: rng.negative_binomial(5, 1 / 7),
        },
    ],
)
def test_an_observe_that_disagrees_with_the_density_is_doubted(change):
    with pytest.warns(mlpf.DoubtWarning, match="observe does not draw y from log_density"):
        mlpf.forecast(replace(GENERAL, **change), np.abs(Y), [6], seed=1)
