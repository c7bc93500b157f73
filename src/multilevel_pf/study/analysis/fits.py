"""The regressions: variance against h_l and against n, and cost against mean squared error.

Inputs and results are statistics in the sense of `summaries`: an estimate and its replicates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..design.allocation import multilevel_particles
from .summaries import Experiment

MEASURES = ("difference", "log_ratio", "decoupling")
FINEST_LEVELS = 4
LEAST_RESOLVED_LEVELS = 3


def log_log_slope(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The least-squares slope of log y on log x along the last axis; NaN where there is none."""
    x, y = np.broadcast_arrays(x, y)
    if x.shape[-1] < 2:
        return np.full(x.shape[:-1], np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_x, log_y = np.log(x), np.log(y)
        log_x = log_x - log_x.mean(axis=-1, keepdims=True)
        log_y = log_y - log_y.mean(axis=-1, keepdims=True)
        return (log_x * log_y).sum(axis=-1) / (log_x * log_x).sum(axis=-1)


def coupling_measure(experiment: Experiment, measure: str, n: int) -> np.ndarray:
    """How far apart the pairs of levels 1 to L are, in the runs of the largest L.

    difference: N_l Var[(fine - coarse) / p(y_1:n)], the paper's Figure 1 with c^n = 1 / p(y_1:n).
    log_ratio: N_l Var[log(fine / coarse)], which does not shrink where p^l is far below p.
    decoupling: the mean of 1 - p_l(n).
    """
    runs, at = experiment.multilevel[experiment.finest], experiment.n.index(n)
    if measure == "decoupling":
        return runs.mean(1 - runs.same_index[:, :, at].T)
    fine, coarse = runs.log_fine[1:, :, at].T, runs.log_coarse[:, :, at].T
    with np.errstate(invalid="ignore"):  # the log ratio of two filters that have died
        if measure == "log_ratio":
            values = fine - coarse
        else:
            values = np.exp(fine - experiment.truth[at]) - np.exp(coarse - experiment.truth[at])
    return runs.particles[1:] * runs.variance(values)


def coupling_rate(by_level: np.ndarray, fit: str) -> np.ndarray:
    """The r in measure ~ h_l^r, over "all" of the levels 1 to L or the "finest" few."""
    h = 0.5 ** np.arange(1, by_level.shape[-1] + 1)
    kept = slice(None) if fit == "all" else slice(-FINEST_LEVELS, None)
    return log_log_slope(h[kept], by_level[:, kept])


def relative_variances(experiment: Experiment) -> np.ndarray:
    """N_l Var[term l of the unbiased estimator / p^l(y_1:n)], by level 0 to L and n."""
    runs = experiment.multilevel[experiment.finest]
    exact = (experiment.reference("grid", level) for level in range(experiment.finest + 1))
    scale = np.stack([experiment.truth if own is None else own for own in exact])[:, None]
    terms = np.exp(runs.log_fine - scale)
    terms[1:] -= np.exp(runs.log_coarse - scale[1:])
    return runs.particles[:, None] * runs.variance(terms.swapaxes(0, 1))


def growth_exponents(experiment: Experiment, least_n: int) -> np.ndarray:
    """The g in relative variance ~ n^g, from `least_n` on, by level 0 to L."""
    n = np.array(experiment.n)
    return log_log_slope(n[n >= least_n], relative_variances(experiment)[..., n >= least_n])


@dataclass(frozen=True, eq=False)
class CostCurve:
    """One estimator at one n, along L."""

    levels: list[int]
    cost: np.ndarray
    mse: np.ndarray  # of the estimate over p(y_1:n)
    log_mse: np.ndarray  # of the log of the (non-negative) estimate; no replicates

    @property
    def resolved(self) -> np.ndarray:
        """The L from which on the mean squared error of the log stays under 1.

        Above that the estimate is nearly always close to 0 and very rarely huge, and the sample
        MSE of a hundred repetitions says nothing about the true one.
        """
        return np.logical_and.accumulate(self.log_mse[::-1] < 1)[::-1]

    def slope(self, fit: str) -> np.ndarray:
        """Of log cost on log MSE, as in the paper's Table 3, over "all" L or the "resolved"."""
        if fit == "all":
            return log_log_slope(self.mse, self.cost)
        if self.resolved.sum() < LEAST_RESOLVED_LEVELS:
            return np.full(len(self.mse), np.nan)
        return log_log_slope(self.mse[:, self.resolved], self.cost[:, self.resolved])


def cost_curve(
    experiment: Experiment, estimator: str, n: int, cost: str, truth: np.ndarray | None = None
) -> CostCurve:
    """`truth` replaces the scored reference."""
    truth, at = experiment.truth if truth is None else truth, experiment.n.index(n)
    levels = sorted(experiment.runs(estimator))
    costs, errors, log_errors = [], [], []
    for level in levels:
        runs = experiment.runs(estimator)[level]
        costs.append(runs.mean(runs.costs[cost][:, at]))
        errors.append(runs.mean((runs.relative_estimate(estimator, truth)[:, at] - 1) ** 2))
        log_errors.append(np.mean((runs.log_estimate()[:, at] - truth[at]) ** 2))
    return CostCurve(levels, np.stack(costs, -1), np.stack(errors, -1), np.array(log_errors))


def bound_slope(beta: int, levels: Sequence[int]) -> float:
    """The cost slope over `levels` of the theorem's bound, sum_l h_l^(beta / 2) / N_l."""
    bounds, costs = [], []
    for finest in levels:
        particles, h = np.array(multilevel_particles(finest, beta)), 0.5 ** np.arange(finest + 1)
        bounds.append((h ** (beta / 2) / particles).sum())
        costs.append((particles / h).sum() + (particles / (2 * h))[1:].sum())  # fine and coarse
    return float(log_log_slope(np.array(bounds), np.array(costs)))


def cost_ratio(plain: CostCurve, multilevel: CostCurve) -> np.ndarray:
    """The plain filter's cost over the multilevel one's, at the least MSE that both reach.

    Each curve is smoothed by a line through its last resolved points, three if it has them and
    two at least. The MSE is the noisy variable, so here it is the one regressed.
    """
    lines = []
    for curve in (plain, multilevel):
        kept = np.flatnonzero(curve.resolved)[-LEAST_RESOLVED_LEVELS:]
        if len(kept) < 2:
            return np.full(len(plain.mse), np.nan)
        cost, mse = curve.cost[:, kept], curve.mse[:, kept]
        slope = log_log_slope(cost, mse)
        with np.errstate(divide="ignore", invalid="ignore"):
            last_cost = np.log(cost[:, -1])
            last_mse = np.log(mse).mean(-1) + slope * (last_cost - np.log(cost).mean(-1))
        lines.append((last_cost, last_mse, np.where(slope < 0, slope, np.nan)))
    target = np.maximum(lines[0][1], lines[1][1])
    plain_cost, multilevel_cost = (cost + (target - mse) / slope for cost, mse, slope in lines)
    with np.errstate(over="ignore"):
        return np.exp(plain_cost - multilevel_cost)
