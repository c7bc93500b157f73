"""A model's survey as two tables, and the statistics that are read from them."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..analysis.labels import COSTS
from ..analysis.summaries import Runs
from ..comparison.pilots import Pilots, read_pilots, unit_variances
from ..runs.archive import Archive
from ..runs.formats import Json


def name_key(name: str) -> int:
    return zlib.crc32(name.encode())


@dataclass(frozen=True, eq=False)
class Survey:
    """paper/runs/README.md describes the columns of `biases` and `runs`."""

    study: Archive
    settings: Json
    biases: pd.DataFrame
    runs: pd.DataFrame
    bootstrap_samples: int = 0

    @property
    def last_n(self) -> int:
        return max(self.study.intervals(0))

    @cached_property
    def study_pilots(self) -> Pilots:
        return read_pilots(self.study, self.bootstrap_samples)

    def trial(self, name: str, dataset: int = 0) -> Runs:
        """A trial's runs. If it has only pairs, zeros stand in for a plain filter below them."""
        rows = self._trials[name, dataset].sort_values(["level", "repetition"])
        has_plain = bool(rows["coupling"].isna().any())

        def by_level(column: str) -> np.ndarray:
            values = rows[column].to_numpy(float).reshape(rows["level"].nunique(), -1, 1)
            return values if has_plain else np.concatenate([np.zeros_like(values[:1]), values])

        manifest = self.study.manifest
        return Runs(
            log_fine=by_level("log_fine"),
            log_coarse=by_level("log_coarse")[1:],
            same_index=np.empty(0),
            particles=by_level("particles")[:, 0, 0],
            costs={cost: by_level(cost).sum(axis=0) for cost in COSTS},
            bootstrap_seed=(
                manifest["settings"]["seed"],
                name_key(manifest["name"] + name),
                dataset,
            ),
            bootstrap_samples=self.bootstrap_samples,
        )

    def pilots(self, dataset: int, *, source: str = "simulated", is_sorted: bool = False) -> Pilots:
        """What a design for this data set is chosen from.

        The study's own data set has pilots of its own. Any other has its exact biases, and the
        variances of the pilots on the compared data sets, averaged over those.
        """
        if dataset == 0:
            if not is_sorted:
                return self.study_pilots
            _, pair, covariance = unit_variances(self.trial("sorted-pilot"))
            return replace(self.study_pilots, pair_variances=pair, covariances=covariance)
        exact = self._last_biases.loc[[(source, dataset)]].iloc[0]
        return Pilots(
            self.study.manifest["beta"],
            self.study.intervals(0)[self.last_n],
            exact["log_likelihood"],
            exact.drop(["n", "log_likelihood"]).tolist(),
            *self._pooled_variances,
        )

    @cached_property
    def _trials(self) -> dict[object, pd.DataFrame]:
        return dict(list(self.runs.groupby(["trial", "dataset"])))

    @cached_property
    def _last_biases(self) -> pd.DataFrame:
        return self.biases[self.biases["n"] == self.last_n].set_index(["source", "dataset"])

    @cached_property
    def _pooled_variances(self) -> np.ndarray:
        compared = range(1, self.settings["compared"] + 1)
        return np.mean([unit_variances(self.trial("pilot", each)) for each in compared], axis=0)
