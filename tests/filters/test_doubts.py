import warnings

import numpy as np
import pandas as pd
import pytest
from compiled_values import SINES, model, run

import multilevel_pf as mlpf
from multilevel_pf._states.paths import sample_path

normal = mlpf.densities.normal
SHARP, YEARS = mlpf.models.ou(tau2=1e-7), np.arange(1990, 2030)
WALK = model(drift=lambda x, p: 0.0)
PLANE = model(
    drift=lambda x, p: (-x[0], -x[1]),
    diffusion=lambda x, p: (0.5, 0.5),
    log_density=lambda y, x, p: normal(y[0], x[0], 0.2) + normal(y[1], x[1], 0.2),
    x0=(0.0, 0.0),
)


def online(diffusion, y, times=None):
    running = mlpf.MultilevelFilter(diffusion, particles=[2000, 100], seed=1)
    for index, value in enumerate(y):
        running.update(value, None if times is None else times[index])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(SHARP, particles=4096), "collapsed.* observation.* guided=True"),
        (lambda: run(SHARP, particles=100), "collapsed"),
        (lambda: run(model(), [0.1, 15.0, 0.2], particles=20_000), "collapsed.* observation 2"),
        (lambda: mlpf.multilevel_filter(SHARP, SINES, particles=[999, 99], seed=1), "collapsed"),
        (lambda: online(SHARP, SINES), "collapsed"),
        (lambda: run(WALK, times=YEARS, level=0, particles=9999), "t0 was left at 0.* 1990 gaps"),
        (lambda: run(WALK, mlpf.Data(SINES, times=YEARS), level=0, particles=9999), "t0 was left"),
        (lambda: online(model(), SINES[:4], YEARS[:4]), "t0 was left"),
        (lambda: mlpf.exact_log_likelihood(mlpf.models.ou(), SINES, times=YEARS), "t0 was left"),
        (lambda: run(PLANE, np.array([SINES, SINES])), "transposed"),
        (lambda: mlpf.estimate(PLANE, np.array([SINES, SINES]), seed=1), "transposed"),
        (
            lambda: run(
                model(),
                mlpf.Data(SINES, times=np.arange(1, 41) / 2, covariates={"u": pd.Series(SINES)}),
            ),
            "indexed by row number",
        ),
    ],
)
def test_a_doubtful_run_warns_once_at_the_callers_line(call, message):
    with pytest.warns(mlpf.DoubtWarning, match=message) as caught:
        call()
    assert len(caught) == 1
    assert "multilevel_pf" not in caught[0].filename


@pytest.mark.parametrize("name", ["ou", "gbm", "langevin", "nlm"])
@pytest.mark.parametrize("particles", [4, 100, 1000])
def test_ordinary_runs_are_quiet(name, particles):
    diffusion = getattr(mlpf.models, name)()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for seed in range(10):
            y = sample_path(diffusion, 1000, level=3, seed=seed).observations
            run(diffusion, y, particles=particles, level=1)
        run(WALK, times=YEARS, t0=0.0, level=0, particles=9999)
        run(PLANE, [[0.1, 0.2]])
