"""The way to the top, for a model with random effects. Its surface holds only near the point that
it was made at, so it is made again after each step."""

import math
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from ..._likelihood.integrated.conditional import Conditional
from ..._optimise.newton import Maximum
from ..coordinates import Coordinates
from ..job import Job
from ..population import Population
from .climbing import climbing
from .maxima import DOUBTED_DEPTH, WORK, first_guess
from .surface import Surface

_MOST_STEPS = 60
_NEAR = 0.3  # a gain after which finer work is due
_APART = 3.0  # standard errors


class RoughClimbs:
    """`tops` are the ends of the climbs so far, the best first, each with its surface's maker."""

    def __init__(
        self,
        job: Job,
        gaussian: Conditional,
        coordinates: Coordinates,
        finish: Callable[[Surface], Surface],
    ) -> None:
        self._job = job
        self._gaussian = gaussian
        self._coordinates = coordinates
        self._finish = finish
        self.tops: list[tuple[Maximum, Population]] = []
        self.latest: Maximum | None = None

    def _climb(self, point: np.ndarray) -> None:
        job, coordinates, own = self._job, self._coordinates, None
        top = first_guess(coordinates, point)
        for _ in range(_MOST_STEPS):
            own = Population.roughly(
                job, self._gaussian, coordinates, coordinates.values(top.point), own
            )
            if own is None:
                return
            surface = self._finish(own.surface(coordinates))._replace(
                tolerance=_NEAR / 10, is_only_a_guess=True
            )
            (value,) = surface.values(top.point[None]).tolist()
            if value == -math.inf:
                return
            job.bar.say(f"climbing, at {value:.1f}")
            (top,) = islice(climbing(surface, top._replace(value=value), 10 * top.scales), 1)
            self.latest = (
                max(self.latest or top, top, key=lambda each: each.value) if self.tops else top
            )
            if any(known.distance(top.point) < _APART for known, _ in self.tops):
                return
            if top.value < value + _NEAR:
                break
        assert own is not None
        self.tops = sorted([*self.tops, (top, own)], key=lambda each: -each[0].value)

    def run(self, start: np.ndarray, others: Sequence[np.ndarray] | None) -> None:
        """With `others`, those are tried too, after the far side of the start."""
        job, before = self._job, self._job.work
        self._climb(start)
        if others is None or not self.tops:
            return
        units = first_guess(self._coordinates, start).units
        mirrored = start + np.clip(start - self.tops[0][0].point, -units, units)
        if job.work - before < WORK / job.step_cost:
            with job.within(job.work + WORK / job.step_cost):
                for point in [mirrored, *others]:
                    self._climb(point)
        self.tops = [
            each for each in self.tops if each[0].value > self.tops[0][0].value - DOUBTED_DEPTH
        ]
