"""Counts that the data call for, and that no particle reaches.

Particles that have all died out agree with each other, so no spread between filters shows what
they miss. It shows in the data instead, which a count just beyond theirs would explain far better.
"""

import math

import numpy as np

from ..._filters.running import History
from ..._problem.problem import Problem

MOST_NUMBERS = 2**23  # in a history
_CROWD = 8  # particles. If fewer are at the edge, filters differ, and so show their error
_SHIFTS = np.outer([-1, 1], 2 ** np.arange(12)).ravel()


def _gains(problem: Problem, history: History, c: int) -> np.ndarray:
    """In each observation's log density, for each shift of the count that has most of the weight.

    There is none unless many particles have that count, and none has one beyond it.
    """
    series, states = problem.series, history.states[:, 0]
    weights = np.exp(history.log_weights[:, 0] - history.log_weights[:, 0].max(axis=1)[:, None])
    found = np.full((len(states), len(_SHIFTS)), -math.inf)
    is_observed = ~np.isnan(series.values[:, problem.course.exact_width :]).all(axis=1)
    found[~is_observed] = 0.0
    for side, edges in ((-1, states[:, c].min(axis=1)), (1, states[:, c].max(axis=1))):
        is_at_edge = states[:, c] == edges[:, None]
        is_piled = np.sum(weights * is_at_edge, axis=1) > weights.sum(axis=1) / 2
        for row in np.flatnonzero(is_observed & is_piled & (is_at_edge.sum(axis=1) >= _CROWD)):
            shifted = np.tile(
                states[row, :, np.argmax(weights[row] * is_at_edge[row])], (1 + len(_SHIFTS), 1)
            )
            shifted[1:, c] += _SHIFTS
            logs = problem.log_densities(series.values[row], shifted.T, series.stamps[row])
            is_beyond = (side * _SHIFTS > 0) & (shifted[1:, c] >= 0) & (logs[1:] < math.inf)
            found[row, is_beyond] = (logs[1:] - logs[0])[is_beyond]
    return found


def missed_gain(problem: Problem, history: History) -> tuple[float, str]:
    """The most that a run of observations would gain by one shift of one count; and where."""
    best = 0.0, ""
    for c in sorted(problem.code.counts.intersection(problem.code.weighed)):
        totals = np.zeros(len(_SHIFTS))
        with np.errstate(invalid="ignore"):
            for row, gains in enumerate(_gains(problem, history, c)):
                totals = np.fmax(totals + gains, 0.0)
                if totals.max() > best[0]:
                    edge = (np.max if _SHIFTS[totals.argmax()] > 0 else np.min)(
                        history.states[row, 0, c]
                    )
                    name, time = problem.state.labels[c], problem.series.times[row]
                    best = float(totals.max()), f"{name} beyond {edge:.0f} at time {time:.6g}"
    return best
