"""The filter's loop over observations: move, weigh, record, and resample when the ESS is low."""

import math

from .cloud import (
    FREE_END_ROW,
    LANDING_ROW,
    Cloud,
    chunk_size,
    has_noisy_values,
    is_bridged,
    states_of,
    survivors,
)
from .lattice import RNG_WORDS, UNGUIDED_OFFSET, shift_lattice
from .lowlevel import (
    CHUNK,
    call,
    copy,
    fill,
    inlined,
    is_null,
    pointer,
    whole_groups,
)
from .moving import move_chunk, read_clock, run_loop
from .noise import seed_generators
from .structs import Floats
from .translation.entry import Entry
from .weighting import combine_chunks, normalise, same_index_probability, sum_chunk

FINISHED, PAUSED, NOT_A_NUMBER = range(3)
_WEIGHT_IN_STEPS = 8  # roughly, for pacing the pauses


def _twist(cloud: Cloud, member: int, count: int, index: int, power: float) -> None:
    """Multiply the weights by a power of the guide's guess at p(y_index, ... | x)."""
    twists = cloud.coarse_twists if member else cloud.twists
    node = pointer(twists, index * cloud.loops.node_size)
    log_weights = pointer(cloud.log_weights, member * cloud.row + cloud.chunk * CHUNK)
    x = states_of(cloud, member, cloud.chunk)
    run_loop(cloud, cloud.loops.twist, x, count, power, node, log_weights)


def _keep(cloud: Cloud, member: int, source: Floats, row: int) -> None:
    """Copy the chunk's part of one row into the history."""
    start = cloud.chunk * CHUNK
    row += (cloud.index * cloud.members + member) * (cloud.loops.dimension + 2)
    target = pointer(cloud.history, row * cloud.kept + start)
    copy(source, target, min(cloud.kept - start, CHUNK))


def _weigh_chunk(cloud: Cloud, member: int, count: int) -> None:
    course, loops, index = cloud.course, cloud.loops, cloud.index
    x, y = states_of(cloud, member, cloud.chunk), pointer(course.observations, index * course.width)
    log_weights = pointer(cloud.log_weights, member * cloud.row + cloud.chunk * CHUNK)
    ratios, has_landed = pointer(cloud.log_ratios, member * CHUNK), is_bridged(course, index)
    if loops.unmix:
        run_loop(cloud, loops.unmix, ratios, count, 1 / cloud.unguided_period, y, log_weights)
    if cloud.kept:
        for c in range(loops.dimension):
            if has_landed and cloud.keeps_free_ends:
                _keep(cloud, member, pointer(ratios, (FREE_END_ROW + 2 * c) * CHUNK), c)
            else:
                _keep(cloud, member, pointer(x, c * cloud.row), c)
        _keep(cloud, member, log_weights, loops.dimension)
    for i in range(count * has_landed):
        log_weights[i] += ratios[LANDING_ROW * CHUNK + i]
    if has_noisy_values(course, index):
        run_loop(cloud, loops.weigh, x, count, 0.0, y, log_weights)
    else:
        for c in range(loops.dimension):
            component = pointer(x, c * cloud.row)
            for i in range(count):
                log_weights[i] += component[i] - component[i]  # NaN unless it is finite
    if cloud.looks_ahead and index + 1 < course.count:
        _twist(cloud, member, count, index + 1, 1.0)
    if loops.drop_faults:
        call(loops.drop_faults, (cloud, member))
    if cloud.kept:
        _keep(cloud, member, log_weights, loops.dimension + 1)
    if loops.phi:
        run_loop(cloud, loops.phi, x, count, 0.0, y, cloud.phi_values)


@inlined
def _move_and_weigh(cloud: Cloud, count: int, intervals: int) -> bool:
    """Take the chunk to the next observation. Returns False if a weight or a mean is NaN."""
    first, stop = survivors(cloud)
    loops, chunk = cloud.loops, cloud.chunk
    copy(cloud.rng, cloud.saved_rng, RNG_WORDS)
    if chunk == 0 and (cloud.on_lattice or loops.unmix):
        shift_lattice(cloud.rng)
    if loops.reads_clock and cloud.looks_ahead:  # as it was for the twist that is to be undone
        time = cloud.course.edges[cloud.course.first_leg[cloud.index]]
        read_clock(cloud.course, cloud.cursors, time, cloud.clock)
    for member in range(first, stop):
        for c in range(loops.dimension):
            saved = pointer(cloud.saved_states, (member * loops.dimension + c) * CHUNK)
            copy(pointer(states_of(cloud, member, chunk), c * cloud.row), saved, count)
        if loops.unmix:
            fill(pointer(cloud.log_ratios, member * CHUNK), count, 0.0)
            if cloud.looks_ahead and cloud.index:
                _twist(cloud, member, count, cloud.index, -1.0)
    if loops.unmix:
        # From a uniform offset, so that each particle alone is unguided by chance.
        offset = cloud.rng[UNGUIDED_OFFSET] + chunk * CHUNK
        is_unguided, mask = cloud.is_unguided, cloud.unguided_period - 1
        for i in range(count):
            is_unguided[i] = (offset + i) & mask == 0
    move_chunk(cloud, count)
    if loops.reads_clock:
        time = cloud.course.edges[cloud.course.first_leg[cloud.index + 1]]
        read_clock(cloud.course, cloud.cursors, time, cloud.clock)
    for member in range(first, stop):
        cloud.member = member
        cloud.cost[member] += chunk_size(cloud, chunk) * (intervals << (cloud.level - member))
        _weigh_chunk(cloud, member, count)
        if not sum_chunk(cloud, member, chunk):
            return False
    return True


@inlined
def _finish_observation(cloud: Cloud) -> None:
    """log p(y_1:k) = its value at the last resampling + log mean(product of G since then)."""
    first, stop = survivors(cloud)
    index, count = cloud.index, cloud.course.count
    for member in range(first, stop):
        place = member * count + index
        means = pointer(cloud.means, place * cloud.loops.phi_size)
        log_mean, cloud.ess[place] = combine_chunks(cloud, member, means)
        cloud.running_log_likelihood[place] = cloud.log_likelihood[member] + log_mean
        if cloud.ess[place] == 0:
            cloud.log_likelihood[member] = -math.inf
    first, stop = survivors(cloud)
    if stop - first == 2 and not is_null(cloud.same_index):
        cloud.same_index[index] = same_index_probability(cloud)
    if first < stop and cloud.ess[(stop - 1) * count + index] < cloud.ess_threshold * cloud.size:
        for member in range(first, stop):
            normalise(cloud, member)
        call(cloud.resample, (cloud,))
        for member in range(first, stop):
            cloud.log_likelihood[member] = cloud.running_log_likelihood[member * count + index]
        if not is_null(cloud.ancestors):
            copy(cloud.indices, pointer(cloud.ancestors, index * cloud.kept), cloud.kept)


@inlined
def _begin(cloud: Cloud) -> None:
    if cloud.seed_words:
        seed_generators(cloud.seed, cloud.seed_words, cloud.rng)
        cloud.seed_words = 0
    if not is_null(cloud.fixed_start) and cloud.index == cloud.chunk == 0:
        for member in range(cloud.members):
            for c in range(cloud.loops.dimension):
                row = pointer(states_of(cloud, member, 0), c * cloud.row)
                fill(row, cloud.row, cloud.fixed_start[c])


@Entry
def advance(cloud: Cloud) -> int:
    """Go on from where the cloud is. After `budget` steps, pause, so that Python sees Ctrl-C."""
    _begin(cloud)
    course, budget = cloud.course, cloud.budget
    while cloud.index < course.count:
        first, stop = survivors(cloud)
        if first >= stop:
            break
        intervals = course.intervals_before[course.first_leg[cloud.index + 1]]
        intervals -= course.intervals_before[course.first_leg[cloud.index]]
        while cloud.chunk < cloud.chunks:
            if budget <= 0:
                return PAUSED
            count = whole_groups(chunk_size(cloud, cloud.chunk))
            if not _move_and_weigh(cloud, count, intervals):
                return NOT_A_NUMBER
            budget -= count * ((intervals << cloud.level) + _WEIGHT_IN_STEPS)
            cloud.chunk += 1
        _finish_observation(cloud)
        cloud.index += 1
        cloud.chunk = 0
    return FINISHED
