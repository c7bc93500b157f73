"""Single steps of a few states, with noise that the caller chooses."""

import math

from .cloud import Cloud
from .lowlevel import GROUP, call, pointer
from .moving import leg_steps, open_leg, read_clock, step_time
from .splitting import split_step
from .translation.entry import Entry


def take_step(cloud: Cloud, leg: int, step: int, count: int) -> None:
    """Step -1 is the leg's opening. The noise is `cloud.normals`."""
    course, x, steps = cloud.course, cloud.states, leg_steps(cloud.course, leg, cloud.level)
    if step < 0:
        open_leg(cloud, leg, x, count)
    elif cloud.loops.flow:
        if steps:
            split_step(cloud, cloud.loops.move, leg, step, steps, x, count, cloud.normals, x, x)
    else:
        for k in range(2 * cloud.loops.reads_clock):
            clock = pointer(cloud.clock, k * (1 + course.covariates))
            read_clock(course, cloud.cursors, step_time(course, leg, step + k, steps), clock)
        h, parameters = course.lengths[leg] / steps, cloud.parameters
        call(
            cloud.loops.move,
            (x, cloud.row, count, 1, h, parameters, cloud.clock, cloud.normals, x, x, x),
        )


@Entry
def carry_straight(cloud: Cloud) -> int:
    """Across the gap before observation `index`, on straight Brownian paths to `totals`."""
    course, is_split = cloud.course, cloud.loops.flow != 0
    for leg in range(course.first_leg[cloud.index], course.first_leg[cloud.index + 1]):
        steps = leg_steps(course, leg, cloud.level)
        for step in range(-1, steps + is_split):
            is_half = is_split and (step == 0 or step == steps)
            scale = 1 / math.sqrt(steps * (1 + is_half))
            for i in range(cloud.loops.noises * GROUP):
                cloud.normals[i] = scale * cloud.totals[i]
            take_step(cloud, leg, step, GROUP)
    return 0
