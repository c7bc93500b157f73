"""What a unit's paths say of its `effects`, and the table of those for a panel."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.occasions import occasion_starts
from .._model.arguments import OCCASION
from .._problem.problem import Problem
from .._support.lattice import normal_points

if TYPE_CHECKING:
    import pandas as pd

    from .results import Paths

_FROM_THE_PRIOR = 256


def _skews(draws: np.ndarray) -> np.ndarray:
    return np.abs(np.mean((draws - draws.mean(axis=0)) ** 3, axis=0)) / draws.std(axis=0) ** 3


def standardised_means(problem: Problem, draws: np.ndarray) -> np.ndarray:
    """Each effect's mean, in the prior's standard deviations. A skewed one is taken as a
    logarithm."""
    if problem.start.is_exact:
        z = normal_points(_FROM_THE_PRIOR // 2, np.full(problem.start.count, 0.5))
        # Whitened and mirrored, the points give a normal effect its exact mean and spread.
        z = z @ np.linalg.inv(np.linalg.cholesky(z.T @ z / len(z))).T
        prior = problem.own_starts(np.vstack([z, -z]))[0]
    else:
        prior = problem.draw_start(0, 8 * _FROM_THE_PRIOR).T
    prior = prior[:, -draws.shape[1] :]
    is_log = _skews(np.log(prior)) < _skews(prior)
    prior, draws = (np.where(is_log, np.log(each), each) for each in (prior, draws))
    return (draws.mean(axis=0) - prior.mean(axis=0)) / prior.std(axis=0)


def effects_table(units: Mapping[Any, "Paths"]) -> "pd.DataFrame":
    import pandas as pd

    from .results import summarised

    form, rows, index = next(iter(units.values()))._form, [], []
    count, each = len(form.effects), len(form.occasion_effects)
    scores: dict[str, list[float]] = {name: [] for name in (*form.effects, *form.occasion_effects)}
    for unit, paths in units.items():
        assert paths._hidden is not None
        starts = occasion_starts(paths._series) if each else np.zeros(1)
        for k, start in enumerate(starts.tolist()):
            places = [*range(count), *range(count + k * each, count + (k + 1) * each)]
            row: dict[str, Any] = {}
            for name, c in zip(scores, places, strict=True):
                row |= summarised(name, paths._hidden[:, -1, c]) | {f"{name}_shrinkage": np.nan}
                scores[name] += [paths._standardised[c]] * (c >= count or not k)
            rows.append(row)
            index.append((unit, paths._series.context(start)[OCCASION]) if each else unit)
    labels = (
        pd.MultiIndex.from_tuples(index, names=["unit", OCCASION])
        if each
        else pd.Index(index, name="unit", tupleize_cols=False)
    )
    shrinkage = {f"{name}_shrinkage": 1 - pd.Series(own).std() for name, own in scores.items()}
    return pd.DataFrame(rows, labels).assign(**shrinkage)
