"""The log-likelihood at one point, measured afresh. The search's own best is biased upward."""

import math
from functools import partial

import numpy as np

from ..._estimate.estimate import estimate_of
from ..._likelihood.estimators import OutOfWork
from ..._likelihood.refusals import OutOfReach
from ..._likelihood.solved import PRECISE
from ..._model.errors import ModelError
from ..job import Job

_LOOSER = (1, 3, 10)  # errors to settle for in turn, if the budget allows no better


def _estimated(job: Job, values: np.ndarray, rmse: float, key: tuple[int, ...]) -> np.ndarray:
    for factor in _LOOSER:
        try:
            units, spare = job.units_at(values), max(job.max_work - job.work, 1.0)
            found, _ = estimate_of(units, job.level, factor * rmse, key, spare, job.pool, job.bar)
        except (OutOfReach, ModelError):
            continue
        job.work += found.cost
        return np.array([found.log_likelihood, math.hypot(found.std_error, found.bias)])
    return np.array([math.nan, math.inf])


def log_likelihood_at(job: Job, values: np.ndarray, rmse: float) -> tuple[float, float]:
    """With its error. NaN if it is out of reach."""
    known = job.solved.get(job.units_at(values).point.tobytes())
    if known and known[0] > -math.inf and known[1] <= PRECISE:
        return known
    key, spare = job.fresh_key(), job.max_work
    compute = partial(_estimated, job, values, rmse, key)
    try:
        value, error = job.remembered(compute, "estimate", values, rmse, key, spare).tolist()
    except OutOfWork:
        value, error = compute().tolist()
    return value, error
