"""Choosing what measures the likelihood where the Gaussian filter is only an approximation."""

import numpy as np

from .._compiler.steps.scales import Scale
from .._gaussian.solving import on_logs_if_linear
from .._tuning.effects import EffectsTuner, has_only_a_random_start
from .._tuning.effects_at_points import EffectsAtPoints
from .._tuning.estimators import Estimator
from .._tuning.points import PointsTuner
from .._tuning.refusals import OutOfReach
from .job import Job, OutOfWork

_SOLVER_ERROR = 0.05


def effects_tuner(job: Job, values: np.ndarray) -> EffectsTuner | None:
    """If only the start needs sampling."""
    free = frozenset(job.places.tolist())
    units = on_logs_if_linear(job.units_at(values), job.level, free)
    if not has_only_a_random_start(units, free):
        return None
    tuner = EffectsTuner(units, job.level, _SOLVER_ERROR, job.fresh_key())
    return tuner if tuner.is_possible else None


def estimator_at(job: Job, values: np.ndarray, scales: tuple[Scale, ...]) -> Estimator:
    job.check_budget()
    if tuner := effects_tuner(job, values):
        return EffectsAtPoints(job, tuner)
    try:
        return PointsTuner(job, values, scales)
    except OutOfReach:
        raise OutOfWork from None
