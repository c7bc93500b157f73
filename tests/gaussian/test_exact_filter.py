"""Where the formulas prove the Gaussian filter exact, it gives the answer; and nowhere else."""

import math
import os
import subprocess
import sys
from dataclasses import replace

import dosed_model as dosed
import linear_model
import numpy as np
import pandas as pd
import pytest
from compiled_values import SINES, model
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats
from statistical import assert_accurate_and_honest

import multilevel_pf as mlpf
from multilevel_pf._estimate.exact import running_exact_log_likelihood

normal = mlpf.densities.normal
pytestmark = pytest.mark.filterwarnings("error")


def solved(diffusion, y, **options):
    found = mlpf.estimate(diffusion, y, **options)
    assert found.design.startswith("exact:")
    assert found.std_error == 0
    return found.log_likelihood


def joint_normal(a, b, start, times, y, tau2):
    """Of the first component, seen with noise. It uses no filter."""
    settled = linalg.solve_continuous_lyapunov(a, -b @ b.T)
    flows = [linalg.expm(a * t) for t in times]
    covariance = tau2 * np.eye(len(times))
    for i, j in zip(*np.triu_indices(len(times)), strict=True):
        own = linalg.expm(a * (times[j] - times[i])) @ (settled - flows[i] @ settled @ flows[i].T)
        covariance[j, i] = covariance[i, j] = covariance[i, j] + own[0, 0]
    return stats.multivariate_normal.logpdf(y, [flow[0] @ start for flow in flows], covariance)


PAIR = mlpf.Diffusion(
    drift=lambda x, p: (p.turn * x[1] - p.first * x[0], -p.turn * x[0] - p.second * x[1]),
    diffusion=lambda x, p: (0.0, p.noise),
    log_density=lambda y, x, p: normal(y, x[0], p.tau2),
    x0=(1.0, -0.5),
    params=dict.fromkeys(("turn", "first", "second", "noise", "tau2"), 1.0),
)
# Its rates read the time, so it is integrated step by step.
TIMED_PAIR = replace(PAIR, diffusion=lambda x, p: (0.0, p.noise * (p.t > -1)))
POWERS = st.floats(-2, 3).map(lambda power: 10**power)


@pytest.mark.parametrize("diffusion", [PAIR, TIMED_PAIR], ids=["by exponentials", "by steps"])
@given(turn=st.floats(0.1, 30), first=POWERS, second=POWERS, tau2=st.floats(1e-3, 1))
def test_stiff_and_oscillating_drifts_with_hidden_noise(diffusion, turn, first, second, tau2):
    times, values = (
        np.array([0.3, 0.31, 1.5, 4.0]),
        {"turn": turn, "first": first, "second": second},
    )
    a, b = np.array([[-first, turn], [-turn, -second]]), np.diag([0.0, 1.0])
    exact = joint_normal(a, b, [1.0, -0.5], times, SINES[:4], tau2)
    found = solved(diffusion.with_params(**values, tau2=tau2), SINES[:4], times=times)
    assert found == pytest.approx(exact, abs=1e-5, rel=1e-7)


@pytest.mark.parametrize("level", [None, 0, 2])
@pytest.mark.parametrize("interpolation", ["linear", "previous"])
def test_every_feature_of_data(interpolation, level):
    data, exact = dosed.data(interpolation), dosed.kalman(level, interpolation)
    exact = pytest.approx(exact, abs=1e-4 if level is None else 1e-9)  # that one is extrapolated
    assert solved(dosed.MODEL, data, level=level) == exact
    assert mlpf.exact_log_likelihood(dosed.MODEL, data, level=level) == exact


def test_a_panel_with_matrix_noise_missing_columns_and_its_own_times():
    rng, panel, exact = np.random.default_rng(1), {}, 0.0
    for name in range(30):
        times = np.cumsum(rng.choice([0.5, 1.25], rng.integers(1, 4)))
        y = np.where(rng.random((len(times), 2)) < 0.3, np.nan, rng.normal(size=(len(times), 2)))
        panel[name], exact = mlpf.Data(y, times=times), exact + linear_model.kalman(y, times)[0]
    assert solved(linear_model.MODEL, panel) == pytest.approx(exact, abs=1e-9)


def test_a_chain_of_compartments_that_coarse_levels_never_cross():
    a = 3 * (np.eye(5, k=1) - np.eye(5))
    chain = model(
        drift=lambda x, p: a @ np.array(x),
        diffusion=lambda x, p: (0.0, 0.0, 0.0, 0.0, 0.2),
        log_density=lambda y, x, p: normal(y, x[0], 0.01),
        x0=(0.0, 0.0, 0.0, 0.0, 8.0),
    )
    exact = joint_normal(a, np.diag([0, 0, 0, 0, 0.2]), chain.x0, [1.0], [1.4], 0.01)
    assert solved(chain, [1.4]) == pytest.approx(exact, abs=1e-9)
    unproved = replace(chain, log_density=lambda y, x, p: normal(y, min(x[0], 99.0), 0.01))
    fits = [mlpf.estimate(unproved, [1.4], seed=seed) for seed in range(5)]
    assert_accurate_and_honest(fits, exact, 0.1)


@pytest.mark.parametrize("stiffness", [1.0, 300.0])
def test_a_model_with_no_noise_is_solved_as_an_ode(stiffness):
    def drift(x, p):
        return x[1], stiffness * ((1 - x[0] ** 2) * x[1] - x[0])

    ode = model(
        drift=drift,
        diffusion=lambda x, p: (0.0, 0.0),
        log_density=lambda y, x, p: mlpf.densities.student_t(y, x[0], 0.3, 4.0),
        x0=(2.0, 0.0),
    )
    times, precise = np.arange(1, 9) / 2, {"method": "LSODA", "rtol": 1e-11, "atol": 1e-12}
    path = integrate.solve_ivp(lambda t, x: drift(x, None), (0, 4), ode.x0, t_eval=times, **precise)
    exact = stats.t.logpdf(SINES[:8], 4, path.y[0], 0.3).sum()
    assert solved(ode, SINES[:8], times=times) == pytest.approx(exact, abs=1e-4)


def test_a_brief_pulse_is_not_stepped_over():
    pulsed = model(drift=lambda x, p: (300.0 if 2.3 <= p.t < 2.31 else 0.0) - x)
    t = np.arange(1.0, 6)
    y = SINES[:5] + np.where(t > 2.3, 300 * math.expm1(0.01) * np.exp(2.3 - t), 0)
    assert solved(pulsed, y) == pytest.approx(solved(model(), SINES[:5]), abs=1e-4)


NEARLY_LINEAR = {
    "a wall": {"drift": lambda x, p: -x - 8 * max(x - 0.4, 0.0) ** 3},
    "a heavier tail": {"log_density": lambda y, x, p: max(normal(y, x, 0.05), -2 * abs(y - x) - 1)},
    "a folded start": {"x0": lambda rng, size, p: np.abs(rng.normal(0.5, 1.0, size))},
    "noise that grows": {"diffusion": lambda x, p: 0.5 + math.tanh(3 * max(x, 0.0)) ** 3},
}


@pytest.mark.filterwarnings("ignore:.*random")
@pytest.mark.parametrize("name", NEARLY_LINEAR)
def test_a_model_that_only_looks_linear_goes_to_particles(name):
    diffusion, y = model(**NEARLY_LINEAR[name]), [0.2, 1.4, 1.2, -0.3]
    fits = [mlpf.estimate(diffusion, y, rmse=0.03, seed=seed) for seed in range(5)]
    assert not fits[0].design.startswith("exact:")
    exact = running_exact_log_likelihood(diffusion, y, method="grid")[-1]
    assert abs(exact - solved(model(), y)) > 0.1
    assert_accurate_and_honest(fits, exact, 0.03)


def dosed_subjects(count):
    """Each clears a drug at its own rate. With the exact log-likelihood, by quadrature."""
    kinetics = mlpf.Diffusion(
        drift=lambda x, p: (-x[1] * x[0], 0.0),
        diffusion=lambda x, p: (0.0, 0.0),
        log_density=lambda y, x, p: normal(y, x[0], 0.01),
        on_event=lambda x, p: (x[0] + p.dose, x[1]),
        x0=lambda rng, n, p: np.column_stack([np.zeros(n), rng.lognormal(-1, 0.5, n)]),
    )
    rng, times, z = np.random.default_rng(2), np.array([1.0, 2.0, 5.0]), np.linspace(-7, 7, 20001)
    curves, panel, exact = 4 * np.exp(-np.outer(np.exp(z / 2 - 1), times - 0.5)), {}, 0.0
    for name in range(count):
        y = curves[np.searchsorted(z, rng.normal())] + 0.1 * rng.normal(size=3)
        panel[name] = mlpf.Data(y, times=times, events=pd.DataFrame({"dose": [4.0]}, index=[0.5]))
        weights = stats.norm.pdf(z) * stats.norm.pdf(y, curves, 0.1).prod(axis=1)
        exact += math.log(integrate.trapezoid(weights, z))
    return kinetics, panel, exact, (curves, weights / weights.sum())


def test_random_effects_alone_need_no_level_and_get_an_error_of_the_right_size():
    kinetics, panel, exact, _ = dosed_subjects(12)
    fits = [mlpf.estimate(kinetics, panel, seed=seed) for seed in range(60)]
    assert fits[0].design.startswith("exact given the start")
    assert_accurate_and_honest(fits, exact, 0.1)
    squares = sum(((fit.log_likelihood - exact) / fit.std_error) ** 2 for fit in fits)
    assert stats.chi2.ppf(1e-4, 60) < squares < stats.chi2.isf(1e-4, 60)


def test_and_so_do_their_paths():
    kinetics, panel, _, (curves, weights) = dosed_subjects(1)
    found, means = mlpf.smooth(kinetics, panel[0], seed=1), weights @ curves
    spreads = np.sqrt(weights @ (curves - means) ** 2)
    assert np.all(np.abs(found.mean[:, 0] - means) < 0.1 * spreads)
    assert found.paths[:, :, 0].std(axis=0) == pytest.approx(spreads, rel=0.1)


def test_a_linear_model_compiles_no_particle_kernel(tmp_path):
    program = "import multilevel_pf as m; o, y = m.models.ou(), [0.1, 0.2]; m.estimate(o, y); "
    program += "m.smooth(o, y); m.forecast(o, y, [3.0]); m.residuals(o, y)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
    assert list(tmp_path.rglob("*.o"))
    assert not list(tmp_path.rglob("advance*"))


def test_noise_so_small_that_rounding_would_show_is_not_called_exact():
    def with_noise(variance):
        return model(log_density=lambda y, x, p: normal(y, x, p.tau2), params={"tau2": variance})

    assert solved(with_noise(1e-22), SINES) == pytest.approx(
        solved(with_noise(1e-14), SINES), abs=1e-4
    )
    with pytest.raises(ValueError, match="out of reach|NaN"):
        mlpf.estimate(with_noise(1e-300), SINES, max_work=1e8)
