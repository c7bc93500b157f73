"""An error bar is of the right size, and each check on the time step's bias is needed."""

import math
from dataclasses import replace

import numpy as np
import pytest
from compiled_values import SINES, model
from scipy import stats
from statistical import SIGMAS, assert_accurate_and_honest
from support.random_models import draw

import multilevel_pf as mlpf

D = mlpf.densities
pytestmark = pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning")
COUNTS = model(log_density=lambda y, x, p: D.poisson(y, 4 * math.exp(x)))
CASES = {
    "counts": (COUNTS, np.round(4 * np.exp(SINES))),
    "sharp": (mlpf.models.nlm(), SINES),
    "heavy tails": (model(log_density=lambda y, x, p: D.student_t(y, x, 0.1, 3)), SINES),
    "volatility": (mlpf.models.langevin(), 3 * SINES),
}


@pytest.mark.parametrize("name", CASES)
def test_errors_scatter_as_the_standard_error_says(name):
    """At one level there is no bias to hide behind. Over 3 errors, a run counts as 3."""
    (diffusion, y), runs = CASES[name], 100
    exact = mlpf.exact_log_likelihood(diffusion, y, level=2)
    fits = [mlpf.estimate(diffusion, y, level=2, seed=seed) for seed in range(runs)]
    squares = sum(min(((fit.log_likelihood - exact) / fit.std_error) ** 2, 9) for fit in fits)
    assert stats.chi2.ppf(1e-5, runs) < squares < stats.chi2.isf(1e-5, runs)


@pytest.mark.parametrize("seed", range(12))
def test_a_share_of_the_random_models(seed):
    drawn = draw(seed + 100)
    found = mlpf.estimate(drawn.model, drawn.data, rmse=0.2, seed=seed)
    assert math.hypot(found.std_error, found.bias) <= 0.2
    margin = SIGMAS * found.std_error + 2 * found.bias + 1e-3
    assert found.log_likelihood == pytest.approx(drawn.exact(), abs=margin)


# The Gaussian filter stays at the dip, where this noise is constant, so it forecasts no bias.
DIP = model(
    drift=lambda x, p: 0.0,
    diffusion=lambda x, p: 0.3 + 1.5 * math.tanh(2 * x) ** 2,
    log_density=lambda y, x, p: D.normal(y, x, 0.5),
)


def test_pairs_find_a_bias_that_the_forecast_cannot():
    exact, y = mlpf.exact_log_likelihood(DIP, [0.0] * 4), [0.0] * 4
    assert abs(mlpf.exact_log_likelihood(DIP, y, level=1) - exact) > 0.1
    assert_accurate_and_honest(
        [mlpf.estimate(DIP, y, rmse=0.02, seed=s) for s in range(8)], exact, 0.02
    )


def test_and_so_do_the_smoothers():
    spread = mlpf.smooth(DIP, [np.nan], draws=20000, seed=1).paths.std()
    finest = mlpf.smooth(DIP, [np.nan], draws=20000, level=9, seed=2).paths.std()
    assert spread == pytest.approx(finest, rel=0.06)


# Steps of a whole, a half and a quarter of the gap all meet this wave at its zeros.
ALIASED = model(
    drift=lambda x, p: 2 * math.sin(16 * math.pi * p.t) ** 2 - x,
    log_density=lambda y, x, p: D.normal(y, min(x, 99.0), 0.2),
)
PROVED = replace(ALIASED, log_density=lambda y, x, p: D.normal(y, x, 0.2))


@pytest.mark.filterwarnings("ignore:the model does something brief")
def test_the_forecast_finds_a_bias_that_coarse_pairs_cannot():
    y = 1 + SINES[:10]
    fits = [mlpf.estimate(ALIASED, y, seed=seed) for seed in range(4)]
    assert_accurate_and_honest(fits, mlpf.exact_log_likelihood(PROVED, y), 0.1)


@pytest.mark.filterwarnings("ignore:the model does something brief")
def test_and_that_bias_in_the_states():
    y = 1 + SINES[:10]
    found, exact = mlpf.smooth(ALIASED, y, seed=1), mlpf.smooth(PROVED, y, seed=1)
    assert np.abs(found.mean - exact.mean).max() < 0.15 * exact.paths.std(axis=0).min()


@pytest.mark.filterwarnings("ignore:the model does something brief")
def test_and_that_bias_in_a_fit():
    y = 1 + SINES[:10]
    fit = mlpf.fit(ALIASED, y, ["x0"], seed=1)
    heights = [mlpf.exact_log_likelihood(PROVED.with_params(x0=x0), y) for x0 in (-1.0, 0.0, 1.0)]
    parabola = np.polynomial.Polynomial.fit([-1, 0, 1], heights, 2)
    best = parabola(parabola.deriv().roots()[0])
    assert fit.log_likelihood == pytest.approx(best, abs=0.25)


def test_a_second_mode_that_the_drift_hides_is_not_lost():
    squared = model(
        drift=lambda x, p: (x[1] ** 2, 0.0),
        diffusion=lambda x, p: (0.1, 0.0),
        log_density=lambda y, x, p: D.normal(y, x[0], 0.01),
        x0=lambda rng, n, p: np.column_stack([np.zeros(n), rng.normal(0.1, 1.0, n)]),
    )
    t, effects = np.arange(1.0, 13), np.linspace(-4, 4, 8001)
    y, law = (
        0.8 * t + SINES[:12] / 5,
        stats.multivariate_normal(cov=0.01 * (np.minimum.outer(t, t) + np.eye(12))),
    )
    densities = law.pdf(y - np.outer(effects**2, t)) * stats.norm.pdf(effects, 0.1)
    exact = math.log(densities.sum() * 1e-3)
    assert_accurate_and_honest([mlpf.estimate(squared, y, seed=s) for s in range(6)], exact, 0.1)
    # With noise of its own, the effect can no longer be integrated out by itself.
    drifting = replace(squared, diffusion=lambda x, p: (0.1, 1e-5))
    assert_accurate_and_honest([mlpf.estimate(drifting, y, seed=s) for s in range(6)], exact, 0.1)


def test_a_start_that_redraws_its_negative_values_is_unbiased():
    def positive(rng, size, p):
        x = rng.normal(1.6, 1.0, size)
        while (x < 0).any():
            x = np.where(x < 0, rng.normal(1.6, 1.0, size), x)
        return x

    still = model(drift=lambda x, p: 0.0, diffusion=lambda x, p: 0.1, x0=positive)
    values, grid = 1.6 + SINES, np.arange(0.0005, 9, 0.001)
    prior = stats.truncnorm.pdf(grid, -1.6, np.inf, 1.6) / 1000
    exact = np.log(stats.norm.pdf(values[:, None], grid, math.sqrt(0.21)) @ prior).sum()
    panel = {name: [value] for name, value in enumerate(values)}
    assert_accurate_and_honest([mlpf.estimate(still, panel, seed=s) for s in range(4)], exact, 0.1)
