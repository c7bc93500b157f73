"""Noisy log-likelihoods at many points, within a budget. A point that fails ends nothing."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.timetable import MAX_STEPS_PER_GAP
from .._filters.guide import GuideTables, guide_bytes, guide_work
from .._filters.options import FilterOptions, FilterShape, memory_limit
from .._filters.problem import Problem
from .._filters.repeats import BLIND, Repeat, logs_or_nan, particle_work
from .._filters.running import guides_for
from .._model.diffusion import ModelError
from .._support.progress import Bar
from .._support.seeds import Key, generator
from .._support.workers import Pool
from .checkpoint import Checkpoint, digest_of

_FINER = (0, 2, 4)  # levels to add, in turn, where a point fails
_NEGLIGIBLE = 30.0  # log units below the best
_CALL_WORK = 80_000  # Python's part of one filter, in the simplest model's Euler steps
_START_CALLS = {False: 5, True: 16}  # and of a random start, blind or guided, in such calls
_POINTS_PER_GUIDE = 60
_WORK_BETWEEN_SAVES = 2e9


class OutOfWork(Exception):
    """The budget is spent."""


class Recipe(NamedTuple):
    """How a log-likelihood is estimated: by a plain filter, or from a pair by extrapolation.

    Euler's bias is of first order, so log p is about log p^l + D, where D = log p^l - log p^(l-1).
    """

    level: int
    particles: int = 32
    options: FilterOptions = BLIND
    is_pair: bool = False
    is_level_fixed: bool = False
    shares_guide: bool = False  # one guide, for the middle of a batch of points, serves them all
    # A point near `typical` whose D is past `largest_change` is too stiff for this level.
    typical: float = math.inf
    largest_change: float = math.inf

    def work(self, units: Sequence[Problem]) -> float:
        total, levels = 0.0, range(self.level - self.is_pair, self.level + 1)
        for unit in units:
            total += self.particles * particle_work(unit, self.options, self.level, self.is_pair)
            call = _CALL_WORK / unit.code.step_cost
            total += call * (1 + _START_CALLS[self.options.guided] * unit.has_random_start)
            if self.options.guided:
                share = 1 / _POINTS_PER_GUIDE if self.shares_guide else 1
                total += share * sum(guide_work(unit, level) + 3 * call for level in levels)
        return total

    def fits(self, units: Sequence[Problem]) -> bool:
        return all(
            unit.series.timetable.most_intervals << self.level <= MAX_STEPS_PER_GAP
            and (not self.options.guided or 8 * guide_bytes(unit, self.level) < memory_limit())
            for unit in units
        )


def _at_point(
    units: Sequence[Problem],
    positions: Sequence[np.ndarray],
    recipe: Recipe,
    guides: Sequence[list[GuideTables]] | None,
    point: tuple[np.ndarray, Key],
) -> tuple[float, float, float]:
    """log p^l, D, and the work of any further tries. NaN if the model fails at every level."""
    values, key = point
    if not np.isfinite(values).all():
        return math.nan, 0.0, 0.0
    problems = [
        unit.with_parameters(own, values) for unit, own in zip(units, positions, strict=True)
    ]
    fine, change, extra = math.nan, 0.0, 0.0
    for finer in _FINER[:1] if recipe.is_level_fixed else _FINER:
        own = recipe._replace(level=recipe.level + finer)
        if finer and not own.fits(units):
            break
        shape, logs = FilterShape(own.level, own.particles, own.is_pair), np.zeros(1 + own.is_pair)
        for number, problem in enumerate(problems):
            shared = guides[number] if guides and not finer else None
            logs += logs_or_nan(Repeat(problem, shape, own.options, (*key, number), shared))
            if math.isnan(logs[0]):
                break
        else:
            extra += own.work(units) if finer else 0.0
            fine, coarse = logs[[0, -1]].tolist()
            change = fine - coarse if math.isfinite(fine - coarse) else 0.0
            if (
                abs(change) <= own.largest_change
                or fine + 2 * abs(change) < own.typical - _NEGLIGIBLE
            ):
                break
    return fine, min(max(change, -recipe.largest_change), recipe.largest_change), extra


class Likelihood:
    """Every call draws fresh random numbers, which depend on the seed and the call's number."""

    def __init__(
        self,
        units: Mapping[str, Problem],
        positions: Sequence[np.ndarray],
        key: Key,
        max_work: float,
        pool: Pool,
        bar: Bar,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.units, self.positions, self.key = units, positions, key
        self.problems = list(units.values())
        self.max_work, self.pool, self.bar, self._checkpoint = max_work, pool, bar, checkpoint
        self.rng = generator(key, "search")
        self.work = 0.0
        self.failures: list[np.ndarray] = []  # the points at which the model gave NaN
        self._calls = 0

    def units_at(self, values: np.ndarray) -> dict[str, Problem]:
        pairs = zip(self.units.items(), self.positions, strict=True)
        return {label: unit.with_parameters(own, values) for (label, unit), own in pairs}

    def __call__(
        self, points: np.ndarray, recipe: Recipe, streams: np.ndarray | None = None
    ) -> np.ndarray:
        """The log-likelihood at each row. Points with the same number in `streams` share noise."""
        fine, change = self.in_parts(points, recipe, streams)
        return fine + change

    def in_parts(
        self,
        points: np.ndarray,
        recipe: Recipe,
        streams: np.ndarray | None = None,
        counts_failures: bool = True,
    ) -> np.ndarray:
        """Two rows: log p^l, and D."""
        if not len(points):
            return np.zeros((2, 0))
        each = recipe.work(self.problems)
        if self.work + each * len(points) > self.max_work:
            raise OutOfWork
        self._calls += 1
        numbers = range(len(points)) if streams is None else streams.tolist()
        tasks = [(row, (*self.key, self._calls, k)) for row, k in zip(points, numbers, strict=True)]
        guides = self._shared_guides(points, recipe) if recipe.shares_guide else None
        function = partial(_at_point, self.problems, self.positions, recipe, guides)
        size = max(64, int(_WORK_BETWEEN_SAVES / each)) if self._checkpoint else len(tasks)
        batches = (tasks[start : start + size] for start in range(0, len(tasks), size))
        results = np.vstack([self._batch(function, batch, recipe) for batch in batches])
        self.work += each * len(points) + results[:, 2].sum()
        self.failures += list(points[np.isnan(results[:, 0]) & counts_failures])
        return results[:, :2].T

    def _shared_guides(self, points: np.ndarray, recipe: Recipe) -> list[list[GuideTables]] | None:
        shape = FilterShape(recipe.level, recipe.particles, recipe.is_pair)
        try:
            units = self.units_at(np.median(points, axis=0)).values()
            return [guides_for(unit, shape, recipe.options) for unit in units]
        except ModelError:  # from x0
            return None

    def _batch(
        self,
        function: Callable[[tuple[np.ndarray, Key]], object],
        tasks: list[tuple[np.ndarray, Key]],
        recipe: Recipe,
    ) -> np.ndarray:
        if self._checkpoint is None:
            return np.array(self.pool.map(function, tasks))
        digest = digest_of(recipe, *(part for task in tasks for part in task))
        results = self._checkpoint.get(digest)
        if results is None:
            self._checkpoint.add(digest, results := np.array(self.pool.map(function, tasks)))
        return results
