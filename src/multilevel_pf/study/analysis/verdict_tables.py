"""The verdicts, and the other measurements that the article quotes, as tidy tables."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..runs.formats import Json
from .causes import cause_rows, variance_rate_rows
from .claims import Claims
from .fits import growth_exponents, relative_variances
from .labels import EARLIER_N, ESTIMATORS, ShownModel
from .rates import Rows, gather
from .readings import reading_rows
from .summaries import Experiment, interval
from .verdicts import VERDICTS


def weigh_evidence(
    shown: Sequence[ShownModel],
    experiments: Mapping[tuple[str, int], Experiment],
    *,
    variance_at: Sequence[int],
    cost: str,
    reruns: Sequence[Json] = (),
) -> dict[str, pd.DataFrame]:
    """By the names of their files: `verdicts`, and the tables of results/<scale>/evidence/."""
    rows, reruns_of = {}, {record["model"]: record for record in reruns}
    for model in shown:
        datasets = {
            dataset: Claims(
                model, experiment, variance_at, cost, None if dataset else reruns_of.get(name)
            )
            for (name, dataset), experiment in sorted(experiments.items())
            if name == model.name
        }
        own = datasets[0]
        rows[model.name] = [
            *_verdict_rows(own),
            *(row for dataset, claims in datasets.items() for row in _slope_rows(claims, dataset)),
            *(
                row
                for dataset, claims in datasets.items()
                for row in variance_rate_rows(claims.experiment, dataset)
            ),
            *_sign_rows(own),
            *_growth_rows(own.experiment),
            *cause_rows(own),
            *reading_rows(own.experiment),
        ]
    return gather(rows)


def _verdict_rows(claims: Claims) -> Rows:
    for claim, condition, figure, outcome in claims.as_stated():
        judged = {"claim": claim, "verdict": VERDICTS[outcome], "condition": condition}
        yield "verdicts", {**judged, **figure.columns()}
    for claim, condition, figure, outcome in claims.everywhere():
        measured = {"claim": claim, "condition": condition, **figure.columns()}
        yield "checks", {**measured, "outcome": outcome.value}


def _slope_rows(claims: Claims, dataset: int) -> Rows:
    """Table 3 on each data set; on the study's own, also under each reference."""
    experiment, published = claims.experiment, claims.model.paper_slopes
    truths: dict[str, np.ndarray | None] = {"scored": None}
    particle, exact = experiment.reference("pf"), experiment.reference("grid", math.inf)
    if particle is not None and exact is not None:
        truths |= {"particle": particle, "exact": exact}
    for name, truth in truths.items():
        is_judged = name == "scored" and dataset == 0 and published
        for estimator in ESTIMATORS:
            for n in claims.descending_n:
                for fit in ("all", "resolved"):
                    key = {"dataset": dataset, "truth": name, "estimator": estimator, "n": n}
                    slope = claims.slope(estimator, n, fit, truth)
                    outcome = ""
                    if is_judged:
                        outcome = next(claims.published_slope(estimator, n, fit)).outcome.value
                    row = {**key, "fit": fit, **slope.columns("slope"), "outcome": outcome}
                    yield "slopes", row


def _sign_rows(claims: Claims) -> Rows:
    """How often the unbiased estimator is negative, and the bias of the one that never is."""
    experiment = claims.experiment
    for level, runs in sorted(experiment.multilevel.items()):
        negative = runs.is_negative().mean(axis=0)
        exact = experiment.reference("grid", level)
        if exact is None:
            exact = np.full(len(experiment.n), np.nan)
        # The unbiased estimate has a known mean and shares most of the noise, so subtract it.
        biased, unbiased = (runs.relative_estimate(name, exact) for name in ("biased", "unbiased"))
        bias = runs.mean(biased - unbiased)
        for n in claims.descending_n:
            at = experiment.n.index(n)
            columns = interval(bias[:, at]).columns("bias")
            yield "signs", {"L": level, "n": n, "negative": negative[at], **columns}


def _growth_rows(experiment: Experiment) -> Rows:
    last = relative_variances(experiment)[0, :, -1]
    for level, exponent in enumerate(growth_exponents(experiment, EARLIER_N[0]).T):
        columns = interval(exponent).columns("exponent")
        yield "growth", {"level": level, **columns, "last_variance": last[level]}
