"""The survey cut into jobs. A *trial* is a set of filters, run repeatedly on one data set."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..design.allocation import multilevel_particles, plain_particles
from ..design.config import Config
from ..design.plan import cut, expected_seconds

# The paper's comparison is measured again with this many times the plain filter's particles.
MEASURED_FACTOR = 4


class Filter(NamedTuple):
    level: int
    particles: int
    coupling: str | None  # None: a plain filter


class Trial(NamedTuple):
    name: str  # it keys the random streams
    dataset: int
    filters: list[Filter]
    observations: int  # the data set is cut to this length


def multilevel_filters(coarsest: int, particles: list[int], coupling: str) -> list[Filter]:
    return [
        Filter(level, count, coupling if level > coarsest else None)
        for level, count in enumerate(particles, start=coarsest)
    ]


def fixed_count_name(observations: int, particles: int) -> str:
    return f"fixed-n{observations}-N{particles}"


def more_particles_name(finest: int) -> str:
    return f"pf{MEASURED_FACTOR}-L{finest}"


class SurveyPlan:
    """One model's jobs, apart from the head-to-head runs, whose sizes depend on the pilots."""

    def __init__(self, config: Config, model: str, beta: int) -> None:
        self._config, self._model, self._beta = config, model, beta
        self.settings = config["survey"]
        self.refitted = self.settings["refit"].get(model, [])
        self.compared = range(1, self.settings["compared"] + 1)
        self.trials = {(trial.name, trial.dataset): (trial, count) for trial, count in self._all()}

    def datasets(self) -> Iterator[tuple[str, int]]:
        """The source and number of each data set whose biases are wanted."""
        drawn = range(1, self.settings["datasets"] + 1)
        yield "study", 0
        yield from (("simulated", dataset) for dataset in drawn)
        if self.refitted:
            yield "study_refitted", 0
            yield from (("misspecified", dataset) for dataset in drawn)

    def batches(self) -> Iterator[tuple[Trial, int, int]]:
        """Each trial with the first and last repetition of each of its jobs."""
        for trial, repetitions in self.trials.values():
            size = max(1, int(self._config["job_seconds"] / self.seconds(trial)))
            yield from ((trial, first, last) for first, last in cut(repetitions, size, []))

    def seconds(self, trial: Trial) -> float:
        """The CPU time that one repetition is expected to take."""
        weights = sum(one.particles * (2 if one.coupling else 1) for one in trial.filters)
        steps = sum(
            one.particles * 2**one.level * (1.5 if one.coupling else 1) for one in trial.filters
        )
        return trial.observations * expected_seconds(steps, weights)

    def minutes(self, trial: Trial, repetitions: int) -> int:
        """A time limit, with room for a first compilation and a CPU five times slower."""
        return 5 + math.ceil(5 * repetitions * self.seconds(trial) / 60)

    def _all(self) -> Iterator[tuple[Trial, int]]:
        config, settings = self._config, self.settings
        n, coupling = config["observations"], config["coupling"]
        counts = multilevel_particles(settings["pilot_level"], self._beta)
        pilots = [("pilot", dataset, coupling) for dataset in self.compared]
        for name, dataset, pairing in [*pilots, ("sorted-pilot", 0, "sorted")]:
            filters = multilevel_filters(0, counts, pairing)[1:]
            yield Trial(name, dataset, filters, n), settings["pilot_repetitions"]

        for entry in settings["fixed_counts"]:
            if self._model in entry.get("models", [self._model]):
                length = min(n, entry["observations"])
                for count in entry["particles"]:
                    filters = multilevel_filters(0, [count] * (config["max_level"] + 1), coupling)
                    name = fixed_count_name(length, count)
                    yield Trial(name, 0, filters[1:], length), entry["repetitions"]

        # One L less, at which the filter is as large as the study's largest.
        for finest in range(1, config["max_level"]):
            count = plain_particles(finest, MEASURED_FACTOR * config["plain_particle_factor"])
            plain = Filter(finest, config["particle_multiplier"] * count, None)
            yield Trial(more_particles_name(finest), 0, [plain], n), config["repetitions"]
