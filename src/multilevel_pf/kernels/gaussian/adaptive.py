"""Crossing a leg by solving the moment equations, with error control.

Steps are explicit. Where stiffness keeps those short, the rest of the run takes implicit ones.
"""

import math

from ..lowlevel import call, copy, pointer
from ..moving import just_before, leg_steps
from ..translation.builtins import plain
from ..translation.duals import largest_tangent
from ..translation.entry import MatrixEntry
from ..translation.lanes import anywhere, everywhere, largest
from .algebra import fastest_rate
from .dormand_prince import LAST_STAGE, explicit_step
from .state import (
    Gaussian,
    begin_step,
    constrain,
    end_step,
    moving_size,
    rates_at,
    set_time,
    slopes,
)
from .switches import next_switch, pass_the_switch_at

_SHORTEST = 1e-13  # of the time crossed: such a step is taken, since only a jump can need it
_TINY = 1e-300  # a smaller error is lost to underflow
_TANGENTS_LOOSER = 10.0
_STEPS_BETWEEN_CHECKS = 8  # for stiffness
_STIFF = 0.5  # the step times the fastest rate; accuracy alone would ask for far less
_MANY_STEPS = 300  # to the end of the piece. Fewer are not worth an implicit method


def _relative_error(g: Gaussian) -> float:
    """The step's, in tolerances: against each component's spread, or else against its size."""
    d, worst = g.dimension, 0.0
    for i in range(d):
        size = max(abs(g.mean[i]), abs(g.trial[i])) + g.negligible * g.largest[i]
        error, variance = abs(g.error[i]), 0.0
        if g.has_covariance:
            variance, moved = abs(g.trial[d + d * d + i * d + i]), 0.0
            for j in range(d):
                variance += g.trial[d + i * d + j] ** 2 * abs(g.covariance[j * d + j])
                moved += g.error[d + i * d + j] ** 2 * abs(g.covariance[j * d + j])
            if variance > 0:
                spread = math.sqrt(variance)
                error += math.sqrt(moved) + abs(g.error[d + d * d + i * d + i]) / (2 * spread)
                size = spread + 1e-3 * size
        if not everywhere(math.isfinite(error + size + variance)):
            return math.inf
        worst = max(worst, error / max(size, error) if error > _TINY else 0.0)
        # A state at rest has no error, whatever the step does to its tangents.
        if largest_tangent(g.error[i]) > _TINY:
            scale = _TANGENTS_LOOSER * max(size, largest_tangent(g.trial[i]))
            worst = max(worst, largest_tangent(g.error[i]) / scale)
    return worst / g.tolerance


def _is_still_a_solution(g: Gaussian) -> bool:
    """Constrain the mean. The equations allow for bounds, but for no other constraint."""
    constrain(g)
    for c in range(g.dimension):
        g.largest[c] = max(g.largest[c], abs(g.mean[c]))
        if anywhere(abs(g.mean[c]) < g.negligible * g.largest[c]):
            g.has_vanished = 1
        is_moved = anywhere(abs(g.mean[c] - g.trial[c]) > g.tolerance * g.largest[c])
        if is_moved and g.is_exact and not g.is_clipped:
            return False
    return True


def _cross_piece(g: Gaussian, start: float, length: float, longest: float) -> bool:
    size, done, tries = moving_size(g), 0.0, 0
    g.last_time = just_before(start + length, length)
    slopes(g, g.mean, start, g.stages)
    while done < length:
        h = min(g.step, longest)
        is_last = 1.01 * h >= length - done
        h = length - done if is_last else h
        if g.is_stiff:
            call(g.stiff_step, (g, start + done, h))
        else:
            explicit_step(g, start + done, h)
        work = 2 * LAST_STAGE if g.is_stiff else LAST_STAGE
        g.steps, g.steps_left, tries = g.steps + work, g.steps_left - work, tries + 1
        error, is_shortest = largest(_relative_error(g)), h <= _SHORTEST * length
        if g.steps_left < 0 or (is_shortest and error == math.inf):
            return False
        wanted = h * min(max(0.9 * max(error, 1e-10) ** -0.2, 0.1), 5.0)
        if error <= 1 or is_shortest:
            if g.pass_switches and call(g.pass_switches, (g, start + done, h)):
                slopes(g, g.trial, start + done + h, pointer(g.stages, LAST_STAGE * size))
            done = length if is_last else done + h
            copy(g.trial, g.mean, size)
            copy(pointer(g.stages, LAST_STAGE * size), g.stages, size)
            if not _is_still_a_solution(g):
                return False
            wanted = max(wanted, g.step) if is_last and wanted > h else wanted
        g.step = max(wanted, _SHORTEST * length)
        if (
            tries % _STEPS_BETWEEN_CHECKS == 0
            and not g.is_stiff
            and length - done > _MANY_STEPS * h
        ):
            rates_at(g, g.mean, start + done)
            rate = fastest_rate(pointer(g.values, g.dimension), g.dimension, h, g.vector)
            g.is_stiff = anywhere(rate > _STIFF)
            if g.is_stiff and not g.stiff_step:
                g.stiff_steps += 1
                return False
    return True


def _next_knot(g: Gaussian, time: float, end: float) -> float:
    """A covariate bends or jumps at its knots, so no step may pass one."""
    course = g.course
    g.last_time = end
    set_time(g, time)
    for c in range(course.covariates * g.reads_clock * (g.frozen_at == math.inf)):
        if g.cursors[c] + 1 < course.first_knot[c + 1]:
            end = min(end, course.knots[3 * g.cursors[c] + 3])
    return end


@MatrixEntry
def cross_adaptively(g: Gaussian, leg: int, time: float, length: float) -> int:
    end, longest = time + length if g.dosing else g.course.edges[leg + 1], length
    if g.least_steps > 1:  # the model's interval may hint at a much shorter time
        longest /= max(g.least_steps, leg_steps(g.course, leg, 3))
    set_time(g, time)
    constrain(g)
    begin_step(g)
    while length > 0:
        knot = plain(_next_knot(g, time, end))
        stop = plain(next_switch(g, time, knot)) if g.switch_count * g.reads_clock else knot
        piece = length if stop >= end else stop - time
        if not _cross_piece(g, time, piece, longest):
            return 0
        if g.pass_switches and stop < knot:
            pass_the_switch_at(g, stop, piece, knot)
        time, length = stop, length - piece
    end_step(g)
    return 1
