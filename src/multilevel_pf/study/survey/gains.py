"""The *gain* of a multilevel design: the best plain filter's cost over its own, at one error."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ..analysis.labels import COSTS
from ..analysis.rates import Row, Rows
from ..analysis.summaries import Interval, interval
from ..comparison.designs import least_steps
from ..comparison.pilots import Pilots
from ..comparison.results import costs_at_target, describe, relative_rmse
from .tables import Survey
from .trials import head_to_head


def spread_of(values: Sequence[float] | np.ndarray) -> Row:
    """Over data sets."""
    return dict(zip(("q05", "median", "q95"), np.quantile(values, [0.05, 0.5, 0.95]), strict=True))


def gain_rows(survey: Survey) -> Rows:
    """gains and gain_spread, which are projected; head_to_head and projection, which test that."""
    drawn = range(1, survey.settings["datasets"] + 1)
    pilots = [survey.pilots(dataset).without_replicates for dataset in [0, *drawn]]
    plain = np.array([_least_steps(survey, "plain", each)[0] for each in pilots])
    for method in ("best", "unbiased"):
        gains = plain / [_least_steps(survey, method, each)[0] for each in pilots]
        for dataset, gain in enumerate(gains):
            yield "gains", {"method": method, "dataset": dataset, "value": gain}
        shares = {"above_1": np.mean(gains[1:] > 1), "above_study": np.mean(gains[1:] >= gains[0])}
        yield "gain_spread", {"method": method, **spread_of(gains[1:]), "study": gains[0], **shares}

    measured = [row for k in range(survey.settings["compared"] + 1) for row in _met(survey, k)]
    yield from (("head_to_head", row) for row in measured)
    for cost in COSTS:
        own = [row for row in measured if row["dataset"] and row["cost"] == cost]
        yield "projection", {"cost": cost, **_summary(own)}


def _least_steps(survey: Survey, method: str, pilots: Pilots) -> np.ndarray:
    settings = survey.settings
    return least_steps(method, pilots, settings["target"], settings["least_particles"])


def _met(survey: Survey, dataset: int) -> list[Row]:
    """The measured gain of each multilevel design that ran on this data set."""
    rows, costs, steps = [], {}, {}
    for name, design in head_to_head(survey, dataset).items():  # the plain filter comes first
        runs, pilots = (
            survey.trial(name, dataset),
            survey.pilots(dataset, is_sorted=name == "sorted"),
        )
        estimator = "unbiased" if name == "unbiased" else "biased"
        costs[name] = costs_at_target(runs, estimator, design, pilots, survey.settings["target"])
        steps[name] = design.steps(pilots)
        if name == "plain":
            plain_level = design.finest
            continue
        case = {"dataset": dataset, "method": name, "plain_level": plain_level, **describe(design)}
        case |= {"rmse": relative_rmse(runs, estimator, pilots)[0]}
        case |= {"projected": steps["plain"] / steps[name]}
        for cost in COSTS:
            gain = interval(costs["plain"][cost] / costs[name][cost])
            rows.append({**case, "cost": cost, **gain.columns()})
    return rows


def _geometric_mean(values: np.ndarray) -> Interval:
    """With Student's interval, which covers a change of data sets."""
    logs = np.log(values)
    reach = stats.t.isf(0.025, len(logs) - 1) * stats.sem(logs)
    return Interval(*np.exp(logs.mean() + np.array([0, -reach, reach])))


def _summary(rows: list[Row]) -> Row:
    gains, lows, highs, projected = (
        np.array([row[name] for row in rows])
        for name in ("value", "ci_low", "ci_high", "projected")
    )
    over_projected = _geometric_mean(gains / projected)
    return {
        "datasets": len(rows),
        **_geometric_mean(gains).columns(),
        **dict(zip(("over_projected", "over_low", "over_high"), over_projected, strict=True)),
        "covered": int(np.sum((lows <= projected) & (projected <= highs))),
    }
