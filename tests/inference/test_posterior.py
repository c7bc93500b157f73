"""`posterior` against quadrature. benchmarks/inference_accuracy.py has the long study."""

from dataclasses import replace
from functools import partial

import exact_inference as exact
import numpy as np
import pytest
from scipy import stats
from statistical import SIGMAS

import multilevel_pf as mlpf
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
def test_the_diffusion_and_a_chain_whose_posterior_is_visibly_wrong(level):
    post = mlpf.posterior(OU, Y, PRIORS, ess=3000, level=level, seed=1)
    assert post.ess >= 3000
    assert_agrees(post, partial(exact.kalman, OU, Y, level), PRIORS)
    with pytest.raises(AssertionError):
        assert_agrees(post, partial(exact.kalman, OU, Y, 1 if level is None else None), PRIORS)


def test_two_unequal_peaks():
    folded, priors = replace(OU, drift=lambda x, p: p.mu**2 - 1 - x), {"mu": stats.norm(0.5, 1.5)}
    post = mlpf.posterior(folded, Y, priors, seed=1)
    assert_agrees(post, lambda mu: exact.kalman(OU, Y, mu=mu**2 - 1), priors, 4000)


def test_a_curved_ridge():
    bent = replace(OU, drift=lambda x, p: p.mu - p.bend**2 - x, params=OU.params | {"bend": 0.0})
    priors = {"mu": stats.norm(0, 1), "bend": stats.norm(0, 1)}
    post = mlpf.posterior(bent, Y, priors, seed=1)
    assert_agrees(post, lambda mu, bend: exact.kalman(OU, Y, mu=mu - bend**2), priors, 400)


def test_a_panel_under_a_vague_prior():
    panel, priors = dict(enumerate(Y.reshape(10, -1))), {"mu": stats.norm(0, 100)}
    post = mlpf.posterior(OU, panel, priors, seed=1)
    assert_agrees(
        post, lambda mu: sum(exact.kalman(OU, y, mu=mu) for y in panel.values()), priors, 2000
    )


def test_ten_parameters_of_a_regression_with_a_wandering_error():
    times, rng = np.arange(1.0, 41), np.random.default_rng(0)
    waves = np.cos(np.outer(times, np.arange(1, 11)) / 7)
    noise = 0.045 * (np.exp(-abs(times[:, None] - times)) - np.exp(-times[:, None] - times))
    noise += 0.1 * np.eye(40)
    y = rng.multivariate_normal(waves @ rng.normal(size=10), noise, method="cholesky")
    covariance = np.linalg.inv(waves.T @ np.linalg.solve(noise, waves) + np.eye(10))
    means, spreads = covariance @ waves.T @ np.linalg.solve(noise, y), np.diag(covariance) ** 0.5

    def log_density(y, x, p):
        trend = sum(p.b[k] * np.cos((k + 1) * p.t / 7) for k in range(10))
        return mlpf.densities.normal(y, x + trend, 0.1)

    regression = mlpf.Diffusion(
        drift=lambda x, p: -x,
        diffusion=lambda x, p: 0.3,
        log_density=log_density,
        x0=0.0,
        params={"b": (0.0,) * 10},
    )
    post = mlpf.posterior(regression, y, {"b": stats.norm()}, seed=1)
    assert np.all(abs(post.draws.mean() - means) < 4.5 * spreads / post.ess**0.5)
    assert np.all(abs(post.draws.std() / spreads - 1) < 4.5 / (2 * post.ess) ** 0.5)
    evidence = stats.multivariate_normal(cov=noise + waves @ waves.T).logpdf(y)
    assert abs(post.log_evidence - evidence) < 4.5 * post.log_evidence_error


def test_the_effective_size_and_the_evidences_error_are_honest():
    y, priors, count = Y[:30], {"theta": stats.lognorm(0.7)}, 40
    (mean,), (spread,), log_evidence = exact.posterior(partial(exact.kalman, OU, y), priors, 400)
    posts = [mlpf.posterior(OU, y, priors, ess=300, seed=seed) for seed in range(count)]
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


@pytest.mark.parametrize(
    "prior", [stats.norm, stats.poisson(3), 1.0, stats.norm(0, -1), stats.norm([0, 1], 1)]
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
