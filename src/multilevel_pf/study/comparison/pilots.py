"""What a design is chosen from: each level's exact bias, and variances from the study's own runs.

The pilots are the multilevel runs of the study's largest L, at the last n. They share no random
stream with the comparison. Variances are statistics in the sense of `analysis.summaries`.
"""

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..analysis.summaries import Runs
from ..runs.archive import Archive
from ..runs.reruns import log_scale

# Past the pilots' finest level, a pair's variance is extrapolated from this many levels.
_ANCHOR_LEVELS = 3


@dataclass(frozen=True, eq=False)
class Pilots:
    beta: int
    intervals: int  # a particle's Euler steps at level 0
    log_truth: float
    log_biases: list[float]  # log p^l - log p, from level 0 on
    plain_variances: np.ndarray  # N Var[log estimate], by level from 0 on
    pair_variances: np.ndarray  # N Var[log(fine / coarse)], by level from 1 on
    covariances: np.ndarray  # N Cov[log coarse, log(fine / coarse)], by level from 1 on

    @property
    def without_replicates(self) -> "Pilots":
        return replace(
            self,
            plain_variances=self.plain_variances[:1],
            pair_variances=self.pair_variances[:1],
            covariances=self.covariances[:1],
        )

    def level_ratio(self, level: int) -> float:
        """p^level / p. Past the grid's levels, the bias of the log halves with the step."""
        known = min(level, len(self.log_biases) - 1)
        return math.exp(self.log_biases[known] * 2.0 ** (known - level))

    def plain_variance(self, level: int) -> np.ndarray:
        return self.plain_variances[:, min(level, self.plain_variances.shape[1] - 1)]

    def pair_variance(self, level: int) -> np.ndarray:
        """Past the pilots' levels it falls at the theory's rate, beta / 2."""
        finest = self.pair_variances.shape[1]
        if level <= finest:
            return self.pair_variances[:, level - 1]
        levels = np.arange(1, finest + 1)[-_ANCHOR_LEVELS:]
        factors = 2.0 ** (self.beta / 2 * (levels - level)) / len(levels)
        return self.pair_variances[:, -_ANCHOR_LEVELS:] @ factors

    def difference_variance(self, level: int) -> np.ndarray:
        """N Var[(fine - coarse) / p], to first order in 1 / N.

        With r = p^l / p, that difference moves by (r_fine - r_coarse) log(coarse) plus
        r_fine log(fine / coarse). So shared noise cancels only where the levels' likelihoods agree.
        """
        fine = self.level_ratio(level)
        gap = fine - self.level_ratio(level - 1)
        variance = gap**2 * self.plain_variance(level - 1) + fine**2 * self.pair_variance(level)
        if level > self.covariances.shape[1]:
            return variance
        return variance + 2 * gap * fine * self.covariances[:, level - 1]


def unit_variances(runs: Runs) -> np.ndarray:
    """The plain variances, pair variances and covariances of multilevel runs, at their last n."""
    # A pair resamples by its coarse member's ESS, so that member is a plain filter.
    fine, coarse = runs.log_fine[1:, :, -1].T, runs.log_coarse[:, :, -1].T
    plain, pair = runs.variance(coarse), runs.variance(fine - coarse)
    covariance = (runs.variance(fine) - plain - pair) / 2
    return runs.particles[1:] * np.stack([plain, pair, covariance])


def read_pilots(archive: Archive, bootstrap_samples: int = 0) -> Pilots:
    manifest, settings = archive.manifest, archive.manifest["settings"]
    n, finest = max(archive.intervals(0)), settings["max_level"]
    exact = {
        row["level"]: float(row[f"log_likelihood_{n}"])
        for row in archive.table(0, "exact")
        if row["source"] == "grid"
    }
    levels = [str(level) for level in range(max(len(exact) - 1, finest + 1))]
    if missing := [level for level in [*levels, "inf"] if level not in exact]:
        raise ValueError(
            f"the comparison needs the exact bias of each level, but the grid filter gives "
            f"{manifest['name']} no value at level {missing[0]}; see its exact.log"
        )
    rows = pd.DataFrame(archive.table(0, "runs")).query(f"method == 'mlpf' and L == '{finest}'")
    rows = rows.astype({"level": int, "repetition": int}).sort_values(["level", "repetition"])

    def by_level(column: str) -> np.ndarray:
        return pd.to_numeric(rows[column]).to_numpy().reshape(finest + 1, -1, 1)

    fine, coarse = by_level(f"log_fine_{n}"), by_level(f"log_coarse_{n}")[1:]
    particles = by_level("particles")[:, 0, 0]
    seed = settings["seed"], zlib.crc32(f"{manifest['name']} pilots".encode())
    runs = Runs(fine, coarse, np.empty(0), particles, {}, seed, bootstrap_samples)
    log_truth = log_scale(archive)
    log_biases = [exact[level] - log_truth for level in levels]
    intervals = archive.intervals(0)[n]
    return Pilots(manifest["beta"], intervals, log_truth, log_biases, *unit_variances(runs))
