import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statistical import assert_mean

from multilevel_pf import models
from multilevel_pf._data.series import as_series
from multilevel_pf._states.paths import sample_path
from multilevel_pf._support.files import atomic_write


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: models.ou(tau2=-1), "variance tau2 must be positive"),
        (lambda: models.ou().with_params(tau2=0), "variance tau2 must be positive"),
        (lambda: models.ou().with_params(thta=1), "unknown parameter 'thta'.* theta"),
        (lambda: models.ou(mu=math.nan), "mu must be finite"),
        (lambda: models.ou(mu="1"), "mu must be a real number"),
        (lambda: models.nlm(sigma=-1), "sigma must not be negative"),
        (lambda: models.gbm(x0=0), "x0 of gbm must be positive"),
        (lambda: models.langevin(interval=0), "interval must be positive"),
        (lambda: replace(models.ou(), params={"lambda": 1}), "cannot be written as p.lambda"),
        (lambda: replace(models.ou(), drift=1.0), "drift must be a function"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(build, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        build()


def test_with_params_leaves_the_original():
    model = models.ou()
    changed = model.with_params(sigma=2, x0=1, interval=3)
    assert (changed.params["sigma"], changed.x0, changed.interval) == (2, 1, 3)
    assert (model.params["sigma"], model.x0, model.interval) == (0.5, 0, 0.5)


@pytest.mark.parametrize("name", models._BUILT_IN)
def test_built_in_models_can_be_sent_to_other_processes(name):
    model = pickle.loads(pickle.dumps(models._BUILT_IN[name](sigma=0.3)))
    assert (models._built_in_name(model), model.params["sigma"]) == (name, 0.3)


def test_an_altered_built_in_is_no_longer_taken_for_it():
    assert models._built_in_name(replace(models.ou(), drift=lambda x, p: 0.0)) is None


@given(st.sampled_from([0.001, 0.1, 0.3, 7.0]), st.integers(1, 9), st.floats(0, 1e6))
def test_rounding_in_times_adds_no_steps(interval, stride, t0):
    times = t0 + interval * stride * np.arange(1, 200)
    series = as_series(models.ou(interval=interval), np.zeros(199), times, t0)
    assert set(series.intervals) == {stride}


@pytest.mark.parametrize(("level", "decay"), [(None, math.exp(-0.5)), (0, 0.5), (1, 0.75**2)])
def test_simulated_ou_has_its_autoregression_and_noise(level, decay):
    path = sample_path(models.ou(), 10_000, level=level, seed=0)
    shocks = path.states[1:] - decay * path.states[:-1]
    variance = {None: 0.125 * (1 - decay**2), 0: 0.125, 1: 0.0625 * (1 + decay)}[level]
    assert_mean(shocks * path.states[:-1], 0)
    assert_mean(shocks**2, variance)
    assert_mean((path.observations - path.states) ** 2, 0.2)


def test_simulated_gbm_is_log_normal():
    path = sample_path(models.gbm(mu=0.1, sigma=0.4, interval=1), 5000, level=None, seed=0)
    assert_mean(np.diff(np.log(path.states)), 0.1 - 0.08)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def fail_halfway():
        with atomic_write(tmp_path / "a.txt") as temporary:
            temporary.write_text("half")
            raise OSError("disk full")

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        fail_halfway()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
