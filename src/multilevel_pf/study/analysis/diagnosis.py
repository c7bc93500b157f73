"""Why Table 3 does not come back: the same design with ample particles, and with no Euler bias.

Errors are relative to the exact p(y_1:n), at the last n. The MSE is a squared bias, which the grid
filter gives exactly, plus a variance. The ample runs measure that variance at the small L. At the
others it is projected from the runs that have the paper's particles.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .fits import cost_curve, log_log_slope
from .labels import ESTIMATORS, ShownModel
from .rates import Rows, gather
from .summaries import Experiment, interval

# What must be the same in the two studies for one to stand for the other with more particles.
_SHARED_SETTINGS = ("ess_threshold", "coupling", "plain_particle_factor")


class _Point(NamedTuple):
    """One L with ample particles. The variances and the MSE are statistics."""

    cost: float
    level_ratio: float  # p^L / p
    variance: np.ndarray  # the mean square about p^L, so the biased estimator's own bias is in it
    projected_variance: np.ndarray
    mse: np.ndarray


def diagnose(
    shown: Sequence[ShownModel],
    experiments: Mapping[tuple[str, int], Experiment],
    ample_shown: Sequence[ShownModel],
    ample: Mapping[tuple[str, int], Experiment],
) -> dict[str, pd.DataFrame]:
    """`points` and `slopes`. Cost is in Euler steps."""
    rows, ample_models = {}, {model.name: model for model in ample_shown}
    for model in shown:
        if model.name not in ample_models:
            raise ValueError(f"{model.name} has no runs with ample particles")
        few, many = experiments[model.name, 0], ample[model.name, 0]
        multiplier = _multiplier(model, few, ample_models[model.name], many)
        rows[model.name] = [
            row for name in ESTIMATORS for row in _rows(model, name, few, many, multiplier)
        ]
    return gather(rows)


def projected_variance(experiment: Experiment, estimator: str, finest: int) -> np.ndarray:
    """To first order in 1 / N, the variance at `finest` with the experiment's own allocation.

    Each filter's N x variance comes from the runs of the largest L, which have the most particles.
    """
    runs = experiment.runs(estimator)[experiment.finest]
    exact = _exact(experiment, math.inf)
    fine, coarse = runs.log_fine[:, :, -1].T, runs.log_coarse[:, :, -1].T
    if estimator == "unbiased":
        terms, scale = np.exp(fine - exact), 1.0
        terms[:, 1:] -= np.exp(coarse - exact)
    else:
        terms, scale = fine.copy(), math.exp(2 * (_exact(experiment, finest) - exact))
        terms[:, 1:] -= coarse
    by_filter = runs.particles * runs.variance(terms)
    if estimator == "pf":
        return scale * by_filter[:, 0] / experiment.plain[finest].particles[0]
    return scale * (by_filter[:, : finest + 1] / experiment.multilevel[finest].particles).sum(-1)


def _rows(
    model: ShownModel, estimator: str, few: Experiment, many: Experiment, multiplier: float
) -> Rows:
    levels = sorted(few.runs(estimator))
    points = [_point(estimator, level, few, many, multiplier) for level in levels]
    is_measured = np.array([level in many.runs(estimator) for level in levels])
    for level, point, measured in zip(levels, points, is_measured, strict=True):
        parts = {
            "squared_bias": (point.level_ratio - 1) ** 2,
            "variance": point.variance[0],
            "projected_variance": point.projected_variance[0],
        }
        key = {"estimator": estimator, "L": level, "measured": measured, "cost": point.cost}
        yield "points", {**key, **interval(point.mse).columns("mse"), **parts}

    cost = np.array([point.cost for point in points])
    mse = np.stack([point.mse for point in points], -1)
    about_own_level = np.stack([point.variance / point.level_ratio**2 for point in points], -1)
    slopes = {
        "literal": cost_curve(few, estimator, few.n[-1], "steps").slope("all"),
        "measured": log_log_slope(mse[:, is_measured], cost[is_measured]),
        "projected": log_log_slope(mse, cost),
        "without_bias": log_log_slope(about_own_level, cost),
    }
    paper = model.paper_slopes.get(estimator, math.nan)
    for fit, slope in slopes.items():
        key = {"estimator": estimator, "fit": fit}
        yield "slopes", {**key, **interval(slope).columns("slope"), "paper_slope": paper}


def _point(
    estimator: str, level: int, few: Experiment, many: Experiment, multiplier: float
) -> _Point:
    exact = _exact(few, math.inf)
    ratio = math.exp(_exact(few, level) - exact)
    cost = multiplier * float(few.runs(estimator)[level].costs["steps"][0, -1])
    projected = projected_variance(few, estimator, level) / multiplier
    if level not in many.runs(estimator):
        return _Point(cost, ratio, projected, projected, (ratio - 1) ** 2 + projected)
    runs = many.runs(estimator)[level]
    estimates = runs.relative_estimate(estimator, _grid(few, math.inf))[:, -1]
    variance, mse = (runs.mean((estimates - centre) ** 2) for centre in (ratio, 1))
    return _Point(cost, ratio, variance, projected, mse)


def _exact(experiment: Experiment, level: float) -> float:
    return float(_grid(experiment, level)[-1])


def _grid(experiment: Experiment, level: float) -> np.ndarray:
    values = experiment.reference("grid", level)
    if values is None:
        raise ValueError(f"the bias of a level needs the grid filter, which has no level {level}")
    return values


def _multiplier(
    model: ShownModel, few: Experiment, ample_model: ShownModel, many: Experiment
) -> float:
    """How many times the particles `many` has. Apart from that, the two must be one design."""
    settings, ample_settings = model.design["settings"], ample_model.design["settings"]
    changed = [key for key in _SHARED_SETTINGS if settings[key] != ample_settings[key]]
    if few.n != many.n or not math.isclose(_exact(few, 0), _exact(many, 0), abs_tol=1e-6):
        changed.append("the model or its data")
    if changed:
        raise ValueError(
            f"the ample runs of {model.name} differ from the others in {' and '.join(changed)}; "
            "`make paper` recomputes both"
        )
    return float(many.plain[1].particles[0] / few.plain[1].particles[0])
