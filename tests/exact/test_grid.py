"""The grid filter against closed forms and brute force. It promises 3e-5 sqrt(n)."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from multilevel_pf import Diffusion, ModelError, densities, exact_log_likelihood, models
from multilevel_pf._estimate.exact import running_exact_log_likelihood

pytestmark = pytest.mark.usefixtures("nothing_solved")
CIR = Diffusion(
    drift=lambda x, p: p.theta * (p.mu - x),
    diffusion=lambda x, p: p.sigma * math.sqrt(x),
    log_density=lambda y, x, p: densities.normal(y, x, 0.1),
    x0=1.0,
    interval=0.5,
    params={"theta": 1.0, "mu": 1.0, "sigma": 0.5},
)


def noise(n, scale):
    return np.random.default_rng(0).normal(0, scale, n)


def assert_matches_kalman(model, y, **options):
    grid = running_exact_log_likelihood(model, y, method="grid", **options)
    kalman = running_exact_log_likelihood(model, y, **options)
    assert grid == pytest.approx(kalman, rel=0, abs=3e-5 * math.sqrt(len(y)))


@pytest.mark.parametrize("level", [0, 1, 4, 9, None])
def test_ou_matches_kalman_on_a_long_series(level):
    assert_matches_kalman(models.ou(), noise(1000, 0.6), level=level)


def test_gbm_matches_kalman_while_it_wanders_far_from_its_start():
    assert_matches_kalman(models.gbm(), np.cumsum(noise(1000, 0.006)) + noise(1000, 0.1)[::-1])


def test_volatile_gbm_matches_kalman():
    assert_matches_kalman(models.gbm(sigma=0.5, interval=0.5), np.cumsum(noise(20, 0.35)))


@pytest.mark.parametrize(
    "constants", [{"theta": 50}, {"theta": 0}, {"theta": -0.1}, {"tau2": 1e-5}, {"x0": 8}]
)
def test_the_grid_adapts_to_the_constants(constants):
    model = models.ou(**constants)
    decay = np.exp(-model.params["theta"] * model.interval * np.arange(1, 11))
    assert_matches_kalman(model, model.x0 * decay + noise(10, 0.3))


def test_an_outlier_of_nine_deviations_is_exact():
    assert_matches_kalman(models.ou(), [0.1, 0.0, 5.0, -0.2], level=3)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    rows=st.lists(
        st.tuples(st.floats(0.002, 3), st.just(math.nan) | st.floats(-1.5, 1.5)),
        min_size=1,
        max_size=6,
    ),
    starts_at_t0=st.booleans(),
    level=st.sampled_from([0, 2, 7, None]),
)
def test_irregular_times_and_missing_values_match_kalman(rows, starts_at_t0, level):
    gaps, y = np.array(rows).T
    times = np.cumsum(gaps) - 2
    t0 = times[0] if starts_at_t0 else -2
    assert_matches_kalman(models.ou(x0=0.3), y, level=level, times=times, t0=t0)


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize(
    ("name", "low", "high", "y"),
    [
        ("nlm", -4.5, 4.5, [0.4, -0.9, 0.2]),
        ("langevin", -9, 9, [0.4, -2.0, 0.01]),
        ("gbm", 0.9, 1.1, [0.1, -0.05, 0.2]),
    ],
)
def test_the_other_models_match_a_dense_grid(name, low, high, y, level):
    model = models._BUILT_IN[name]()
    # Every y of NLM is a node, so the kink's error is c dx^2, which two grids cancel.
    values = [dense_log_likelihood(model, y, level, low, high, cells) for cells in (450, 900)]
    expected = (4 * values[1] - values[0]) / 3
    assert exact_log_likelihood(model, y, level=level) == pytest.approx(expected, abs=5e-5)


def dense_log_likelihood(model, y, level, low, high, cells):
    x, dx = np.linspace(low, high, cells + 1, retstep=True)
    h, p = model.interval / 2**level, model._p
    mean = np.array([state + model.drift(state, p) * h for state in x])
    deviation = np.array([model.diffusion(state, p) * math.sqrt(h) for state in x])
    kernel = stats.norm.pdf(x, mean[:, None], deviation[:, None]) * dx
    masses = np.isclose(x, model.x0).astype(float)
    for value in y:
        for _ in range(2**level):
            masses = masses @ kernel
        masses *= np.exp([model.log_density(value, state, p) for state in x])
    return math.log(masses.sum())


def test_cir_matches_its_chi_squared_transition():
    scale = 0.25 * (1 - math.exp(-0.5)) / 4
    transition = stats.ncx2(df=16, nc=math.exp(-0.5) / scale, scale=scale)
    observed = stats.norm(0.6, math.sqrt(0.1))
    expected, _ = integrate.quad(lambda x: transition.pdf(x) * observed.pdf(x), 0, 5)
    assert exact_log_likelihood(CIR, [0.6]) == pytest.approx(math.log(expected), abs=3e-5)


def test_a_density_with_bounded_support():
    model = replace(models.ou(), log_density=lambda y, x, p: 0.0 if abs(y - x) < 0.5 else -math.inf)
    state = stats.norm(0, 0.5 * math.sqrt(0.5))
    expected = math.log(state.cdf(0.73) - state.cdf(-0.27))
    assert exact_log_likelihood(model, [0.23], level=0) == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ValueError, match="observation 2 has density zero"):
        exact_log_likelihood(model, [0.23, 1e6], level=0)


def test_a_row_of_observations_with_a_missing_component():
    def either(y, x, p):
        return densities.normal(y[1] if math.isnan(y[0]) else y[0], x, p.tau2)

    rows = [[0.3, np.nan], [np.nan, np.nan], [np.nan, -0.4]]
    expected = exact_log_likelihood(models.ou(), [0.3, np.nan, -0.4])
    model = replace(models.ou(), log_density=either)
    assert exact_log_likelihood(model, rows) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("model", "y", "times", "cause"),
    [
        (models.nlm(sigma=0), [0.0], None, "diffusion is zero"),
        (CIR.with_params(sigma=2), [0.1, 0.0], None, "diffusion vanishes"),
        (models.nlm(), [0.0, 0.0], [1, 1 + 1e-12], "shortest gap"),
        (models.langevin(sigma=1e-6, x0=3), [0.0], None, "ranges over more than"),
    ],
)
def test_what_no_grid_can_do_is_refused_with_its_cause(model, y, times, cause):
    with pytest.raises(ValueError, match=cause):
        exact_log_likelihood(model, y, level=2, times=times)


def test_a_nan_density_names_the_observation():
    model = replace(models.ou(), log_density=lambda y, x, p: np.log(x))
    with pytest.raises(ModelError, match="observation 2"):
        exact_log_likelihood(model, [np.nan, 0.0], level=0)
