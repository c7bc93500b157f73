"""`posterior` against quadrature. benchmarks/inference_accuracy.py has the long study."""

import math
import pickle
from dataclasses import replace
from functools import partial

import exact_inference as exact
import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax
from statistical import SIGMAS

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist
from multilevel_pf._inference.sampling import importance
from multilevel_pf._inference.sampling.diagnostics import pareto_shape
from multilevel_pf._states.paths import sample_path

OU = mlpf.models.ou(tau2=0.05)
Y = sample_path(OU, 100, level=None, seed=0).observations
PRIORS = {"theta": stats.lognorm(1.0), "sigma": stats.uniform(0, 3)}
pytestmark = pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning")


def assert_agrees(post, function, priors, points=200):
    means, spreads, log_evidence = exact.posterior(function, priors, points)
    assert post.finished
    assert np.all(np.abs(post.draws.mean() - means) < SIGMAS * spreads / post.ess**0.5)
    spread_errors = np.sqrt((post.draws.kurtosis() + 2) / 4 / post.ess)
    assert np.all(np.abs(post.draws.std() / spreads - 1) < SIGMAS * spread_errors)
    assert post.log_evidence == pytest.approx(log_evidence, abs=SIGMAS * post.log_evidence_error)


@pytest.mark.parametrize("level", [None, 1])
def test_the_diffusion_and_a_chain_whose_posterior_is_visibly_wrong(level, by_every_route):
    post = mlpf.posterior(by_every_route(OU), Y, PRIORS, ess=3000, level=level, seed=1)
    assert post.ess >= 3000
    assert_agrees(post, partial(exact.kalman, OU, Y, level), PRIORS)
    with pytest.raises(AssertionError):
        assert_agrees(post, partial(exact.kalman, OU, Y, 1 if level is None else None), PRIORS)


def test_two_unequal_peaks(by_every_route):
    folded, priors = (
        replace(by_every_route(OU), drift=lambda x, p: p.mu**2 - 1 - x),
        {"mu": stats.norm(0.5, 1.5)},
    )
    post = mlpf.posterior(folded, Y, priors, seed=1)
    assert_agrees(post, lambda mu: exact.kalman(OU, Y, mu=mu**2 - 1), priors, 4000)


def test_a_curved_ridge(by_route):
    bent = replace(
        by_route(OU), drift=lambda x, p: p.mu - p.bend**2 - x, params=OU.params | {"bend": 0.0}
    )
    priors = {"mu": stats.norm(0, 1), "bend": stats.norm(0, 1)}
    post = mlpf.posterior(bent, Y, priors, seed=1)
    assert_agrees(post, lambda mu, bend: exact.kalman(OU, Y, mu=mu - bend**2), priors, 400)


def test_a_narrow_banana_is_tempered(monkeypatch):
    """Only mu - bend^2 is measured, and closely, so the posterior is a thin parabola."""
    banana = mlpf.Model(
        states=("x",),
        params={"mu": 0.0, "bend": 0.0, "spare": 0.0},
        measure=lambda x, p: [dist.Normal(p.mu - p.bend**2, 0.01), dist.Normal(p.spare, 1.0)],
    )
    monkeypatch.setattr(importance, "_POOR_SHARE", 1.0)
    post = mlpf.posterior(
        banana, [[-1.0, 2.0]], dict.fromkeys(banana.params, dist.Normal(0, 1)), seed=1
    )
    bend = np.linspace(-4, 4, 4001)
    logs = stats.norm.logpdf(bend) + stats.norm.logpdf(bend**2 - 1) + np.log(bend[1] - bend[0])
    means, errors = [softmax(logs) @ bend**2 - 1, 0, 1], post.summary()["mean_error"]
    assert (np.abs(post.draws.mean() - means) < SIGMAS * errors).all()
    evidence = logsumexp(logs) + stats.norm.logpdf(2, 0, 2**0.5)
    assert post.log_evidence == pytest.approx(evidence, abs=SIGMAS * post.log_evidence_error)


def test_tempering_keeps_a_noisy_likelihood_unbiased(monkeypatch, nothing_solved):
    monkeypatch.setattr(importance, "heavy_tail", lambda weights: 1.0)
    priors = {"mu": stats.norm(0, 1)}
    post = mlpf.posterior(OU, Y[:10], priors, level=1, seed=1)
    assert_agrees(post, partial(exact.kalman, OU, Y[:10], 1), priors)


@pytest.mark.parametrize(
    "given_the_spread",
    [
        lambda p: dist.Normal(0.0, np.exp(p.log_spread)),
        lambda p: dist.Normal(0.0, math.exp(p.log_spread)),
        lambda p: stats.norm(0.0, np.exp(p.log_spread)),
    ],
)
def test_a_funnel_of_priors_that_depend_on_another(given_the_spread):
    groups = mlpf.Model(
        states=("x",),
        params={"log_spread": 0.0, "effect": (0.0,) * 3},
        measure=lambda x, p: [dist.Normal(each, 1.0) for each in p.effect],
    )
    y, prior, grid = np.array([0.5, -1.5, 2.0]), stats.norm(0, 1), np.linspace(-6, 5, 2001)
    priors = {"log_spread": dist.Normal(0, 1), "effect": given_the_spread}
    post = pickle.loads(pickle.dumps(mlpf.posterior(groups, [y], priors, seed=1)))
    post.draws = post.draws[["log_spread"]]
    logs = stats.norm.logpdf(y[:, None], 0, np.sqrt(1 + np.exp(2 * grid))).sum(axis=0)
    assert_agrees_on_a_grid(post, logs, prior, grid)
    with pytest.raises(ValueError, match="only fixed parameters, and those listed before it"):
        mlpf.posterior(groups, [y], dict(reversed(priors.items())))


def test_a_fit_takes_a_dependent_prior_and_pickles():
    pair = mlpf.Model(
        states=("x",), params={"a": 0.0, "b": 0.0}, measure=lambda x, p: dist.Normal(p.b, 1.0)
    )
    priors = {"a": dist.Normal(0, 1), "b": lambda p: dist.Normal(p.a, 1.0)}
    found = pickle.loads(pickle.dumps(mlpf.fit(pair, [3.0], ["a", "b"], priors=priors, seed=1)))
    assert found.params == pytest.approx({"a": 1, "b": 2}, abs=1e-3)
    assert found.interval("a") == pytest.approx(
        stats.norm.interval(0.95, 1, (2 / 3) ** 0.5), abs=0.01
    )


def test_a_panel_under_a_vague_prior(by_route):
    panel, priors = dict(enumerate(Y.reshape(10, -1))), {"mu": stats.norm(0, 100)}
    post = mlpf.posterior(by_route(OU), panel, priors, seed=1)
    assert_agrees(
        post, lambda mu: sum(exact.kalman(OU, y, mu=mu) for y in panel.values()), priors, 2000
    )


def test_twenty_parameters_of_a_regression_with_a_wandering_error(by_route):
    times, rng = np.arange(1.0, 41), np.random.default_rng(0)
    waves = np.cos(np.outer(times, np.arange(1, 21)) / 7)
    noise = 0.045 * (np.exp(-abs(times[:, None] - times)) - np.exp(-times[:, None] - times))
    noise += 0.1 * np.eye(40)
    y = rng.multivariate_normal(waves @ rng.normal(size=20), noise, method="cholesky")
    covariance = np.linalg.inv(waves.T @ np.linalg.solve(noise, waves) + np.eye(20))
    means, spreads = covariance @ waves.T @ np.linalg.solve(noise, y), np.diag(covariance) ** 0.5

    def log_density(y, x, p):
        trend = sum(p.b[k] * np.cos((k + 1) * p.t / 7) for k in range(20))
        return mlpf.densities.normal(y, x + trend, 0.1)

    regression = mlpf.Diffusion(
        drift=lambda x, p: -x,
        diffusion=lambda x, p: 0.3,
        log_density=log_density,
        x0=0.0,
        params={"b": (0.0,) * 20},
    )
    post = mlpf.posterior(by_route(regression), y, {"b": stats.norm()}, seed=1)
    assert np.all(abs(post.draws.mean() - means) < 4.5 * spreads / post.ess**0.5)
    assert np.all(abs(post.draws.std() / spreads - 1) < 4.5 / (2 * post.ess) ** 0.5)
    evidence = stats.multivariate_normal(cov=noise + waves @ waves.T).logpdf(y)
    assert abs(post.log_evidence - evidence) < 4.5 * post.log_evidence_error


def test_the_effective_size_and_the_evidences_error_are_honest(by_route):
    y, priors, count = Y[:30], {"theta": stats.lognorm(0.7)}, 40
    (mean,), (spread,), log_evidence = exact.posterior(partial(exact.kalman, OU, y), priors, 400)
    posts = [mlpf.posterior(by_route(OU), y, priors, ess=300, seed=seed) for seed in range(count)]
    scores = [
        (
            (p.draws["theta"].mean() - mean) / spread * p.ess**0.5,
            (p.log_evidence - log_evidence) / p.log_evidence_error,
        )
        for p in posts
    ]
    assert np.all(np.sum(np.square(scores), axis=0) < stats.chi2.isf(1e-4, count))


def test_calibration_by_simulation():
    """The true parameter's rank among the draws is uniform."""
    prior, ranks = stats.lognorm(0.5, scale=0.5), []
    for seed, sigma in enumerate(prior.rvs(60, random_state=0)):
        y = sample_path(OU.with_params(sigma=sigma), 15, level=None, seed=seed).observations
        post = mlpf.posterior(OU, y, {"sigma": prior}, ess=100, seed=seed)
        ranks.append(np.mean(post.draws["sigma"] < sigma))
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3


def test_failing_points_are_counted_and_doubted_only_if_they_could_matter():
    def fragile(edge):
        return replace(OU, drift=lambda x, p: p.mu - x + 0 * np.sqrt(p.mu - edge)).with_params(
            mu=1.0
        )

    priors = {"mu": stats.norm(0, 1)}
    far = mlpf.posterior(fragile(-1.0), Y, priors, seed=1)
    assert far.failures > 0
    assert_agrees(far, partial(exact.kalman, OU, Y), priors)
    with pytest.warns(mlpf.DoubtWarning, match="gave NaN at points that might hold"):
        mlpf.posterior(fragile(far.draws["mu"].mean()), Y, priors, seed=1)


def test_sequences_reach_the_draws_and_arviz():
    paired = replace(
        OU, drift=lambda x, p: p.line[0] - p.line[1] * x, params=OU.params | {"line": (0, 1)}
    )
    post = mlpf.posterior(paired, Y[:20], {"line": [stats.norm(), stats.expon()]}, ess=100, seed=1)
    assert list(post.draws) == ["line[0]", "line[1]"]
    assert post.draws["line[0]"].min() < 0 < post.draws["line[1]"].min()
    assert post.to_arviz().posterior["line"].shape == (1, len(post.draws), 2)
    second = mlpf.posterior(paired, Y[:20], {"line[1]": stats.expon()}, ess=100, seed=1)
    assert second.to_arviz().posterior["line_dim_0"].values.tolist() == [1]


@pytest.mark.parametrize(
    "prior",
    [
        stats.norm,
        stats.poisson(3),
        stats.Binomial(n=3, p=0.5),
        1.0,
        stats.norm(0, -1),
        stats.norm([0, 1], 1),
    ],
)
def test_bad_priors(prior):
    with pytest.raises((TypeError, ValueError), match="the prior of mu"):
        mlpf.posterior(OU, Y, {"mu": prior})


def test_compare():
    priors = {"near": stats.norm(0, 0.2), "far": stats.norm(1, 0.2)}
    posts = {
        name: mlpf.posterior(OU, Y, {"mu": prior}, ess=300, seed=1)
        for name, prior in reversed(priors.items())
    }
    near, far = (
        exact.posterior(partial(exact.kalman, OU, Y), {"mu": p}, 400)[2] for p in priors.values()
    )
    table = mlpf.compare(posts)
    assert list(table.index) == ["near", "far"]
    assert table["log_bayes_factor"].tolist() == pytest.approx(
        [0, far - near], abs=SIGMAS * table["log_bayes_factor_error"].max()
    )
    fit = mlpf.fit(OU, Y, ["mu"], seed=1)
    with pytest.raises(TypeError, match="only fits or only posteriors"):
        mlpf.compare(posts | {"fit": fit})
    with pytest.raises(ValueError, match="different observations"):
        mlpf.compare({"all": fit, "some": mlpf.fit(OU, Y[:50], ["mu"], seed=1)})
    padded = mlpf.Data([np.nan, *Y], times=0.5 * np.arange(len(Y) + 1), t0=0.0)
    both = {"plain": fit, "with an empty row": mlpf.fit(OU, padded, ["mu"])}
    assert mlpf.compare(both)["delta_aic"].max() < 1e-6


def assert_agrees_on_a_grid(post, log_likelihoods, prior, grid):
    """For one parameter. The grid may be uneven."""
    logs = log_likelihoods + prior.logpdf(grid) + np.log(np.gradient(grid))
    weights = softmax(logs)
    mean = weights @ grid
    spread = np.sqrt(weights @ (grid - mean) ** 2)
    assert abs(post.draws.to_numpy().mean() - mean) < SIGMAS * spread / post.ess**0.5
    assert abs(post.log_evidence - logsumexp(logs)) < SIGMAS * post.log_evidence_error
    low = grid[np.searchsorted(weights.cumsum(), 0.1)]
    assert (
        abs((post.draws.to_numpy() <= low).mean() - 0.1)
        < SIGMAS * 0.3 / post.ess**0.5 + weights.max()
    )


@pytest.mark.parametrize("prior", [stats.norm(0, 0.3), stats.Normal(mu=0, sigma=0.3)])
def test_data_far_in_the_priors_tail(prior, by_route):
    far, grid = OU.with_params(x0=50.0, mu=50.0), np.linspace(40, 52, 4000)
    post = mlpf.posterior(by_route(far), 50 + Y, {"mu": prior}, seed=1)
    assert_agrees_on_a_grid(post, exact.kalman(far, 50 + Y, mu=grid), prior, grid)


@pytest.mark.parametrize(
    "prior",
    [stats.invgamma(0.001, scale=0.001), stats.gamma(0.001, scale=1000), stats.halfcauchy(0, 1e6)],
)
def test_vague_priors(prior, by_route):
    y, grid = (
        sample_path(OU.with_params(tau2=1.0), 100, level=None, seed=0).observations,
        np.geomspace(0.1, 5, 4000),
    )
    post = mlpf.posterior(by_route(OU), y, {"tau2": prior}, seed=1)
    assert_agrees_on_a_grid(post, exact.kalman(OU, y, tau2=grid), prior, grid)


@pytest.mark.parametrize("prior", [stats.expon(), stats.gamma(0.3)])
def test_mass_at_a_bound(prior, by_route):
    y = sample_path(OU.with_params(tau2=1e-12), 40, level=None, seed=3).observations
    post, grid = (
        mlpf.posterior(by_route(OU), y, {"tau2": prior}, seed=1),
        np.geomspace(1e-22, 2, 8000),
    )
    assert_agrees_on_a_grid(post, exact.kalman(OU, y, tau2=grid), prior, grid)


def test_where_the_gaussian_filter_is_poor(misled):
    rng, prior, grid = np.random.default_rng(0), stats.lognorm(0.5), np.geomspace(0.5, 4.5, 25)
    y = sample_path(OU.with_params(sigma=1.5, tau2=0.02), 40, level=None, seed=0).observations
    y = y + rng.choice([-1.5, 1.5], len(y))
    logs = [mlpf.exact_log_likelihood(misled.with_params(sigma=sigma), y) for sigma in grid]
    fine = np.geomspace(0.5, 4.5, 4000)
    post = mlpf.posterior(misled, y, {"sigma": prior}, ess=400, seed=1)
    assert_agrees_on_a_grid(post, CubicSpline(grid, logs)(fine), prior, fine)


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_the_pareto_shape_is_that_of_the_excesses_whatever_their_floor(shape):
    weights = 5 + stats.genpareto(shape).rvs(40_000, random_state=0)
    assert pareto_shape(weights) == pytest.approx(shape, abs=SIGMAS * (1 + shape) / 600**0.5)


def test_sizes_past_the_limits_are_refused_at_once():
    wide = replace(OU, params=OU.params | {"b": (0.0,) * 51})
    with pytest.raises(ValueError, match="at most 50 free parameters"):
        mlpf.posterior(wide, Y, {"b": stats.norm()})
    with pytest.raises(ValueError, match="ess must be at most"):
        mlpf.posterior(OU, Y, PRIORS, ess=1e9)
