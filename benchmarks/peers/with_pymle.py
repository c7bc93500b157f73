"""pymle's fit of the square-root process, with one of its transition densities."""

import io
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
from pymle.core import TransitionDensity
from pymle.fit.AnalyticalMLE import AnalyticalMLE
from pymle.models.CIR import CIR


def fit(case):
    density = getattr(TransitionDensity, f"{case.density}Density")

    def run(seed):
        estimator = AnalyticalMLE(np.array(case.path), [(1e-3, 20)] * 3, case.gap, density(CIR()))
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return estimator.estimate_params(np.array(case.start)).params

    run(0)
    return run
