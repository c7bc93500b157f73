"""The Gaussian filter given the start, for many draws of many units' starts at once.

A start is a function of a few jointly normal numbers u, such as the logarithms of a subject's
effects. Those are a mean plus a root times standard normals z. Components that never move are
parameters of each run, so the filter works on the others alone.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._gaussian.filter import GaussianFilter, Steps, UnitFilter
from ..._gaussian.lanes import side_by_side
from ..._gaussian.scores import differentiated
from ..._problem.units import Units
from ..._support import progress
from ..._support.workers import Pool

_RUNS_AT_ONCE, _RUNS_FOR_A_THREAD = 2**14, 2**9
_TANGENT = 0.1  # of a prior's spread, or of a parameter
_NUDGE = 1e-3  # of that, for a Hessian


class Meter(NamedTuple):
    """Where the runs are made, and what is told of their steps."""

    pool: Pool | None = None
    spend: Callable[[float], None] = lambda steps: None


class Runs(NamedTuple):
    """A row of draws for each of these units, at each of these points."""

    points: np.ndarray
    point_of: np.ndarray
    unit_of: np.ndarray
    u: np.ndarray  # (rows, draws, size of u)

    def rows(self, index: np.ndarray) -> "Runs":
        return Runs(self.points, *(part[index] for part in self[1:]))


def at_one_point(point: np.ndarray, unit_of: np.ndarray, u: np.ndarray) -> Runs:
    return Runs(point[None], np.zeros(len(u), np.int64), unit_of, u)


def _by_row(runs: Runs) -> np.ndarray:
    """The number of each draw among all."""
    return np.arange(len(runs.u) * runs.u.shape[1]).reshape(len(runs.u), -1)


class Conditional(GaussianFilter):
    """Slopes are by u, and then by the `direct` parameters: those that are free, and that act
    otherwise than through the law of u."""

    def __init__(
        self,
        units: Units,
        steps: Steps,
        free: frozenset[int] = frozenset(),
        meter: Meter | None = None,
    ) -> None:
        self.units, self.steps, self.free, self._meter = units, steps, free, meter or Meter()
        self.filters = [
            UnitFilter(each.given_start(), steps, True, free) for each in units.templates
        ]
        self.is_adaptive = any(each.is_adaptive for each in self.filters)
        self.has_noise = any(each.structure.random for each in self.filters)
        read = {
            k for each in units.templates for k in (*each.code.parameters_read, *each.start.direct)
        }
        self.direct = np.array(sorted(free & read), np.int64)

    def _parameters(
        self, number: int, points: np.ndarray, members: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """And the clocks at the start, for a row of points and of a group's members."""
        group, problem = self.units.groups[number], self.units.templates[number]
        rows, first = problem.parameters_at(points), problem.code.signature.parameter_count
        rows[:, first : first + group.constants.shape[1]] = group.constants[members]
        return rows, group.first_clocks[members]

    def law(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of u and its root, by point and unit."""
        parts = []
        for number, (group, problem) in enumerate(
            zip(self.units.groups, self.units.templates, strict=True)
        ):
            size = len(group.places) if problem.start.varies_by_unit else 1
            rows, members = np.divmod(np.arange(len(points) * size), size)
            own = problem.start.normal_law(*self._parameters(number, points[rows], members))
            parts.append(own.reshape(len(points), size, *own.shape[1:]))
        whole = np.empty((len(points), len(self.units), *parts[0].shape[2:]))
        for group, own in zip(self.units.groups, parts, strict=True):
            whole[:, group.places] = own
        return whole[..., 0], whole[..., 1:]

    def _draws_as_inputs(
        self, number: int, runs: Runs, sizes: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """With `sizes`, they have tangents of those sizes."""
        group = self.units.groups[number]
        problem = self.units.templates[number]
        own = self.filters[number].problem
        members, (_, draws, count) = np.searchsorted(group.places, runs.unit_of), runs.u.shape
        shared = self._parameters(number, runs.points[runs.point_of], members)
        states = problem.start.of_normals(*shared, runs.u, None if sizes is None else self.direct)
        for scale in problem.scales:
            states[:, scale.component, 0], factor = scale.from_state(states[:, scale.component, 0])
            states[:, scale.component, 1:] *= factor[:, None]
        d, points = len(own.moving), own.parameters_at(runs.points)[..., None]
        starts = np.zeros((len(states), d + d * d + states.shape[1], states.shape[2]))
        starts[:, :d], starts[:, d + d * d :] = states[:, own.moving], states
        if sizes is None:
            points, starts = points[..., 0], starts[..., 0]
        else:
            points = np.pad(points, [(0, 0), (0, 0), (0, len(sizes))])
            points[:, self.direct, 1 + count + np.arange(len(self.direct))] = sizes[count:]
            starts[..., 1:] *= sizes
        rows = {"unit_of": members.repeat(draws), "point_of": runs.point_of.repeat(draws)}
        tables = {"courses": group.courses, "constants": group.constants, "points": points}
        return rows | tables | {"starts": starts, "start_of": np.arange(len(starts))}

    def _in_parts(
        self, job: Callable[[UnitFilter, int, Runs], np.ndarray], runs: Runs
    ) -> np.ndarray:
        """`job` takes some rows of one group, and gives as many."""
        pool, draws, tasks = self._meter.pool, runs.u.shape[1], []
        threads = pool.size if pool and not pool.is_remote else 1
        for number in range(len(self.filters)):
            rows = np.flatnonzero(self.units.group_of[runs.unit_of] == number)
            count = max(
                len(rows) * draws // _RUNS_AT_ONCE + 1,
                min(threads, len(rows) * draws // _RUNS_FOR_A_THREAD),
            )
            tasks += [(number, own) for own in np.array_split(rows, count) if len(own)]

        def run(task: tuple[int, np.ndarray]) -> tuple[np.ndarray, UnitFilter]:
            own = copy.copy(self.filters[task[0]])  # for a count of its own
            own.work = 0
            with np.errstate(all="ignore"):
                return job(own, task[0], runs.rows(task[1])), own

        results = (
            pool.map(run, tasks) if pool and threads > 1 and tasks[1:] else list(map(run, tasks))
        )
        found = np.empty((len(runs.u), *results[0][0].shape[1:]))
        for (number, rows), (values, own) in zip(tasks, results, strict=True):
            found[rows] = values
            self.filters[number].work += own.work
            self.filters[number].has_vanished |= own.has_vanished
        progress.report(steps := sum(own.work for _, own in results))
        self._meter.spend(steps)
        return found

    def log_likelihoods(self, runs: Runs) -> np.ndarray:
        """(rows, draws). One is NaN where the filter failed."""

        def job(own: UnitFilter, number: int, some: Runs) -> np.ndarray:
            inputs = self._draws_as_inputs(number, some)
            return side_by_side(own.run, inputs, _by_row(some)).reshape(len(some.u), -1)

        return self._in_parts(job, runs)

    def paths(self, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
        """Of the only unit: each observation's share of each run, and the mean state after it.

        Their shapes begin with (rows, draws, observations). Shares are NaN from where a run failed.
        """
        (own,), inputs = self.filters, self._draws_as_inputs(0, runs)
        shape, d = (*runs.u.shape[:2], own.problem.course.count), len(own.problem.moving)
        shares, means = np.full(shape, np.nan), np.full((*shape, d), np.nan)
        side_by_side(own.run, inputs, _by_row(runs), shares=shares, means=means)
        states = (
            inputs["starts"][:, d + d * d :].reshape(*shape[:2], 1, -1).repeat(shape[2], axis=2)
        )
        states[..., own.problem.moving] = means
        return shares, states

    def _sizes(self, point: np.ndarray) -> np.ndarray:
        spreads = np.linalg.norm(self.law(point[None])[1][0], axis=2).mean(axis=0)
        sizes = np.append(spreads, np.abs(point[self.direct]))
        return _TANGENT * np.where(sizes > 1e-100, sizes, 1.0)

    def _scores(
        self, sizes: np.ndarray, needs_information: bool, own: UnitFilter, number: int, runs: Runs
    ) -> np.ndarray:
        inputs, size = self._draws_as_inputs(number, runs, sizes), len(sizes)
        counts = self.units.groups[number].counts[inputs["unit_of"]]
        scores = differentiated(own, inputs, int(counts.sum()) * needs_information)
        found = np.zeros((len(counts), 1 + size * needs_information, 1 + size))
        found[:, 0, 0], found[:, 0, 1:] = scores.values, scores.slopes / sizes
        if needs_information:
            rows = scores.rows / sizes
            found[:, 1:, 1:] = np.add.reduceat(
                rows.swapaxes(1, 2) @ rows, np.cumsum(counts) - counts
            )
            found[:, 1, 0] = scores.is_fishers
        return found.reshape(*runs.u.shape[:2], *found.shape[1:])

    def slopes(self, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihoods, and their slopes along a last axis."""
        found = self._in_parts(partial(self._scores, self._sizes(runs.points[0]), False), runs)
        return found[..., 0, 0], found[..., 0, 1:]

    def information(self, runs: Runs, must_be_good: bool) -> tuple[np.ndarray, np.ndarray]:
        """The slopes and the information, of rows of one draw at one point.

        A few observations' scores give little idea of it. So if it `must_be_good`, and Fisher's is
        not to be had, it is minus the Hessian, without any convex part.
        """
        sizes = self._sizes(runs.points[0])
        found = self._in_parts(partial(self._scores, sizes, True), runs)[:, 0]
        slopes, information = found[:, 0, 1:], found[:, 1:, 1:]
        if not must_be_good or found[:, 1, 0].all():
            return slopes, information
        steps, count = _NUDGE * np.diag(sizes), runs.u.shape[2]
        points = runs.points.repeat(len(sizes), axis=0)
        points[:, self.direct] += steps[:, count:]
        u = (runs.u + steps[:, None, None, :count]).reshape(-1, 1, count)
        nudged = Runs(
            points, np.arange(len(sizes)).repeat(len(slopes)), np.tile(runs.unit_of, len(sizes)), u
        )
        changes = slopes - self.slopes(nudged)[1].reshape(len(sizes), *slopes.shape)
        scaled = np.nan_to_num(changes.swapaxes(0, 1) * sizes / _NUDGE, posinf=0.0, neginf=0.0)
        bends, axes = np.linalg.eigh((scaled + scaled.swapaxes(1, 2)) / 2)
        return slopes, (axes * np.maximum(bends, 0)[:, None]) @ axes.swapaxes(1, 2) / np.outer(
            sizes, sizes
        )
