"""`fit` on each kind of model that needs a route of its own, with simulated data."""

import math
from dataclasses import replace

import numpy as np
import pytest
import random_fits
from exact_inference import maximum
from scipy import integrate, optimize, stats
from scipy.special import logsumexp

import multilevel_pf as mlpf
from multilevel_pf._inference.fitting.correction import Correction
from multilevel_pf._inference.job import Job, units_of
from multilevel_pf._likelihood.estimators import FilterSettings, independent
from multilevel_pf._likelihood.particles import points
from multilevel_pf._likelihood.particles.methods import GUIDED_AHEAD
from multilevel_pf._states.paths import sample_path
from multilevel_pf._support.progress import bar
from multilevel_pf._support.workers import Pool

D, POSITIVE = mlpf.densities, (0, None)
pytestmark = pytest.mark.filterwarnings("error", "ignore::multilevel_pf.DoubtWarning")


def assert_is_the_maximum(found, exact, start):
    _, errors, top = maximum(exact, start, dict.fromkeys(found.params, POSITIVE))
    assert found.converged
    assert exact(**found.params) > top - 0.1
    assert (
        abs(found.log_likelihood - exact(**found.params)) <= 4.5 * found.log_likelihood_error + 1e-3
    )
    np.testing.assert_allclose(list(found.std_errors.values()), errors, rtol=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_an_oscillating_ode_from_a_start_that_is_out_of_step(seed):
    """Twelve cycles, so the likelihood has a maximum for each way of being out of step."""
    truth, times = {"birth": 0.6, "death": 0.9}, np.arange(1.0, 101)

    def path(birth, death):
        def rates(t, x):
            return x[0] * (birth - 0.03 * x[1]), x[1] * (0.02 * x[0] - death)

        return integrate.solve_ivp(rates, (0, 100), (30, 10), "DOP853", times, rtol=1e-9).y[0]

    y = path(**truth) * np.random.default_rng(seed).lognormal(0, 0.2, len(times))
    cycles = mlpf.Diffusion(
        drift=lambda x, p: (x[0] * (p.birth - 0.03 * x[1]), x[1] * (0.02 * x[0] - p.death)),
        diffusion=lambda x, p: (0.0, 0.0),
        log_density=lambda y, x, p: D.lognormal(y, math.log(x[0]), 0.04),
        x0=(30.0, 10.0),
        params={"birth": 1.3, "death": 1.5},
    )
    found = mlpf.fit(cycles, y, dict.fromkeys(truth, POSITIVE), seed=seed)
    at_truth = stats.lognorm.logpdf(y, 0.2, scale=path(**truth)).sum()
    assert found.converged
    assert 0 <= found.log_likelihood - at_truth < stats.chi2.isf(1e-5, 2) / 2


def test_a_likelihood_with_kinks_gets_the_errors_of_its_broad_shape():
    """With Laplace's errors and no noise, the estimate is a median, whose error is b / sqrt(n)."""
    y = np.random.default_rng(0).laplace(3.0, 1.0, 400)
    still = mlpf.Diffusion(
        drift=lambda x, p: 0.0,
        diffusion=lambda x, p: 0.0,
        log_density=lambda y, x, p: D.laplace(y, x, 1.0),
        x0=1.0,
    )
    found = mlpf.fit(still, y, ["x0"], seed=1)
    assert found.converged
    assert found.log_likelihood > stats.laplace.logpdf(y, np.median(y)).sum() - 0.1
    assert 0.5 < found.std_errors["x0"] * math.sqrt(len(y)) < 2


def test_random_effects_that_are_far_from_linear():
    rng, times, z = np.random.default_rng(0), np.array([0.5, 1, 2, 4, 8]), np.linspace(-7, 7, 2801)
    rates = rng.lognormal(math.log(0.4), 0.8, 25)
    y = 10 * np.exp(-np.outer(rates, times)) + rng.normal(0, 0.3, (len(rates), len(times)))

    def exact(rate, spread, tau):
        curves = 10 * np.exp(-np.outer(rate * np.exp(spread * z), times))
        logs = stats.norm.logpdf(y[:, None], curves, tau).sum(axis=2) + stats.norm.logpdf(z)
        return (logsumexp(logs, axis=1) + math.log(z[1] - z[0])).sum()

    decay = mlpf.Diffusion(
        drift=lambda x, p: (-x[1] * x[0], 0.0),
        diffusion=lambda x, p: (0.0, 0.0),
        log_density=lambda y, x, p: D.normal(y, x[0], p.tau**2),
        x0=lambda rng, n, p: np.column_stack(
            [np.full(n, 10.0), rng.lognormal(math.log(p.rate), p.spread, n)]
        ),
        params={"rate": 1.2, "spread": 0.3, "tau": 1.0},
    )
    panel = {name: mlpf.Data(own, times=times, t0=0.0) for name, own in enumerate(y)}
    found = mlpf.fit(decay, panel, dict.fromkeys(decay.params, POSITIVE), seed=1)
    assert_is_the_maximum(found, exact, {"rate": 0.4, "spread": 0.8, "tau": 0.3})


def assert_is_the_grids_maximum(diffusion, y, name, bounds, seed=1):
    def exact(**values):
        return mlpf.exact_log_likelihood(diffusion.with_params(**values), y)

    found = mlpf.fit(diffusion, y, {name: POSITIVE}, seed=seed)
    best = optimize.minimize_scalar(
        lambda v: -exact(**{name: v}), bounds=bounds, options={"xatol": 0.01}
    )
    step = 0.3 * found.std_errors[name]
    bend = -2 * best.fun - exact(**{name: best.x + step}) - exact(**{name: best.x - step})
    assert found.converged
    assert exact(**found.params) > -best.fun - 0.1
    assert found.std_errors[name] == pytest.approx(step / math.sqrt(bend), rel=0.15)


def test_errors_with_two_peaks_where_particles_must_lead(misled):
    y = sample_path(mlpf.models.ou(sigma=1.5, tau2=0.02), 60, level=None, seed=0).observations
    y = y + np.random.default_rng(0).choice([-1.5, 1.5], len(y))
    assert_is_the_grids_maximum(misled.with_params(sigma=0.7), y, "sigma", (0.8, 3))


def test_small_counts_of_a_state_whose_mean_the_gaussian_filter_misjudges():
    logistic = mlpf.Diffusion(
        drift=lambda x, p: x * (1 - x / p.capacity),
        diffusion=lambda x, p: 0.8 * x,
        log_density=lambda y, x, p: D.poisson(y, x),
        observe=lambda rng, x, p: rng.poisson(x),
        x0=3.0,
        params={"capacity": 4.0},
    )
    y = mlpf.simulate(logistic, 40, seed=1)["y"].to_numpy()
    assert_is_the_grids_maximum(logistic.with_params(capacity=12.0), y, "capacity", (2, 8))


def test_a_parameter_that_the_gaussian_filter_misreads():
    """Only the state's square is seen, so the filter's mean stays at zero."""
    folded = mlpf.Diffusion(
        drift=lambda x, p: -x,
        diffusion=lambda x, p: p.sigma,
        log_density=lambda y, x, p: D.normal(y, x * x, 0.5),
        observe=lambda rng, x, p: rng.normal(x * x, math.sqrt(0.5)),
        x0=0.0,
        params={"sigma": 1.5},
    )
    y = mlpf.simulate(folded, 30, seed=1)["y"].to_numpy()
    assert_is_the_grids_maximum(folded.with_params(sigma=0.6), y, "sigma", (0.8, 3))


@pytest.mark.parametrize("seed", [3, 4, 11, 22])
def test_a_share_of_the_random_models(seed):
    drawn = random_fits.draw(seed)
    found = random_fits.fitted(drawn, seed)
    below_own, _, _, height_error = random_fits.judged(drawn, found, is_costly=True)
    assert found.converged
    assert below_own < 0.1
    assert abs(height_error) <= 4.5 * found.log_likelihood_error + 1e-3


def test_a_curvature_that_is_only_a_bumps_is_corrected(monkeypatch):
    """The Gaussian filter is given a narrow bump at its maximum, which particles do not see."""
    ou = mlpf.models.ou()
    y, free = mlpf.simulate(ou, 60, seed=1)["y"], {"mu": (None, None)}
    right, move = mlpf.fit(ou, y, free, seed=1), Correction._move

    def with_a_bump(self):
        found = move(self)
        if not self.particles_lead:
            self.top = self.top._replace(curvature=25 * self.top.curvature)
        return found

    monkeypatch.setattr(Correction, "_move", with_a_bump)
    unproved = replace(ou, log_density=lambda y, x, p: ou.log_density(y, min(x, 1e99), p))
    found = mlpf.fit(unproved, y, free, seed=1)
    assert found.std_errors["mu"] == pytest.approx(right.std_errors["mu"], rel=0.25)


def test_a_long_table_of_estimates_is_printed_whole():
    normal = mlpf.distributions.Normal
    means = mlpf.Model(
        states=("x",),
        params={"level": (0.0,) * 26},
        measure=lambda x, p: [normal(each, 1.0) for each in p.level],
    )
    text = str(mlpf.fit(means, np.ones((26, 26)), ["level"], seed=1))
    assert all(f"level[{k}]" in text for k in range(26))


def test_a_ridge_that_bends_names_every_parameter_that_it_carries_along():
    """The data fix a - b^4 / 1000 and nothing else, so near the start the ridge hardly moves a."""
    bent = mlpf.Model(
        states=("x",),
        params={"a": 3.0, "b": 1.0, "tau": 0.1},
        measure=lambda x, p: mlpf.distributions.Normal(p.a - p.b**4 / 1000, p.tau),
    )
    y = np.random.default_rng(0).normal(3.0, 0.1, 30)
    found = mlpf.fit(bent, y - y.mean() + 3, dict.fromkeys(bent.params, POSITIVE), seed=1)
    named = " ".join(found.doubts)
    assert found.converged
    assert not math.isfinite(found.std_errors["b"])
    assert found.std_errors["a"] == math.inf or "hardly bound a from above" in named
    assert found.std_errors["tau"] == pytest.approx(y.std() / math.sqrt(60), rel=0.01)
    assert "tau" not in named


@pytest.mark.parametrize("seed", range(4, 7))
@pytest.mark.filterwarnings("ignore::scipy.integrate.ODEintWarning")  # in the reference's own climb
def test_a_share_of_the_random_networks(seed):
    run, judge = random_fits.FAMILIES["networks"][0](seed)
    _, below_best, _, height_error = judge(found := run())
    assert found.converged
    assert below_best < 0.1
    assert abs(height_error) < 1e-3


def test_a_guide_that_leads_the_particles_astray_is_given_up(monkeypatch):
    def misleading(problem, *args):
        tables = guide_for(problem, *args)
        tables.twists[:, 1] += 1e3 * (problem.point[0] > 1.1)
        return tables

    model = replace(mlpf.models.ou(), drift=lambda x, p: -p.theta * x**3)
    y, guide_for = sample_path(model, 40, seed=1).observations, points.guide_for
    job = Job(
        units_of(model, y), np.array([0]), None, (1,), 1e10, Pool(1), bar("", False).__enter__()
    )
    tuner = job.estimator_at(np.ones(1), ())
    tuner.method = tuner.method._replace(options=GUIDED_AHEAD)
    monkeypatch.setattr(points, "guide_for", misleading)
    logs = tuner.run(np.array([[1.0], [1.2]]), FilterSettings(3, 1024), independent(2, 2), (2,))
    exact = mlpf.exact_log_likelihood(model.with_params(theta=1.2), y)
    np.testing.assert_allclose(logs[1], exact, atol=0.5)


@pytest.mark.filterwarnings("ignore::multilevel_pf.DoubtWarning")
@pytest.mark.parametrize("seed", [0, 2, 13])  # whose maxima are not on a bound
def test_standard_errors_are_those_at_the_estimates_themselves(seed):
    """A short series tells its two noises apart poorly, so the curvature changes quickly."""
    model = mlpf.Model(
        x0=0.0,
        params={"s": 1.0, "tau": 0.5},
        diffusion=lambda x, p: p.s,
        measure=lambda x, p: mlpf.distributions.Normal(x, p.tau),
    )
    y, times = mlpf.simulate(model, 40, seed=seed)["y"].to_numpy(), np.arange(1, 41)
    fit = mlpf.fit(model, y, dict.fromkeys(model.params, (0, None)), seed=1)
    top, steps = np.array(list(fit.params.values())), 1e-3 * np.eye(2)

    def at(step):
        s, tau = top * np.exp(step)
        covariance = s**2 * np.minimum.outer(times, times) + tau**2 * np.eye(40)
        return np.linalg.slogdet(covariance)[1] / 2 + y @ np.linalg.solve(covariance, y) / 2

    bends = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    errors = top * np.sqrt(np.linalg.inv(np.array(bends) / 4e-6).diagonal())
    assert list(fit.std_errors.values()) == pytest.approx(errors, rel=0.002)
