"""The study cut into jobs, and what each job is told.

A job is told only what its result depends on, so that changing a setting reruns nothing else.
"""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..._data.series import Series
from ..._filters.options import FilterShape, check_memory, check_steps
from ...kernels.memory import bytes_needed
from .allocation import multilevel_particles, plain_particles
from .config import Config, ConfigError, check_config
from .studied_models import StudiedModel, load_studied_model

# Their transitions are Gaussian (in log x for GBM): exact simulation, and a Kalman filter.
LINEAR_MODELS = ("ou", "gbm")

# Rough costs for each component of the state. They size the jobs, and ration the comparison's runs.
_STEP_SECONDS = 0.7e-9
_WEIGHT_SECONDS = 3e-9
_PROCESS_MEGABYTES = 1000

_STORED_SETTINGS = (
    "seed",
    "max_level",
    "repetitions",
    "ess_threshold",
    "coupling",
    "plain_particle_factor",
    "particle_multiplier",
    "data_level",
    "reference",
    "other_datasets",
)


class Batch(NamedTuple):
    model: str
    dataset: int
    method: str  # pf, mlpf or reference
    finest: int
    first: int = 0
    last: int = 0


def cut(repetitions: int, size: int, made: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Cover the repetitions with (first, last) batches of at most `size`, reusing those `made`."""
    ends = dict(sorted(made))
    batches, first = [], 0
    while first < repetitions:
        last = ends.get(first)
        if last is None:
            gap = min([repetitions, *(start for start in ends if start > first)]) - first
            last = first + math.ceil(gap / math.ceil(gap / size)) - 1  # equal parts of the gap
        batches.append((first, last))
        first = last + 1
    return batches


def expected_seconds(steps: float, weights: float) -> float:
    """The CPU time of so many Euler steps and weights of a scalar state."""
    return steps * _STEP_SECONDS + weights * _WEIGHT_SECONDS


class Plan:
    def __init__(self, config: Config, root: Path) -> None:
        check_config(config, root)
        self.config = config
        self.datasets = range(1 + config["other_datasets"]["count"])
        self.studied: dict[str, StudiedModel] = {}
        for name in config["models"]:
            try:
                self.studied[name] = load_studied_model(name, config, root)
                self._check_limits(name)
            except (ValueError, TypeError, AttributeError, OSError) as error:
                raise ConfigError(f"model {name}: {error}") from error

    def cells(self, model: str) -> Iterator[tuple[Batch, int]]:
        """Each data set, method and L, with its number of repetitions."""
        built_in, reference = self.studied[model].built_in, self.config["reference"]
        for dataset in self.datasets:
            for finest in range(1, self._max_level(dataset) + 1):
                for method in ("pf", "mlpf"):
                    yield Batch(model, dataset, method, finest), self.config["repetitions"]
            # The grid scores the other data sets, but it may fail on a user's model.
            if built_in not in LINEAR_MODELS and (dataset == 0 or built_in is None):
                yield (
                    Batch(model, dataset, "reference", reference["level"]),
                    reference["repetitions"],
                )

    def batch_size(self, cell: Batch) -> int:
        fitting = int(self.config["job_seconds"] / self.seconds(cell))
        return max(1, min(self.config["batch_size"], fitting))

    def batches(self, model: str) -> Iterator[Batch]:
        """Batches on disk are kept, so raising the repetitions or resizing jobs repeats no run."""
        for cell, repetitions in self.cells(model):
            names = (file.name for file in self._folder(cell).glob("*.json"))
            matches = (re.fullmatch(r"(\d+)-(\d+)\.json", name) for name in names)
            made = [(int(match[1]), int(match[2])) for match in matches if match]
            for first, last in cut(repetitions, self.batch_size(cell), made):
                yield cell._replace(first=first, last=last)

    def batch_files(self, model: str) -> list[str]:
        return [str(self._folder(b) / f"{b.first}-{b.last}.json") for b in self.batches(model)]

    def filters(self, batch: Batch) -> list[FilterShape]:
        """The filters of one repetition."""
        times = self.config["particle_multiplier"]
        if batch.method == "mlpf":
            counts = multilevel_particles(batch.finest, self.studied[batch.model].beta)
            return [
                FilterShape(level, times * count, level > 0) for level, count in enumerate(counts)
            ]
        if batch.method == "pf":
            particles = times * plain_particles(batch.finest, self.config["plain_particle_factor"])
        else:
            particles = self.config["reference"]["particles"]
        return [FilterShape(batch.finest, particles, False)]

    def seconds(self, batch: Batch) -> float:
        """The CPU time that the batch is expected to take."""
        series, filters = self._series(batch.model, batch.dataset), self.filters(batch)
        steps = sum(one.steps(series) for one in filters)
        weights = sum(one.particles * one.members for one in filters) * len(series.values)
        repetition = expected_seconds(steps, weights)
        return repetition * self._dimension(batch.model) * (batch.last - batch.first + 1)

    def minutes(self, batch: Batch) -> int:
        """A time limit, with room for a first compilation and a CPU five times slower."""
        return 5 + math.ceil(5 * self.seconds(batch) / 60)

    def megabytes(self, batch: Batch) -> int:
        dimension = self._dimension(batch.model)
        largest = max(bytes_needed(f.particles, f.members, dimension) for f in self.filters(batch))
        return _PROCESS_MEGABYTES + math.ceil(2 * largest / 1e6)

    def data_job(self, model: str, dataset: int) -> dict[str, object]:
        studied = self.studied[model]
        return {
            "name": model,
            **studied.model,
            "dataset": dataset,
            "length": len(self._series(model, dataset).values),
            "level": None if studied.built_in in LINEAR_MODELS else self.config["data_level"],
            "seed": self.config["seed"],
        }

    def batch_job(self, batch: Batch) -> dict[str, object]:
        return {
            "name": batch.model,
            **self.studied[batch.model].model,
            "dataset": batch.dataset,
            "method": batch.method,
            "finest": batch.finest,
            "repetitions": range(batch.first, batch.last + 1),
            "filters": [
                (one.level, one.particles, self.config["coupling"] if one.is_pair else None)
                for one in self.filters(batch)
            ],
            "ess_threshold": float(self.config["ess_threshold"]),
            "seed": self.config["seed"],
        }

    def exact_job(self, model: str) -> dict[str, object]:
        studied = self.studied[model]
        finest = max(self.config["reference"]["level"], *map(self._max_level, self.datasets))
        return {
            **studied.model,
            "kalman": studied.built_in in LINEAR_MODELS,
            "grid_levels": finest + 1 if self._dimension(model) == 1 else 0,
        }

    def design(self, model: str) -> dict[str, object]:
        """What an archive says of how its runs were made."""
        studied, entry = self.studied[model], self.config["model_settings"].get(model, {})
        return {
            "name": model,
            "built_in": studied.built_in,
            **studied.model,
            "beta": studied.beta,
            "data": entry.get("data") or "simulated",
            "observations": len(studied.series.values),
            "settings": {key: self.config[key] for key in _STORED_SETTINGS},
        }

    def _check_limits(self, model: str) -> None:
        for cell, _ in self.cells(model):
            for one in self.filters(cell):
                check_steps(self._series(model, cell.dataset), [one])
                check_memory(self._dimension(model), [one])

    def _series(self, model: str, dataset: int) -> Series:
        return self.studied[model].other_series if dataset else self.studied[model].series

    def _dimension(self, model: str) -> int:
        return self.studied[model].dimension

    def _max_level(self, dataset: int) -> int:
        return (self.config["other_datasets"] if dataset else self.config)["max_level"]

    def _folder(self, batch: Batch) -> Path:
        dataset = Path("results", self.config["scale"], batch.model, f"data{batch.dataset}")
        return dataset / f"{batch.method}-L{batch.finest}"
