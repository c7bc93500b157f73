"""One filter, plain or coupled, as an object that takes observations in any number of pieces."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._compiler.compiled import CompiledModel, compiled, parameter_values
from .._data.series import MAX_LEVEL, MAX_STEPS_PER_GAP, Series
from .._model.diffusion import Diffusion, ModelError
from .._support import progress
from .._support.checks import finite_number, whole_number
from ..kernels import driver, stepping
from ..kernels.cloud import bytes_needed, new_cloud
from ..kernels.noise import seeded_state
from .faults import check_for_explosion, describe_fault, locate

Seed = int | Sequence[int] | None

MAX_PARTICLES = 2**30
MAX_STEPS = 10**13
_STEPS_BETWEEN_PAUSES = 2**24


@dataclass(frozen=True)
class FilterShape:
    """The shape of one filter: a plain one at `level`, or a pair at `level` and `level - 1`."""

    level: int
    particles: int
    is_pair: bool

    def __post_init__(self) -> None:
        name = "the level of a pair" if self.is_pair else "level"
        level = whole_number(name, self.level, int(self.is_pair), MAX_LEVEL)
        object.__setattr__(self, "level", level)
        particles = whole_number("particles", self.particles, 1, MAX_PARTICLES)
        object.__setattr__(self, "particles", particles)

    @property
    def members(self) -> int:
        return 1 + self.is_pair

    def steps(self, series: Series) -> int:
        """Euler steps, fine and coarse, over the whole series."""
        fine = self.particles * (int(series.intervals.sum()) << self.level)
        return fine + self.is_pair * fine // 2


@dataclass(frozen=True)
class FilterOptions:
    """How a filter resamples. The last two fields are `estimate`'s, not the paper's."""

    ess_threshold: float = 0.25
    coupling: str = "maximal"
    on_lattice: bool = False
    reports_means: bool = True

    def __post_init__(self) -> None:
        if not 0 <= finite_number("ess_threshold", self.ess_threshold) <= 1:
            raise ValueError(f"ess_threshold must be between 0 and 1, not {self.ess_threshold}")
        if self.coupling not in ("maximal", "sorted"):
            raise ValueError(f"coupling must be 'maximal' or 'sorted', not {self.coupling!r}")

    def check(self, model: Diffusion) -> None:
        if self.coupling == "sorted" and model._dimension > 1:
            raise ValueError(
                f"coupling='sorted' needs a scalar state, but this one has {model._dimension} "
                "components; use coupling='maximal'"
            )


def seed_key(seed: Seed) -> tuple[int, ...]:
    """The seed as a tuple of integers. No seed gives fresh entropy."""
    if seed is None:
        return (int.from_bytes(os.urandom(16)),)
    parts = seed if isinstance(seed, tuple | list) else [seed]
    if not parts or not all(isinstance(part, Integral) for part in parts):
        raise TypeError(f"seed must be a whole number, a tuple of them or None, not {seed!r}")
    return tuple(whole_number("seed", part, 0) for part in parts)


def _stream(key: tuple[int, ...], shape: FilterShape) -> np.random.SeedSequence:
    # As text, since SeedSequence takes (1, 0) for 1, and 2**32 for (0, 1).
    name = f"{','.join(map(str, key))};{shape.members};{shape.level}"
    return np.random.SeedSequence(int.from_bytes(name.encode()))


def check_memory(model: Diffusion, shapes: Sequence[FilterShape]) -> None:
    """Refuse filters that together would take more than half of the machine's memory."""
    dimension = model._dimension
    needed = sum(bytes_needed(each.particles, each.members, dimension) for each in shapes)
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2
    except (AttributeError, ValueError):
        limit = 2**33
    if needed > limit:
        raise ValueError(
            f"these particles need {needed / 2**30:.1f} GiB of memory, past the limit of "
            f"{limit / 2**30:.1f} GiB (half of this machine's); use fewer, and repeat the run"
        )


def check_steps(series: Series, shapes: Sequence[FilterShape]) -> None:
    """Refuse work that could not be interrupted, or would take many hours."""
    level = max(each.level for each in shapes)
    longest = int(series.intervals.max()) << level
    if longest > MAX_STEPS_PER_GAP:
        raise ValueError(
            f"the longest gap takes {longest} steps at level {level}, past the limit of "
            f"{MAX_STEPS_PER_GAP} steps a gap; lower the level or raise the model's interval"
        )
    steps = sum(each.steps(series) for each in shapes)
    if steps > MAX_STEPS:
        raise ValueError(
            f"this takes {steps:.2g} Euler steps, past the limit of {MAX_STEPS:.0e} for one call; "
            "lower the level or the number of particles"
        )


def code_for(model: Diffusion, like: Series, method: FilterOptions) -> CompiledModel:
    """The model's machine code for observations in the form of `like`."""
    return compiled(model, like.values.shape[1], like.is_scalar, method.on_lattice)


class RunningFilter:
    """A filter between observations. `code` comes from `code_for`."""

    def __init__(
        self,
        model: Diffusion,
        code: CompiledModel,
        shape: FilterShape,
        method: FilterOptions,
        key: tuple[int, ...],
    ) -> None:
        self._model, self._shape, self._method = model, shape, method
        self._code = code
        self._parameters = parameter_values(model)
        self._move = self._code.loop(stepping.move).address
        self._weigh = self._code.loop(stepping.weigh).address
        stream = _stream(key, shape)
        start = model._draw_start(stream.spawn(1)[0], shape.particles)
        self._cloud = new_cloud(
            start.reshape(shape.particles, -1),
            shape.members,
            self._code.phi_size if method.reports_means else 0,
            seeded_state(stream),
        )
        self._seen = 0
        self.deaths: dict[int, str] = {}  # a warning for each member that has died

    @property
    def costs(self) -> list[int]:
        """Each member's Euler steps so far."""
        return self._cloud.cost.tolist()

    def take(self, series: Series) -> driver.Record:
        """Assimilate more observations, and return the record of those alone."""
        cloud, members, count = self._cloud, self._shape.members, len(series.values)
        task = driver.FilterInputs(
            move=self._move,
            weigh=self._weigh,
            parameters=self._parameters,
            observations=series.values,
            gaps=series.gaps,
            steps=series.intervals << self._shape.level,
            ess_threshold=float(self._method.ess_threshold),
            is_sorted=self._shape.is_pair and self._method.coupling == "sorted",
            on_lattice=self._method.on_lattice,
            position=np.zeros(3, np.int64),
        )
        # What the kernel leaves untouched is the record of a dead filter.
        record = driver.Record(
            log_likelihood=np.full((members, count), -math.inf),
            ess=np.zeros((members, count)),
            means=np.full((members, count, len(cloud.phi_values)), math.nan),
            same_index=np.zeros(count),
        )
        status = driver.PAUSED
        while status == driver.PAUSED:
            before = sum(self.costs)
            status = driver.advance(cloud, task, record, _STEPS_BETWEEN_PAUSES)
            progress.report(sum(self.costs) - before)
        if status != driver.FINISHED:
            where = self._shape.level, self._seen
            raise ModelError(describe_fault(self._model, self._code, cloud, task, status, *where))
        for member in range(members):
            if record.ess[member, -1] == 0 and member not in self.deaths:
                self.deaths[member] = self._obituary(series, member, record.ess[member])
        self._seen += count
        return record

    def _obituary(self, series: Series, member: int, ess: Any) -> str:
        index = int(np.argmax(ess == 0))
        where = locate(self._seen + index, series.values[index], self._shape.level - member)
        check_for_explosion(self._cloud.states[member, :, : self._cloud.size], where)
        return (
            f"every particle died {where}, so the likelihood is estimated as zero; "
            "check that observation, or use more particles"
        )
