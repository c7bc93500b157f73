"""The search that `fit` and `posterior` both begin with, on the Gaussian filter."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._optimise.newton import ACCURACY
from ..approximation import Approximation, approximation_at, better_approximation
from ..coordinates import Coordinates
from ..job import Job, check_the_start
from .annealing import annealed
from .maxima import Search
from .surface import Surface


class FirstSearch:
    """`search` and `approximation` are the best so far, wherever the budget ends the work.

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
        # Large residuals magnify the solver's error, so it is held to less until they are small.
        self.approximation: Approximation = approximation_at(
            job, coordinates.values(start), ACCURACY
        )
        self.search = Search(job, finish(self.approximation.surface(coordinates)))

    def run(self, others: Sequence[np.ndarray] = (), is_local: bool = False) -> None:
        """Unless `is_local`, further starts are tried, beginning with these `others`."""
        job, coordinates, own = self._job, self._coordinates, self.approximation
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
            values = coordinates.values(self.search.maxima[0].point)
            if better := better_approximation(job, own, values):
                self.approximation = better
                self.search.move_to(self._finish(better.surface(coordinates)))
