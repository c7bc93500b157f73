"""`smooth`, `forecast` and `residuals` against a Kalman smoother, and against simulated truths."""

import math
from dataclasses import replace
from functools import cache

import dosed_model as dosed
import linear_model
import numpy as np
import pandas as pd
import pytest
from compiled_values import model
from kalman_states import LINEAR, errors, exact_states
from scipy import stats
from statistical import SIGMAS, assert_mean

import multilevel_pf as mlpf
from multilevel_pf._data.series import as_panel
from multilevel_pf._likelihood.particles.states import StatesTuner
from multilevel_pf._problem.units import Units
from multilevel_pf._states import independent
from multilevel_pf._support.progress import bar

pytestmark = pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning")
COUNTS = model(
    log_density=lambda y, x, p: mlpf.densities.poisson(y, 3 * math.exp(x)),
    observe=lambda rng, x, p: rng.poisson(3 * math.exp(x)),
    diffusion=lambda x, p: 0.8,
    interval=0.5,
)


@pytest.fixture(params=["solved", "by particles"])
def either_way(request):
    if request.param == "by particles":
        request.getfixturevalue("nothing_solved")


@cache
def series(name, count=1000):
    y = mlpf.simulate(LINEAR[name][0], count, level=6, seed=1)["y"].to_numpy(copy=True)
    y[[7, 8, count // 2]] = np.nan
    return y


def worst(errors):
    return np.sqrt(np.mean(errors**2, axis=1)).max()


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.usefixtures("either_way")
def test_early_times_are_as_good_as_late_ones(name):
    found = errors(
        mlpf.smooth(LINEAR[name][0], series(name), seed=1), exact_states(name, series(name))
    )
    assert max(worst(found[:, :50]), worst(found[:, -50:])) < 0.1


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.usefixtures("nothing_solved")
def test_and_so_they_are_without_a_guide(name, monkeypatch):
    monkeypatch.setattr("multilevel_pf._likelihood.particles.choice._can_guide", lambda *_: False)
    y = series(name, 150)
    found = errors(mlpf.smooth(LINEAR[name][0], y, draws=1500, seed=1), exact_states(name, y))
    assert max(worst(found[:, :50]), worst(found[:, -50:])) < 0.1


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.usefixtures("either_way")
def test_a_lag_uses_that_many_later_observations(name, lag):
    y = series(name, 40)
    rows = [exact_states(name, y[: k + lag + 1]) for k in range(len(y))]
    exact = rows[0]._replace(
        **{
            part: np.array([getattr(r, part)[k] for k, r in enumerate(rows)])
            for part in ("means", "spreads")
        }
    )
    assert worst(errors(mlpf.smooth(LINEAR[name][0], y, lag=lag, seed=1), exact)) < 0.1


def test_a_long_series_gets_the_filter_that_loses_the_fewest_paths():
    """Bootstrap steps are cheaper, but here they lose paths some forty times as fast."""
    langevin = mlpf.models.langevin()
    y = mlpf.simulate(langevin, 1000, level=5, seed=1)["y"]
    with bar("smooth", False) as shown:
        plan = StatesTuner(Units(langevin, as_panel(langevin, y)), 2, (1,), shown).plan()
    assert plan.options.looks_ahead


@pytest.mark.usefixtures("either_way")
def test_paths_are_trajectories():
    paths = mlpf.smooth(mlpf.models.ou(), [np.nan] * 30, seed=1).paths
    assert_mean(paths[:, 20] * paths[:, 21], 0.125 * math.exp(-0.5))


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.usefixtures("either_way")
def test_forecasts(name):
    (diffusion, *_), y = LINEAR[name], series(name, 100)
    ahead = mlpf.forecast(diffusion, y, 50 + 0.5 * np.arange(1, 11), seed=1)
    exact = exact_states(name, np.append(y, [np.nan] * 10))
    assert worst(errors(ahead, exact, slice(100, None))) < 0.1
    variances = exact.spreads[100:, 0] ** 2 + diffusion.params["tau2"]
    assert_mean((ahead.observations - exact.means[100:, 0]) ** 2 / variances, 1.0)


@pytest.mark.usefixtures("either_way")
def test_a_forecast_takes_future_covariates_and_events():
    still = model(
        drift=lambda x, p: p.u, diffusion=lambda x, p: 0.0, on_event=lambda x, p: x + p.dose
    )
    days = pd.date_range("2024-01-01", periods=6)
    past = pd.Series([1.0], index=days[:1])
    data = mlpf.Data([0.1, 0.2], times=days[1:3], covariates={"u": past}, interpolation="previous")
    future = {
        "covariates": {"u": pd.Series([3.0], index=days[4:5])},
        "events": pd.DataFrame({"dose": [10.0]}, index=days[3:4]),
    }
    ahead = mlpf.forecast(still, data, days[3:], **future, seed=1)
    assert ahead.mean == pytest.approx([3, 14, 17])
    assert ahead.to_frame()["date"].tolist() == list(days[3:])
    assert mlpf.forecast(still, data, days[3:], covariates={"u": 0.0}).mean == pytest.approx(
        [2] * 3, abs=1e-4
    )
    with pytest.raises(ValueError, match="push does not cover"):
        mlpf.forecast(dosed.MODEL, dosed.data(), [9.0])
    with pytest.raises(ValueError, match="before the data end"):
        mlpf.forecast(dosed.MODEL, dosed.data(), [2.0])


@pytest.mark.usefixtures("either_way")
def test_a_posterior_carries_its_uncertainty_and_a_fit_its_estimates():
    ou, y = mlpf.models.ou(), [0.3, 0.5, 0.1]
    post = mlpf.posterior(ou, y, {"mu": stats.norm(0, 2)}, seed=1)
    far = mlpf.forecast(post, y, [12.0], seed=1).paths[:, 0]
    assert far.var() == pytest.approx(
        post.draws["mu"].var() + 0.125, rel=SIGMAS * (2 / 1000) ** 0.5
    )
    fit = mlpf.fit(ou, y, ["mu"], seed=1)
    assert_mean(mlpf.forecast(fit, y, [12.0], seed=1).paths[:, 0], fit.params["mu"])
    assert (
        mlpf.residuals(post, y, seed=1).values.shape
        == mlpf.smooth(post, y, seed=1).mean.shape
        == (3,)
    )


def test_bands_cover_the_truth_of_a_count_model():
    truth = mlpf.simulate(COUNTS, 3000, level=6, seed=1)
    low, high = mlpf.smooth(COUNTS, truth["y"], draws=300, seed=1).quantile([0.05, 0.95])
    assert 0.87 < np.mean((low < truth["x"]) & (truth["x"] < high)) < 0.93


def test_too_few_particles_behind_a_band_are_reported(monkeypatch):
    monkeypatch.setattr(independent, "_MOST_WORK", 1e7)
    comb = model(log_density=lambda y, x, p: -1e5 * abs(math.sin(50 * (y - x))) * (y > 1))
    with pytest.warns(mlpf.DoubtWarning, match="too few distinct particles.* at time 2"):
        mlpf.smooth(comb, [0.1, 1.2, 0.3], level=1, seed=1)


@pytest.mark.parametrize(("name", "tau2"), [("ou", None), ("ou", 1e-6), ("oscillator", None)])
@pytest.mark.usefixtures("either_way")
def test_residuals_and_shares_are_kalmans(name, tau2):
    diffusion, y = LINEAR[name][0], series(name, 100) / (2 if tau2 else 1)
    found = mlpf.residuals(diffusion.with_params(tau2=tau2) if tau2 else diffusion, y, seed=1)
    exact = exact_states(name, y, tau2=tau2)
    assert np.array_equal(np.isnan(found.values), np.isnan(y))
    assert np.nanmean((found.values - exact.residuals) ** 2) ** 0.5 < 0.05
    assert np.nanmean((found.log_likelihood - exact.shares) ** 2) ** 0.5 < 0.05


@pytest.mark.usefixtures("either_way")
def test_an_outlier_stands_out():
    y = np.array([0.1, 4.0, 0.2])
    assert mlpf.residuals(mlpf.models.ou(), y, seed=1).values[1] == pytest.approx(
        exact_states("ou", y).residuals[1], abs=0.3
    )


@pytest.mark.parametrize("constant", [0.0, 3.0], ids=["integrated", "simulated"])
def test_residuals_of_counts_are_normal_only_under_the_true_model(constant):
    y = mlpf.simulate(COUNTS, 400, level=6, seed=2)["y"]
    right = replace(
        COUNTS, log_density=lambda y, x, p: mlpf.densities.poisson(y, 3 * math.exp(x)) + constant
    )
    assert stats.kstest(mlpf.residuals(right, y, seed=1).values, "norm").pvalue > 1e-3
    wrong = replace(right, diffusion=lambda x, p: 0.1)
    assert stats.kstest(mlpf.residuals(wrong, y, seed=1).values, "norm").pvalue < 1e-3


@pytest.mark.usefixtures("either_way")
def test_residuals_of_each_observed_column():
    y = mlpf.simulate(linear_model.MODEL, 200, level=6, seed=1)[["y1", "y2"]]
    values = mlpf.residuals(replace(linear_model.MODEL, observe=None), y, seed=1).values
    assert np.all(stats.kstest(values, "norm").pvalue > 1e-3)
    with pytest.raises(ValueError, match="does not add up to 1"):
        mlpf.residuals(model(log_density=lambda y, x, p: -((y - x) ** 2)), [0.1, 0.3])


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_model_has_exact_bands_and_residuals_and_draws_of_that_law(name):
    (diffusion, *_), y = LINEAR[name], series(name, 60)
    found, exact = mlpf.smooth(diffusion, y, draws=4000, seed=1), exact_states(name, y)
    shaped = found.quantile(stats.norm.cdf([0, 1])).reshape(2, *exact.means.shape)
    assert shaped == pytest.approx(np.array([exact.means, exact.means + exact.spreads]), abs=1e-8)
    assert found.to_frame().iloc[:, 2].to_numpy() == pytest.approx(exact.spreads[:, 0])
    standard = (found.paths.reshape(4000, *exact.means.shape) - exact.means) / exact.spreads
    assert_mean(standard, 0.0)
    assert_mean(standard**2, 1.0)
    checked = mlpf.residuals(diffusion, y, seed=1)
    assert checked.values == pytest.approx(exact.residuals, abs=1e-5, nan_ok=True)
    assert checked.log_likelihood == pytest.approx(np.nan_to_num(exact.shares), abs=1e-9)


def test_states_on_a_log_scale_come_back_as_written():
    gbm = mlpf.models.gbm(sigma=0.5, interval=0.5)
    p, y = gbm.params, mlpf.simulate(gbm, 30, seed=1)["y"]
    in_logs = model(
        drift=lambda x, _: p["mu"] - 0.125,
        log_density=lambda y, x, _: mlpf.densities.normal(y, x, p["tau2"]),
        interval=0.5,
    )
    exact, found = mlpf.smooth(in_logs, y, seed=1), mlpf.smooth(gbm, y, seed=1)
    gaps = np.log(found.quantile([0.05, 0.95])) - exact.quantile([0.05, 0.95])
    assert worst(gaps / exact.paths.std(axis=0)) < 0.1
    gaps = mlpf.residuals(gbm, y, seed=1).values - mlpf.residuals(in_logs, y, seed=1).values
    assert worst(gaps[None]) < 0.05
