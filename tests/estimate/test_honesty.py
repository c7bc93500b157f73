"""`estimate` on hard data: an answer that holds, a warning, or a refusal with its cause."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import dosed_model as dosed
import numpy as np
import pandas as pd
import pytest
from compiled_values import SINES, model
from scipy import stats
from statistical import SIGMAS, assert_accurate_and_honest

import multilevel_pf as mlpf
from multilevel_pf._likelihood.particles import runner
from multilevel_pf._states.paths import sample_path
from multilevel_pf._support import progress

normal = mlpf.densities.normal
pytestmark = [
    pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning"),
    pytest.mark.usefixtures("nothing_solved"),
]


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
def test_every_feature_of_data(interpolation):
    data = dosed.data(interpolation)
    fits = [mlpf.estimate(dosed.MODEL, data, rmse=0.03, seed=seed) for seed in range(20)]
    assert_accurate_and_honest(fits, dosed.kalman(None, interpolation), 0.03)


def test_one_level_on_request():
    fits = [mlpf.estimate(dosed.MODEL, dosed.data(), level=0, rmse=0.02, seed=s) for s in range(20)]
    assert_accurate_and_honest(fits, dosed.kalman(0), 0.02)


def test_a_panels_accuracy_is_for_the_total_and_effort_goes_to_the_hard_unit():
    nlm = replace(
        mlpf.models.nlm(), log_density=lambda y, x, p: mlpf.densities.laplace(y, x, p.width)
    )
    panel = {k: mlpf.Data(SINES[k : k + 5], covariates={"width": 5.0}) for k in range(8)}
    panel["hard"] = mlpf.Data(SINES[:5], covariates={"width": 0.1})
    exact = sum(mlpf.exact_log_likelihood(nlm, y) for y in panel.values())
    assert_accurate_and_honest([mlpf.estimate(nlm, panel, seed=s) for s in range(15)], exact, 0.1)
    steps = {}
    with pytest.MonkeyPatch.context() as patch:

        def counting(repeat, run=runner.run_repeat):
            steps[repeat.label] = steps.get(repeat.label, 0) + repeat.shape.particles
            return run(repeat)

        patch.setattr(runner, "run_repeat", counting)
        mlpf.estimate(nlm, panel, rmse=0.005, seed=0)
    assert steps.pop("unit 'hard'") > 2 * np.median(list(steps.values()))


@pytest.mark.parametrize("tau2", [1e-4, 1e-9])
def test_sharp_data_with_jumps(tau2):
    sharp = mlpf.models.ou(tau2=tau2)
    y = sample_path(sharp, 50, level=None, seed=1).observations
    y[[10, 30]] += 2.0
    fits = [mlpf.estimate(sharp, y, seed=seed, max_work=3e10) for seed in range(10)]
    assert_accurate_and_honest(fits, mlpf.exact_log_likelihood(sharp, y), 0.1)
    assert "guided" in fits[0].design


def test_eight_observed_components():
    many = model(
        drift=lambda x, p: [-c for c in x],
        diffusion=lambda x, p: (0.5,) * 8,
        log_density=lambda y, x, p: sum(normal(y[k], x[k], 0.05) for k in range(8)),
        x0=(0.0,) * 8,
        interval=0.5,
    )
    ou = mlpf.models.ou(tau2=0.05)
    columns = [sample_path(ou, 20, level=None, seed=k).observations for k in range(8)]
    fits = [mlpf.estimate(many, np.transpose(columns), seed=s, max_work=3e10) for s in range(5)]
    assert_accurate_and_honest(fits, sum(mlpf.exact_log_likelihood(ou, y) for y in columns), 0.1)


def pulse(t):
    return 300.0 if 10.3 <= t < 10.31 else 0.0


@pytest.mark.parametrize(
    "changes",
    [
        {"drift": lambda x, p: pulse(p.t) - x},
        {"drift": lambda x, p: 3 * math.exp(normal(p.t, 10.305, 4e-6)) - x},
        {
            "drift": lambda x, p: (pulse(x[1]) - x[0], 1.0),
            "diffusion": lambda x, p: (0.5, 0.0),
            "log_density": lambda y, x, p: normal(y, x[0], 0.2),
            "x0": (0.0, 0.0),
        },
    ],
)
def test_a_brief_pulse_is_not_stepped_over(changes):
    t = np.arange(1.0, 15)
    y = SINES[:14] + np.where(t > 10.3, 300 * math.expm1(0.01) * np.exp(10.3 - t), 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the model does something brief")
        fit = mlpf.estimate(model(**changes), y, seed=1)
    exact = mlpf.exact_log_likelihood(mlpf.models.ou(interval=1.0), SINES[:14])
    assert fit.log_likelihood == pytest.approx(exact, abs=0.4)


def test_a_state_that_must_stay_positive_need_not_be_guarded():
    cir = model(drift=lambda x, p: 2 - 2 * x, diffusion=lambda x, p: 0.6 * math.sqrt(x), x0=1.0)
    guarded = replace(cir, diffusion=lambda x, p: 0.6 * math.sqrt(max(x, 0.0)))
    fits = [mlpf.estimate(cir, 1 + SINES / 2, seed=seed) for seed in range(5)]
    assert_accurate_and_honest(fits, mlpf.exact_log_likelihood(guarded, 1 + SINES / 2), 0.1)
    with pytest.raises(mlpf.ModelError, match="diffusion left its domain"):
        mlpf.estimate(replace(cir, drift=lambda x, p: -1.0), 1 + SINES / 2, seed=1)


def test_a_collapse_is_refused_early_with_its_place_and_no_advice_on_rmse():
    comb = model(log_density=lambda y, x, p: -1e7 * abs(math.sin(50 * (y - x))) * (y > 1))
    steps = []
    with progress.watch(steps.append), pytest.raises(ValueError, match="out of reach") as caught:
        mlpf.estimate(comb, [0.1, 1.2, 0.3], rmse=5, seed=1, max_work=1e10)
    message = str(caught.value)
    assert "collapses, most at observation 2" in message
    assert "exact_log_likelihood" in message
    assert "rmse" not in message
    assert sum(steps) < 1e10 / 100


@pytest.mark.parametrize("shape", [lambda x: x * x, abs, lambda x: math.cos(3 * x)])
def test_a_guide_does_not_settle_on_one_of_two_narrow_peaks(shape):
    folded = model(log_density=lambda y, x, p: normal(y, shape(x), 1e-4), x0=0.3)
    y = [shape(x) for x in (0.4, 0.5, 0.3, 0.45)]
    fits = [mlpf.estimate(folded, y, seed=seed) for seed in range(5)]
    assert_accurate_and_honest(fits, mlpf.exact_log_likelihood(folded, y), 0.1)


def test_any_executor_gives_the_same_result():
    with ThreadPoolExecutor(2) as executor:
        found = mlpf.estimate(dosed.MODEL, dosed.data(), seed=0, workers=executor)
    assert found == mlpf.estimate(dosed.MODEL, dosed.data(), seed=0)


def test_progress_is_shown_on_request_and_not_in_a_pipe(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    mlpf.estimate(model(), SINES, seed=0)
    assert capsys.readouterr().err == ""
    mlpf.estimate(model(), SINES, seed=0, progress=True)
    assert "estimate: " in capsys.readouterr().err


@pytest.mark.parametrize("width", [0.01, 1e-5])
@pytest.mark.parametrize(
    ("dynamics", "law"),
    [
        ({"drift": lambda x, p: p.rain, "diffusion": lambda x, p: 1.0}, stats.norm(11)),
        ({"jumps": lambda x, p: mlpf.Jump(p.rain, {"level": 1})}, stats.poisson(11)),
    ],
    ids=["noise", "jumps"],
)
def test_a_pulse_in_an_interpolated_covariate_is_not_stepped_over(dynamics, law, width):
    model = mlpf.Model(
        start={"level": 0}, measure=lambda x, p: mlpf.distributions.Laplace(x, 1.0), **dynamics
    )
    rain = pd.Series([1, 1, 1 + 10 / width, 1, 1], [0, 0.4, 0.4 + width, 0.4 + 2 * width, 1])
    data = mlpf.Data([8.0], covariates={"rain": rain}, interpolation="linear")
    found = mlpf.estimate(model, data, rmse=0.03, seed=1)
    exact = math.log(law.expect(lambda x: stats.laplace.pdf(8 - x)))
    assert found.log_likelihood == pytest.approx(exact, abs=SIGMAS * 0.03)
