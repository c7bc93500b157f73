"""The steps that the library takes when no Euler level is asked for: Strang's splitting.

A step of length h is a kick of noise for h / 2, the drift's flow for h by a Runge-Kutta step of
order 4, and another such kick. Two kicks that meet are taken as one. If the noise is constant, the
error is of order h^2. A leg ends on a kick, so a guide can still hit a sharp observation.
"""

import math

from .cloud import Cloud, chunk_size, is_bridged, states_of, survivors
from .lowlevel import CHUNK, call, fill, pointer
from .moving import first_node, just_before, leg_steps, read_clock, step_time, write_targets
from .structs import Floats, Singles
from .translation.entry import Entry


def split_step(
    cloud: Cloud,
    kick: int,
    leg: int,
    step: int,
    steps: int,
    x: Floats,
    count: int,
    noise: Singles,
    node: Floats,
    log_ratios: Floats,
) -> None:
    """The flow up to the time of `step`, unless that is 0, and then the kick there."""
    course, loops, row = cloud.course, cloud.loops, cloud.row
    h, width = course.lengths[leg] / steps, 1 + course.covariates
    end = step_time(course, leg, step, steps)
    for k in range(3 * loops.reads_clock):  # the flow's start, middle and end
        time = min(end - (2 - k) * h / 2, just_before(course.edges[leg + 1], h))
        read_clock(
            course, cloud.cursors, max(time, course.edges[leg]), pointer(cloud.clock, k * width)
        )
    parameters, flags = cloud.parameters, cloud.is_unguided
    if step:
        call(loops.flow, (x, row, count, 1, h, parameters, cloud.clock, noise, x, x, flags))
    variance, clock = h / 2 if step == 0 or step == steps else h, pointer(cloud.clock, 2 * width)
    call(kick, (x, row, count, 1, variance, parameters, clock, noise, node, log_ratios, flags))


@Entry
def take_increments(cloud: Cloud, leg: int, done: int, drawn: int, count: int) -> int:
    """Use `drawn` more increments. A fine step has two, and a pair's coarse step four."""
    course, loops = cloud.course, cloud.loops
    first, stop = survivors(cloud)
    last_leg, clock_width = course.first_leg[cloud.index + 1] - 1, 1 + course.covariates
    size = loops.noises * count
    for member in range(first, stop):
        half, level = 1 << (member - first), cloud.level - member
        steps, x = leg_steps(course, leg, level), states_of(cloud, member, cloud.chunk)
        total = pointer(cloud.pending, member * loops.noises * CHUNK)
        guide = cloud.coarse_guide if member else cloud.guide
        for index in range(done, done + drawn):
            step = (index + half) // (2 * half)
            begins = max((2 * step - 1) * half, 0)
            ends = min(2 * step + 1, 2 * steps) * half
            xi, scale = pointer(cloud.normals, (index - done) * size), 1 / math.sqrt(ends - begins)
            if index == begins:
                fill(total, size, 0.0)
            for i in range(size):
                total[i] += scale * xi[i]
            if index + 1 == ends:
                node = first_node(cloud, leg, level) + 2 + step
                table = pointer(guide, node * loops.node_size)
                ratios = pointer(cloud.log_ratios, member * CHUNK)
                kick = loops.move
                if step == steps and leg == last_leg and is_bridged(course, cloud.index):
                    kick = loops.land
                    write_targets(cloud, cloud.index, pointer(cloud.clock, 4 * clock_width))
                split_step(cloud, kick, leg, step, steps, x, count, total, table, ratios)
    return 0


@Entry
def drop_faults(cloud: Cloud, member: int) -> int:
    """Give no weight to particles that are not finite, and put them back where they began the gap.

    `lost` counts the share of the cloud that goes so, apart from any that ignore a guide.
    """
    d, x = cloud.loops.dimension, states_of(cloud, member, cloud.chunk)
    log_weights = pointer(cloud.log_weights, member * cloud.row + cloud.chunk * CHUNK)
    for i in range(chunk_size(cloud, cloud.chunk)):
        if not log_weights[i] < math.inf:
            log_weights[i] = -math.inf
            cloud.lost[member] += (1 - cloud.is_unguided[i]) / cloud.size
            for c in range(d):
                x[c * cloud.row + i] = cloud.saved_states[(member * d + c) * CHUNK + i]
    return 0
