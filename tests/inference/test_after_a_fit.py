"""`covariance`, `derived`, priors and `parameter_uncertainty`, on regressions with closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats
from statistical import SIGMAS

import multilevel_pf as mlpf

pytestmark = pytest.mark.filterwarnings("error")
POSITIVE, TIMES = (0, None), np.arange(1.0, 21)
DESIGN = np.column_stack([np.ones(20), TIMES])
Y = DESIGN @ [2.0, 0.5] + np.random.default_rng(1).normal(size=20)
COVARIANCE = np.linalg.inv(DESIGN.T @ DESIGN)
BEST = COVARIANCE @ DESIGN.T @ Y


def line(slope=lambda p: p.b, **params):
    return mlpf.Diffusion(
        drift=lambda x, p: slope(p),
        diffusion=lambda x, p: 0.0,
        log_density=lambda y, x, p: mlpf.densities.normal(y, x, 1.0),
        x0=1.0,
        params=params or {"b": 1.0},
    )


def test_the_covariance_and_a_linear_function_are_the_regressions():
    fit = mlpf.fit(line(), Y, ["x0", "b"], seed=1)
    assert fit.covariance.loc[["x0", "b"], ["x0", "b"]].to_numpy() == pytest.approx(
        COVARIANCE, 1e-3
    )
    found, at = (
        pickle.loads(pickle.dumps(fit)).derived(lambda p: p.x0 + 8 * p.b, 0.9),
        np.array([1, 8]),
    )
    value, error = at @ BEST, math.sqrt(at @ COVARIANCE @ at)
    assert (found.value, found.std_error) == pytest.approx((value, error), 1e-3)
    assert found.interval == pytest.approx(stats.norm.interval(0.9, value, error), abs=0.04 * error)


def test_a_posteriors_are_too():
    post = mlpf.posterior(
        line(), Y, dict.fromkeys(["x0", "b"], stats.norm(0, 100)), ess=4000, seed=1
    )
    assert post.covariance.to_numpy() == pytest.approx(COVARIANCE, SIGMAS * (2.4 / 4000) ** 0.5)
    found, error = post.derived(lambda p: math.exp(p.b)), COVARIANCE[1, 1] ** 0.5
    ends = stats.norm.interval(0.95, BEST[1], error)
    assert np.log(found.interval) == pytest.approx(ends, abs=SIGMAS * 2.7 * error / 4000**0.5)


def test_a_loosely_known_rate_gets_its_profiles_interval_within_its_bounds():
    error = COVARIANCE[1, 1] ** 0.5
    y = Y + ((slope := 2.2 * error) - BEST[1]) * TIMES
    fit = mlpf.fit(line(), y, {"x0": None, "b": POSITIVE}, seed=1)
    ends = stats.norm.interval(0.9, slope, error)
    assert fit.derived(lambda p: p.b, 0.9).interval == pytest.approx(ends, abs=0.05 * error)
    with pytest.warns(mlpf.DoubtWarning, match="do not bound b from below"):
        doubling = fit.derived(lambda p: 1 / p.b, 0.99)
    assert doubling.interval == pytest.approx((1 / (slope + 2.576 * error), math.inf), rel=0.03)


def test_an_estimate_on_a_bound_gives_an_interval_and_no_error():
    with pytest.warns(mlpf.DoubtWarning, match="on a bound"):
        fit = mlpf.fit(line(), Y - 0.52 * TIMES, {"x0": None, "b": POSITIVE}, seed=1)
    with pytest.warns(mlpf.DoubtWarning, match="rests on b"):
        found = fit.derived(lambda p: 3 * p.b)
    assert math.isnan(found.std_error)
    assert found.interval == pytest.approx(3 * np.array(fit.interval("b")), abs=0.01)
    assert fit.covariance.isna().sum().sum() == 3


@pytest.mark.parametrize("bounds", [POSITIVE, (0.01, 50), None])
def test_along_a_ridge_only_what_is_identified_keeps_its_error(bounds):
    ridge = line(lambda p: p.u * p.v, u=1.0, v=2.0)
    with pytest.warns(mlpf.DoubtWarning, match="flat along u, v|second mode"):
        fit = mlpf.fit(ridge, Y, {"x0": None, "u": bounds, "v": bounds}, seed=1)
    product = fit.derived(lambda p: p.u * p.v)
    assert (product.value, product.std_error) == pytest.approx(
        (BEST[1], COVARIANCE[1, 1] ** 0.5), 0.01
    )
    with pytest.warns(mlpf.DoubtWarning, match="flat direction.*u, v"):
        alone = fit.derived(lambda p: p.u)
    assert alone.std_error == math.inf
    assert alone.interval == pytest.approx(
        {POSITIVE: (0, math.inf), None: (-math.inf, math.inf)}.get(bounds, bounds), abs=0.01
    )
    with pytest.warns(mlpf.DoubtWarning, match="u, v is partly left out"):
        mlpf.forecast(fit, Y, [30], parameter_uncertainty=True, draws=10)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p: p.weight, "p has the parameters b"),
        (lambda p: (p.b, 1), "one number"),
        ("b", "a function"),
    ],
)
def test_a_function_that_will_not_do_says_why(function, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mlpf.fit(line(), Y, ["b"], seed=1).derived(function)


@pytest.mark.parametrize("solver", ["solved", "by particles"])
def test_priors_give_the_posteriors_mode_and_stay_out_of_the_likelihood(solver, request):
    ou, prior = mlpf.models.ou(), stats.norm(0.5, 0.1)
    y = mlpf.simulate(ou, 40, seed=1)["y"]
    plain = mlpf.fit(ou, y, ["mu"], seed=1)
    precisions = np.array([plain.std_errors["mu"] ** -2, 100])
    mode, error = (
        precisions @ [plain.params["mu"], 0.5] / precisions.sum(),
        precisions.sum() ** -0.5,
    )
    if solver == "by particles":
        request.getfixturevalue("nothing_solved")
    fit = pickle.loads(pickle.dumps(mlpf.fit(ou, y, ["mu"], priors={"mu": prior}, seed=1)))
    assert fit.params["mu"] == pytest.approx(mode, abs=0.3 * error)
    assert fit.std_errors["mu"] == pytest.approx(error, rel=0.15)
    assert fit.interval("mu") == pytest.approx(
        stats.norm.interval(0.95, mode, error), abs=0.3 * error
    )
    exact = mlpf.exact_log_likelihood(fit.model, y)
    assert fit.log_likelihood == pytest.approx(exact, abs=SIGMAS * fit.log_likelihood_error + 1e-6)
    with pytest.warns(mlpf.DoubtWarning, match="second was fitted with priors"):
        mlpf.compare({"first": plain, "second": fit})


def test_a_prior_settles_a_ridge_and_its_support_bounds_the_search():
    ridge, prior = line(lambda p: p.u * p.v, u=-1.0, v=2.0), stats.lognorm(0.5)
    fit = mlpf.fit(ridge, Y, ["x0", "u", "v"], priors={"u": prior}, seed=1)
    assert fit.params["u"] == pytest.approx(math.exp(-0.25), abs=0.01)  # the density's own mode
    with pytest.raises(ValueError, match="u has a prior, but is not free"):
        mlpf.fit(ridge, Y, ["v"], priors={"u": prior})
    with pytest.raises(ValueError, match="no probability"):
        mlpf.fit(ridge, Y, {"u": (None, 0)}, priors={"u": prior})


def test_a_checkpoint_knows_its_priors(tmp_path):
    mlpf.fit(line(), Y, ["b"], priors={"b": stats.norm()}, checkpoint=tmp_path / "kept")
    with pytest.raises(ValueError, match="checkpoint"):
        mlpf.fit(line(), Y, ["b"], priors={"b": stats.norm(1)}, checkpoint=tmp_path / "kept")


@pytest.mark.parametrize(("function", "time"), [(mlpf.forecast, 40), (mlpf.smooth, 2.5)])
def test_parameter_uncertainty_is_the_regressions_band(function, time):
    fit, at = mlpf.fit(line(), Y, ["x0", "b"], seed=1), np.array([1, time])
    found = function(fit, Y, times=[time], parameter_uncertainty=True, draws=2000, seed=1)
    error = math.sqrt(at @ COVARIANCE @ at)
    assert found.mean[0] == pytest.approx(at @ BEST, abs=SIGMAS * error / found.ess[0] ** 0.5)
    assert found.paths.std() == pytest.approx(error, rel=SIGMAS / (2 * found.ess[0]) ** 0.5)
    assert "parameter_uncertainty" not in repr(found)


def test_a_forecast_says_when_it_leaves_the_estimates_error_out():
    fit = mlpf.fit(line(), Y, ["b"], seed=1)
    assert "parameter_uncertainty=True" in repr(mlpf.forecast(fit, Y, [30]))
    assert "parameter_uncertainty" not in repr(mlpf.forecast(fit.model, Y, [30]))
    with pytest.raises(ValueError, match="needs a fit"):
        mlpf.forecast(fit.model, Y, [30], parameter_uncertainty=True)


def test_draws_that_are_too_stiff_for_the_central_step_get_a_shorter_one():
    stiff = mlpf.Diffusion(
        drift=lambda x, p: p.rate * x * (1 - x),
        diffusion=lambda x, p: 0.05,
        log_density=lambda y, x, p: mlpf.densities.normal(y, x, 1e6),
        x0=0.5,
        params={"rate": 2.0},
    )
    post = mlpf.posterior(stiff, [0.0], {"rate": stats.norm(2, 0.01)}, ess=50, seed=1)
    post.draws.iloc[::5] = 100.0
    ahead = mlpf.forecast(post, [0.0], [5.0], draws=100, seed=1)
    is_fast = ahead.derived(lambda x, p: p.rate).paths[:, 0] == 100
    assert is_fast.mean() > 0.1
    assert ahead.paths[is_fast] == pytest.approx(1, abs=0.2)


def test_a_function_of_a_loose_parameter_has_the_interval_of_its_own_profile():
    normal = mlpf.distributions.Normal
    pair = mlpf.Model(
        states=("x",),
        params={"a": 1.0, "b": 1.0},
        measure=lambda x, p: [normal(p.a, 0.4), normal(p.b, 1.0)],
    )
    found = mlpf.fit(pair, [[0.9, 0.2]], {"a": (0, None), "b": (None, None)}, seed=1)
    angles, reach = np.linspace(0, 2 * np.pi, 10_000), stats.norm.ppf(0.975)
    products = (0.9 + 0.4 * reach * np.cos(angles)) * (0.2 + reach * np.sin(angles))
    interval = found.derived(lambda p: p.a * p.b + p.a).interval
    own = products + 0.9 + 0.4 * reach * np.cos(angles)
    assert interval == pytest.approx((own.min(), own.max()), abs=0.03)
