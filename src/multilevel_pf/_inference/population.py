"""The likelihood of a model with random effects, as a smooth surface about one point.

A few draws for each unit give its shape. Many more give its slope at that point, and so the place
of its maximum.
"""

import math
from functools import partial

import numpy as np

from .._gaussian.filter import Steps
from .._likelihood.choose import Integrated
from .._likelihood.integrated.at_points import drawn
from .._likelihood.integrated.conditional import Conditional
from .._likelihood.integrated.mode_search import ModeSearch
from .._likelihood.integrated.modes import Target
from .._likelihood.integrated.nearby import Nearby
from .._likelihood.integrated.refining import draws_needed, finer_slope, in_parts
from .._optimise.newton import Maximum
from .._sampling.mixture import Mixture
from .._sampling.sampler import BLOCK, STANDARD_NORMAL, Proposal
from .coordinates import Coordinates
from .job import Job
from .search.surface import Function, Surface, per_coordinate, without_nan

ROUGH_STEPS = Steps(tolerance=1e-4, most=10**5, negligible=1e-4)
_LEAST_DRAWS = 1200  # in all. The noise of a Hessian falls with their total
_REACH = 5.0  # in standard errors: past this, the slope's correction levels off
_TOLERANCE = 3e-3


class Population:
    """It has the interface of an `Approximation`. Its values are the sums of its `parts`, which
    are the units of `nearby`, some of them with more draws."""

    is_exact, scales, can_anneal = False, (), False

    def __init__(self, job: Job, nearby: Nearby) -> None:
        self._job, self.nearby, self._parts = job, nearby, [nearby]
        self._correction: Function | None = None

    @property
    def is_noisy(self) -> bool:
        """Whether some units needed more draws."""
        return self._parts[-1].draws.shape[1] > self.nearby.draws.shape[1]

    @property
    def _name(self) -> tuple[object, ...]:
        return "near", self.nearby.sites.u, *(own.draws for own in self._parts)

    @classmethod
    def roughly(
        cls,
        job: Job,
        gaussian: Conditional,
        coordinates: Coordinates,
        values: np.ndarray,
        before: "Population | None",
    ) -> "Population | None":
        """About one mode of each unit, which is sought from those of `before`."""
        target = Target(gaussian, job.point_at(values))
        guesses = before.modes_at(target.point) if before else None
        if (modes := ModeSearch(target).quickly(guesses)) is None:
            return None
        sites = target.sites(modes.highest)
        if before:
            return cls(job, before.nearby._replace(sites=sites))
        nearby = Nearby(gaussian, sites, _is_logged(job, coordinates))
        own = nearby.map_at(target.point[None])
        mixture = Mixture(
            np.ones((target.count, 1)), own.z_mean[0, :, None], own.z_root[0, :, None]
        )
        return cls(job, drawn(nearby, Proposal(mixture, STANDARD_NORMAL, 0), BLOCK, job.rng))

    @classmethod
    def of(cls, job: Job, integral: Integrated, coordinates: Coordinates) -> "Population":
        """About all modes, with proposals that have been fitted. The integral must be possible."""
        integral.adapt()
        nearby = Nearby(integral.target.gaussian, integral.sites, _is_logged(job, coordinates))
        size = max(_LEAST_DRAWS / integral.target.count, 4 * integral.target.size)
        own = cls(job, drawn(nearby, integral.proposal, math.ceil(size), job.rng).sharpened())
        own._refine(coordinates, integral.proposal)
        return own

    def modes_at(self, point: np.ndarray) -> np.ndarray:
        """A guess at each unit's mode, in standard normals."""
        return np.asarray(self.nearby.map_at(point[None]).z_mean[0])

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The log-likelihood at each row, or NaN where the filter fails."""
        if not len(values):
            return np.zeros(0)
        points = self._job.point_at(values)

        def totals() -> np.ndarray:
            return np.hstack([own.by_unit(points) for own in self._parts]).sum(axis=1)

        return self._job.remembered(totals, *self._name, values)

    def _moves(self, coordinates: Coordinates, point: np.ndarray, scales: np.ndarray) -> np.ndarray:
        moves = np.zeros((len(point), len(self.nearby.sites.point)))
        moves[:, self._job.places] = np.diag(scales * np.exp(coordinates.log_slopes(point)))
        return moves[scales > 0]

    def _scores(
        self,
        coordinates: Coordinates,
        points: np.ndarray,
        scales: np.ndarray,
        needs_information: bool,
    ) -> np.ndarray:
        found = []
        for point in points:
            own = (
                self._job.point_at(coordinates.values(point)),
                self._moves(coordinates, point, scales),
            )
            both = [part.slopes(*own) for part in self._parts]
            rows = [sum(slopes.sum(axis=0) + 0 * logs.sum() for logs, slopes in both)]
            found.append([*rows, *self.nearby.information(*own)] if needs_information else rows)
        return per_coordinate(np.array(found), scales[scales > 0])

    def surface(self, coordinates: Coordinates) -> Surface:
        job = self._job

        def scores(points: np.ndarray, scales: np.ndarray, needs_information: bool) -> np.ndarray:
            own = points, scales, needs_information
            return job.remembered(partial(self._scores, coordinates, *own), *self._name, *own)

        is_traced = all(each.code.is_traced for each in job.units.templates)
        surface = Surface(
            lambda points: without_nan(self(coordinates.values(points))),
            coordinates,
            _TOLERANCE,
            scores,
            is_traced,
        )
        return job.with_priors(surface.plus(self._correction) if self._correction else surface)

    def _refine(self, coordinates: Coordinates, proposal: Proposal) -> None:
        job, anchor = self._job, self.nearby.sites.point
        point = coordinates.points(anchor[job.places])
        units = coordinates.units(point, np.where(anchor[job.places], 0.0, 1.0))
        moves = self._moves(coordinates, point, units)
        information = self.nearby.information(anchor, moves)
        axes = Maximum(point, 0.0, information, np.ones(len(point))).root().T @ moves
        # Each has its own stream, so that a resumed run can leave it out.
        for_sizes, for_slope = job.rng.spawn(2)
        sizes = job.remembered(
            partial(draws_needed, self.nearby, proposal, axes, for_sizes), "sizes", *self._name
        )
        self._parts = in_parts(self.nearby, proposal, sizes.astype(int), job.rng)
        added = job.remembered(
            partial(finer_slope, self._parts, proposal, axes, for_slope), "slope", *self._name
        )
        level, slopes = added[0], np.linalg.solve(axes[:, job.places], added[1:])
        reach = _REACH * np.linalg.norm(axes[:, job.places], axis=0)

        def correction(points: np.ndarray) -> np.ndarray:
            """It is a sum over the values themselves, so that one which nears its bound changes
            nothing more, and lends no slope to the others."""
            offsets = coordinates.values(points) - anchor[job.places]
            return level + np.tanh(offsets / reach) @ (reach * slopes)

        self._correction = correction


def _is_logged(job: Job, coordinates: Coordinates) -> np.ndarray:
    found = np.zeros(len(job.units.point), bool)
    found[job.places] = coordinates.bounds[0] >= 0
    return found
