"""The tidy tables as arrays, and statistics over repetitions with their bootstrap.

A statistic is an array whose first axis holds the estimate and then its bootstrap replicates. Any
function of statistics is then a statistic too, and `interval` reads off its uncertainty.
"""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._filters.telescoping import non_negative_estimate, unbiased_estimate
from .labels import COSTS
from .table_files import read_csv


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def columns(self, name: str = "value") -> dict[str, object]:
        return {name: self.value, "ci_low": self.low, "ci_high": self.high}


NO_INTERVAL = Interval(math.nan, math.nan, math.nan)


def interval(statistic: np.ndarray) -> Interval:
    """The estimate and its 95% percentile interval, from the replicates that define it."""
    replicates = statistic[1:][np.isfinite(statistic[1:])]
    if not np.isfinite(statistic[0]) or replicates.size == 0:
        return NO_INTERVAL
    low, high = np.quantile(replicates, [0.025, 0.975])
    return Interval(float(statistic[0]), float(low), float(high))


@dataclass(frozen=True, eq=False)
class Runs:
    """The repetitions of one method at one L. Arrays are (level, repetition, n)."""

    log_fine: np.ndarray
    log_coarse: np.ndarray  # levels 1 to L, as is same_index
    same_index: np.ndarray
    particles: np.ndarray  # (level,)
    costs: dict[str, np.ndarray]  # (repetition, n), summed over the levels
    bootstrap_seed: tuple[int, ...]
    bootstrap_samples: int

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The statistic that averages `values` over their first axis, the repetitions."""
        with np.errstate(invalid="ignore"):
            return np.tensordot(self._counts, values, axes=1) / len(values)

    def variance(self, values: np.ndarray) -> np.ndarray:
        """The sample variance over the first axis."""
        with np.errstate(invalid="ignore", over="ignore"):
            centred = values - values.mean(axis=0)
            spread = np.maximum(self.mean(centred**2) - self.mean(centred) ** 2, 0)
        return spread * len(values) / (len(values) - 1)

    def log_estimate(self) -> np.ndarray:
        """(repetition, n): the log of the non-negative estimator, which a plain filter's is too."""
        return non_negative_estimate(self.log_fine, self.log_coarse)

    def relative_estimate(self, estimator: str, log_truth: np.ndarray) -> np.ndarray:
        """(repetition, n): the estimate of p(y_1:n) over its true value."""
        if estimator != "unbiased":
            return np.exp(self.log_estimate() - log_truth)
        sign, log_abs = unbiased_estimate(self.log_fine, self.log_coarse)
        return sign * np.exp(log_abs - log_truth)

    def log_size(self, estimator: str) -> np.ndarray:
        """(repetition, n): the log of the estimate's absolute value."""
        if estimator != "unbiased":
            return self.log_estimate()
        return unbiased_estimate(self.log_fine, self.log_coarse)[1]

    def is_negative(self) -> np.ndarray:
        """(repetition, n). From the sign, since the relative estimate can underflow to zero."""
        return unbiased_estimate(self.log_fine, self.log_coarse).sign < 0

    @cached_property
    def _counts(self) -> np.ndarray:
        """How often each replicate draws each repetition; the first row is the sample itself."""
        samples, size = self.bootstrap_samples, self.log_fine.shape[1]
        draws = np.random.default_rng(self.bootstrap_seed).integers(size, size=(samples, size))
        cells = (draws + size * np.arange(samples)[:, None]).ravel()
        counts = np.bincount(cells, minlength=samples * size).reshape(samples, size)
        return np.vstack([np.ones(size), counts]).astype(np.min_scalar_type(size))


@dataclass(frozen=True, eq=False)
class Experiment:
    """Every run of one model on one data set."""

    n: list[int]
    plain: dict[int, Runs]  # by L
    multilevel: dict[int, Runs]
    references: pd.DataFrame

    def runs(self, estimator: str) -> dict[int, Runs]:
        return self.plain if estimator == "pf" else self.multilevel

    @property
    def finest(self) -> int:
        return max(self.multilevel)

    @cached_property
    def truth(self) -> np.ndarray:
        """log p(y_1:n) at each n, from the reference that the config scores against."""
        return self.references[self.references["scored"]]["log_likelihood"].to_numpy()

    def reference(
        self, source: str, level: float | None = None, column: str = "log_likelihood"
    ) -> np.ndarray | None:
        """A column of one reference at each n, if the study has that reference."""
        rows = self.references[self.references["source"] == source]
        if level is not None:
            rows = rows[rows["level"] == level]
        return rows[column].to_numpy() if len(rows) else None


def read_experiments(
    runs_file: str | Path, references_file: str | Path, *, seed: int, bootstrap_samples: int
) -> dict[tuple[str, int], Experiment]:
    """By model and data set."""
    references = read_csv(references_file).sort_values("n")
    table = read_csv(runs_file).sort_values(["level", "repetition", "n"])

    experiments = {}
    for model, dataset in references[["model", "dataset"]].drop_duplicates().to_numpy():
        own = references[(references["model"] == model) & (references["dataset"] == dataset)]
        experiments[model, dataset] = Experiment(sorted(set(own["n"].tolist())), {}, {}, own)
    for _, rows in table.groupby(["model", "dataset", "method", "L"]):
        model, dataset, method, finest = (
            rows[column].iloc[0] for column in ("model", "dataset", "method", "L")
        )
        # Keyed by name, so that a model's intervals do not depend on which others were run.
        key = (seed, zlib.crc32(f"{model} {method}".encode()), int(dataset), int(finest))
        experiments[model, dataset].runs(method)[int(finest)] = _runs(rows, key, bootstrap_samples)
    return experiments


def _runs(rows: pd.DataFrame, bootstrap_seed: tuple[int, ...], bootstrap_samples: int) -> Runs:
    shape = [rows[axis].nunique() for axis in ("level", "repetition", "n")]

    def array(column: str) -> np.ndarray:
        return rows[column].to_numpy(float).reshape(shape)

    return Runs(
        log_fine=array("log_fine"),
        log_coarse=array("log_coarse")[1:],
        same_index=array("same_index")[1:],
        particles=array("particles")[:, 0, 0],
        costs={cost: array(cost).sum(axis=0) for cost in COSTS},
        bootstrap_seed=bootstrap_seed,
        bootstrap_samples=bootstrap_samples,
    )
