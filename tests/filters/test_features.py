"""Time, covariates, events, accumulators and constraints, against a Kalman filter."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import dosed_model as dosed
import numpy as np
import pandas as pd
import pytest
from compiled_values import SINES, model, run
from scipy import stats
from statistical import assert_unbiased

import multilevel_pf as mlpf


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("quasi_random", [False, True])
def test_plain_filters_and_both_members_are_unbiased(interpolation, guided, quasi_random):
    setup = dosed.MODEL, dosed.data(interpolation)
    options = {"level": 1, "particles": 600, "guided": guided, "quasi_random": quasi_random}
    plain = [mlpf.particle_filter(*setup, seed=seed, **options) for seed in range(100)]
    pairs = [mlpf.coupled_filter(*setup, seed=seed, **options) for seed in range(100)]
    for runs, level in ((plain, 1), ([p.fine for p in pairs], 1), ([p.coarse for p in pairs], 0)):
        assert_unbiased([run.log_likelihood for run in runs], dosed.kalman(level, interpolation))


def test_constrain_runs_after_every_step_with_the_time_at_its_end():
    growing = model(
        drift=lambda x, p: 1.0,
        diffusion=lambda x, p: 0.0,
        constrain=lambda x, p: min(2 * x, p.cap + p.t),
    )
    data = mlpf.Data([np.nan] * 2, covariates={"cap": pd.Series([0.0, 4.0], index=[0, 2])})
    pair = mlpf.coupled_filter(growing, data, level=1, particles=3)
    assert (pair.fine.means.tolist(), pair.coarse.means.tolist()) == ([3, 6], [2, 6])


def test_constrain_does_not_hide_a_nan():
    broken = model(diffusion=lambda x, p: np.sqrt(x - 0.1), constrain=lambda x, p: max(0.0, x))
    with pytest.raises(mlpf.ModelError, match="state x = 0 gave NaN"):
        run(broken)


def test_a_nan_from_an_event_is_blamed_on_it():
    data = mlpf.Data(SINES, events=pd.DataFrame({"dose": [-1.0]}, index=[2.5]))
    with pytest.raises(mlpf.ModelError, match="on_event from .* NaN at observation 3"):
        run(model(on_event=lambda x, p: np.log(p.dose)), data)


def test_an_event_within_rounding_of_an_observation_follows_it():
    still = model(
        drift=lambda x, p: 0, diffusion=lambda x, p: 0, on_event=lambda x, p: x + 1, interval=0.1
    )
    data = mlpf.Data([np.nan] * 4, events=pd.DataFrame(index=[0.3]))
    assert mlpf.particle_filter(still, data, level=0, particles=1).means.tolist() == [0, 0, 0, 1]


def test_a_parameter_named_t_keeps_its_name_and_a_scalar_state_can_have_one():
    named = model(drift=lambda x, p: -p.t * x.level, params={"t": 1.0}, states=("level",))
    assert run(named) == run(model())


def test_repeated_times_are_measurements_of_one_state():
    y, times = SINES[:4], np.array([1, 2, 2, 3])
    joint = 0.125 * (np.exp(-abs(times - times[:, None])) - np.exp(-(times + times[:, None])))
    exact = stats.multivariate_normal.logpdf(y, cov=joint + 0.2 * np.eye(4))
    assert mlpf.exact_log_likelihood(model(), y, times=times) == pytest.approx(exact, abs=1e-4)
    assert_unbiased([run(model(), y, times=times, level=9, seed=s) for s in range(30)], exact)


def online_filter(**options):
    tables = {"covariates": {"push": dosed.PUSH, "weight": 70.0}, "events": dosed.EVENTS}
    return mlpf.MultilevelFilter(
        dosed.MODEL, particles=[700, 90], seed=1, t0=1.0, **tables | options
    )


def finish(online, start):
    for y, time in zip(dosed.Y[start:], dosed.TIMES[start:], strict=True):
        online.update(y, time)
    return online.log_likelihood, online.mean.tolist(), online.cost


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
def test_the_online_filter_gives_the_batch_result(interpolation):
    data = dosed.data(interpolation)
    batch = mlpf.multilevel_filter(dosed.MODEL, data, particles=[700, 90], seed=1)
    expected = batch.log_likelihood, batch.means[-1].tolist(), batch.cost
    assert finish(online_filter(interpolation=interpolation), 0) == expected
    whole = mlpf.MultilevelFilter(dosed.MODEL, particles=[700, 90], seed=1)
    whole.update(data)
    assert finish(whole, len(data)) == expected


@pytest.mark.parametrize("taken", [0, 2, 4])
def test_copies_of_a_running_filter_go_on_as_it_does(taken):
    online = online_filter()
    for y, time in zip(dosed.Y[:taken], dosed.TIMES, strict=False):
        online.update(y, time)
    twice_saved = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(online))))
    copies = [copy.copy(online), copy.deepcopy(online), twice_saved]
    assert [finish(each, taken) for each in copies] == [finish(online, taken)] * 3


def test_a_saved_filter_of_lambdas_resumes_in_another_process():
    rate = np.array([0.7])
    online = mlpf.MultilevelFilter(
        model(drift=lambda x, p: -rate[0] * x), particles=[99, 50], seed=1
    )
    online.update(0.1)
    code = "import pickle, sys; f = pickle.load(sys.stdin.buffer); f.update(0.3)"
    code += "; print(f.log_likelihood)"
    command = [sys.executable, "-c", code]
    printed = subprocess.check_output(
        command, input=pickle.dumps(online), cwd=Path(__file__).parent
    )
    online.update(0.3)
    assert float(printed) == online.log_likelihood


def test_a_filter_saved_in_a_later_format_is_refused():
    state = online_filter().__getstate__() | {"format": 2}
    with pytest.raises(ValueError, match="format 2"):
        object.__new__(mlpf.MultilevelFilter).__setstate__(state)


@pytest.mark.parametrize("name", ["ou", "nlm"])
def test_an_altered_built_in_model_pickles(name):
    altered = replace(
        getattr(mlpf.models, name)(), phi=lambda x, p: 2 * x, x0=lambda r, n, p: r.random(n)
    )
    assert run(pickle.loads(pickle.dumps(altered))) == run(altered)


def test_a_generator_is_a_seed_and_is_advanced():
    rng = np.random.default_rng(1)
    assert (
        run(model(), seed=np.random.default_rng(1))
        == run(model(), seed=rng)
        != run(model(), seed=rng)
    )
