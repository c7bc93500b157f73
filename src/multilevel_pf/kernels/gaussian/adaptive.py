"""Crossing a leg by solving the moment equations, with error control.

Steps are Dormand and Prince's, of order 5. Where stiffness keeps those short, they are linearly
implicit Euler steps, extrapolated to order 6 (Hairer and Wanner, 1996, chapter IV.9).
"""

import math

from ..lowlevel import call, copy, fill, pointer
from ..moving import just_before, leg_steps
from ..translation.entry import MatrixEntry
from .algebra import add_multiple, apply, fastest_rate, identity, invert, premultiply, sandwich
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

_EXTRAPOLATIONS = 6
_SHORTEST = 1e-13  # of the time crossed: such a step is taken, since only a jump can need it
_STEPS_BETWEEN_CHECKS = 300  # for stiffness
_STIFF = 0.5  # the step times the fastest rate; accuracy alone would ask for far less


def _stage(
    g: Gaussian, time: float, h: float, index: int, a: float, b: float, c: float, e: float, f: float
) -> None:
    """The slope at mean + h (a k_0 + b k_1 + ...), as k_index. The last stage has no k_1."""
    size, k = moving_size(g), g.stages
    skip = size if index == 6 else 0
    for i in range(size):
        total = a * k[i]
        if index > 1:
            total += b * k[skip + size + i]
        if index > 2:
            total += c * k[skip + 2 * size + i]
        if index > 3:
            total += e * k[skip + 3 * size + i]
        if index > 4:
            total += f * k[skip + 4 * size + i]
        g.trial[i] = g.mean[i] + h * total
    slopes(g, g.trial, time, pointer(k, index * size))


def _explicit_step(g: Gaussian, t: float, h: float) -> None:
    """From the slope k_0, to `trial` and its `error`."""
    _stage(g, t + h / 5, h, 1, 1 / 5, 0, 0, 0, 0)
    _stage(g, t + 0.3 * h, h, 2, 3 / 40, 9 / 40, 0, 0, 0)
    _stage(g, t + 0.8 * h, h, 3, 44 / 45, -56 / 15, 32 / 9, 0, 0)
    _stage(g, t + 8 / 9 * h, h, 4, 19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0)
    _stage(g, t + h, h, 5, 9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656)
    _stage(g, t + h, h, 6, 35 / 384, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
    size, k = moving_size(g), g.stages
    for i in range(size):
        total = 71 / 57600 * k[i] - 71 / 16695 * k[2 * size + i] + 71 / 1920 * k[3 * size + i]
        total += 22 / 525 * k[5 * size + i] - 17253 / 339200 * k[4 * size + i]
        g.error[i] = h * (total - k[6 * size + i] / 40)


@MatrixEntry
def stiff_step(g: Gaussian, t: float, h: float) -> int:
    """Row j of `stages` is extrapolated from j + 1 runs, of up to `_EXTRAPOLATIONS` short steps."""
    d, size, inverse, slope = g.dimension, moving_size(g), g.other, g.error
    rates_at(g, g.mean, t)
    copy(pointer(g.values, d), g.third, d * d)
    for count in range(1, _EXTRAPOLATIONS + 1):
        identity(g.spare, d)
        add_multiple(-h / count, g.third, g.spare, d * d)
        invert(g.spare, d, inverse)
        copy(g.mean, g.trial, size)
        for done in range(count):
            slopes(g, g.trial, t + h * (done + 1) / count, slope)
            apply(inverse, slope, d, d, g.vector)
            copy(g.vector, slope, d)
            if g.has_covariance:
                premultiply(inverse, pointer(slope, d), d, g.spare)
                sandwich(inverse, pointer(slope, d + d * d), d, g.spare)
            add_multiple(h / count, slope, g.trial, size)
        fill(g.error, size, 0.0)
        for j in range(1, count):  # Aitken and Neville's scheme
            row = pointer(g.stages, (j - 1) * size)
            for i in range(size):
                g.error[i] = (g.trial[i] - row[i]) * (count - j) / j
                row[i] = g.trial[i]
                g.trial[i] += g.error[i]
        copy(g.trial, pointer(g.stages, (count - 1) * size), size)
    return 0


def _relative_error(g: Gaussian) -> float:
    """The step's, in tolerances: against each component's spread, or else against its size."""
    d, worst = g.dimension, 0.0
    for i in range(d):
        size = max(abs(g.mean[i]), abs(g.trial[i])) + 1e-12 * g.largest[i]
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
        if not math.isfinite(error + size + variance):
            return math.inf
        if error > 0:
            worst = max(worst, error / size)
    return worst / g.tolerance


def _is_still_a_solution(g: Gaussian) -> bool:
    """Constrain the mean. The equations allow for bounds, but for no other constraint."""
    constrain(g)
    for c in range(g.dimension):
        g.largest[c] = max(g.largest[c], abs(g.mean[c]))
        is_moved = abs(g.mean[c] - g.trial[c]) > g.tolerance * g.largest[c]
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
            _explicit_step(g, start + done, h)
        work = 20 if g.is_stiff else 6
        g.steps, g.steps_left, tries = g.steps + work, g.steps_left - work, tries + 1
        error, is_shortest = _relative_error(g), h <= _SHORTEST * length
        if g.steps_left < 0 or (is_shortest and error == math.inf):
            return False
        wanted = h * min(max(0.9 * max(error, 1e-10) ** -0.2, 0.1), 5.0)
        if error <= 1 or is_shortest:
            done = length if is_last else done + h
            copy(g.trial, g.mean, size)
            copy(pointer(g.stages, 6 * size), g.stages, size)
            if not _is_still_a_solution(g):
                return False
            wanted = max(wanted, g.step) if is_last and wanted > h else wanted
        g.step = max(wanted, _SHORTEST * length)
        if tries % _STEPS_BETWEEN_CHECKS == 0 and not g.is_stiff:
            rates_at(g, g.mean, start + done)
            g.is_stiff = (
                fastest_rate(pointer(g.values, g.dimension), g.dimension, h, g.vector) > _STIFF
            )
            if g.is_stiff and not g.stiff_step:
                g.stiff_steps += 1
                return False
    return True


def _next_knot(g: Gaussian, time: float, end: float) -> float:
    """A covariate bends or jumps at its knots, so no step may pass one."""
    course = g.course
    g.last_time = end
    set_time(g, time)
    for c in range(course.covariates * g.reads_clock):
        if g.cursors[c] + 1 < course.first_knot[c + 1]:
            end = min(end, course.knots[3 * g.cursors[c] + 3])
    return end


@MatrixEntry
def cross_adaptively(g: Gaussian, leg: int) -> int:
    time, end, length = g.course.edges[leg], g.course.edges[leg + 1], g.course.lengths[leg]
    longest = length
    if g.least_steps > 1:  # the model's interval may hint at a much shorter time
        longest /= max(g.least_steps, leg_steps(g.course, leg, 3))
    set_time(g, time)
    constrain(g)
    begin_step(g)
    while length > 0:
        stop = _next_knot(g, time, end)
        piece = length if stop >= end else stop - time
        if not _cross_piece(g, time, piece, longest):
            return 0
        time, length = stop, length - piece
    end_step(g)
    return 1
