"""Which filters make up one repeat, and how many repeats there are."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from ..._data.series import MAX_LEVEL, Series
from ..._filters.options import FilterOptions, FilterShape, check_memory
from ..._support.checks import whole_number

_FEWEST_PARTICLES = 64
_MOST_REPEATS = 100_000
PAPERS_THINNING = 0.75  # its rule for a general diffusion


@dataclass(frozen=True)
class Design:
    shapes: list[FilterShape]  # a plain filter, then any pairs
    repeats: int
    options: FilterOptions

    @classmethod
    def plain(cls, level: int, particles: int, repeats: int, options: FilterOptions) -> Self:
        return cls([FilterShape(level, particles, False)], _checked(repeats), options)

    @classmethod
    def multilevel(
        cls, level: int, particles: int, repeats: int, options: FilterOptions, thinning: float
    ) -> Self:
        """N_l = N 2^(-thinning l)."""
        base = FilterShape(0, particles, False)
        shapes, fewest = [base], min(base.particles, _FEWEST_PARTICLES)
        for finer in range(1, whole_number("level", level, 0, MAX_LEVEL) + 1):
            share = base.particles * round(2 ** (32 - thinning * finer)) >> 32
            shapes.append(FilterShape(finer, max(share, fewest), True))
        return cls(shapes, _checked(repeats), options)

    def __str__(self) -> str:
        counts = ", ".join(str(shape.particles) for shape in self.shapes)
        if len(self.shapes) > 1:
            kind = f"multilevel filter on levels 0 to {self.shapes[-1].level}"
        else:
            kind = f"plain filter at level {self.shapes[0].level}"
        manner = "guided " * self.options.guided + "quasi-random " * self.options.quasi_random
        return f"{self.repeats} repeats of a {manner}{kind} with {counts} particles"

    def steps(self, units: Iterable[Series]) -> int:
        """The Euler steps of all the repeats."""
        return self.repeats * sum(shape.steps(unit) for unit in units for shape in self.shapes)

    def threads_that_fit(self, dimension: int, threads: int) -> int:
        """Each thread holds a filter of its own in memory."""
        while threads > 1:
            with suppress(ValueError):
                for shape in self.shapes:
                    check_memory(dimension, [shape] * threads)
                break
            threads //= 2
        return threads


def _checked(repeats: int) -> int:
    return whole_number("repeats", repeats, 2, _MOST_REPEATS)
