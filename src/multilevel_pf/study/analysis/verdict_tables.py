"""The verdicts, and the other measurements that the article quotes, as tidy tables."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .causes import cause_rows
from .claims import Claims
from .fits import growth_exponents, relative_variances
from .labels import EARLIER_N, ESTIMATORS, ShownModel
from .rates import Row, Rows, gather
from .summaries import Experiment, interval
from .verdicts import Check, decide


def weigh_evidence(
    shown: Sequence[ShownModel],
    experiments: Mapping[tuple[str, int], Experiment],
    *,
    variance_at: Sequence[int],
    cost: str,
) -> dict[str, pd.DataFrame]:
    """verdicts, checks, slopes, signs, growth, and the tables of `cause_rows`."""
    rows = {}
    for entry in shown:
        datasets = {
            dataset: Claims(entry, experiment, variance_at, cost)
            for (model, dataset), experiment in sorted(experiments.items())
            if model == entry.name
        }
        rows[entry.name] = [
            *_verdict_rows(datasets[0]),
            *(row for dataset, claims in datasets.items() for row in _slope_rows(claims, dataset)),
            *_sign_rows(datasets[0]),
            *_growth_rows(datasets[0].experiment),
            *cause_rows(datasets[0]),
        ]
    return gather(rows)


def _verdict_rows(claims: Claims) -> Rows:
    def columns(check: Check) -> Row:
        return {"condition": check.condition, **check.figure.columns()}

    for claim, checks in claims.checks().items():
        verdict, deciding = decide(checks)
        yield "verdicts", {"claim": claim, "verdict": verdict.value, **columns(deciding)}
        for check in checks:
            yield "checks", {"claim": claim, **columns(check), "outcome": check.outcome.value}


def _slope_rows(claims: Claims, dataset: int) -> Rows:
    """Table 3 on each data set; on the study's own, also under each reference."""
    experiment = claims.experiment
    truths: dict[str, np.ndarray | None] = {"scored": None}
    particle, exact = experiment.reference("pf"), experiment.reference("grid", math.inf)
    if particle is not None and exact is not None:
        truths |= {"particle": particle, "exact": exact}
    for name, truth in truths.items():
        is_judged = name == "scored" and dataset == 0 and claims.entry.paper_slopes
        for estimator in ESTIMATORS:
            for n in claims.descending_n:
                for fit in ("all", "resolved"):
                    key = {"dataset": dataset, "truth": name, "estimator": estimator, "n": n}
                    slope = claims.slope(estimator, n, fit, truth).columns("slope")
                    outcome = claims.slope_check(estimator, n, fit).outcome if is_judged else ""
                    yield "slopes", {**key, "fit": fit, **slope, "outcome": str(outcome)}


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
