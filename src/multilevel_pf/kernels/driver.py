"""The filter's loop over observations: move, weigh, record, and resample when the ESS is low."""

import math
from typing import Any, NamedTuple

import numpy as np

from .cache import cached_kernel
from .cloud import Cloud
from .lattice import resampling_offset, shift_lattice, stretch_log_weights, systematic
from .lowlevel import (
    call,
    copy,
    fill,
    inlined,
    kernel,
    pointer,
    use_widest_vectors,
    view,
    whole_groups,
)
from .resampling import gather, maximal_coupling, multinomial, sorted_uniforms
from .sorting import ascending_order
from .stepping import RAISED
from .weighting import chunk_size, combine_chunks, normalise, row, same_index_probability, sum_chunk

FINISHED, PAUSED, MODEL_RAISED, NOT_A_NUMBER = range(4)
_COUPLING_FINENESS, _LATTICE_FINENESS = 256, 32  # a lattice's small clouds want a cheaper sort
_WEIGHT_IN_STEPS = 8  # roughly, for pacing the pauses


class FilterInputs(NamedTuple):
    move: int  # addresses of the model's loops
    weigh: int
    parameters: np.ndarray
    observations: np.ndarray  # (n, m)
    gaps: np.ndarray
    steps: np.ndarray  # the first member's, in each gap
    ess_threshold: float
    is_sorted: bool
    on_lattice: bool  # then it resamples at every observation, whatever the two above say
    position: np.ndarray  # the observation, the chunk and, after a fault, the member


class Record(NamedTuple):
    log_likelihood: np.ndarray  # (members, n)
    ess: np.ndarray  # (members, n)
    means: np.ndarray  # (members, n, k)
    same_index: np.ndarray  # (n,)


@inlined
def _survivors(cloud: Cloud) -> tuple[int, int]:
    """The range of living members. One that outlives its partner goes on as a plain filter."""
    first, stop = 0, len(cloud.states)
    if cloud.log_likelihood[stop - 1] == -math.inf:
        stop -= 1
    if cloud.log_likelihood[0] == -math.inf:
        first = 1
    return first, stop


@kernel
def _move_and_weigh(cloud: Cloud, task: FilterInputs, index: int, chunk: int) -> int:
    use_widest_vectors()
    first, stop = _survivors(cloud)
    _, dimension, stride = cloud.states.shape
    size = chunk_size(cloud, chunk)
    count = whole_groups(size)
    parameters, rng = pointer(task.parameters, 0), pointer(cloud.rng, 0)

    if task.on_lattice and chunk == 0:
        shift_lattice(rng)
    copy(rng, pointer(cloud.saved_rng, 0), len(cloud.rng))
    for member in range(first, stop):
        for c in range(dimension):
            source = pointer(row(cloud.states, member, chunk), c * stride)
            copy(source, row(cloud.saved_states, member, c), count)
    steps = task.steps[index] >> first
    fine, coarse = row(cloud.states, first, chunk), row(cloud.states, stop - 1, chunk)
    h = task.gaps[index] / max(steps, 1)
    arguments = fine, coarse, stop - first - 1, stride, count, steps, h, parameters, rng
    if call(task.move, arguments) == RAISED:
        return MODEL_RAISED

    is_observed = 0
    for value in task.observations[index]:
        is_observed |= not math.isnan(value)
    for member in range(first, stop):
        task.position[2] = member
        cloud.cost[member] += size * (task.steps[index] >> member)
        particles = row(cloud.states, member, chunk), stride, count
        data = row(task.observations, index), is_observed, parameters
        outputs = row(cloud.log_weights, member, chunk), pointer(cloud.phi_values, 0)
        if call(task.weigh, particles + data + outputs + (len(cloud.phi_values),)) == RAISED:
            return MODEL_RAISED
        if not sum_chunk(cloud, member, chunk):
            return NOT_A_NUMBER
    return FINISHED


@kernel
def _reorder_states(cloud: Cloud, member: int) -> None:
    _, dimension, stride = cloud.states.shape
    for c in range(dimension):
        component = pointer(row(cloud.states, member), c * stride)
        gather(component, row(cloud.indices, member), cloud.size, pointer(cloud.spare, 0))


@inlined
def _sort(cloud: Cloud, member: int, fineness: int) -> None:
    """Put the order of a member's states in its `indices`."""
    room = view(cloud.spare, np.int64), view(row(cloud.log_weights, member), np.int64)
    ascending_order(
        row(cloud.states, member), cloud.size, fineness, row(cloud.indices, member), room
    )


@inlined
def _resample_systematically(cloud: Cloud) -> None:
    first, stop = _survivors(cloud)
    spare, offset = pointer(cloud.spare, 0), resampling_offset(pointer(cloud.rng, 0))
    for member in range(first, stop):
        _sort(cloud, member, _LATTICE_FINENESS)
        states, weights = row(cloud.states, member), row(cloud.weights, member)
        order, scratch = row(cloud.indices, member), row(cloud.log_weights, member)
        systematic(states, weights, order, cloud.size, offset, scratch, spare)
        copy(spare, states, cloud.size)
    stretch_log_weights(cloud.size, offset, row(cloud.log_weights, first))
    for member in range(first + 1, stop):
        copy(row(cloud.log_weights, first), row(cloud.log_weights, member), cloud.size)


@kernel
def _resample(cloud: Cloud, is_sorted: bool) -> None:
    first, stop = _survivors(cloud)
    size, spare = cloud.size, view(cloud.spare, np.int64)
    rng, points = pointer(cloud.rng, 0), pointer(cloud.points, 0)
    span = sorted_uniforms(rng, size, points)
    if stop - first == 2 and not is_sorted:
        weights = row(cloud.weights, 0), row(cloud.weights, 1)
        fine, coarse = row(cloud.log_weights, 0), row(cloud.log_weights, 1)
        scratch = spare, view(fine, np.int64), view(coarse, np.int64)
        indices = row(cloud.indices, 0), row(cloud.indices, 1)
        maximal_coupling(weights, size, points, span, rng, scratch, indices)
    else:
        for member in range(first, stop):
            weight, order = row(cloud.weights, member), row(cloud.indices, member)
            if is_sorted:
                _sort(cloud, member, _COUPLING_FINENESS)
                gather(weight, order, size, pointer(cloud.spare, 0))
                _reorder_states(cloud, member)
            multinomial(weight, size, points, span, spare, order)
    for member in range(first, stop):
        _reorder_states(cloud, member)
        fill(row(cloud.log_weights, member), size, 0.0)


@kernel
def _finish_observation(cloud: Cloud, task: FilterInputs, record: Record, index: int) -> None:
    """log p(y_1:k) = its value at the last resampling + log mean(product of G since then)."""
    use_widest_vectors()
    first, stop = _survivors(cloud)
    for member in range(first, stop):
        log_mean, ess = combine_chunks(cloud, member, record.means[member, index])
        record.log_likelihood[member, index] = cloud.log_likelihood[member] + log_mean
        record.ess[member, index] = ess
        if ess == 0:
            cloud.log_likelihood[member] = -math.inf
    first, stop = _survivors(cloud)
    if stop - first == 2 and not task.on_lattice:
        record.same_index[index] = same_index_probability(cloud)
    if first >= stop:
        return
    if task.on_lattice or record.ess[stop - 1, index] < task.ess_threshold * cloud.size:
        for member in range(first, stop):
            normalise(cloud, member)
        # The log-weights are about to be reset, so the resamplers use them as scratch space.
        if task.on_lattice:
            _resample_systematically(cloud)
        else:
            _resample(cloud, task.is_sorted)
        for member in range(first, stop):
            cloud.log_likelihood[member] = record.log_likelihood[member, index]


@cached_kernel
def advance(cloud: Cloud, task: FilterInputs, record: Record, budget: int) -> Any:
    """Go on from `task.position`, and pause after about `budget` steps so Python can see Ctrl-C."""
    position = task.position
    while position[0] < len(task.steps):
        first, stop = _survivors(cloud)
        if first >= stop:
            break
        while position[1] < cloud.chunk_scales.shape[1]:
            if budget <= 0:
                return PAUSED
            status = _move_and_weigh(cloud, task, position[0], position[1])
            if status != FINISHED:
                return status
            count = whole_groups(chunk_size(cloud, position[1]))
            budget -= count * (task.steps[position[0]] + _WEIGHT_IN_STEPS)
            position[1] += 1
        _finish_observation(cloud, task, record, position[0])
        position[0] += 1
        position[1] = 0
    return FINISHED
