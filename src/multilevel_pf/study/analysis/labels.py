"""The models and estimators that a study's figures and tables show, and the paper's values."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import yaml

from ..runs.formats import Json, read_json, require_format

ESTIMATORS = {"pf": "PF", "unbiased": "MLPF (unbiased)", "biased": "MLPF (biased)"}
MULTILEVEL = ("unbiased", "biased")
COSTS = {"steps": "Euler steps", "cpu_seconds": "CPU seconds"}
# Beside the last n, costs are shown at these, where few particles already resolve the error.
EARLIER_N = (10, 100)

_TYPICAL_N = 100
_TITLES = {"ou": "OU", "gbm": "GBM", "langevin": "Langevin", "nlm": "NLM"}


@dataclass(frozen=True)
class ShownModel:
    """One model of a study. A model that is not the paper's has no published values."""

    name: str
    title: str
    design: Json
    paper_rate: float | None
    paper_slopes: dict[str, float]

    @property
    def variance_rate(self) -> float:
        """The theory's: coupled resampling halves the strong rate beta."""
        return self.design["beta"] / 2

    def theory_slope(self, estimator: str) -> float:
        """Of log cost against log MSE: a cost of eps^-c has slope -c / 2 (logarithms aside)."""
        return -1.5 if estimator == "pf" else -1 - max(0.0, 1 - self.variance_rate) / 2


def read_shown_models(design_file: str | Path, published_file: str | Path) -> list[ShownModel]:
    published = read_published(published_file)
    models = []
    for name, design in read_json(design_file)["models"].items():
        built_in = design["built_in"]
        as_in_paper = None if design["constants"] else built_in
        models.append(
            ShownModel(
                name=name,
                title=paper_title(name) if name == built_in else name,
                design=design,
                paper_rate=published["variance_rate"].get(as_in_paper),
                paper_slopes=published["cost_slope"].get(as_in_paper, {}),
            )
        )
    return models


def read_published(path: str | Path) -> Json:
    published = yaml.safe_load(Path(path).read_text(encoding="utf-8"))
    require_format(published.get("format"), path)
    return published


def paper_title(built_in: str) -> str:
    return _TITLES[built_in]


def shown_n(wanted: Iterable[int], last: int) -> list[int]:
    """Those of `wanted` that the data reach; the last n stands in for the rest."""
    return sorted({min(n, last) for n in wanted})


def typical_n(shown: Iterable[int]) -> int:
    """Where one n must stand for all: the nearest to 100, the middle of 10 to 1000 in logs."""
    return min(sorted(shown), key=lambda n: abs(math.log(n / _TYPICAL_N)))
