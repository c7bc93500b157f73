"""Whether simulated observations are of the same kind as those that the model weighs."""

import numpy as np
from scipy.special import chdtrc

from .._model.errors import ModelError
from .._model.simulation import observe_each
from .._problem.problem import Problem
from .._support.seeds import Key, generator
from .draws import Draws

_DRAWS, _GRID = 1000, 2000
_EDGES = 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99  # quantiles. Censored values lie on the outer ones
_SIGNIFICANCE = 1e-8


def _is_rejected(
    problem: Problem, state: np.ndarray, time: float, column: int, drawn: np.ndarray
) -> bool:
    """Pearson's test of the draws against the density's shape, so its constants do not matter."""
    edges = np.unique(np.quantile(drawn, _EDGES, method="lower"))
    inside = drawn[(edges[0] < drawn) & (drawn < edges[-1])]
    if len(edges) < 3 or len(inside) < _DRAWS / 10:
        return False
    if (inside % 1 == 0).all() and edges[-1] - edges[0] <= _GRID:
        grid = np.arange(np.floor(edges[0]) + 1, edges[-1])
        widths = np.ones(len(grid))
    elif len(np.unique(inside)) < len(inside) / 2:  # they are rounded
        return False
    else:
        knots = np.interp(np.linspace(0, len(edges) - 1, _GRID + 1), range(len(edges)), edges)
        grid, widths = (knots[1:] + knots[:-1]) / 2, np.diff(knots)
    rows = np.full((problem.series.values.shape[1], len(grid)), np.nan)
    rows[column] = grid
    (logs,) = problem.log_density_table(rows, state[:, None], time)
    if np.isnan(logs).any() or logs.min() == logs.max():  # it cannot weigh this column alone
        return False
    masses = np.histogram(grid, edges, weights=np.exp(logs - logs.max()) * widths)[0]
    expected, counts = len(inside) * masses / masses.sum(), np.histogram(inside, edges)[0]
    statistic = np.sum((counts - expected) ** 2 / np.maximum(expected, 5))
    return bool(chdtrc(len(counts) - 1, statistic) < _SIGNIFICANCE)


def disagreement(found: Draws, key: Key) -> list[str]:
    """A doubt, if `observe` does not draw from `log_density`. They see the same state and time."""
    problem, states = found.batches[0][0].rescaled(()), found.batches[0][1]
    model, series, rng = problem.model, problem.series, generator(key, "agreement")
    if not (model.observe and model.log_density) or len(problem.code.observed):
        return []
    wrong = set(range(series.values.shape[1]))
    for share in (0.0, 0.5, 1.0):  # at some rows, a covariate may mark a value as censored
        state = states[int(share * (len(states) - 1)), :, 0]
        time = series.stamps[int(share * (len(series.stamps) - 1))]
        try:
            cloud, p = np.tile(state, (_DRAWS, 1)), problem.p_at(time)
            drawn = np.reshape(observe_each(model, problem.state, cloud, p, rng, ""), (_DRAWS, -1))
        except ModelError:
            return []
        own = (c for c in wrong if c < drawn.shape[1] and np.isfinite(drawn[:, c]).all())
        if not (
            wrong := {c for c in own if _is_rejected(problem, state, time, c, 1.0 * drawn[:, c])}
        ):
            return []
    return [
        f"observe does not draw {series.labels[min(wrong)]} from log_density, so simulated "
        "observations are not those of the model that is fitted; look for a variance that is used "
        "as a standard deviation, or give the model a measure in place of both"
    ]


def uncensored(label: str, observed: np.ndarray, simulated: np.ndarray) -> list[str]:
    """A doubt, if a column's values pile up at one of their ends, and simulated ones do not.

    Zero is no such limit: a model that goes below it is rightly found wanting.
    """
    values, counts = np.unique(observed, return_counts=True)
    for end, is_beyond in ((0, np.less), (-1, np.greater)) if len(values) else ():
        is_a_pile = values[end] and counts[end] > 2 * counts[1:-1].max(
            initial=len(observed) // 50 + 1
        )
        if is_a_pile and is_beyond(simulated, values[end]).sum() > (simulated == values[end]).sum():
            return [
                f"{counts[end]} values of {label} are {values[end]:g}, as if censored at that "
                "limit, but the simulated ones go beyond it, so their quantiles cannot be "
                "compared; use Censored in measure, or let observe censor as the data are"
            ]
    return []
