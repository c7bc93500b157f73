"""One filter's variance and CPU time, for each technique that lowers the variance."""

import time
from typing import NamedTuple

import numpy as np

from multilevel_pf._data.series import as_series
from multilevel_pf._filters.options import FilterOptions
from multilevel_pf._filters.running import RunningFilter
from multilevel_pf._gaussian.guide import guide_for
from multilevel_pf._likelihood.particles.methods import BOOTSTRAP, GUIDED_AHEAD, GUIDED_TO_NEXT
from multilevel_pf._problem.problem import Problem

TECHNIQUES = {
    "Plain": FilterOptions(reports_means=False),
    "Quasi-random": BOOTSTRAP,
    "Guided": FilterOptions(reports_means=False, guided=True),
    "Both": GUIDED_TO_NEXT,
    "Both, looking ahead": GUIDED_AHEAD,
}


class Measured(NamedTuple):
    variance: float  # of the log-likelihood, or of a pair's log ratio
    seconds: float
    guide_seconds: float  # spent once, however many filters share the guide


def problem_of(model, data):
    return Problem(model, as_series(model, data, None, None))


def measure(problem, shape, options, repeats, blocks=1):
    """A filter that forgets its past has nearly independent `blocks` of observations.

    Their variances add, and so do their degrees of freedom.
    """
    levels = [shape.level - member for member in range(shape.members * options.guided)]
    start = time.process_time()
    guides = [guide_for(problem, level, options.looks_ahead) for level in levels]
    runs, seconds, guide_seconds = [], [], time.process_time() - start
    for repeat in range(repeats):
        start = time.process_time()
        record = RunningFilter(problem, shape, options, (repeat,), guides).take(problem)
        seconds.append(time.process_time() - start)
        logs = record.log_likelihood
        runs.append(logs[0] - logs[1] if shape.is_pair else logs[0].copy())
    ends = np.arange(1, blocks + 1) * len(runs[0]) // blocks - 1
    parts = np.diff(np.array(runs)[:, ends], prepend=0.0)
    variance = parts.var(axis=0, ddof=1).sum() if np.isfinite(parts).all() else np.inf
    return Measured(variance, np.median(seconds), guide_seconds)
