"""What the Gaussian filter works on, and its calls of the model's compiled formulas."""

import math
from typing import Annotated, Any

from ..cloud import Course
from ..lowlevel import GROUP, call, copy, fill, is_null, pointer
from ..moving import read_clock
from ..structs import Floats, Integers, Reals, Struct, struct
from ..translation.builtins import plain
from ..translation.lanes import everywhere
from .algebra import add_multiple, apply, identity, lyapunov, multiply, premultiply, sandwich

CACHED_MAPS = 8  # of a linear model: gaps of this many lengths are solved only once
STAGES = 8  # rows that a step of an integrator may use
MOST_CHANGES = 128  # that doses can have still to come at one time
MOST_DOUBLINGS = 60  # of a series in the stiff step: enough for any rate that a float can resolve


@struct
class Gaussian(Struct):
    """Many runs of the filter. `_compiler.steps.gaussian_loops` says what each formula gives."""

    dimension: int
    numbers: int  # the kind of the `Reals`. With lanes, a run here stands for several
    drift: int  # addresses of the model's formulas, or 0
    rates: int
    constrain: int
    on_event: int
    doses: int
    joint_density: int
    line_densities: int
    targets: int
    responses: int
    switches: int
    switch_count: int
    lines: int
    line_components: Integers
    accumulators: Integers  # 1 for each component that is one
    observed: Integers  # the component that each target is of
    counted: int  # a bit for each target that is a count
    varying: Integers  # 1 for each component that `rates` differentiates by
    moving: int  # how many those are
    has_covariance: int
    is_quadratic: int  # the joint density is
    is_exact: int  # then a run fails, where an approximation would go on
    is_clipped: int  # `constrain` only keeps each component within bounds
    has_hidden_noise: int  # that of an observed component depends on one that is not
    reads_clock: int

    cross: int  # addresses of entries, so that only those in use are compiled
    stiff_step: int
    weigh_line: int
    pass_switches: int
    dosing: int
    level: int  # of a scheme with equal steps
    tolerance: float  # of each adaptive step
    negligible: float  # the share of its largest value under which a component's error is absolute
    least_steps: int  # adaptive, in a leg
    most_steps: int  # in a run
    added_noise: float  # a variance for each unit of time, relative to a component's square

    run: int  # the next one
    runs: int
    unit_of: Integers  # for each run: its rows of the following tables
    point_of: Integers
    start_of: Integers
    courses: Integers  # a `Course` for each unit
    constants: Floats  # for each unit
    constant_count: int
    first_constant: int  # among the parameters
    points: Reals
    point_size: int
    starts: Reals  # a mean and a covariance, and then the last few parameters
    held: int  # how many those are
    jitters: Floats  # normals for each observation, which move the mean before it; or null

    log_likelihoods: Reals  # for each run; NaN if it failed
    shares: Reals  # of each observation of each run in turn, or null
    fitted: Reals  # the `responses` of each, if the model has that formula
    means: Reals  # after each, or null
    steps: int  # in all
    stiff_steps: int  # asked for, if `stiff_step` is 0
    has_vanished: int  # some component became so small that its error was held only absolutely
    rounded_runs: int  # that failed, since rounding would have hidden a slow rate
    # For each observation of a single run, or null.
    predicted: Reals  # a mean and a covariance
    filtered: Reals
    maps: Reals  # across the gap before: the state's factor F and the covariance Q that is added
    sites: Reals  # the gradient of log G at the filter's mean, and a precision
    updates: Reals  # rows of a scalar update's c, gain, 1 / s and innovation; see `update_row`

    course: Annotated[Any, Course]
    cursors: Integers
    switch_values: Reals  # two rows of `switches`
    memory: Reals  # the rest lies in it

    parameters: Reals
    clock: Reals
    table: Reals  # an observation, then the mean
    mean: Reals  # the mean, a step's F and its Q, in a row
    covariance: Reals
    gap_map: Reals
    values: Reals  # of `rates`: the drift, its Jacobian and b b'
    event_values: Reals
    density_values: Reals
    stages: Reals
    trial: Reals
    error: Reals
    largest: Reals  # of each component so far
    before: Reals  # the predicted mean and covariance
    site: Reals
    noise_site: Reals  # the part of it that comes from the size of an exact move
    scalar_updates: Reals
    cache: Reals
    grid: Reals
    start_columns: Reals  # of a diffuse start's part of the covariance, as `observing` explains
    # For `dosing`.
    changes: Reals
    dose: Reals
    inflow: Reals
    first_mean: Reals
    last_cycle: Reals
    set_aside: Reals
    # For the stiff step.
    lu: Reals
    pivots: Reals
    inverse: Reals
    powers: Reals
    first_slope: Reals
    time_slope: Reals
    nudged_slope: Reals
    spare: Reals
    other: Reals
    third: Reals
    vector: Reals

    step: float  # the adaptive step to try next
    last_time: float  # of the piece being crossed
    frozen_at: float  # the time, while a steady state is sought; otherwise infinite
    change_count: int
    is_stiff: int
    steps_left: int
    cached: int
    doublings: int
    may_be_diffuse: int
    has_lost_digits: int
    is_diffuse: int
    has_diverged: int


def memory_size(d: int, point_size: int, covariates: int, width: int) -> int:
    """Enough for `carve`."""
    matrices = 31 + STAGES + CACHED_MAPS + MOST_DOUBLINGS // 2
    return (
        point_size
        + covariates
        + width
        + matrices * (2 * d * d + d + 1)
        + (4 + d) * (GROUP + 8)
        + 4 * MOST_CHANGES
    )


def carve(g: Gaussian, covariates: int, width: int) -> None:
    """Point the working arrays into `memory`."""
    d = g.dimension
    moments, moving, at = d + d * d, d + 2 * d * d, 0
    g.parameters, at = pointer(g.memory, at), at + g.point_size
    g.clock, at = pointer(g.memory, at), at + 1 + covariates
    g.table, at = pointer(g.memory, at), at + width + d
    g.mean, at = pointer(g.memory, at), at + moving
    g.covariance, at = pointer(g.memory, at), at + d * d
    g.gap_map, at = pointer(g.memory, at), at + 2 * d * d
    g.values, at = pointer(g.memory, at), at + moving
    g.event_values, at = pointer(g.memory, at), at + moments
    g.density_values, at = pointer(g.memory, at), at + 1 + moments
    g.stages, at = pointer(g.memory, at), at + STAGES * moving
    g.trial, at = pointer(g.memory, at), at + moving
    g.error, at = pointer(g.memory, at), at + moving
    g.largest, at = pointer(g.memory, at), at + d
    g.before, at = pointer(g.memory, at), at + moments
    g.site, at = pointer(g.memory, at), at + moments
    g.noise_site, at = pointer(g.memory, at), at + moments
    g.scalar_updates, at = pointer(g.memory, at), at + (2 * d + 1) * (2 * d + 2)
    g.cache, at = pointer(g.memory, at), at + moving + CACHED_MAPS * (1 + moving)
    g.grid, at = pointer(g.memory, at), at + (4 + d) * GROUP
    g.start_columns, at = pointer(g.memory, at), at + d * d
    g.changes, at = pointer(g.memory, at), at + 4 * MOST_CHANGES
    g.dose, at = pointer(g.memory, at), at + 5
    g.inflow, at = pointer(g.memory, at), at + d
    g.first_mean, at = pointer(g.memory, at), at + d
    g.last_cycle, at = pointer(g.memory, at), at + d
    g.set_aside, at = pointer(g.memory, at), at + 2 * d + 3 * d * d
    g.lu, at = pointer(g.memory, at), at + d * d
    g.pivots, at = pointer(g.memory, at), at + d
    g.inverse, at = pointer(g.memory, at), at + d * d
    g.powers, at = pointer(g.memory, at), at + (MOST_DOUBLINGS + 1) * d * d
    g.first_slope, at = pointer(g.memory, at), at + moving
    g.time_slope, at = pointer(g.memory, at), at + moving
    g.nudged_slope, at = pointer(g.memory, at), at + moving
    g.spare, at = pointer(g.memory, at), at + moments
    g.other, at = pointer(g.memory, at), at + moments
    g.third, at = pointer(g.memory, at), at + moments
    g.vector = pointer(g.memory, at)  # five of them


def update_row(g: Gaussian, k: int) -> Reals:
    """Rows before d are the density's, row d has its tilt, and the exact observations follow."""
    return pointer(g.scalar_updates, k * (2 * g.dimension + 2))


def updates_size(g: Gaussian) -> int:
    return (g.dimension + 1 + g.course.exact_width) * (2 * g.dimension + 2)


def evaluate(g: Gaussian, formula: int, x: Floats, table: Floats, out: Floats) -> None:
    call(formula, (x, 1, 1, 1, 0.0, g.parameters, g.clock, x, table, out, x))


def set_time(g: Gaussian, time: float) -> None:
    """At the very end of a piece, a covariate still has its value from before any jump."""
    if g.reads_clock:
        read_clock(g.course, g.cursors, min(plain(time), min(g.last_time, g.frozen_at)), g.clock)


def rates_at(g: Gaussian, x: Floats, time: float) -> None:
    d = g.dimension
    set_time(g, time)
    for c in range(d * (g.added_noise > 0)):  # `rates` does not write the entries that are zero
        g.values[d + d * d + c * d + c] = 0.0
    evaluate(g, g.rates, x, x, g.values)
    add_multiple(1.0, g.inflow, g.values, d * (g.dosing != 0))
    for c in range(d * (g.added_noise > 0)):
        g.values[d + d * d + c * d + c] += g.added_noise * g.varying[c] * x[c] ** 2


def are_finite(values: Floats, count: int) -> bool:
    total = 0.0
    for k in range(count):
        total += values[k]
    return everywhere(math.isfinite(total))


def constrain(g: Gaussian) -> None:
    if g.constrain:
        evaluate(g, g.constrain, g.mean, g.mean, g.vector)
        copy(g.vector, g.mean, g.dimension)


def begin_step(g: Gaussian) -> None:
    """F = I and Q = 0."""
    d = g.dimension
    if g.has_covariance:
        identity(pointer(g.mean, d), d)
        for k in range(d * d):
            g.mean[d + d * d + k] = 0.0


def carry_covariance(g: Gaussian, factor: Floats, added: Floats) -> None:
    """P becomes F P F' + Q."""
    d = g.dimension
    if g.has_covariance:
        sandwich(factor, g.covariance, d, g.spare)
        add_multiple(1.0, added, g.covariance, d * d)
        for k in range(d * g.is_diffuse):
            apply(factor, pointer(g.start_columns, k * d), d, d, g.spare)
            copy(g.spare, pointer(g.start_columns, k * d), d)
        if not is_null(g.maps):
            premultiply(factor, g.gap_map, d, g.spare)
            sandwich(factor, pointer(g.gap_map, d * d), d, g.spare)
            add_multiple(1.0, added, pointer(g.gap_map, d * d), d * d)


def apply_event(g: Gaussian, values: Floats) -> None:
    d = g.dimension
    evaluate(g, g.on_event, g.mean, values, g.event_values)
    copy(g.event_values, g.mean, d)
    fill(g.third, d * d, 0.0)
    carry_covariance(g, pointer(g.event_values, d), g.third)


def end_step(g: Gaussian) -> None:
    d = g.dimension
    carry_covariance(g, pointer(g.mean, d), pointer(g.mean, d + d * d))


def moving_size(g: Gaussian) -> int:
    d = g.dimension
    return d + 2 * d * d if g.has_covariance else d


def slopes(g: Gaussian, moving: Floats, time: float, out: Floats) -> None:
    """The moment equations: m' = a(m), F' = A F and Q' = A Q + Q A' + b b', with A = da/dx."""
    d = g.dimension
    if g.has_covariance:
        rates_at(g, moving, time)
        copy(g.values, out, d)
        multiply(pointer(g.values, d), pointer(moving, d), d, d, d, pointer(out, d))
        lyapunov(pointer(g.values, d), pointer(moving, d + d * d), d, pointer(out, d + d * d))
        add_multiple(1.0, pointer(g.values, d + d * d), pointer(out, d + d * d), d * d)
    else:
        set_time(g, time)
        evaluate(g, g.drift, moving, moving, out)
        add_multiple(1.0, g.inflow, out, d * (g.dosing != 0))
