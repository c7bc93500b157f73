"""The points of the figures and the rates fitted to them, as tidy tables."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from .fits import MEASURES, cost_curve, coupling_measure, coupling_rate
from .labels import EARLIER_N, ESTIMATORS, ShownModel, shown_n
from .summaries import Experiment, interval

Row = dict[str, object]
Rows = Iterator[tuple[str, Row]]  # each with the name of its table


def fit_rates(
    shown: Sequence[ShownModel],
    experiments: Mapping[tuple[str, int], Experiment],
    *,
    variance_at: Sequence[int],
    cost: str,
) -> dict[str, pd.DataFrame]:
    """coupling_points, coupling_rates, cost_points and cost_slopes, on the study's data sets."""
    rows = {}
    for model in shown:
        experiment = experiments[model.name, 0]
        coupling = _coupling_rows(experiment, variance_at)
        rows[model.name] = [*coupling, *_cost_rows(model, experiment, cost)]
    return gather(rows)


def gather(rows_by_model: Mapping[str, Sequence[tuple[str, Row]]]) -> dict[str, pd.DataFrame]:
    """Rows, each with the name of its table, as tables whose first column is the model."""
    tables: dict[str, list[Row]] = {}
    for model, named_rows in rows_by_model.items():
        for table, row in named_rows:
            tables.setdefault(table, []).append({"model": model, **row})
    return {name: pd.DataFrame(rows) for name, rows in tables.items()}


def _coupling_rows(experiment: Experiment, variance_at: Sequence[int]) -> Rows:
    for measure in MEASURES:
        for n in shown_n(variance_at, experiment.n[-1]):
            key = {"measure": measure, "n": n}
            by_level = coupling_measure(experiment, measure, n)
            for level, statistic in enumerate(by_level.T, start=1):
                point = interval(statistic).columns("value")
                yield "coupling_points", {**key, "level": level, "h": 0.5**level, **point}
            for fit in ("all", "finest"):
                rate = interval(coupling_rate(by_level, fit)).columns("rate")
                yield "coupling_rates", {**key, "fit": fit, **rate}


def _cost_rows(model: ShownModel, experiment: Experiment, cost: str) -> Rows:
    last = experiment.n[-1]
    for estimator in ESTIMATORS:
        for n in shown_n([*EARLIER_N, last], last):
            key = {"estimator": estimator, "n": n}
            curve = cost_curve(experiment, estimator, n, cost)
            for index, level in enumerate(curve.levels):
                point = {
                    "L": level,
                    "cost": curve.cost[0, index],
                    **interval(curve.mse[:, index]).columns("mse"),
                    "mse_of_log": curve.log_mse[index],
                    "resolved": curve.resolved[index],
                }
                yield "cost_points", {**key, **point}
            for fit in ("all", "resolved"):
                slope = interval(curve.slope(fit)).columns("slope")
                paper = model.paper_slopes.get(estimator, float("nan"))
                yield "cost_slopes", {**key, "fit": fit, **slope, "paper_slope": paper}
