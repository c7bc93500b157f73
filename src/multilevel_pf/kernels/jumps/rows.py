"""What the kernels know of a model's jumps, and the rows in which they work on a chunk."""

import math

from ..cloud import Cloud, chunk_size, states_of
from ..lowlevel import CHUNK, call, inlined, never_inlined, pointer
from ..moving import run_loop
from ..structs import Floats, Integers
from ..sums import total

EULER_MULTINOMIAL, LEAPS, EVENTS = range(3)

# Each kind has a row for every jump, or for what its comment says. The model's loops fill some.
(
    UNGUIDED,  # only one: a copy of the cloud's flags
    IS_INVALID,  # only one: where the rates or the counts are not what they must be
    FAULT,  # for each state: see `give_up`
    RATE,
    ROOM,  # the most times that the jump can happen before its own rate reaches zero
    NOISE,  # the variance of its gamma noise, in a unit of time
    TILT,  # the log of the factor by which a guide multiplies its rate
    FACTOR,  # that factor
    NOISE_PULL,  # how the guide tilts its gamma noise
    EXPECTED,  # its count in the step, were its source never to run low
    COUNT,
    EARLY_COUNT,  # in the first half of a pair's coarse step
    CARRIED,  # from step to step: the first stage's rate, or the jumps that a bridge still owes
    _COARSE_CARRIED,
    PLANNED_RATE,  # at which a bridge's jumps were drawn
    _COARSE_PLANNED_RATE,
    OWED,  # a copy of the moving member's CARRIED
    LEFT,  # for each state: the members that have not left it; in a bridge, what sizes add to it
    PER_MEMBER,  # for each state: one over its count
    FIRST,  # for each size: the parameters of its law
    SECOND,
    THIRD,
    PULL,  # for each size: how a guide tilts it, in standard deviations or in its scale
    MISS,  # for each target: how far it is from the mean of the state at its time
    VARIANCE,  # and the variance there
    MEAN_SIZE,  # for each jump and target
    SIZE_VARIANCE,
    KINDS,
) = range(28)

INVALID, TOO_MANY_EVENTS = 1.0, 2.0


def row_number(kind: int, index: int) -> int:
    return index * KINDS + kind


@inlined
def row(cloud: Cloud, kind: int, index: int) -> Floats:
    return pointer(cloud.work, row_number(kind, index) * CHUNK)


@inlined
def moving(cloud: Cloud, component: int) -> Floats:
    """The states of the member and the chunk that are being moved."""
    return pointer(states_of(cloud, cloud.member, cloud.chunk), component * cloud.row)


@inlined
def log_ratios(cloud: Cloud) -> Floats:
    return pointer(cloud.log_ratios, cloud.member * CHUNK)


@inlined
def change_of(cloud: Cloud, jump: int, component: int) -> float:
    """Unless it varies, and so is one of the sizes."""
    return cloud.loops.jumps.changes[jump * cloud.loops.dimension + component]


@inlined
def has_sizes(cloud: Cloud, jump: int) -> bool:
    first_size = cloud.loops.jumps.first_size
    return first_size[jump + 1] > first_size[jump]


@never_inlined  # within a loop over the states, LLVM could not tell that the rows are apart
def add_multiple(target: Floats, factor: float, values: Floats, count: int) -> None:
    for i in range(count):
        target[i] += factor * values[i]


def add_changes(
    cloud: Cloud, jump: int, times: Floats, target: Floats, stride: int, count: int
) -> None:
    """Those that are always the same, so many `times`, to rows that are `stride` apart."""
    for c in range(cloud.loops.dimension):
        if change_of(cloud, jump, c) != 0.0:
            add_multiple(pointer(target, c * stride), change_of(cloud, jump, c), times, count)


def take_jump(
    cloud: Cloud, jump: int, times: Floats, target: Floats, stride: int, rng: Integers, count: int
) -> None:
    """Add all that it does. Only a model with sizes has the code for them."""
    if has_sizes(cloud, jump):
        call(cloud.loops.jumps.take_with_sizes, (cloud, jump, times, target, stride, rng, count))
    else:
        add_changes(cloud, jump, times, target, stride, count)


def run(cloud: Cloud, loop: int, count: int, table: Floats) -> None:
    """One of the model's loops, if it has this one."""
    if loop:
        run_loop(cloud, loop, moving(cloud, 0), count, 0.0, table, cloud.work)


def give_up(cloud: Cloud, particle: int, cause: float) -> None:
    """Make it NaN. The first such leaves its state, the cause and the time in the FAULT rows."""
    first = row(cloud, FAULT, 0)
    is_first = first[1] == 0 and particle < chunk_size(cloud, cloud.chunk)
    for c in range(cloud.loops.dimension):
        is_first &= math.isfinite(moving(cloud, c)[particle])
    for c in range(cloud.loops.dimension):
        if is_first:
            row(cloud, FAULT, c)[0], first[1] = moving(cloud, c)[particle], cause
            first[2] = cloud.clock[0]
        moving(cloud, c)[particle] = math.nan


def find_rates(cloud: Cloud, count: int) -> None:
    """They are zero for a particle that has been given up."""
    run(cloud, cloud.loops.jumps.rates, count, cloud.work)
    is_invalid = row(cloud, IS_INVALID, 0)
    for i in range(count if total((is_invalid,), count) > 0.0 else 0):
        if is_invalid[i] > 0.0:
            give_up(cloud, i, INVALID)
