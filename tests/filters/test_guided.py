"""Guided and quasi-random filters are unbiased for their level, and worth having."""

import math
from dataclasses import replace
from functools import cache

import linear_model
import numpy as np
import pytest
from compiled_values import SINES, model, problem_of
from scipy import stats
from statistical import assert_unbiased

import multilevel_pf as mlpf
from multilevel_pf._filters.options import FilterOptions, FilterShape
from multilevel_pf._filters.running import RunningFilter, guides_for
from multilevel_pf._likelihood.particles.methods import GUIDED_SELDOM_RESAMPLED

D = mlpf.densities
Y = np.array([0.4, -0.3, np.nan, 0.9, 0.5])
SCALAR = {
    "normal": (model(interval=0.5), Y),
    "laplace": (mlpf.models.nlm(scale=0.2), Y),
    "poisson": (
        model(log_density=lambda y, x, p: D.poisson(y, 5 * math.exp(x)), interval=0.5),
        [7, 2, 0, 9],
    ),
    "bounded": (
        model(log_density=lambda y, x, p: 0.0 if abs(y - x) < 0.6 else -math.inf, interval=0.5),
        Y,
    ),
    "two-peaked": (
        model(log_density=lambda y, x, p: D.student_t(y, x * x, 0.1, 3), interval=0.5),
        abs(Y) / 2,
    ),
    "random start": (model(x0=lambda rng, size, p: rng.uniform(-1, 2, size), interval=0.5), Y),
}
ROWS = np.array([[0.9, -0.3], [np.nan, 0.4], [np.nan, np.nan], [-0.5, 0.1]])
KINDS = {
    "guided": FilterOptions(guided=True),
    "guided, sorted": FilterOptions(guided=True, coupling="sorted", ess_threshold=1),
    "quasi-random": FilterOptions(quasi_random=True),
    "both": FilterOptions(guided=True, quasi_random=True),
    "both, ahead": FilterOptions(guided=True, quasi_random=True, looks_ahead=True),
    "ahead, systematic": FilterOptions(0.9, guided=True, looks_ahead=True, is_systematic=True),
    "ahead, seldom resampled": GUIDED_SELDOM_RESAMPLED,
}


def logs(diffusion, y, shape, options, repeats):
    problem = problem_of(diffusion, y)
    guides = guides_for(problem, shape, options)
    filters = (RunningFilter(problem, shape, options, (seed,), guides) for seed in range(repeats))
    return np.array([running.take(problem).log_likelihood[:, -1] for running in filters]).T


@cache
def case(name):
    if name == "vector":
        return linear_model.MODEL, ROWS, [linear_model.kalman(ROWS, level=own)[0] for own in (2, 1)]
    return *SCALAR[name], [mlpf.exact_log_likelihood(*SCALAR[name], level=own) for own in (2, 1)]


@pytest.mark.parametrize("name", [*SCALAR, "vector"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_unbiased_alone_and_in_both_members(name, kind):
    diffusion, y, exact = case(name)
    for is_pair in (False, True):
        members = logs(diffusion, y, FilterShape(2, 64, is_pair), KINDS[kind], 2000)
        for estimates, truth in zip(members, exact, strict=False):
            # The exact value has an error too, which matters where the filter has next to none.
            noise = np.random.default_rng(0).normal(
                0, 0.02 if name != "vector" else 0, len(estimates)
            )
            assert_unbiased(estimates + noise - noise.var() / 2 - noise.mean(), truth)


def test_a_sharp_observation_needs_few_particles_and_leaves_the_means_right():
    sharp = mlpf.models.ou(tau2=1e-8)
    runs = [
        mlpf.particle_filter(sharp, SINES, level=3, particles=256, guided=True, seed=s)
        for s in range(200)
    ]
    exact = mlpf.exact_log_likelihood(sharp, SINES, level=3)
    assert_unbiased([run.log_likelihood for run in runs], exact)
    np.testing.assert_allclose(runs[0].means, SINES, atol=1e-4)


def test_noise_that_depends_on_the_state_still_hits_a_sharp_observation():
    sharp = replace(mlpf.models.nlm(), log_density=lambda y, x, p: D.normal(y, x, 1e-10))
    assert logs(sharp, SINES, FilterShape(3, 512, False), KINDS["both"], 20).var() < 0.05


def test_singular_noise_is_guided_through_the_drift():
    oscillator = model(
        drift=lambda x, p: (x[1], -x[0] - x[1]),
        diffusion=lambda x, p: (0.0, 1.0),
        log_density=lambda y, x, p: D.normal(y, x[0], 1e-3),
        x0=(0.0, 0.0),
    )
    shape = FilterShape(3, 256, False)
    unguided, ahead = (
        logs(oscillator, SINES / 3, shape, KINDS[k], 30).var()
        for k in ("quasi-random", "both, ahead")
    )
    assert ahead < unguided / 100


def test_a_misleading_guide_cannot_make_a_weight_large():
    """The guide leans to the narrow peak, but nearly all the likelihood is in the wide one."""
    misleading = model(
        log_density=lambda y, x, p: np.logaddexp(D.normal(y, x, 1e-6) - 5, D.normal(y, x, 1.0))
    )
    (estimates,) = logs(misleading, [0.0], FilterShape(0, 64, False), KINDS["guided"], 2000)
    exact = np.logaddexp(stats.norm.logpdf(0, 0, 0.5) - 5, stats.norm.logpdf(0, 0, 1.25**0.5))
    assert_unbiased(estimates, exact)


@pytest.mark.parametrize("kind", ["guided, sorted", "both", "both, ahead"])
def test_guided_pairs_stay_coupled(kind):
    fine, coarse = logs(
        mlpf.models.langevin(), SINES * 3, FilterShape(6, 128, True), KINDS[kind], 100
    )
    assert np.var(fine - coarse) < np.var(fine) / 5


def test_a_lattice_and_the_curve_help_a_vector_state():
    y, shape = SINES.reshape(-1, 2), FilterShape(1, 1024, False)
    plain, lattice = (
        logs(linear_model.MODEL, y, shape, FilterOptions(1.0, quasi_random=own), 200).var()
        for own in (False, True)
    )
    assert lattice < plain / 5


def test_the_sorted_coupling_takes_vector_states():
    options = FilterOptions(1.0, "sorted")
    members = logs(linear_model.MODEL, ROWS, FilterShape(2, 64, True), options, 2000)
    for estimates, truth in zip(members, case("vector")[2], strict=True):
        assert_unbiased(estimates, truth)
    assert np.corrcoef(members)[0, 1] > 0.6


def test_the_guide_uses_each_particles_own_noise():
    """Under a volatility that varies tenfold, a step scaled for one path would miss the datum."""
    volatile = model(
        drift=lambda x, p: (0.0, -x[1]),
        diffusion=lambda x, p: (math.exp(x[1]), 1.0),
        log_density=lambda y, x, p: D.normal(y, x[0], 1e-8),
        x0=(0.0, 0.0),
    )
    assert logs(volatile, SINES[:5], FilterShape(2, 512, False), KINDS["guided"], 20).var() < 0.5
