"""The steps of a model with jumps, and with any drift and noise between them.

At a level that is asked for, a step is Euler's move and then a leap. Otherwise steps come in twos,
which mirror each other: a kick of noise, the drift's flow and the jumps; and then the jumps, the
flow and a kick. That is Strang's splitting. The jumps see the time between the two steps.

They are exact events, or else the two stages of the weak trapezoidal rule (Anderson and Koyama
2012): a leap, and then one whose rates are extrapolated so that the two leaps' errors cancel.
"""

import math

import numpy as np

from ..cloud import FREE_END_ROW, LANDING_ROW, Cloud, is_bridged, survivors, targets_at
from ..lowlevel import CHUNK, call, copy, fill, inlined, pointer, stack, view
from ..moving import first_node, just_before, leg_steps, read_clock, step_time, write_targets
from ..noise import BATCH, STATE_WORDS, fill_words, spread_seed
from ..structs import Floats, Integers, Singles
from ..translation.entry import Entry
from .rows import (
    CARRIED,
    EULER_MULTINOMIAL,
    EVENTS,
    LEAPS,
    OWED,
    RATE,
    find_rates,
    log_ratios,
    moving,
    row,
    run,
)


def _set_clock(cloud: Cloud, leg: int, times: tuple[float, float, float]) -> None:
    course, width = cloud.course, 1 + cloud.course.covariates
    last = just_before(course.edges[leg + 1], course.lengths[leg])
    for k in range(3 * cloud.loops.reads_clock):
        time = max(min(times[k], last), course.edges[leg])
        read_clock(course, cloud.cursors, time, pointer(cloud.clock, k * width))


def _move(
    cloud: Cloud, loop: int, h: float, noise: Singles, table: Floats, flags: Floats, count: int
) -> None:
    if loop:
        x = moving(cloud, 0)
        parameters = cloud.parameters
        clock = cloud.clock
        out = log_ratios(cloud)
        call(loop, (x, cloud.row, count, 1, h, parameters, clock, noise, table, out, flags))


@inlined
def _node(cloud: Cloud, leg: int, step: int) -> Floats:
    """The guide's, before this step."""
    node = first_node(cloud, leg, cloud.level - cloud.member) + 1 + step
    return pointer(
        cloud.coarse_guide if cloud.member else cloud.guide, node * cloud.loops.node_size
    )


@inlined
def _is_last(cloud: Cloud, leg: int, step: int) -> bool:
    """Of the gap."""
    course = cloud.course
    is_of_leg = step + 1 == leg_steps(course, leg, cloud.level - cloud.member)
    last = course.intervals_before[course.first_leg[cloud.index + 1]]
    return is_of_leg and course.intervals_before[leg + 1] == last


def _bridge(
    cloud: Cloud, leg: int, step: int, h: float, rngs: Integers, noise: Singles, count: int
) -> None:
    """In place of a kick. The loops' `table` has the time left for noise, and that for drift."""
    course, loops, jumps, times = cloud.course, cloud.loops, cloud.loops.jumps, stack(2, np.float64)
    first, stop = course.first_leg[cloud.index], course.first_leg[cloud.index + 1]
    steps, is_last = leg_steps(course, leg, cloud.level - cloud.member), _is_last(cloud, leg, step)
    after = 0.0 if is_last else course.edges[stop] - step_time(course, leg, step + 1, steps)
    write_targets(cloud, cloud.index, pointer(cloud.clock, 2 * (1 + course.covariates)))
    if jumps.kinds > jumps.unplanned:
        find_rates(cloud, count)
        times[0] = times[1] = after + h
        if step == 0 and course.intervals_before[leg] == course.intervals_before[first]:
            run(cloud, jumps.outlook, count, times)
            call(jumps.plan, (cloud, pointer(rngs, 2 * STATE_WORDS), after + h, count))
        for k in range(jumps.unplanned, jumps.kinds):
            copy(row(cloud, CARRIED + cloud.member, k), row(cloud, OWED, k), count)
        run(cloud, jumps.size_pulls, count, times)
    call(jumps.spend, (cloud, rngs, _parts(cloud), h, after, count))
    times[0], times[1] = after, after + h * (jumps.method != EULER_MULTINOMIAL and step % 2 == 0)
    _move(cloud, loops.land if is_last else loops.move, h, noise, times, cloud.work, count)


def _kick(
    cloud: Cloud, leg: int, step: int, h: float, rngs: Integers, noise: Singles, count: int
) -> None:
    if cloud.loops.land:
        _bridge(cloud, leg, step, h, rngs, noise, count)
    else:
        is_opening = cloud.loops.jumps.method != EULER_MULTINOMIAL and step % 2 == 0
        node = _node(cloud, leg, step + 1 - is_opening)
        _move(cloud, cloud.loops.move, h, noise, node, cloud.is_unguided, count)


def _prepare_jumps(cloud: Cloud, leg: int, step: int, count: int) -> None:
    jumps = cloud.loops.jumps
    if jumps.method != EVENTS:
        find_rates(cloud, count)
    for k in range(jumps.unplanned * (jumps.method == LEAPS) * (step % 2)):
        rate, carried = row(cloud, RATE, k), row(cloud, CARRIED + cloud.member, k)
        for i in range(count):
            rate[i] = max(0.0, 2.0 * rate[i] - carried[i])
    run(cloud, jumps.tilts, count, _node(cloud, leg, step))


@inlined
def _parts(cloud: Cloud) -> int:
    """The fine steps that one of the moving member's spans."""
    return 1 + cloud.member - survivors(cloud)[0]


def _step(cloud: Cloud, leg: int, step: int, rngs: Integers, noise: Singles, count: int) -> None:
    course, jumps = cloud.course, cloud.loops.jumps
    steps = leg_steps(course, leg, cloud.level - cloud.member)
    start, end = step_time(course, leg, step, steps), step_time(course, leg, step + 1, steps)
    h, is_euler = course.lengths[leg] / steps, jumps.method == EULER_MULTINOMIAL
    for turn in range(1 if is_euler else 3):
        part = 2 - turn if step % 2 and not is_euler else turn
        if is_euler:
            _set_clock(cloud, leg, (start, end, end))
            _prepare_jumps(cloud, leg, step, count)
            _kick(cloud, leg, step, h, rngs, noise, count)
            call(jumps.happen, (cloud, rngs, _parts(cloud), h, count))
        elif part == 0 and cloud.loops.move:
            time = end if step % 2 else start
            _set_clock(cloud, leg, (time, time, time))
            _kick(cloud, leg, step, h, rngs, noise, count)
        elif part == 1 and jumps.flow:
            _set_clock(cloud, leg, (start, start + h / 2, end))
            _move(cloud, jumps.flow, h, noise, cloud.work, cloud.work, count)
        elif part == 2 and jumps.unplanned:
            time = start if step % 2 else end
            _set_clock(cloud, leg, (time, time, time))
            _prepare_jumps(cloud, leg, step, count)
            call(jumps.happen, (cloud, rngs, _parts(cloud), h, count))


def _weigh_counts(cloud: Cloud, count: int) -> None:
    """A count that is observed exactly must be met by chance."""
    loops, landing = cloud.loops, pointer(log_ratios(cloud), LANDING_ROW * CHUNK)
    fill(landing, count * (loops.land == 0), 0.0)
    for c in range(loops.dimension):
        if loops.land == 0 or loops.jumps.is_count[c]:
            copy(
                moving(cloud, c), pointer(log_ratios(cloud), (FREE_END_ROW + 2 * c) * CHUNK), count
            )
    for j in range(cloud.course.exact_width):
        target, x = targets_at(cloud.course, cloud.index)[j], moving(cloud, loops.observed[j])
        for i in range(count * loops.jumps.is_count[loops.observed[j]] * math.isfinite(target)):
            landing[i] += 0.0 if x[i] == target else -math.inf


@Entry
def take_steps(cloud: Cloud, leg: int, done: int, drawn: int, count: int) -> int:
    """Take `drawn` more fine steps. Each has a seed, so that both members can draw alike."""
    first, stop = survivors(cloud)
    seeds, rngs = stack(BATCH // 2, np.int64), stack(3 * STATE_WORDS, np.int64)
    fill_words(cloud.rng, view(seeds, np.uint32), BATCH)
    size = cloud.loops.noises * count
    for member in range(first, stop):
        cloud.member, parts = member, 1 + member - first
        for index in range(drawn // parts):
            step, noise = done // parts + index, pointer(cloud.normals, index * parts * size)
            for part in range(parts):
                spread_seed(seeds[index * parts + part], pointer(rngs, part * STATE_WORDS))
            if cloud.loops.land and step == 0:
                spread_seed(~seeds[0], pointer(rngs, 2 * STATE_WORDS))
            if parts == 2:
                for i in range(size):
                    cloud.pending[i] = (noise[i] + noise[size + i]) * math.sqrt(0.5)
                noise = cloud.pending
            _step(cloud, leg, step, rngs, noise, count)
            if _is_last(cloud, leg, step) and is_bridged(cloud.course, cloud.index):
                _weigh_counts(cloud, count)
    return 0
