"""Bands, residuals and effective sizes where they were once wrong with no warning."""

import math
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from compiled_values import model
from scipy import stats
from statistical import SIGMAS, assert_mean

import multilevel_pf as mlpf

pytestmark = pytest.mark.filterwarnings("error")
normal, normal_cdf = mlpf.densities.normal, mlpf.densities.normal_cdf


@pytest.mark.usefixtures("nothing_solved")
def test_bands_do_not_depend_on_where_zero_is():
    far = mlpf.models.ou(theta=3.0, mu=1e4, x0=1e4, sigma=0.3, interval=1.0)
    ahead = mlpf.forecast(far, [1e4], np.arange(5, 25), seed=1)
    assert ahead.paths.std() == pytest.approx(0.3 / math.sqrt(6), rel=0.03)


@pytest.mark.usefixtures("nothing_solved")
def test_copies_of_a_random_effect_count_once():
    growth = mlpf.Diffusion(
        drift=lambda x, p: (x[1] - x[0], 0.0),
        diffusion=lambda x, p: (0.5, 0.0),
        log_density=lambda y, x, p: mlpf.densities.laplace(y, x[0], 0.2),
        x0=lambda rng, n, p: np.column_stack([np.zeros(n), rng.normal(1.0, 0.3, n)]),
    )
    y = np.random.default_rng(1).normal(1.2, 0.5, 60)
    for found in (
        mlpf.smooth(growth, y, lag=0, draws=200, seed=1),
        mlpf.forecast(growth, y, [70], draws=200, seed=1),
    ):
        assert 60 < found.ess[-1] <= len(np.unique(found.paths[:, -1, 1]))


def test_a_forecast_is_worth_no_more_than_the_posterior_that_spreads_it():
    quiet, y = mlpf.models.ou(sigma=0.02, tau2=1.0), [0.5, 1.5, 1.0]
    post = mlpf.posterior(quiet, y, {"mu": stats.norm(0, 2)}, ess=100, seed=1)
    assert mlpf.forecast(post, y, [20.0], seed=1).ess[0] < 1.05 * post.ess


@pytest.mark.usefixtures("nothing_solved")
def test_the_first_residual_after_a_random_start():
    wide = model(
        drift=lambda x, p: 0.0,
        diffusion=lambda x, p: 0.3,
        log_density=lambda y, x, p: normal(y, x, 0.01),
        x0=lambda rng, n, p: rng.normal(0, 3, n),
    )
    assert mlpf.residuals(wide, [9.0], seed=1).values[0] == pytest.approx(9 / 9.1**0.5, abs=0.3)


@pytest.mark.parametrize(
    ("log_density", "share"),
    [
        (lambda y, x, p: math.log(25) if abs(y - x) < 0.02 else -math.inf, 0.0),
        (
            lambda y, x, p: np.logaddexp(
                math.log(0.9) + normal(y, x, 1e-4), math.log(0.1) + normal(y, x, 4.0)
            ),
            0.1,
        ),
    ],
    ids=["rounded", "a narrow peak on a wide one"],
)
def test_residuals_of_a_density_that_the_grid_steps_over(log_density, share):
    """Observations are so far apart that each state is standard normal."""
    own = model(drift=lambda x, p: -x, diffusion=lambda x, p: 2**0.5, log_density=log_density)
    y = np.linspace(-1.8, 1.8, 10)
    found = mlpf.residuals(own, mlpf.Data(y, times=8 * np.arange(1, 11)), seed=1)
    below = (1 - share) * stats.norm.cdf(y) + share * stats.norm.cdf(y / 5**0.5)
    assert found.values == pytest.approx(stats.norm.ppf(below), abs=0.15)


def flagged(log_density, side=1, **others):
    raw = np.random.default_rng(0).normal(size=300)
    flag = pd.Series(1.0 * (raw < -0.5), index=np.arange(300.0))
    data = mlpf.Data(side * np.maximum(raw, -0.5), times=flag.index, covariates={"flag": flag})
    still = model(diffusion=lambda x, p: 0.001, log_density=log_density, x0=0.0, **others)
    return mlpf.residuals(still, data, seed=1).values, raw


@pytest.mark.parametrize("side", [1, -1])
def test_a_censored_value_is_placed_at_random_beyond_its_limit(side):
    values, raw = flagged(
        lambda y, x, p: normal_cdf(side * y, side * x, 1.0) if p.flag else normal(y, x, 1.0), side
    )
    assert side * values[raw > -0.5] == pytest.approx(raw[raw > -0.5], abs=0.02)
    assert_mean(stats.norm.cdf(side * values[raw < -0.5]), stats.norm.cdf(-0.5) / 2)


def test_a_limit_that_is_not_y_needs_observe_and_an_ignored_row_has_no_residual():
    def limited(y, x, p):
        return normal_cdf(-0.5, x, 1.0) if p.flag else normal(y, x, 1.0)

    with pytest.raises(ValueError, match="observe function, which censors"):
        flagged(limited)
    values, _ = flagged(limited, observe=lambda rng, x, p: max(rng.normal(x), -0.5))
    assert stats.kstest(values, "norm").pvalue > 1e-3
    values, raw = flagged(lambda y, x, p: 0.0 if p.flag else normal(y, x, 1.0))
    assert np.array_equal(np.isnan(values), raw < -0.5)


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
def test_a_scenario_leaves_the_known_future_until_it_begins(interpolation):
    known = {"u": pd.Series([0, 0, 10, 10.0], index=[0, 2, 3, 30])}
    data = mlpf.Data([0.1, 0.2], covariates=known, interpolation=interpolation)
    later = {"u": pd.Series([-1.0, -1.0], index=[5, 9])}
    ahead = mlpf.forecast(model(drift=lambda x, p: p.u - x), data, [3, 4.9, 5, 6], covariates=later)
    assert list(ahead.derived(lambda x, p: p.u).mean) == [10, 10, -1, -1]


def test_a_fit_and_a_posterior_remember_their_level():
    ou = mlpf.models.ou(theta=1.5, interval=1.0)
    y = mlpf.simulate(ou, 60, level=0, seed=1)["y"]
    fit = pickle.loads(pickle.dumps(mlpf.fit(ou, y, {"sigma": (0, None)}, level=0, seed=1)))
    post = mlpf.posterior(ou, y, {"mu": stats.norm(0, 1e-6)}, level=0, ess=50, seed=1)
    for found, sigma in ((fit, fit.params["sigma"]), (post, 0.5)):
        spread = mlpf.forecast(found, y, [90], draws=4000, seed=1).paths.std()
        assert spread == pytest.approx(sigma / 0.75**0.5, rel=SIGMAS / 8000**0.5)
    chain = mlpf.residuals(fit.model, y, level=0, seed=1)
    assert mlpf.residuals(fit, y, seed=1).values == pytest.approx(chain.values)
    assert mlpf.simulate(fit, 5, seed=1).equals(mlpf.simulate(fit.model, 5, level=0, seed=1))


def test_a_fit_and_a_posterior_keep_the_model_that_they_were_made_with():
    cell = {"GAIN": np.ones(1)}
    exec("def drift(x, p): return GAIN[0] * p.mu - x", cell)
    own, y = model(drift=cell["drift"], params={"mu": 1.0}), [1.0, 2.1, 1.8, 2.2]
    results = mlpf.fit(own, y, ["mu"], seed=1), mlpf.posterior(own, y, {"mu": stats.norm()}, seed=1)
    assert results[0].model.drift is cell["drift"]
    before = [mlpf.forecast(each, y, [30], seed=1).mean for each in results]
    cell["GAIN"][0] = 2.0
    for each, mean in zip(results, before, strict=True):
        assert mlpf.forecast(each, y, [30], seed=1).mean == mean
        assert mlpf.forecast(pickle.loads(pickle.dumps(each)), y, [30], seed=1).mean == mean


def test_a_collapse_in_residuals_advises_no_argument_that_they_lack():
    comb = model(log_density=lambda y, x, p: -1e7 * abs(math.sin(50 * (y - x))) * (y > 1))
    with pytest.warns(mlpf.DoubtWarning, match="collapsed"):
        found = mlpf.residuals(
            replace(comb, observe=lambda rng, x, p: x), [0.1, 1.2, 1.3, 1.4], level=1, seed=1
        )
    assert not re.search("guided|more particles|rmse", " ".join(found.doubts))


def test_too_many_times_are_refused_before_any_work():
    with pytest.raises(ValueError, match="fewer draws or times"):
        mlpf.forecast(mlpf.models.nlm(), [0.3], 3.0 + np.arange(10**6), draws=10**5)
