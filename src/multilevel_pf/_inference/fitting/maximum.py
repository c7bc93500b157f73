"""The whole search: on the Gaussian filter from many starts, and then by particles if need be."""

import math

import numpy as np

from ..._model.errors import ModelError
from ..._optimise.newton import Maximum
from ..coordinates import Coordinates
from ..job import Job
from ..population import Population
from ..search.climbing import curvature_at, roughness
from ..search.driver import FirstSearch
from ..search.maxima import DOUBTED_DEPTH, RIVAL_DEPTH, Search, first_guess
from ..search.scan import scan
from ..search.surface import Surface
from .correction import Correction
from .standard_errors import StandardErrors, standard_errors
from .value import log_likelihood_at

_EDGE = 0.015  # the drop at which a plateau ends. Further out, particles can be far costlier
_MOST_CANDIDATES, _REPEATS, _MOST_BUMPS = 6, 3, 4
_SMOOTH = 0.008  # in log units. A kink at the top is several times rougher
_CLEAR_GAIN = 2.0  # that noise does not explain
_ERRORS = 0.05, 0.1  # the least and the most, of the log-likelihood at the end
_FREE_WORK, _CHECKS_OF_BIAS = 3e7, 4  # that is always affordable; and its multiple for those checks


class MaximumLikelihood:
    """Its attributes are the best so far, wherever the budget ends the search."""

    def __init__(self, job: Job, coordinates: Coordinates, start: np.ndarray) -> None:
        self._job, self._coordinates, self._start = job, coordinates, start
        self.top: Maximum | None = None
        self.rivals = list[tuple[np.ndarray, float]]()  # each one's point, and how far below it is
        self.correction: Correction | None = None
        self._first: FirstSearch | None = None

    @property
    def point(self) -> np.ndarray:
        top = self.correction.top if self.correction else self.top
        return top.point if top else self._first.point if self._first else self._start

    def standard_errors(self) -> StandardErrors | None:
        """None unless it converged: the curvature away from a maximum means nothing."""
        top, correction = self.top, self.correction
        if top is None or self._first is None or not top.has_converged:
            return None
        if correction is None:
            search = self._first.search
            return standard_errors(search.surface, top, search.scanned, None)
        base = correction.far_and_near()
        top = top._replace(value=float(base.values(top.point[None])[0]))
        scanned = scan(base, top.point, top.value)
        return standard_errors(base, top, scanned, correction)

    def log_likelihood(self) -> tuple[float, float]:
        """At the point, with its error: the least whose work is in keeping with the search's."""
        correction, job, point = self.correction, self._job, self.point
        if correction is None or not math.isfinite(correction.stencils.variance):
            return log_likelihood_at(job, self._coordinates.values(point), _ERRORS[1])
        price = correction.stencils.variance * correction.stencils.estimator.work(
            correction.stencils.settings
        )
        error = math.sqrt(_CHECKS_OF_BIAS * price / max(job.work / 10, _FREE_WORK / job.step_cost))
        if _CHECKS_OF_BIAS * price / _ERRORS[1] < job.max_work - job.work:
            found = log_likelihood_at(
                job, self._coordinates.values(point), float(np.clip(error, *_ERRORS))
            )
            if not math.isnan(found[0]):
                return found
        return correction.rough_log_likelihood(point)

    def run(self, is_local: bool = False) -> None:
        """Unless `is_local`, other starts are tried too."""
        self._first = first = FirstSearch(self._job, self._coordinates, self._start)
        first.run(is_local=is_local)
        search, own, self._scales = first.search, first.approximation, first.approximation.scales
        is_exact = own.is_exact or isinstance(own, Population)
        candidates = search.distinct(RIVAL_DEPTH if is_exact else DOUBTED_DEPTH)
        if is_exact and candidates:
            self.top = candidates[0]
            self.rivals = [(each.point, self.top.value - each.value) for each in candidates[1:]]
            if self.top.has_converged and not isinstance(own, Population):
                # The climb measured it before its last step, and a skewed peak's changes quickly.
                self.top = self.top._replace(curvature=curvature_at(search.surface, self.top))
        else:
            self._by_particles(search, candidates[:_MOST_CANDIDATES], is_local)

    def _at_the_plateaus_edges(self, top: Maximum, search: Search) -> Maximum:
        scanned = search.scanned if top is search.maxima[0] else scan(search.surface, *top[:2])
        offsets = [
            down.offset_at(_EDGE) + up.offset_at(_EDGE) if down.is_open != up.is_open else 0.0
            for down, up in scanned.rays
        ]
        return top._replace(point=top.point + offsets)

    def _corrected(self, search: Search, top: Maximum) -> Correction:
        is_rough = top.is_rough and roughness(search.surface, top) > _SMOOTH
        if is_rough and search.distinct_values() > _MOST_BUMPS:  # then its curvature is a bump's
            top = first_guess(self._coordinates, top.point)
        is_poor = is_rough or not top.has_converged
        return Correction(self._job, search.surface, top, self._scales, is_poor)

    def _off_a_plateau(self, correction: Correction, start: Maximum) -> Maximum:
        """With no help from the Gaussian filter, particles scan each coordinate themselves."""

        def values(points: np.ndarray) -> np.ndarray:
            return correction.stencils.values_at(points, _REPEATS).mean(axis=1)

        (value,) = values(start.point[None]).tolist()
        if value == -math.inf:
            return start
        scanned = scan(Surface(values, self._coordinates, _CLEAR_GAIN), start.point, value)
        offsets, gains = scanned.best_moves()
        is_moved = scanned.is_level & (gains > _CLEAR_GAIN)
        return (
            first_guess(self._coordinates, start.point + offsets * is_moved)
            if is_moved.any()
            else start
        )

    def _by_particles(self, search: Search, found: list[Maximum], is_local: bool) -> None:
        """Particles judge the Gaussian filter's maxima and the start, and correct the best."""
        tops = [self._at_the_plateaus_edges(each, search) for each in found]
        tops += [first_guess(self._coordinates, self._start)] * (not is_local or not tops)
        while True:
            try:
                correction = self._corrected(search, tops[0])
                break
            except ModelError:  # particles explode there
                if len(tops) == 1:
                    raise
                del tops[0]
        points = np.array([each.point for each in tops])
        logs = correction.stencils.values_at(points, _REPEATS)
        values = logs.max(axis=1) / 2 + np.median(logs, axis=1) / 2
        with np.errstate(invalid="ignore"):
            margin = np.nan_to_num(2 * logs[0].std()) + 0.3
        best = int(np.argmax(values - margin * (np.arange(len(tops)) > 0)))
        if tops[best].point is self._start:
            tops[best] = self._off_a_plateau(correction, tops[best])
        if best or tops[best].point is not correction.top.point:
            correction = self._corrected(search, tops[best])
        self.correction = correction
        correction.run()
        self.top = correction.top
        self.rivals = [
            (top.point, values[best] - value)
            for top, value in zip(tops, values, strict=True)
            if top is not tops[best] and top.has_converged and value > values[best] - RIVAL_DEPTH
        ]
