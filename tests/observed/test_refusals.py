"""Exact observations that a model cannot have, and calls that cannot take them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.closed_forms import GBM, OU, SQUARE_ROOT

import multilevel_pf as mlpf

ROOT = SQUARE_ROOT.model
PLANE = mlpf.Diffusion(
    states=("position", "speed"),
    drift=lambda x, p: (x.speed, -math.sin(x.position)),
    diffusion=lambda x, p: (0.0, 0.5),
    x0=(0.0, 0.0),
    observed="position",
)
LOGISTIC = replace(
    ROOT, drift=lambda x, p: x * (2 - x), diffusion=lambda x, p: p.sigma * x * (2 - x)
)


@pytest.mark.parametrize(
    ("model", "value", "cause"),
    [
        (ROOT, -0.1, "no noise there"),
        (ROOT, 0.0, "no noise there"),
        (replace(ROOT, diffusion=lambda x, p: math.sqrt(x)), -0.1, "not a number"),
        (replace(OU.model, constrain=lambda x, p: min(x, 2.0)), 2.5, "constrain moves it"),
        (GBM.model, -0.1, "cannot get there"),
        (GBM.model, 0.0, "no noise there"),
        (LOGISTIC, 2.2, "cannot get there"),
    ],
)
def test_a_value_outside_the_domain(model, value, cause):
    panel = {"a": [1.0, 1.2], "b": [1.1, np.nan, value, 0.9]}
    with pytest.raises(ValueError, match=f"unit 'b': observation 3 .* outside .*{cause}"):
        mlpf.estimate(model, panel)


def test_a_drift_may_carry_the_state_past_a_point_with_no_noise():
    model = replace(ROOT, diffusion=lambda x, p: p.sigma * x).with_params(mu=-1.0)
    assert math.isfinite(mlpf.estimate(model, [-0.3, -0.7], seed=1).log_likelihood)


@pytest.mark.parametrize(
    ("y", "times", "message"),
    [
        ([1.2, 0.8, np.nan, 0.9], [1, 2, 2, 2], "observations 2 and 4 are both at time 2"),
        ([1.2, 0.8], [0, 1], "observation 1 is at the start, t0 = 0, .* x0 has 1;"),
        ([np.nan, 1.2], [0, 0], "observation 2 is at the start"),
        ([[1.2, 0.3]], [1], "y has 2 columns, but observed names only 1 component"),
    ],
)
@pytest.mark.parametrize("model", [OU.model, ROOT])
def test_data_that_contradict_the_model(model, y, times, message):
    with pytest.raises(ValueError, match=message):
        mlpf.estimate(model, y, times=times)


def test_a_start_that_was_observed_cannot_be_fitted():
    with pytest.raises(ValueError, match="observation 1 .* a free parameter moves x0"):
        mlpf.fit(OU.model, mlpf.Data([1.0, 1.2, 0.7], times=[0, 1, 2]), ["x0", "mu"])


@pytest.mark.parametrize(
    ("x0", "cause"),
    [
        (lambda rng, n, p: rng.gamma(4.0, 0.25, n), "formula of normal draws"),
        (lambda rng, n, p: rng.normal(0.5, 1.0, n) ** 2, "two different draws"),
    ],
)
def test_a_start_whose_density_is_not_known(x0, cause):
    with pytest.raises(ValueError, match=f"observation 1 is exact and at t0.*{cause}"):
        mlpf.estimate(replace(ROOT, x0=x0), [1.0, 1.2], times=[0, 1])


@pytest.mark.parametrize("call", [mlpf.estimate, mlpf.smooth, mlpf.residuals])
def test_a_component_with_no_noise_in_a_model_that_is_not_linear(call):
    with pytest.raises(ValueError, match="position is observed without error, but has no noise"):
        call(PLANE, [0.1, 0.3])


@pytest.mark.parametrize("drift", [PLANE.drift, lambda x, p: (0.0, 0.0)])
def test_two_components_with_one_noise(drift):
    model = replace(PLANE, drift=drift, diffusion=lambda x, p: ((1.0,), (2.0,)), observed=(0, 1))
    with pytest.raises(ValueError, match="observation 2, since position and speed are moved by"):
        mlpf.estimate(model, [[0.1, np.nan], [0.2, 0.4]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observed": "place"}, "'place' is no component .* position, speed"),
        ({"observed": (0, "position")}, "twice"),
        ({"observed": (True, False)}, "not true or false"),
        ({"observed": ()}, "log_density must be a function, unless observed"),
    ],
)
def test_a_bad_observed(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        replace(PLANE, **changes)


def test_too_few_columns():
    with pytest.raises(ValueError, match="observed names 2 components, but y has only 1 column"):
        mlpf.estimate(replace(PLANE, observed=(0, 1)), [0.1])


def test_a_density_with_nothing_to_score_is_not_used():
    with pytest.warns(mlpf.DoubtWarning, match="log_density is not used"):
        found = mlpf.exact_log_likelihood(replace(mlpf.models.ou(), observed=0), [0.3])
    spread = 0.25 * -math.expm1(-1) / 2
    assert found == pytest.approx(mlpf.densities.normal(0.3, 0.0, spread))


@pytest.mark.parametrize(
    "call",
    [
        lambda y: mlpf.particle_filter(ROOT, y, level=2, particles=64),
        lambda y: mlpf.coupled_filter(ROOT, y, level=2, particles=64),
        lambda y: mlpf.multilevel_filter(ROOT, y, particles=[64, 32]),
        lambda y: mlpf.MultilevelFilter(ROOT, particles=[64, 32]),
        lambda y: mlpf.repeated_filter(ROOT, y),
        lambda y: mlpf.diagnose(ROOT, y),
        lambda y: mlpf.exact_log_likelihood(ROOT, y),
    ],
)
def test_other_filters_say_what_to_call(call):
    with pytest.raises(ValueError, match="(call|Use) estimate"):
        call([1.1, 0.9])
