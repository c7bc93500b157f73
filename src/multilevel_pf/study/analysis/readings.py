"""Table 3 under the other ways in which the paper's "MSE" and its fit could be read."""

import math
from collections.abc import Callable

import numpy as np

from .fits import log_log_slope
from .labels import COSTS, EARLIER_N, ESTIMATORS, shown_n
from .rates import Rows
from .summaries import Experiment, Runs

AVERAGED = "mean"

# Each takes (repetition, n) arrays of the estimate over the truth, and of the log of its size.
_ERRORS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "relative MSE": lambda ratio, _: np.mean((ratio - 1) ** 2, axis=0),
    "MSE of the log": lambda _, log: np.mean(log**2, axis=0),
    "variance of the log": lambda _, log: np.var(log, axis=0, ddof=1),
    "median squared error": lambda ratio, _: np.median((ratio - 1) ** 2, axis=0),
}


def reading_rows(experiment: Experiment) -> Rows:
    """`readings`: the slope over every L, by error measure, n, truth, cost and regressor."""
    last = experiment.n[-1]
    truths = {"scored": experiment.truth, "exact": experiment.reference("grid", math.inf)}
    columns = {str(n): [experiment.n.index(n)] for n in shown_n([*EARLIER_N, last], last)[::-1]}
    columns[AVERAGED] = list(range(len(experiment.n)))
    for estimator in ESTIMATORS:
        by_level = [runs for _, runs in sorted(experiment.runs(estimator).items())]
        for name, truth in truths.items():
            if truth is None:
                continue
            for error, errors in _errors(by_level, estimator, truth).items():
                for n, kept in columns.items():
                    for cost in COSTS:
                        key = {"estimator": estimator, "error": error, "n": n, "truth": name}
                        x = errors[:, kept].mean(axis=1)
                        y = np.array([runs.costs[cost][:, kept].mean() for runs in by_level])
                        for regressor, slope in _both_ways(x, y).items():
                            fit = {"cost": cost, "regressor": regressor, "slope": slope}
                            yield "readings", {**key, **fit}


def _errors(by_level: list[Runs], estimator: str, truth: np.ndarray) -> dict[str, np.ndarray]:
    """Each measure, by L and n."""
    with np.errstate(invalid="ignore", over="ignore"):
        estimates = [
            (runs.relative_estimate(estimator, truth), runs.log_size(estimator) - truth)
            for runs in by_level
        ]
        return {
            name: np.stack([measure(*each) for each in estimates])
            for name, measure in _ERRORS.items()
        }


def _both_ways(error: np.ndarray, cost: np.ndarray) -> dict[str, float]:
    """The slope of log cost against log error, by which of the two is the regressor."""
    with np.errstate(divide="ignore"):
        inverted = 1 / log_log_slope(cost, error)
    return {"error": float(log_log_slope(error, cost)), "cost": float(inverted)}
