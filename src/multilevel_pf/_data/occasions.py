"""Occasions: the stretches over which the covariate OCC keeps one value."""

from typing import TYPE_CHECKING

import numpy as np

from .._model.arguments import OCCASION, in_occasion
from .tables import Covariate

if TYPE_CHECKING:
    from .series import Series


def occasion_starts(series: "Series") -> np.ndarray:
    """Of those that begin by the last observation."""
    if OCCASION in series.constants:
        return np.array([series.timetable.t0])
    if OCCASION not in series.covariates:
        raise ValueError(f"the model has occasion_effects, so the data need a covariate {OCCASION}")
    (knots, values), t0 = series.covariates[OCCASION], series.timetable.t0
    changes = knots[1:][np.diff(values) != 0]
    return np.append(t0, changes[(changes > t0) & (changes <= series.times[-1])])


def with_occasions(series: "Series", count: int = 0) -> "Series":
    """With further covariates for at least `count` occasions: whether each is under way, and the
    time and the other covariates as it began."""
    starts = occasion_starts(series)
    covariates = {name: own for name, own in series.covariates.items() if "@" not in name[1:]}
    constants = {name: own for name, own in series.constants.items() if "@" not in name[1:]}
    stepwise = {name for name in covariates if series.holds(name)}
    clocks, names = series._replace(covariates=covariates).clock(starts), ("t", *covariates)
    for k in range(max(count, len(starts))):
        own = clocks[min(k, len(starts) - 1)].tolist()
        constants |= {in_occasion(name, k): value for name, value in zip(names, own, strict=True)}
        covariates[in_occasion("is", k)] = Covariate(starts, 1.0 * (np.arange(len(starts)) == k))
        stepwise.add(in_occasion("is", k))
    is_stepwise = len(stepwise) == len(covariates) or frozenset(stepwise)
    return series._replace(constants=constants, covariates=covariates, is_stepwise=is_stepwise)
