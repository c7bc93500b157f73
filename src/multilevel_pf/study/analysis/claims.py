"""The paper's claims, each as a list of checks: first as stated, then under easier conditions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from . import verdicts
from .fits import cost_curve, cost_ratio, coupling_measure, coupling_rate, growth_exponents
from .labels import COSTS, EARLIER_N, ESTIMATORS, ShownModel, shown_n, typical_n
from .summaries import NO_INTERVAL, Experiment, Interval, interval
from .verdicts import Check, Outcome

_FITS = {"all": "all levels", "finest": "finest levels"}


def slope_condition(n: int, fit: str) -> str:
    return f"n = {n}, {fit} L"


def growth_condition(least_n: int) -> str:
    return f"n ≥ {least_n}"


@dataclass(frozen=True)
class Claims:
    """The checks of one of the paper's models."""

    entry: ShownModel
    experiment: Experiment
    variance_at: Sequence[int]
    cost: str

    def checks(self) -> dict[str, list[Check]]:
        """By claim. A claim that does not concern this model is left out."""
        checks = {
            "variance_rate": self.rate("difference"),
            "decoupling_rate": self.rate("decoupling"),
            "same_rate": self.same_rate_at_every_n(),
            **{f"slope_{name}": self.published_slope(name) for name in ESTIMATORS},
            **{
                f"advantage_{name}_{cost}": self.advantage(name, cost)
                for cost in COSTS
                for name in ("unbiased", "biased")
            },
            "unbiased": self.unbiasedness(),
            "reference": self.reference_is_good_enough(),
            "growth_plain": self.linear_growth(slice(0, 1)),
            "growth_pairs": self.linear_growth(slice(1, None)),
        }
        return {claim: found for claim, found in checks.items() if found}

    @property
    def descending_n(self) -> list[int]:
        last = self.experiment.n[-1]
        return shown_n([*EARLIER_N, last], last)[::-1]

    def rate(self, measure: str) -> list[Check]:
        if self.entry.paper_rate is None:
            return []
        n = typical_n(shown_n(self.variance_at, self.experiment.n[-1]))
        by_level = coupling_measure(self.experiment, measure, n)
        rates = {fit: interval(coupling_rate(by_level, fit)) for fit in _FITS}
        return [
            Check(f"n = {n}, {_FITS[fit]}", rate, verdicts.is_about(rate, self.entry.paper_rate))
            for fit, rate in rates.items()
        ]

    def same_rate_at_every_n(self) -> list[Check]:
        """The figure is the largest deciding change of the rate, from the first n to another."""
        shown, checks = shown_n(self.variance_at, self.experiment.n[-1]), []
        for measure, fit, condition in (
            ("difference", "all", _FITS["all"]),
            ("difference", "finest", _FITS["finest"]),
            ("log_ratio", "all", f"log ratio, {_FITS['all']}"),
        ):
            first, *later = (
                coupling_rate(coupling_measure(self.experiment, measure, n), fit) for n in shown
            )
            changes = [interval(rate - first) for rate in later]
            outcome = verdicts.all_agree(verdicts.is_about(change, 0) for change in changes)
            deciding = [change for change in changes if verdicts.is_about(change, 0) is outcome]
            largest = max(deciding, key=lambda change: abs(change.value), default=NO_INTERVAL)
            checks.append(Check(condition, largest, outcome))
        return checks

    def slope(self, estimator: str, n: int, fit: str, truth: np.ndarray | None = None) -> Interval:
        return interval(cost_curve(self.experiment, estimator, n, self.cost, truth).slope(fit))

    def slope_check(self, estimator: str, n: int, fit: str) -> Check:
        """The paper gives no errors. We lend it ours from the smallest n, where ours is least."""
        lent = self.slope(estimator, self.descending_n[-1], "resolved").half_width
        slope, published = self.slope(estimator, n, fit), self.entry.paper_slopes[estimator]
        outcome = verdicts.matches_published(slope, published, 0.0 if math.isnan(lent) else lent)
        return Check(slope_condition(n, fit), slope, outcome)

    def published_slope(self, estimator: str) -> list[Check]:
        if not self.entry.paper_slopes:
            return []
        fits = [(self.experiment.n[-1], "all"), *((n, "resolved") for n in self.descending_n)]
        return [self.slope_check(estimator, n, fit) for n, fit in fits]

    def advantage(self, estimator: str, cost: str) -> list[Check]:
        checks = []
        for n in self.descending_n:
            curves = (cost_curve(self.experiment, name, n, cost) for name in ("pf", estimator))
            ratio = interval(cost_ratio(*curves))
            checks.append(Check(f"n = {n}", ratio, verdicts.exceeds_one(ratio)))
        return checks

    def mean_over_exact(self, estimator: str, level: int, n: int) -> Interval:
        """The mean of an estimate over the exact p^L, give or take a few standard errors."""
        exact = self.experiment.reference("grid", level)
        if exact is None:
            return NO_INTERVAL
        runs = self.experiment.runs(estimator)[level]
        ratios = runs.relative_estimate(estimator, exact)[:, self.experiment.n.index(n)]
        mean, error = ratios.mean(), ratios.std(ddof=1) / math.sqrt(len(ratios))
        reach = verdicts.UNBIASEDNESS_ERRORS * error
        return Interval(mean, mean - reach, mean + reach)

    def unbiasedness(self) -> list[Check]:
        means = {
            n: self.mean_over_exact("unbiased", self.experiment.finest, n)
            for n in self.descending_n
        }
        return [Check(f"n = {n}", mean, verdicts.is_one(mean)) for n, mean in means.items()]

    def reference_is_good_enough(self) -> list[Check]:
        """The figure is the error of the log reference; the test is whether Table 3 notices it."""
        particle = self.experiment.reference("pf")
        errors = self.experiment.reference("pf", column="std_error")
        exact = self.experiment.reference("grid", math.inf)
        if particle is None or errors is None or exact is None:
            return []
        quantile = stdtrit(self.entry.design["settings"]["reference"]["repetitions"] - 1, 0.975)
        checks = []
        for n in self.descending_n:
            outcomes = [
                verdicts.is_unmoved(
                    self.slope(estimator, n, fit, exact),
                    self.slope(estimator, n, fit, particle).value,
                )
                for estimator in ESTIMATORS
                for fit in ("all", "resolved")
            ]
            # A slope that does not exist cannot move.
            outcome = verdicts.all_agree(set(outcomes) - {Outcome.OPEN})
            at = self.experiment.n.index(n)
            error, reach = particle[at] - exact[at], quantile * errors[at]
            checks.append(Check(f"n = {n}", Interval(error, error - reach, error + reach), outcome))
        return checks

    def linear_growth(self, levels: slice) -> list[Check]:
        """The figure is the mean, over the levels, of the exponent of n."""
        checks = []
        for least in EARLIER_N:
            exponent = interval(growth_exponents(self.experiment, least)[:, levels].mean(axis=-1))
            checks.append(Check(growth_condition(least), exponent, verdicts.is_about(exponent, 1)))
        return checks
