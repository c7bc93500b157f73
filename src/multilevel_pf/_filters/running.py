"""One filter, plain or coupled, as an object that takes observations in any number of pieces."""

import ctypes
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._gaussian.guide import GuideTables, guide_for
from .._model.errors import ModelError
from .._problem.observed import starts_on_a_target
from .._problem.problem import Problem
from .._support import progress
from .._support.seeds import Key
from ..kernels import driver, selection
from ..kernels.cloud import Loops
from ..kernels.memory import CloudMemory
from ..kernels.structs import address
from .conditioning import conditioned_start
from .faults import describe_death, describe_fault
from .options import FilterOptions, FilterShape
from .starting import better_start

_STEPS_BETWEEN_PAUSES = 2**24


class Record(NamedTuple):
    log_likelihood: np.ndarray  # (members, n)
    ess: np.ndarray  # (members, n)
    means: np.ndarray  # (members, n, k)
    same_index: np.ndarray  # (n,)


class History(NamedTuple):
    """The first particles at each observation, before any resampling."""

    rows: np.ndarray  # (n, members, d + 2, kept)
    ancestors: np.ndarray  # (n, kept): the particle that each one then became a copy of

    @property
    def states(self) -> np.ndarray:
        return self.rows[:, :, :-2]

    @property
    def prior_log_weights(self) -> np.ndarray:
        return self.rows[:, :, -2]

    @property
    def log_weights(self) -> np.ndarray:
        return self.rows[:, :, -1]


def guides_for(problem: Problem, shape: FilterShape, options: FilterOptions) -> list[GuideTables]:
    members = range(shape.members * options.guided)
    return [
        guide_for(problem, shape.level - member, options.looks_ahead, options.scheme)
        for member in members
    ]


class RunningFilter:
    """A filter between observations. `guides`, one for each member, saves making them again."""

    def __init__(
        self,
        problem: Problem,
        shape: FilterShape,
        options: FilterOptions,
        key: Key,
        guides: Sequence[GuideTables] | None = None,
    ) -> None:
        self.shape, self.options = shape, options
        self._guides = guides_for(problem, shape, options) if guides is None else guides
        self.loops = loops = self._loops(problem)
        sizes = loops.dimension, loops.noises, loops.phi_size, problem.course.covariates
        self.memory = CloudMemory(
            shape.particles, shape.members, *sizes, problem.course.exact_width, loops.work_rows
        )
        self._choose_resampling()
        self.seen = 0
        self.deaths: dict[int, str] = {}  # a warning for each member that has died

        # As text, since SeedSequence takes (1, 0) for 1, and 2**32 for (0, 1).
        name = f"{','.join(map(str, key))};{shape.members};{shape.level}".encode()
        self._seed = ctypes.create_string_buffer(name[::-1], len(name) + 3)
        cloud = self.memory.cloud
        cloud.seed, cloud.seed_words = ctypes.addressof(self._seed), (len(name) + 3) // 4
        if not problem.has_random_start:
            self._start = problem.fixed_start
            cloud.fixed_start = address(self._start)
            return
        stream = np.random.SeedSequence(int.from_bytes(name), spawn_key=(0,))
        if starts_on_a_target(problem.series):
            self.start_from(*conditioned_start(problem, stream, shape.particles))
        elif options.guided or options.quasi_random:
            guide = self._guides[0] if self._guides else None
            self.start_from(*better_start(problem, stream, shape.particles, guide))
        else:
            self.start_from(problem.draw_start(stream, shape.particles), 0.0)

    def _loops(self, problem: Problem) -> Loops:
        options = self.options
        # The paper's streams draw noise for every component, even one that it cannot move.
        is_compact = options.guided or options.quasi_random or options.is_systematic
        return problem.code.bundle(
            options.scheme,
            problem.walls_for(options.scheme),
            is_pair=self.shape.is_pair,
            is_guided=options.guided,
            is_compact=is_compact,
            has_means=options.reports_means,
        )

    def _choose_resampling(self) -> None:
        cloud, options, is_scalar = self.memory.cloud, self.options, self.loops.dimension == 1
        cloud.level, cloud.on_lattice = self.shape.level, options.quasi_random
        cloud.ess_threshold = math.inf if options.quasi_random else options.ess_threshold
        is_sorted_pair = self.shape.is_pair and options.coupling == "sorted"
        if options.quasi_random or is_sorted_pair:
            is_on_line = is_scalar or options.sort_by is not None
            cloud.sort = (selection.sort_on_line if is_on_line else selection.sort_on_curve).address
            cloud.sort_by = options.sort_by or 0
        # Bridges end on one point, which has no tails to stretch.
        if options.quasi_random and is_scalar and not self.loops.targets:
            cloud.resample = selection.resample_stretched.address
        elif options.quasi_random or (
            options.is_systematic and is_sorted_pair == self.shape.is_pair
        ):
            cloud.resample = selection.resample_systematically.address
        elif options.ess_threshold:
            cloud.resample = selection.resample_multinomially.address
        if self._guides:
            cloud.guide, cloud.twists = map(address, self._guides[0][:2])
            cloud.coarse_guide, cloud.coarse_twists = map(address, self._guides[-1][:2])
            cloud.looks_ahead = options.looks_ahead
        cloud.unguided_period = options.unguided_period

    def start_from(self, states: np.ndarray, log_weights: np.ndarray | float) -> None:
        """Give every member these states, of shape (d, particles) or (members, d, particles)."""
        size, own = self.shape.particles, self.memory.states
        own[..., :size], own[..., size:] = states, states[..., :1]
        self.memory.log_weights[:, :size] = log_weights
        self.memory.cloud.fixed_start = 0

    def use_stream(self, words: np.ndarray) -> None:
        """Set the generators' state, in place of the one that the key gives."""
        self.memory.rng[: len(words)] = words
        self.memory.cloud.seed_words = 0

    @property
    def costs(self) -> list[int]:
        """Each member's Euler steps so far."""
        return self.memory.cost.tolist()

    @property
    def lost(self) -> np.ndarray:
        """Of each member: the shares of its particles that split steps dropped for a NaN."""
        return self.memory.view("lost", self.shape.members)

    def take(self, problem: Problem) -> Record:
        """Assimilate more observations, and return the record of those alone."""
        record = self.try_to_take(problem)
        if record is None:
            raise ModelError(describe_fault(problem, self.memory, self.loops, self.seen))
        for member in range(self.shape.members):
            if record.ess[member, -1] == 0 and member not in self.deaths:
                index = int(np.argmax(record.ess[member] == 0))
                self.deaths[member] = self._describe_death(problem, member, index)
        self.seen += problem.course.count
        return record

    def _describe_death(self, problem: Problem, member: int, index: int) -> str:
        try:
            return describe_death(problem, self.memory, member, index, self.seen)
        except ModelError as explosion:
            if not self.options.scheme.is_split:
                raise
            self.lost[member] += 1  # the library chose this level, and will try a finer one
            return str(explosion)

    def try_to_take(self, problem: Problem) -> Record | None:
        """The same, but with None in place of an explanation of what gave NaN."""
        cloud, members, count = self.memory.cloud, self.shape.members, problem.course.count
        self.loops = self._loops(problem) if self.seen else self.loops
        cloud.loops, cloud.course = ctypes.addressof(self.loops), ctypes.addressof(problem.course)
        cloud.parameters = address(problem.parameters)
        cloud.budget = math.ceil(_STEPS_BETWEEN_PAUSES / problem.code.step_cost)
        cloud.index = cloud.chunk = 0
        size, phi_size = members * count, self.loops.phi_size
        self._record = whole = np.zeros((3 + phi_size) * size)
        start = address(whole)
        cloud.running_log_likelihood = start
        cloud.ess = start + 8 * size
        cloud.means = start + 24 * size
        cloud.same_index = (
            start + 16 * size if self.options.reports_means or not cloud.on_lattice else 0
        )
        status = driver.PAUSED
        while status == driver.PAUSED:
            if progress.is_watched():
                before = sum(self.costs)
                status = driver.advance(cloud)
                progress.report(sum(self.costs) - before)
            else:
                status = driver.advance(cloud)
        if status != driver.FINISHED:
            return None
        cloud.fixed_start = 0
        logs, ess, same_index = whole[: 3 * size].reshape(3, members, count)
        means = whole[3 * size :].reshape(members, count, phi_size)
        if not (ess[0, -1] and ess[-1, -1]):
            logs[ess == 0], means[ess == 0] = -math.inf, math.nan
        return Record(logs, ess, means, same_index[0])

    def keep_history(
        self, count: int, kept: int | None = None, of_predictions: bool = False
    ) -> History:
        """Have the next `take`, of `count` observations, fill in a history.

        If it is `of_predictions`, a bridge's last step is kept as if it had had no target.
        """
        cloud, kept = self.memory.cloud, kept or self.shape.particles
        rows = np.zeros((count, self.shape.members, self.loops.dimension + 2, kept))
        self._history = History(rows, np.tile(np.arange(kept, dtype=np.uint32), (count, 1)))
        cloud.kept, cloud.history, cloud.ancestors = kept, *map(address, self._history)
        cloud.keeps_free_ends = of_predictions
        return self._history
