"""The tables that steer a guided filter. `kernels.gaussian.guiding` says how they are made."""

import ctypes
import math
from typing import NamedTuple

import numpy as np

from .._compiler.steps.schemes import EULER, Scheme
from .._problem.problem import Problem
from .._support.memory import check_bytes
from ..kernels.gaussian.guiding import NUDGE, SCRATCH_ARRAYS, Guide, come_back, linearise
from ..kernels.gaussian.landing import landing_size
from ..kernels.lowlevel import whole_groups
from ..kernels.memory import CloudMemory
from ..kernels.structs import address
from .filter import Record, Steps, UnitFilter

MOST_COMPONENTS = 24  # past this a guided step takes long to compile
ROUGH = Steps(tolerance=1e-3, most=10**6)
_MOST_PASSES = 20
_SETTLED = 0.3  # log units that a pass gains
_LONGEST_MOVE = 2.5  # of the start's normals, in a pass


class GuideTables(NamedTuple):
    nodes: np.ndarray  # a row for each step
    twists: np.ndarray  # and for each observation
    start: np.ndarray  # the likeliest normals of the start


class LikeliestPath(NamedTuple):
    """The likeliest path that a search found."""

    z: np.ndarray  # the start's normals
    centres: np.ndarray  # at every node
    logs: np.ndarray  # each gap's share of its log density


def node_count(problem: Problem, level: int) -> int:
    table = problem.series.timetable
    return 1 + 2 * len(table.lengths) + (table.total_intervals << level)


def guide_bytes(problem: Problem, level: int) -> int:
    d, noises = problem.state.dimension, problem.code.noises(True)
    return 8 * node_count(problem, level) * (problem.code.node_size(True) + d * (2 + d + noises))


def start_given(
    problem: Problem, twist: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton's move of the start's normals toward their mode under the guide; its Hessian."""
    d = problem.state.dimension
    centre, slope, precision = twist[:d], twist[d : 2 * d], twist[2 * d : d * (d + 2)].reshape(d, d)
    (state,), (jacobian,) = problem.own_starts(z[None])
    with np.errstate(all="ignore"):
        hessian = np.eye(len(z)) + jacobian.T @ precision @ jacobian
        gradient = jacobian.T @ (slope - precision @ (state - centre)) - z
    if not np.isfinite(hessian.sum() + gradient.sum()):
        return np.zeros(len(z)), np.eye(len(z))
    values, vectors = np.linalg.eigh(hessian)
    values = np.maximum(values, 1.0)  # which only rounding can spoil
    move = vectors @ (gradient @ vectors / values)
    return move / max(1.0, math.sqrt(move @ move) / _LONGEST_MOVE), (vectors * values) @ vectors.T


class GuideBuilder:
    """For one problem and level, from a record of the Gaussian filter."""

    def __init__(self, problem: Problem, level: int, scheme: Scheme, record: Record) -> None:
        check_bytes(
            guide_bytes(problem, level), "this guide needs", "lower the level, or do not guide"
        )
        self._problem, self._record = problem, record
        self._loops = loops = problem.code.smooth_loops(scheme, is_for_guides=True)
        d, noises, table = loops.dimension, loops.noises, problem.series.timetable
        lanes = whole_groups(1 + d + noises)
        self._memory = CloudMemory(
            lanes, 1, d, noises, 0, problem.course.covariates, problem.course.exact_width
        )
        cloud = self._memory.cloud
        cloud.loops, cloud.course = ctypes.addressof(loops), ctypes.addressof(problem.course)
        cloud.parameters, cloud.level = address(problem.parameters), level
        normals = self._memory.view("normals", noises * lanes // 2).view(np.float32)
        normals[1 + d :: lanes + 1] = NUDGE

        legs = table.first_leg
        self._ends = legs * (1 + bool(loops.flow)) + (table.intervals_before[legs] << level)
        width, count = loops.node_size, problem.course.count
        self._nodes, self._twists = np.zeros((self._ends[-1] + 1, width)), np.zeros((count, width))
        self._start, self._logs = record.start.copy(), np.zeros(count)
        self._maps = np.empty((len(self._nodes), d * (1 + d + noises)))
        self._landings = np.zeros((count, landing_size(d)))
        self._scratch = scratch = np.zeros((SCRATCH_ARRAYS, max(d, noises) ** 2))
        inputs = map(address, (self._start, record.filtered, record.sites))
        outputs = map(address, (self._nodes, self._twists, self._maps, self._logs, self._landings))
        rows = range(address(scratch), address(scratch) + scratch.nbytes, scratch.strides[0])
        self._guide = Guide(d, ctypes.addressof(cloud), *inputs, 0, 1, *outputs, *rows)

    def _pass(self, z: np.ndarray | None) -> None:
        """From the start of these normals, along the guide; or else along the filter's means."""
        if z is not None and len(z):
            self._start[: self._loops.dimension] = self._problem.own_starts(z[None])[0][0]
        self._guide.follows_guide = z is not None
        linearise(self._guide)
        come_back(self._guide)

    def search(self, z: np.ndarray | None = None, is_needed: bool = False) -> LikeliestPath | None:
        """Linearise again and again, about ever likelier paths. The tables end as the best one's.

        Linear steps are the same about any path, so for them none is found unless it `is_needed`.
        """
        problem, d = self._problem, self._loops.dimension
        z = np.zeros(problem.start.count) if z is None else z
        self._pass(None)
        if problem.structure().has_linear_dynamics and problem.start.is_affine and not is_needed:
            return None
        arrays = self._nodes, self._twists, self._maps, self._start
        kept, best, log_density, step = [each.copy() for each in arrays], None, -math.inf, 1.0
        for _ in range(_MOST_PASSES):
            trial = z + step * start_given(problem, self._twists[0], z)[0] if len(z) else z
            self._pass(trial)
            self._logs[0] -= 0.5 * trial @ trial
            gain = (
                float(self._logs.sum()) - log_density
                if math.isfinite(self._twists.sum())
                else math.nan
            )
            if gain > 0:
                best = LikeliestPath(trial, self._nodes[self._ends[1:], :d], self._logs.copy())
                z, log_density, step = trial, float(best.logs.sum()), min(2 * step, 1.0)
                kept = [each.copy() for each in arrays]
            else:
                for array, old in zip(arrays, kept, strict=True):
                    array[:] = old
                step /= 3
            if abs(gain) < _SETTLED or not (gain > 0 or (len(z) and step > 0.01)):
                break
        return best

    def precisions_after(self) -> np.ndarray:
        """Of what the later data say about the state at each observation but the last."""
        d = self._loops.dimension
        return self._twists[1:, 2 * d : d * (d + 2)].reshape(-1, d, d)

    def tables(self, path: LikeliestPath | None, looks_ahead: bool) -> GuideTables:
        if not looks_ahead:
            self._guide.looks_ahead = False
            come_back(self._guide)
        if not math.isfinite(self._nodes.sum() + self._twists.sum()):
            self._nodes[:], self._twists[:] = 0.0, 0.0
        z = np.zeros(self._problem.start.count) if path is None else path.z
        return GuideTables(self._nodes, self._twists, z)


def guide_for(
    problem: Problem,
    level: int,
    looks_ahead: bool,
    scheme: Scheme = EULER,
    record: Record | None = None,
) -> GuideTables:
    """If the Gaussian filter breaks down, the guide is flat, and the particles move unguided."""
    record = record or UnitFilter(problem, ROUGH if scheme.is_split else Steps(level)).record()
    builder = GuideBuilder(problem, level, scheme, record)
    if not record.is_whole:
        return builder.tables(None, True)
    return builder.tables(builder.search(), looks_ahead)
