"""Population predictions: what the model gives for a unit's design, with its effects at their
medians."""

import numpy as np

from .._gaussian.filter import Steps, UnitFilter, careful_steps
from .._problem.problem import Problem
from .._problem.units import Units
from .draws import Draws


def typical_path(problem: Problem) -> Draws:
    """One draw, with no noise, and given no data."""
    series = problem.series._replace(
        values=np.full_like(problem.series.values, np.nan), targets=None
    )
    units = Units(problem.model, {"": series}).at(problem.point)
    own = units.templates[0]
    record = UnitFilter(
        own, careful_steps(units, Steps(tolerance=1e-8)), is_given_start=True
    ).record()
    if not record.is_whole:
        raise ValueError(
            "there is no population prediction: the model fails with its effects at their medians"
        )
    return Draws(
        [(own, record.filtered[:, : own.state.dimension, None])], np.ones(len(series.times)), []
    )
