"""How a problem's level differences behave, after Giles's convergence test for multilevel methods.

The difference at level l is D_l = log(fine / coarse), the term that the non-negative estimator
adds. At level 0 it is the log-likelihood itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .averages import jackknife_error, log_mean, log_means_without_each

_LARGEST_KURTOSIS = 0.25  # times the repeats: the variance is then known to only 50%
_LARGEST_INCONSISTENCY = 3


class LevelSummary(NamedTuple):
    level: int
    mean: float
    std_error: float
    variance: float
    kurtosis: float  # 3 for a normal difference
    consistency: float  # in standard errors; NaN at level 0
    cost: int  # Euler steps of one repeat


class Rate(NamedTuple):
    """NaN, with no levels, where fewer than two levels could be used."""

    value: float
    std_error: float
    levels: list[int]


class Rates(NamedTuple):
    alpha: Rate  # |mean| ~ 2^(-alpha l)
    beta: Rate  # variance ~ 2^(-beta l)
    gamma: Rate  # cost ~ 2^(gamma l)


def summarise(fine: np.ndarray, coarse: np.ndarray, costs: Sequence[int]) -> list[LevelSummary]:
    """From log-likelihoods `fine` (L + 1, repeats) and `coarse` (L, repeats), which starts at 1."""
    summaries = []
    for level, cost in enumerate(costs):
        differences = fine[level] - coarse[level - 1] if level else fine[0]
        deviations = differences - differences.mean()
        spread = float(np.mean(deviations**2))
        variance = float(differences.var(ddof=1))
        summaries.append(
            LevelSummary(
                level=level,
                mean=float(differences.mean()),
                std_error=math.sqrt(variance / len(differences)),
                variance=variance,
                kurtosis=float(np.mean((deviations**2 / spread) ** 2)) if spread else math.nan,
                consistency=_consistency(coarse[level - 1], fine[level - 1]) if level else math.nan,
                cost=cost,
            )
        )
    return summaries


def _consistency(coarse: np.ndarray, fine_below: np.ndarray) -> float:
    """The sum telescopes only if both estimate one likelihood: how far apart are they?"""
    gap = float(log_mean(coarse) - log_mean(fine_below))
    error = math.hypot(
        *(jackknife_error(log_means_without_each(logs)) for logs in (coarse, fine_below))
    )
    if error == 0:
        return 0.0 if math.isclose(gap, 0, abs_tol=1e-9) else math.copysign(math.inf, gap)
    return gap / error


def fit_rates(summaries: Sequence[LevelSummary], repeats: int) -> Rates:
    """Least squares over levels 1 and up; for alpha, those whose mean is two errors from 0."""
    pairs = summaries[1:]
    resolved = [pair for pair in pairs if abs(pair.mean) > 2 * pair.std_error]
    varying = [pair for pair in pairs if pair.variance > 0]
    return Rates(
        alpha=_growth([(p.level, 1 / abs(p.mean), p.std_error / abs(p.mean)) for p in resolved]),
        beta=_growth(
            [
                (p.level, 1 / p.variance, math.sqrt(max(p.kurtosis - 1, 0) / repeats))
                for p in varying
            ]
        ),
        gamma=_growth([(p.level, p.cost, 0.0) for p in pairs if p.cost]),
    )


def _growth(points: list[tuple[int, float, float]]) -> Rate:
    """The slope of log2(value) on level, from independent (level, value, relative error)."""
    if len(points) < 2:
        return Rate(math.nan, math.nan, [])
    levels, values, errors = np.array(points).T
    centred = levels - levels.mean()
    weights = centred / np.sum(centred**2)
    std_error = float(np.linalg.norm(weights * errors)) / math.log(2)
    return Rate(float(weights @ np.log2(values)), std_error, [int(level) for level in levels])


def level_doubts(levels: Sequence[LevelSummary], repeats: int) -> list[str]:
    doubts = [
        f"level {own.level} fails the consistency check by {abs(own.consistency):.1f} standard "
        "errors; raise particles and repeats"
        for own in levels
        if abs(own.consistency) > _LARGEST_INCONSISTENCY
    ]
    if heavy := [str(own.level) for own in levels if own.kurtosis > _LARGEST_KURTOSIS * repeats]:
        doubts.append(
            f"too few repeats for the kurtosis at level {', '.join(heavy)}: "
            "the variance there is uncertain; raise repeats"
        )
    return doubts
