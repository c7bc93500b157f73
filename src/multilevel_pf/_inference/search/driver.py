"""The search that `fit` and `posterior` both begin with: on the Gaussian filter, or over random
effects."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._likelihood.choose import Integrated
from ..._likelihood.integrated.conditional import Conditional
from ..._optimise.newton import ACCURACY
from ..approximation import Approximation, approximation_at, better_approximation
from ..coordinates import Coordinates
from ..job import Job, check_the_start
from ..population import ROUGH_STEPS, Population
from .annealing import annealed
from .effects import RoughClimbs
from .maxima import Search
from .surface import Surface

_MOST_ROUNDS = 5
# A gain after which a population's surface is made again. A noisy one can have a false summit, and
# so is trusted over a shorter way.
_STRAYED, _STRAYED_IF_NOISY = 1.5, 0.3
_APART = 2.0  # standard errors, between two maxima


class FirstSearch:
    """`search`, `approximation` and `point` are the best so far, wherever the budget ends the work.

    `finish` turns a log-likelihood's surface into the one that is climbed.
    """

    def __init__(
        self,
        job: Job,
        coordinates: Coordinates,
        start: np.ndarray,
        finish: Callable[[Surface], Surface] = lambda surface: surface,
    ) -> None:
        self._job, self._coordinates, self._start, self._finish = job, coordinates, start, finish
        values, self._climbs = coordinates.values(start), None
        quickest, first = next(job.likelihoods_at(values)), None
        if isinstance(quickest, Integrated):
            gaussian = Conditional(
                quickest.units, ROUGH_STEPS._replace(level=job.level), quickest.free, quickest.meter
            )
            if first := Population.roughly(job, gaussian, coordinates, values, None):
                self._climbs = RoughClimbs(job, gaussian, coordinates, finish)
        # Large residuals magnify the solver's error, so it is held to less until they are small.
        self.approximation: Approximation | Population = first or approximation_at(
            job, values, ACCURACY
        )
        self.search = Search(job, finish(self.approximation.surface(coordinates)))

    @property
    def point(self) -> np.ndarray:
        found = self.search.best_point
        rough = self._climbs and self._climbs.latest
        return found if found is not None else rough.point if rough else self._start

    def run(self, others: Sequence[np.ndarray] = (), is_local: bool = False) -> None:
        """Unless `is_local`, further starts are tried, beginning with these `others`."""
        job, coordinates = self._job, self._coordinates
        if self._climbs:
            self._climbs.run(self._start, None if is_local else others)
            if self._over_effects([(top.point, own) for top, own in self._climbs.tops]):
                return
            self.approximation = approximation_at(job, coordinates.values(self._start), ACCURACY)
            self.search = Search(job, self._finish(self.approximation.surface(coordinates)))
        own = self.approximation
        assert isinstance(own, Approximation)
        if is_local:
            self.search.local(self._start)
        else:
            if math.isnan(own(coordinates.values(self._start[None]))[0]):
                check_the_start(job)
            anneal = (
                (lambda point: annealed(job, own, coordinates, point)) if own.can_anneal else None
            )
            self.search.run(self._start, others, anneal, is_suspect=not own.structure.random)
        if self.search.maxima:
            point = self.search.maxima[0].point
            if not (own.is_exact or self._climbs) and self._over_effects([(point, None)]):
                return
            if better := better_approximation(job, own, coordinates.values(point)):
                self.approximation = better
                self.search.move_to(self._finish(better.surface(coordinates)))

    def _over_effects(self, starts: Sequence[tuple[np.ndarray, Population | None]]) -> bool:
        """Climb from each on surfaces that are made with care. False if none can be made."""
        job, coordinates = self._job, self._coordinates
        found: list[tuple[Search, Population]] = []
        for point, own in starts:
            for left in reversed(range(_MOST_ROUNDS)):
                if (own := population_at(job, coordinates, point, own)) is None:
                    break
                search = Search(job, self._finish(own.surface(coordinates)))
                (value,) = search.surface.values(point[None])
                if (top := search.roughly(point)) is None:
                    break
                if any(each.maxima[0].distance(top.point) < _APART for each, _ in found):
                    break
                most_gain = _STRAYED_IF_NOISY if own.is_noisy and left else _STRAYED
                if top.value < value + most_gain:
                    top = search.settle(top)
                    if top.value < value + 2 * most_gain:
                        found.append((search, own))
                        break
                point = top.point
        if not found:
            return False
        found.sort(key=lambda each: -each[0].maxima[0].value)
        self.search, self.approximation = found[0]
        self.search.maxima += [each.maxima[0] for each, _ in found[1:]]
        return True


def population_at(
    job: Job, coordinates: Coordinates, point: np.ndarray, before: Population | None = None
) -> Population | None:
    """None unless the effects can be integrated there. `before` suggests their modes."""
    for each in job.likelihoods_at(coordinates.values(point), job.fresh_key()):
        if isinstance(each, Integrated):
            each.guesses = before.modes_at(each.units.point) if before else None
            return Population.of(job, each, coordinates) if each.is_possible else None
    return None
