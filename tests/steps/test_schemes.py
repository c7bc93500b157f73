"""Each scheme's order, and the solvers'."""

import math
from dataclasses import replace

import numpy as np
import pytest
from compiled_values import SINES, model, problem_of
from statistical import assert_unbiased

import multilevel_pf as mlpf
from multilevel_pf._compiler.steps.scales import Scale
from multilevel_pf._compiler.steps.schemes import SCHEMES, SPLIT
from multilevel_pf._filters.options import FilterShape
from multilevel_pf._filters.repeats import Repeat, logs_or_nan
from multilevel_pf._gaussian.filter import Steps, UnitFilter
from multilevel_pf._inference.checkpoint import digest_of
from multilevel_pf._likelihood.estimators import FilterSettings
from multilevel_pf._likelihood.particles.methods import BOOTSTRAP, GUIDED_AHEAD, Method
from multilevel_pf._states.paths import stepped_states

every_scheme = pytest.mark.parametrize("scheme", SCHEMES, ids=lambda each: each.name)
SPRING = model(
    drift=lambda x, p: (x[1], -2 * x[0] - x[1] + math.sin(p.t)),
    diffusion=lambda x, p: (0.3, 0.8),
    log_density=lambda y, x, p: mlpf.densities.normal(y, x[0], 0.2),
    x0=(1.0, 0.0),
)


def log_likelihood(steps):
    return UnitFilter(problem_of(SPRING, SINES[:10]), steps).record().log_likelihood


@every_scheme
def test_the_error_falls_at_the_declared_order(scheme):
    """The Gaussian filter is exact for these steps of a linear model."""
    exact = log_likelihood(Steps(tolerance=1e-12))
    coarse, fine = (log_likelihood(Steps(level, scheme)) - exact for level in (7, 8))
    assert math.log2(coarse / fine) == pytest.approx(scheme.order, abs=0.1)


@every_scheme
def test_particles_take_the_steps_that_the_gaussian_filter_does(scheme):
    problem, options = problem_of(SPRING, SINES[:10]), replace(BOOTSTRAP, scheme=scheme)
    runs = [Repeat(problem, FilterShape(1, 512, False), options, (k,)) for k in range(300)]
    assert_unbiased([logs_or_nan(run)[0].sum() for run in runs], log_likelihood(Steps(1, scheme)))


@every_scheme
def test_a_flow_that_is_not_linear_has_that_order_at_least(scheme):
    logistic = model(drift=lambda x, p: x * (1 - x), diffusion=lambda x, p: 0.0, x0=0.1)
    problem, seed = problem_of(logistic, [math.nan]), np.random.SeedSequence(1)
    coarse, fine = (
        stepped_states(problem, scheme, level, np.array([0.1]), seed)[0, 0] - 1 / (1 + 9 / math.e)
        for level in (5, 6)
    )
    assert math.log2(coarse / fine) > scheme.order - 0.1


@pytest.mark.parametrize("rate", [1.0, 1e7], ids=["explicit", "implicit"])
@pytest.mark.parametrize("noise", [0.0, 0.5], ids=["an ODE", "with a covariance"])
def test_the_solvers_work_grows_as_for_a_high_order(rate, noise):
    """A million times the accuracy costs 16 times the steps at order 5, and 100 at order 3."""
    follower = model(
        drift=lambda x, p: (math.cos(3 * p.t) * (1 - x[0]), rate * (x[0] - x[1])),
        diffusion=lambda x, p: (noise, 0.0),
        log_density=lambda y, x, p: mlpf.densities.normal(y, x[1], 0.2),
        x0=(0.0, 0.0),
    )
    problem = problem_of(follower, mlpf.Data([0.1, 0.3], times=[20, 40]))
    rough, precise = (UnitFilter(problem, Steps(tolerance=each)) for each in (1e-5, 1e-11))
    values = [each.record().log_likelihood for each in (rough, precise)]
    assert values[0] == pytest.approx(values[1], abs=1e-3)
    assert precise.work < 40 * rough.work < 40 * 10**5


def test_checkpoints_know_steps_by_their_released_names():
    method = Method(replace(GUIDED_AHEAD, scheme=SPLIT), (Scale(0, "log"),))
    digest = digest_of(Steps(tolerance=1e-7), Steps(3), method, FilterSettings(3, 64))
    assert digest == "0aaa33a13f19168ce9b84ca74647e982"
