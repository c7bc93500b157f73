"""Taking one chunk of particles across one gap: noise, the clock, events and the model's steps."""

from .cloud import Cloud, Course, is_bridged, states_of, survivors, targets_at
from .lattice import LATTICE_NOISES, draw_totals, fill_bridge
from .lowlevel import CHUNK, call, fill, inlined, pointer
from .noise import fill_normals
from .structs import Floats, Integers


def read_clock(course: Course, cursors: Integers, time: float, row: Floats) -> None:
    """Write the time, then each covariate. Its cursor is already near, so there is no search."""
    row[0] = time
    knots = course.knots
    for c in range(course.covariates):
        low, high = course.first_knot[c], course.first_knot[c + 1] - 1
        k = max(cursors[c], low)
        while k < high and knots[3 * k + 3] <= time:
            k += 1
        while k > low and knots[3 * k] > time:
            k -= 1
        cursors[c] = k
        row[1 + c] = knots[3 * k + 1] + (time - knots[3 * k]) * knots[3 * k + 2]


@inlined
def step_time(course: Course, leg: int, step: int, steps: int) -> float:
    """When a leg's step begins. The leg's end is exact, since a covariate may jump there."""
    if step == steps:
        return course.edges[leg + 1]
    return course.edges[leg] + step * (course.lengths[leg] / steps)


@inlined
def just_before(time: float, length: float) -> float:
    """The end of a stretch of this length, where a covariate that jumps still has its old value."""
    return time - max(1e-12 * length, 2.3e-16 * abs(time))


@inlined
def leg_steps(course: Course, leg: int, level: int) -> int:
    return (course.intervals_before[leg + 1] - course.intervals_before[leg]) << level


@inlined
def first_node(cloud: Cloud, leg: int, level: int) -> int:
    """A guide has a node for each leg's opening, and then one for each Euler step or each kick."""
    return leg * (1 + (cloud.loops.flow != 0)) + (cloud.course.intervals_before[leg] << level)


@inlined
def write_targets(cloud: Cloud, index: int, out: Floats) -> None:
    """Each on its component's scale; and then the log of the scales' Jacobian."""
    y, parameters = targets_at(cloud.course, index), cloud.parameters
    call(cloud.loops.targets, (y, 1, 1, 1, 0.0, parameters, y, cloud.normals, y, out, y))


def run_loop(
    cloud: Cloud, loop: int, x: Floats, count: int, h: float, table: Floats, out: Floats
) -> None:
    """Call one of the model's loops that takes no steps."""
    parameters, clock, flags = cloud.parameters, cloud.clock, cloud.is_unguided
    call(loop, (x, cloud.row, count, 1, h, parameters, clock, cloud.normals, table, out, flags))


def open_leg(cloud: Cloud, leg: int, x: Floats, count: int) -> None:
    """Zero the accumulators, and then apply the event, if the leg has these."""
    course, loops = cloud.course, cloud.loops
    for c in range(loops.dimension * (course.resets[leg] != 0)):
        if loops.accumulators[c] & course.resets[leg]:
            fill(pointer(x, c * cloud.row), count, 0.0)
    if course.events[leg] >= 0:
        read_clock(course, cloud.cursors, course.edges[leg], cloud.clock)
        values = pointer(course.event_values, course.events[leg] * course.event_width)
        run_loop(cloud, loops.on_event, x, count, 0.0, values, x)


@inlined
def _euler_steps(
    cloud: Cloud, loop: int, member: int, count: int, h: float, node: int, first: int, steps: int
) -> None:
    """From the `first` of the steps whose noise has been drawn."""
    loops, guide = cloud.loops, cloud.coarse_guide if member else cloud.guide
    clock = pointer(cloud.clock, first * (1 + cloud.course.covariates))
    noise = pointer(cloud.normals, first * loops.noises * count)
    table = pointer(guide, (node + first) * loops.node_size)
    out = pointer(cloud.log_ratios, member * CHUNK)
    x, flags = states_of(cloud, member, cloud.chunk), cloud.is_unguided
    call(loop, (x, cloud.row, count, steps, h, cloud.parameters, clock, noise, table, out, flags))


def move_chunk(cloud: Cloud, count: int) -> None:
    """Each step is X += h a(X) + sqrt(h) b(X) xi.

    For every two of them, a pair's coarse member takes X += 2h a(X) + sqrt(h) b(X) (xi + xi').
    With a flow, the steps are those of `splitting`, each of which takes two increments.
    The last step before an exact observation lands on it; in a pair, only a split step can.
    """
    course, loops = cloud.course, cloud.loops
    first, stop = survivors(cloud)
    level, per_step = cloud.level - first + (loops.flow != 0), loops.noises * count
    first_leg, stop_leg = course.first_leg[cloud.index], course.first_leg[cloud.index + 1]
    total = left = (course.intervals_before[stop_leg] - course.intervals_before[first_leg]) << level
    bridged = min(loops.noises, LATTICE_NOISES) * cloud.on_lattice
    for k in range(bridged):
        draw_totals(cloud.rng, k, pointer(cloud.totals, 2 * k * count), count, total)
    # A small cloud draws for many steps at once. The number is even, as a coarse step needs.
    steps_per_draw = 2 * (CHUNK // count)
    for leg in range(first_leg, stop_leg):
        for member in range(first, stop):
            open_leg(cloud, leg, states_of(cloud, member, cloud.chunk), count)
        steps = leg_steps(course, leg, level)
        h, done = course.lengths[leg] / steps, 0
        while done < steps:
            drawn = min(steps - done, steps_per_draw)
            if total > 2 or bridged < loops.noises:
                fill_normals(cloud.rng, cloud.normals, drawn * per_step)
            for k in range(bridged):
                xi, owed = pointer(cloud.normals, k * count), pointer(cloud.totals, 2 * k * count)
                fill_bridge(xi, per_step, owed, count, drawn, left, total)
            if loops.take_increments:
                call(loops.take_increments, (cloud, leg, done, drawn, count))
                done, left = done + drawn, left - drawn
                continue
            for step in range((drawn + 1) * loops.reads_clock):
                row = pointer(cloud.clock, step * (1 + course.covariates))
                read_clock(course, cloud.cursors, step_time(course, leg, done + step, steps), row)
            is_last = left == drawn and is_bridged(course, cloud.index)
            for member in range(first, stop):
                halved = member - first
                node = first_node(cloud, leg, level - halved) + 2 + (done >> halved)
                loop = loops.move_coarse if halved else loops.move
                free = (drawn >> halved) - is_last
                if free:
                    _euler_steps(cloud, loop, member, count, h, node, 0, free)
                if is_last:
                    row = pointer(cloud.clock, (drawn + 1) * (1 + course.covariates))
                    write_targets(cloud, cloud.index, row)
                    _euler_steps(cloud, loops.land, member, count, h, node, free, 1)
            done += drawn
            left -= drawn
