"""Whether the state's path has a second mode, which a guide to the first would lose.

The loss would be the same in every run, so no error bar would show it. A second mode needs a fold:
two states that lead to the same data. Where the model has one, the search for the likeliest path
is started again from scattered states.
"""

from typing import NamedTuple

import numpy as np

from .._compiler.steps.schemes import Scheme
from .._problem.problem import Problem
from ..kernels.structs import address
from .filter import Record, UnitFilter, means_and_spreads
from .guide import ROUGH, GuideBuilder, LikeliestPath

_STATES_TRIED, _REACH = 48, 2.5  # for a fold; in standard deviations
_RESTARTS = 8  # half of them mirror the others, so two modes on either side of the mean both show
_FAR = 16.0  # a squared distance, in standard deviations
_NEGLIGIBLE = 6.0  # log units: such a mode changes the log-likelihood by 0.002
Restart = tuple[np.ndarray | None, np.ndarray | None]  # the start's normals, and the jitters


class PathModes(NamedTuple):
    record: Record  # of the run that led to the likeliest path
    rival_time: float | None  # when a second mode is furthest from it
    start: Restart = None, None  # of that run


def _changes_sign(slopes: np.ndarray) -> bool:
    """Along the first axis, and by more than rounding."""
    slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
    least = 1e-6 * np.abs(slopes).max(axis=0)
    return bool(((slopes.max(axis=0) > least) & (slopes.min(axis=0) < -least)).any())


def _has_a_fold(problem: Problem, record: Record) -> bool:
    """Whether one component's effect on another can have either sign, over the likely states."""
    structure, d, rng = problem.structure(), problem.state.dimension, np.random.default_rng(0)
    loops = problem.code.gaussian(structure, is_euler=False)
    z = _REACH * rng.standard_normal((_STATES_TRIED, problem.start.count))
    if not loops.is_quadratic or (z.size and _changes_sign(problem.own_starts(z)[1])):
        return True
    if structure.has_linear_dynamics:
        return False
    # The widest spread, since the filter's own may have narrowed about one mode.
    means, spreads = means_and_spreads(np.vstack([record.start, record.predicted]))
    rows = rng.integers(len(means), size=_STATES_TRIED)
    states = means[rows] + _REACH * spreads.max(axis=0) * rng.standard_normal((_STATES_TRIED, d))
    clock, events = problem.first_clock, problem.series.events.values[:1].copy()
    inputs = address(problem.parameters), address(clock), 0, address(events)
    for loop in filter(None, [loops.rates, loops.on_event]):
        values = np.zeros((_STATES_TRIED, d + 2 * d * d))
        for state, out in zip(states, values, strict=True):
            loop.call(address(state), 1, 1, 1, 0.0, *inputs, address(out), 0)
        is_checked = ~np.eye(d, dtype=bool).ravel() | (loop is loops.on_event)
        if _changes_sign(values[:, d : d + d * d][:, is_checked]):
            return True
    return False


def _rival_index(
    best: LikeliestPath, other: LikeliestPath, spreads: np.ndarray, later: np.ndarray
) -> int | None:
    """Where `other` is far from `best`, on a stretch over which it is nearly as likely."""
    gaps = other.centres - best.centres
    with np.errstate(all="ignore"):
        distances = np.square(np.where(spreads > 0, gaps / spreads, 0.0)).max(axis=1)
    distances[:-1] = np.maximum(
        distances[:-1], np.einsum("ni,nij,nj->n", gaps[:-1], later, gaps[:-1])
    )
    edges = np.flatnonzero(np.diff(distances > 1, prepend=False, append=False)).reshape(-1, 2)
    for first, stop in edges.tolist():
        distance = distances[first:stop].max()
        loss = (best.logs - other.logs)[first : stop + 1].sum()
        # Within one mode, the loss would be half the squared distance.
        if distance > _FAR and loss < min(_NEGLIGIBLE, distance / 4):
            return first + int(distances[first:stop].argmax())
    return None


def find_path_modes(problem: Problem, level: int, scheme: Scheme) -> PathModes:
    gaussian, rng = UnitFilter(problem, ROUGH), np.random.default_rng(0)
    plain = gaussian.record()
    if not (plain.is_whole and _has_a_fold(problem, plain)):
        return PathModes(plain, None)
    shape, found = (problem.course.count, problem.state.dimension), []
    starts: list[Restart] = [(None, None)]
    for _ in range(_RESTARTS // 2):
        z, jitters = rng.standard_normal(problem.start.count), rng.standard_normal(shape)
        jitters[0] = 0.0
        starts += [(z, jitters), (-z, -jitters)]
    for own_z, own_jitters in starts:
        record = plain if own_z is None else gaussian.record(own_z, own_jitters)
        builder = GuideBuilder(problem, level, scheme, record)
        if record.is_whole and (path := builder.search(own_z, is_needed=True)) is not None:
            found.append((path, record, builder.precisions_after(), (own_z, own_jitters)))
    if not found:
        return PathModes(plain, None)
    best, record, later, start = max(found, key=lambda each: each[0].logs.sum())
    spreads = means_and_spreads(record.filtered)[1]
    for other, *_ in found:
        if (index := _rival_index(best, other, spreads, later)) is not None:
            return PathModes(record, float(problem.series.times[index]), start)
    is_plain_as_good = found[0][1] is plain and found[0][0].logs.sum() > best.logs.sum() - 1
    return PathModes(plain, None) if is_plain_as_good else PathModes(record, None, start)
