"""What the driver works on: a model's loops, the course through the data, and the particles.

A plain filter has one member; a pair has fine, then coarse.
"""

import math
from typing import Annotated, Any

from .lowlevel import CHUNK, inlined, pointer
from .structs import Floats, Indices, Integers, Singles, Struct, struct


@struct
class Jumps(Struct):
    """A model's jumps. `jumps.rows` says what its loops fill, and an address may be 0."""

    kinds: int
    unplanned: int  # the first so many. A bridge plans the others
    method: int
    rates: int  # addresses of the model's loops
    tilts: int
    outlook: int
    size_pulls: int  # how a bridge tilts the sizes that it does not draw with the noise
    flow: int
    constrain: int
    happen: int  # addresses of entries: `leap` or `simulate_events`
    take_with_sizes: int
    plan: int
    spend: int
    is_count: Integers  # for each state
    changes: Floats  # (kinds, dimension): those that are always the same
    sources: Integers  # for each jump: the count whose members it competes for, or -1
    has_noise: Integers
    has_room: Integers
    sizes: Integers  # the address of the loop for its other changes
    is_summed: Integers
    first_size: Integers  # (kinds + 1,)
    laws: Integers  # for each size
    components: Integers
    signs: Floats


@struct
class Loops(Struct):
    """Addresses of one model's machine code, or 0. `_compiler.steps.loops` says what each does."""

    move: int  # an Euler step; or, beside a flow, a kick of noise
    move_coarse: int
    land: int  # the same as `move`, but ending on an exact observation
    targets: int  # from a row of a course's targets to the scales of the states
    flow: int
    take_increments: int  # entries of `splitting`, or `jumps.steps.take_steps`
    drop_faults: int
    weigh: int
    phi: int
    on_event: int
    twist: int
    unmix: int
    dimension: int
    noises: int
    phi_size: int
    reads_clock: int
    accumulators: Integers  # 1 for each component that is one
    observed: Integers  # the component that each target is of
    node_size: int  # of a guide
    jumps: Annotated[Any, Jumps]
    work_rows: int


@struct
class Course(Struct):
    """The observations, and the legs between them as in `_data.timetable`."""

    count: int
    width: int
    observations: Floats
    exact_width: int  # the first so many columns have no error
    targets: Floats  # (count, exact_width): where a bridge must end, or NaN
    first_leg: Integers
    edges: Floats
    lengths: Floats
    intervals_before: Integers
    events: Integers
    resets: Integers
    event_width: int
    event_values: Floats
    covariates: int
    first_knot: Integers  # (covariates + 1,)
    knots: Floats  # rows of a time, the value then, and the slope from there on


COURSE_WORDS = len(Course._fields_)


@struct
class Cloud(Struct):
    size: int  # particles; rows are padded past it
    row: int
    members: int
    chunks: int
    states: Floats  # (members, d, row)
    log_weights: Floats  # (members, row): summed since the last resampling
    weights: Floats  # (members, row): exp(log-weight - the largest of its chunk)
    log_likelihood: Floats  # (members,): up to the last resampling; -inf once dead
    cost: Integers  # (members,): Euler steps
    rng: Integers
    chunk_scales: Floats  # (members, chunks): that largest log-weight, then a normaliser
    chunk_sums: Floats  # (members, chunks, 2 + k): of w, w^2 and w phi
    phi_values: Floats  # (k, CHUNK)
    saved_states: Floats  # (members, d, CHUNK): a chunk before its move, to explain a NaN
    saved_rng: Integers
    points: Integers  # (row,): the resampler's uniforms
    indices: Indices  # (members, row): the resampler's choices
    spare: Floats  # (row,)
    normals: Singles  # (steps, noises, count), for two steps of a whole chunk
    totals: Singles  # (noises, 2, count): what a lattice's noise must add up to
    log_ratios: Floats  # (members, CHUNK): of the guided to the unguided density; see LANDING_ROW
    is_unguided: Floats  # (CHUNK,): 1 for the particles that ignore the guide
    clock: Floats  # a row for each step of a draw: the time, then the covariates
    cursors: Integers  # each covariate's last knot
    pending: Singles  # (members, noises, count): the noise of a kick that is not yet whole
    lost: Floats  # (members,): the share of the particles dropped for a NaN, summed over the gaps
    work: Floats  # (work_rows, CHUNK), for jumps

    loops: Annotated[Any, Loops]
    course: Annotated[Any, Course]
    parameters: Floats
    level: int
    ess_threshold: float
    on_lattice: int
    resample: int  # addresses of entries, so that only those in use are compiled
    sort: int
    sort_by: int  # the component, for a sort on a line

    # For each observation. What the driver leaves untouched is the record of a dead filter.
    running_log_likelihood: Floats  # (members, n)
    ess: Floats  # (members, n)
    means: Floats  # (members, n, k)
    same_index: Floats  # (n,), or null

    fixed_start: Floats  # if not null, the driver first puts every particle there
    seed: Indices  # and seeds the generators from this many words
    seed_words: int

    index: int  # where the driver is: the observation, the chunk and the member
    chunk: int
    member: int
    budget: int

    guide: Floats  # `guiding.Guide`'s tables for each member, or null
    coarse_guide: Floats
    twists: Floats
    coarse_twists: Floats
    looks_ahead: int
    unguided_period: int  # one particle in this many is unguided; a power of two

    kept: int  # the history of this many particles, for each observation and member
    history: Floats  # (n, members, d + 2, kept): the state, and its log-weight before and after y
    ancestors: Indices  # (n, kept), where the first member resampled; or null
    keeps_free_ends: int  # where a bridge would have ended but for its target, as the state


# `land` writes more rows after a member's `log_ratios`: its log-weight, and then the end of a step
# that ignores the targets. The rows are two apart, so that a pair's members do not meet.
LANDING_ROW, FREE_END_ROW = 2, 4


@inlined
def _has_a_number(values: Floats, first: int, stop: int) -> bool:
    found = False
    for k in range(first, stop):
        found |= not math.isnan(values[k])
    return found


@inlined
def targets_at(course: Course, index: int) -> Floats:
    return pointer(course.targets, index * course.exact_width)


@inlined
def has_targets(course: Course, index: int) -> bool:
    return _has_a_number(targets_at(course, index), 0, course.exact_width)


@inlined
def is_bridged(course: Course, index: int) -> bool:
    """A target at t0 is met by the start instead."""
    return has_targets(course, index) and course.lengths[course.first_leg[index + 1] - 1] > 0


@inlined
def has_noisy_values(course: Course, index: int) -> bool:
    """Whether `log_density` has anything to score."""
    row = pointer(course.observations, index * course.width)
    return _has_a_number(row, course.exact_width, course.width)


@inlined
def survivors(cloud: Cloud) -> tuple[int, int]:
    """The range of living members. One that outlives its partner goes on as a plain filter."""
    first = 1 if cloud.log_likelihood[0] == -math.inf else 0
    return first, cloud.members - (cloud.log_likelihood[cloud.members - 1] == -math.inf)


@inlined
def chunk_size(cloud: Cloud, chunk: int) -> int:
    return min(CHUNK, cloud.size - chunk * CHUNK)


@inlined
def states_of(cloud: Cloud, member: int, chunk: int) -> Floats:
    return pointer(cloud.states, member * cloud.loops.dimension * cloud.row + chunk * CHUNK)
