"""The Gaussian filter's loop: carry a mean and a covariance across each gap, then update them."""

import math

from ..cloud import COURSE_WORDS, has_noisy_values, has_targets
from ..lowlevel import call, copy, fill, is_null, load_structure, pointer
from ..moving import just_before
from ..structs import Floats
from ..translation.entry import MatrixEntry
from .algebra import add_multiple, apply, cholesky, identity, transpose
from .exact_update import update_exactly
from .joint_update import update_jointly
from .observing import add_diffuse_part
from .state import (
    Gaussian,
    apply_event,
    are_finite,
    carry_covariance,
    carve,
    constrain,
    evaluate,
    rates_at,
    set_time,
    updates_size,
)

_STEPS_BETWEEN_PAUSES = 2**19
_MOST_RETREATS = 8


def _begin(g: Gaussian, is_diffuse: bool) -> None:
    d, unit, g.has_diverged = g.dimension, g.unit_of[g.run], 0
    load_structure(pointer(g.courses, unit * COURSE_WORDS), g.course, COURSE_WORDS)
    carve(g, g.course.covariates, g.course.width)
    copy(pointer(g.points, g.point_of[g.run] * g.point_size), g.parameters, g.point_size)
    constants = pointer(g.constants, unit * g.constant_count)
    copy(constants, pointer(g.parameters, g.first_constant), g.constant_count)
    start = pointer(g.starts, g.start_of[g.run] * (d + d * d + g.held))
    copy(pointer(start, d + d * d), pointer(g.parameters, g.point_size - g.held), g.held)
    copy(start, g.mean, d)
    copy(pointer(start, d), g.covariance, d * d)
    fill(g.cursors, g.course.covariates, 0)
    # A species that starts at zero has no scale of its own, so it takes that of the largest.
    largest, variance = 0.0, 0.0
    for c in range(d):
        largest, variance = max(largest, abs(g.mean[c])), variance + g.covariance[c * d + c]
    for c in range(d):
        g.largest[c] = abs(g.mean[c]) if abs(g.mean[c]) > 0 else largest
    g.may_be_diffuse, g.has_lost_digits, g.is_diffuse = g.is_exact and variance > 0, 0, is_diffuse
    if is_diffuse:
        cholesky(g.covariance, d)
        transpose(g.covariance, d, d, g.start_columns)
        fill(g.covariance, d * d, 0.0)
    g.step, g.is_stiff, g.steps_left = math.inf, 0, g.most_steps
    g.frozen_at, g.change_count = math.inf, 0
    copy(g.mean, g.first_mean, d)
    fill(g.inflow, d, 0.0)


def _open_leg(g: Gaussian, leg: int) -> None:
    """Zero the accumulators, and then apply the event, if the leg has these."""
    d, course = g.dimension, g.course
    for c in range(d * (course.resets[leg] != 0)):
        if g.accumulators[c] & course.resets[leg]:
            g.mean[c] = 0.0
            identity(g.other, d)
            g.other[c * d + c] = 0.0
            fill(g.third, d * d, 0.0)
            carry_covariance(g, g.other, g.third)
    if course.events[leg] >= 0 and not g.dosing:
        g.last_time = math.inf
        set_time(g, course.edges[leg])
        apply_event(g, pointer(course.event_values, course.events[leg] * course.event_width))


def _predict(g: Gaussian, index: int) -> bool:
    d, course = g.dimension, g.course
    if not is_null(g.maps):
        identity(g.gap_map, d)
        fill(pointer(g.gap_map, d * d), d * d, 0.0)
    for leg in range(course.first_leg[index], course.first_leg[index + 1]):
        _open_leg(g, leg)
        if g.dosing:
            if not call(g.dosing, (g, leg)):
                return False
        elif course.lengths[leg] > 0:
            g.last_time = just_before(course.edges[leg + 1], course.lengths[leg])
            if not call(g.cross, (g, leg, course.edges[leg], course.lengths[leg])):
                return False
    return are_finite(g.mean, d) and are_finite(g.covariance, d * d)


def _retreat_into_domain(g: Gaussian, time: float) -> None:
    """An update is linear, so it can take the mean to where the model is not defined."""
    d = g.dimension
    constrain(g)
    for _ in range(_MOST_RETREATS):
        rates_at(g, g.mean, time)
        if are_finite(g.values, d + 2 * d * d):
            break
        for c in range(d):
            g.mean[c] = (g.mean[c] + g.before[c]) / 2


def _keep(source: Floats, records: Floats, index: int, size: int) -> None:
    if not is_null(records):
        copy(source, pointer(records, index * size), size)


def _keep_moments(g: Gaussian, records: Floats, index: int) -> None:
    d = g.dimension
    if not is_null(records):
        moments = pointer(records, index * (d + d * d))
        copy(g.mean, moments, d)
        copy(g.covariance, pointer(moments, d), d * d)
        add_diffuse_part(g, pointer(moments, d))


def _remember_moments(g: Gaussian) -> None:
    d = g.dimension
    copy(g.mean, g.before, d)
    copy(g.covariance, pointer(g.before, d), d * d)


def _update(g: Gaussian, index: int) -> float:
    """On the exact columns, and then on the others given those."""
    d, course, share = g.dimension, g.course, 0.0
    y = pointer(course.observations, index * course.width)
    time = course.edges[course.first_leg[index + 1]]
    g.last_time = math.inf
    _remember_moments(g)
    _keep_moments(g, g.predicted, index)
    fill(g.site, d + d * d, 0.0)
    if not is_null(g.updates):
        fill(g.scalar_updates, updates_size(g), 0.0)
    if has_targets(course, index):
        set_time(g, time)
        share = update_exactly(g, index)
        if not g.is_exact:
            _retreat_into_domain(g, time)
        _remember_moments(g)
    if not has_noisy_values(course, index):
        return share
    set_time(g, time)
    if g.responses:
        evaluate(g, g.responses, g.mean, y, pointer(g.fitted, 2 * index * course.width))
    g.error[0] = update_jointly(g, y) if g.joint_density else 0.0
    for line in range(g.lines):
        copy(y, g.table, course.width)
        copy(g.mean, pointer(g.table, course.width), d)
        call(g.weigh_line, (g, line, g.error))
    if not g.is_exact:
        _retreat_into_domain(g, time)
    return share + g.error[0]


def _record(g: Gaussian, index: int) -> None:
    d = g.dimension
    if has_targets(g.course, index):
        add_multiple(1.0, g.noise_site, g.site, d + d * d)
    for c in range(d):
        g.vector[c] = g.before[c] - g.mean[c]
    apply(pointer(g.site, d), g.vector, d, d, g.spare)
    add_multiple(1.0, g.spare, g.site, d)
    _keep_moments(g, g.filtered, index)
    _keep(g.site, g.sites, index, d + d * d)
    _keep(g.gap_map, g.maps, index, 2 * d * d)
    _keep(g.scalar_updates, g.updates, index, updates_size(g))


def _jitter(g: Gaussian, index: int) -> None:
    d = g.dimension
    copy(g.mean, g.before, d)
    copy(g.covariance, g.other, d * d)
    cholesky(g.other, d)
    apply(g.other, pointer(g.jitters, index * d), d, d, g.spare)
    add_multiple(1.0, g.spare, g.mean, d)
    _retreat_into_domain(g, g.course.edges[g.course.first_leg[index]])


def _run(g: Gaussian) -> float:
    total, count = 0.0, g.course.count
    for index in range(count):
        if not is_null(g.jitters):
            _jitter(g, index)
        if not _predict(g, index):
            return math.nan
        share = _update(g, index)
        if g.has_lost_digits or g.has_diverged:
            return math.nan
        total += share
        if not is_null(g.shares):
            g.shares[index] = share
        _keep(g.mean, g.means, index, g.dimension)
        if not is_null(g.filtered):
            _record(g, index)
    g.steps += count
    return total


@MatrixEntry
def run_filters(g: Gaussian) -> int:
    """Go on from `run`. Returns 0 at a pause, so that Python sees Ctrl-C, and 1 at the end."""
    pause = g.steps + _STEPS_BETWEEN_PAUSES
    while g.run < g.runs and g.steps < pause:
        for attempt in range(2):
            _begin(g, attempt > 0)
            g.log_likelihoods[g.run] = _run(g)
            if not g.has_lost_digits:
                break
        if not is_null(g.shares):
            g.shares = pointer(g.shares, g.course.count)
        if not is_null(g.means):
            g.means = pointer(g.means, g.course.count * g.dimension)
        if g.responses:
            g.fitted = pointer(g.fitted, 2 * g.course.count * g.course.width)
        g.run += 1
    return g.run == g.runs
