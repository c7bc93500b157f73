"""Independent repeats of a filter whose level and particles the user chose."""

import math
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from .._data.series import MAX_LEVEL
from .._filters.multilevel import multilevel_filter
from .._filters.options import FilterShape, check_memory, check_steps
from .._filters.single import particle_filter
from .._support.checks import whole_number
from .console import Console
from .inputs import Problem
from .workers import core_count, run_tasks

Kept = TypeVar("Kept")

_FEWEST_PARTICLES = 64
_FEWEST_EFFECTIVE = 5


@dataclass(frozen=True)
class Design:
    multilevel: bool
    level: int
    particles: list[int]  # N_0 ... N_L, or the plain filter's N alone
    repeats: int
    coupling: str

    @classmethod
    def from_options(cls, options: Namespace, *, thinning: float = 0.75) -> Self:
        """N_l = N 2^(-thinning l). The default is the paper's rule for a general diffusion."""
        level = whole_number("level", options.level, 0, MAX_LEVEL)
        multilevel = getattr(options, "method", "mlpf") == "mlpf"
        fewest = min(options.particles, _FEWEST_PARTICLES)
        particles = [options.particles]
        for finer in range(1, level + 1 if multilevel else 0):
            share = options.particles * round(2 ** (32 - thinning * finer)) >> 32
            particles.append(max(share, fewest))
        return cls(multilevel, level, particles, options.repeats, options.coupling)

    def __str__(self) -> str:
        counts = ", ".join(map(str, self.particles))
        if len(self.particles) > 1:
            kind = f"multilevel filter on levels 0 to {self.level}"
        else:
            kind = f"plain filter at level {self.level}"
        return f"{self.repeats} repeats of a {kind} with {counts} particles"

    def steps(self, problem: Problem) -> int:
        """The Euler steps of all the repeats."""
        return self.repeats * sum(shape.steps(problem.series) for shape in self._shapes)

    def repeat(
        self,
        problem: Problem,
        keep: Callable[[Any], Kept],
        console: Console,
        *,
        seed: tuple[int, ...],
        cores: int | None,
    ) -> list[Kept]:
        """What `keep` takes from each repeat's result."""
        check_steps(problem.series, self._shapes * self.repeats)
        cores = self._cores_that_fit(problem, min(core_count(cores), self.repeats))
        lowest_ess = np.empty(self.repeats)
        where = np.empty(self.repeats, dtype=int)

        def run(number: int) -> Kept:
            result = self._filter(**problem.arguments, seed=(*seed, number))
            ess = result.ess[:, 0] if self.multilevel else result.ess
            where[number] = np.argmin(ess)
            lowest_ess[number] = ess[where[number]]
            return keep(result)

        tasks = [partial(run, number) for number in range(self.repeats)]
        kept = run_tasks(tasks, console, cores=cores, steps=self.steps(problem))
        console.collect_warnings(prefix=f"{problem.label}: ")
        # Repeats that all miss the same outlier agree, so their spread alone would not show it.
        if 0 < (typical := np.median(lowest_ess)) < _FEWEST_EFFECTIVE:
            console.warn(
                f"{problem.label}: too few particles: the effective sample size falls to "
                f"{typical:.1f} at observation {np.bincount(where).argmax() + 1}; raise "
                "--particles, and check that the model can explain that observation"
            )
        return kept

    def _cores_that_fit(self, problem: Problem, cores: int) -> int:
        """Each core holds a filter of its own in memory."""
        while cores > 1:
            with suppress(ValueError):
                for shape in self._shapes:
                    check_memory(problem.model._dimension, [shape] * cores)
                break
            cores //= 2
        return cores

    @property
    def _shapes(self) -> list[FilterShape]:
        if self.multilevel:
            return [
                FilterShape(level, count, level > 0) for level, count in enumerate(self.particles)
            ]
        return [FilterShape(self.level, self.particles[0], False)]

    @property
    def _filter(self) -> Callable[..., Any]:
        if self.multilevel:
            return partial(multilevel_filter, particles=self.particles, coupling=self.coupling)
        return partial(particle_filter, level=self.level, particles=self.particles[0])


def level_logs(result: Any) -> tuple[list[float], list[float]]:
    """A result's fine log-likelihoods, from its coarsest level up, and its coarse ones."""
    plain, *pairs = getattr(result, "levels", [result])
    fine = [plain.log_likelihood, *(pair.fine.log_likelihood for pair in pairs)]
    return fine, [pair.coarse.log_likelihood for pair in pairs]


def stacked(logs: list[tuple[list[float], list[float]]]) -> tuple[np.ndarray, np.ndarray]:
    """The repeats' `level_logs` as two arrays of shape (levels, repeats)."""
    fine, coarse = zip(*logs, strict=True)
    return np.array(fine).T, np.array(coarse).T


def warn_if_scattered(estimates: np.ndarray, design: Design, label: str, console: Console) -> None:
    """Past a spread of 1 in the log, the mean rests on rare repeats and its error is too small."""
    if not np.isfinite(estimates).all():
        dead = np.count_nonzero(~np.isfinite(estimates))
        console.warn(
            f"{label}: {dead} of {design.repeats} repeats gave a likelihood of zero; unless the "
            "model rules the data out, there are too few particles: raise --particles"
        )
    elif (variance := float(np.var(estimates, ddof=1))) > 1:
        enough = 2 ** math.ceil(math.log2(2 * variance * design.particles[0]))
        console.warn(
            f"{label}: too few particles: the repeats' log-likelihoods have a standard deviation "
            f"of {math.sqrt(variance):.1f}, and above 1 the result cannot be trusted; "
            f"raise --particles to {enough} or more"
        )
