import math
import re
import threading
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock
from statistical import assert_mean

import multilevel_pf as mlpf
from multilevel_pf._support import progress

OU = mlpf.models.ou()


def _boxed(y, x, p):
    if y == 99:
        raise ValueError
    return math.log(p.height) if abs(y - x) < p.width else -math.inf


# One model for every fault, steered by its parameters, so that it compiles once.
FRAGILE = mlpf.Diffusion(
    drift=lambda x, p: p.push - p.pull * x**3,
    diffusion=lambda x, p: p.sigma * math.sqrt(x - p.floor),
    log_density=_boxed,
    phi=lambda x, p: math.log(x - p.phi_floor),
    x0=1.0,
    params={"push": 0, "pull": 0, "sigma": 0, "floor": -1e300, "phi_floor": -1e300}
    | {"width": 1e300, "height": 1},
)


def test_when_all_die_the_likelihood_is_zero_and_a_warning_names_the_observation():
    with pytest.warns(RuntimeWarning, match=r"died at observation 2 \(y = 7\), level 0"):
        run = mlpf.particle_filter(FRAGILE.with_params(width=1), [1, 7, 1], level=0, particles=600)
    assert run.running_log_likelihood.tolist() == [0, -math.inf, -math.inf]
    assert run.ess.tolist() == [600, 0, 0]
    assert np.isnan(run.means[1:]).all()


@pytest.mark.parametrize(
    "run", [partial(mlpf.particle_filter, level=0, particles=32), mlpf.estimate]
)
def test_a_warning_is_not_lost_while_another_thread_compiles(run):
    is_compiling = threading.Event()

    def record_warnings_as_numba_does():
        with global_compiler_lock, warnings.catch_warnings(record=True):
            is_compiling.set()
            time.sleep(0.5)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(FRAGILE.with_params(width=1), [7], seed=0)  # compiles
        compiler = threading.Thread(target=record_warnings_as_numba_does)
        compiler.start()
        is_compiling.wait()
        run(FRAGILE.with_params(width=1), [7], seed=0)
        compiler.join()
    assert [warning.filename for warning in caught] == [__file__] * 2


def test_some_deaths_are_legal():
    model = FRAGILE.with_params(width=1, sigma=1e-150)  # unit noise
    runs = [mlpf.particle_filter(model, [1], level=0, particles=900, seed=s) for s in range(100)]
    assert_mean([math.exp(run.log_likelihood) for run in runs], math.erf(0.5**0.5))


@pytest.mark.parametrize(("dead", "y"), [("coarse", [0.4375, 0.3647]), ("fine", [0, 0])])
def test_a_member_outlives_its_partner(dead, y):
    model = FRAGILE.with_params(pull=1, width=0.001)
    with pytest.warns(RuntimeWarning, match=f"observation 1 .* level {int(dead == 'fine')}"):
        pair = mlpf.coupled_filter(model, y, level=1, particles=9)
    outcome = {"fine": pair.fine.log_likelihood, "coarse": pair.coarse.log_likelihood}
    assert outcome == {"fine": 0, "coarse": 0} | {dead: -math.inf}


def test_estimate_reports_an_impossible_observation():
    with pytest.warns(RuntimeWarning, match="died at observation 2"):
        fit = mlpf.estimate(FRAGILE.with_params(width=1), [1, 7], seed=0)
    assert fit.log_likelihood == -math.inf


@pytest.mark.parametrize(
    ("changes", "y", "message"),
    [
        (
            {"floor": 0, "push": -0.9},
            [0, 0],
            r"state x = -0.125 gave NaN at observation 2 \(y = 0\), level 2; .* max\(x, 0.0\)",
        ),
        ({"pull": 1e3}, [np.nan] * 5, "exploded at observation 2 .*level 2; .*raise the level"),
        ({"height": -1}, [np.nan, 3], "log_density is NaN at observation 2 .* x = 1; .*positive"),
        ({"phi_floor": 2}, [0], "phi is NaN at observation 1 .* x = 1"),
        ({}, [0, 99], "raised an exception at observation 2"),
    ],
)
def test_a_nan_names_the_observation_level_state_and_cure(changes, y, message):
    with pytest.raises(mlpf.ModelError) as caught:
        mlpf.particle_filter(FRAGILE.with_params(**changes), y, level=2, particles=700)
    assert re.search(message.replace(" max", ".*max"), str(caught.value))


def test_a_fault_in_the_coarse_member_names_its_level():
    model = FRAGILE.with_params(pull=1.5, floor=0)  # only the coarse step overshoots the floor
    with pytest.raises(mlpf.ModelError, match="x = -0.5 gave NaN at observation 2 .*level 0"):
        mlpf.coupled_filter(model, [0, 0], level=1, particles=5)


def test_an_explosion_that_overflows_the_density_is_no_death():
    with pytest.raises(mlpf.ModelError, match="exploded .* raise the level"):
        mlpf.particle_filter(mlpf.models.ou(theta=1e30), np.zeros(9), level=0, particles=50, seed=0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"y": []}, "empty"),
        ({"y": [0, np.inf]}, "observation 2 is infinite"),
        ({"y": ["a", "b"]}, "real numbers"),
        ({"y": np.zeros((2, 2))}, "observes one number"),
        ({"y": 1.0}, "dimensions"),
        ({"times": [2, 1]}, "not sorted: observation 2"),
        ({"times": [1, np.nan]}, "finite"),
        ({"times": [1]}, "2 observations"),
        ({"times": [-1, 1]}, "before the start"),
        ({"times": np.array(["2020-01-01", "2020-01-02"], "datetime64")}, "days"),
        ({"times": [1, 1e300]}, "limit"),
        ({"times": [1, 1e5], "level": 10}, "steps a gap"),
        ({"level": -1}, "at least 0"),
        ({"level": 21}, "limit of 20"),
        ({"level": 1.5}, "whole number"),
        ({"particles": 0}, "at least 1"),
        ({"particles": 10**12}, "limit"),
        ({"particles": 10**8, "level": 20}, "Euler steps"),
        ({"ess_threshold": 2}, "between 0 and 1"),
        ({"seed": -1}, "seed"),
        ({"seed": "a"}, "seed"),
        ({"model": mlpf.models.ou}, "must be a Diffusion"),
        ({"model": replace(FRAGILE, x0=(0,) * 10**4), "particles": 10**9}, "memory"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        mlpf.particle_filter(**{"model": OU, "y": [0, 0], "level": 0, "particles": 5} | arguments)


def test_bad_couplings_are_refused():
    with pytest.raises(ValueError, match="'maximal' or 'sorted'"):
        mlpf.coupled_filter(OU, [0], level=1, particles=5, coupling="best")


def test_one_long_observation_can_be_interrupted():
    def interrupt(steps):
        assert steps < 2**25
        raise KeyboardInterrupt

    online = mlpf.MultilevelFilter(OU, particles=[10**5], seed=0)
    with progress.watch(interrupt), pytest.raises(KeyboardInterrupt):
        online.update(0.0, time=5000.0)
    with pytest.raises(RuntimeError, match="stopped halfway"):
        online.update(0.0)


def test_a_negative_rate_is_blamed_on_the_state_and_not_on_a_variance():
    counts = replace(OU, log_density=lambda y, x, p: mlpf.densities.poisson(y, x), x0=0.1)
    with pytest.raises(
        mlpf.ModelError, match=r"poisson\(y=1, rate=-.* the state is negative"
    ) as caught:
        mlpf.particle_filter(counts, [1], level=0, particles=99, seed=0)
    assert "variance" not in str(caught.value)
