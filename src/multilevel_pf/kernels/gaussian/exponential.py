"""Crossing a leg exactly, where the drift is c + A x, and c, A and b change only at switches."""

import math

from ..lowlevel import copy, fill, pointer
from ..structs import Floats, Reals
from ..translation.builtins import plain
from ..translation.entry import MatrixEntry
from ..translation.lanes import anywhere, everywhere, largest
from .algebra import (
    add_multiple,
    apply,
    fastest_rate,
    identity,
    lyapunov,
    multiply,
    sandwich,
)
from .state import CACHED_MAPS, Gaussian, carry_covariance, rates_at
from .switches import next_switch, pass_the_switch_at

_MOST_TERMS, _NEGLIGIBLE = 80, 1e-16
_MOST_ROUNDING = 1e-7  # relative


def _add_term(factor: float, term: Floats, kept: Floats, total: Floats, count: int) -> bool:
    """Keep a series' next term and add it. True if it changes any entry, however small."""
    matters = False
    for k in range(count):
        kept[k] = factor * term[k]
        before, total[k] = total[k], total[k] + kept[k]
        matters |= anywhere(total[k] != before)
    return matters


def _square(g: Gaussian, factor: Floats, deficits: Floats, rounding: float) -> float:
    """Replace F by its square, and return a bound on the rounding in that.

    `deficits` is the diagonal of F - I. Beside a fast rate the first step is so short that 1 - k h
    rounds to 1 for a slow rate k, which only the deficit remembers. That does not help if fast
    rates form a cycle, as in reversible binding: their rounding then doubles with each squaring.
    """
    d, cycle, alive = g.moving, 0.0, 0.0
    multiply(factor, factor, d, d, d, g.spare)
    for i in range(d):
        returned = 0.0
        for k in range(d):
            returned += factor[i * d + k] * factor[k * d + i] if k != i else 0.0
        deficit, entry = deficits[i] * (2 + deficits[i]) + returned, g.spare[i * d + i]
        g.spare[i * d + i] = 1 + deficit if deficit > -0.5 else entry
        deficits[i] = deficit if deficit > -0.5 else entry - 1
        cycle, alive = max(cycle, abs(returned)), alive + abs(returned) + factor[i * d + i] ** 2
    copy(g.spare, factor, d * d)
    return 2 * min(alive, 1.0) * rounding + _NEGLIGIBLE * min(cycle, 1.0)


def _solve(g: Gaussian, rates: Floats, length: float, out: Floats) -> bool:
    """The shift, F and Q: Taylor's series over a short time, which is then doubled.

    Returns False if rounding has spoilt them.
    """
    d = g.moving
    a, shift, factor, added = pointer(rates, d), out, pointer(out, d), pointer(out, d + d * d)
    h, halvings, rate = length, 0, largest(fastest_rate(a, d, length, g.vector))
    while rate > 0.5 and math.isfinite(rate):
        h, halvings, rate = h / 2, halvings + 1, rate / 2
    term = g.trial
    fill(out, d + 2 * d * d, 0.0)
    _add_term(h, rates, term, shift, d)
    identity(pointer(term, d), d)
    _add_term(h, pointer(rates, d + d * d), pointer(term, d + d * d), added, d * d)
    for order in range(1, _MOST_TERMS):
        apply(a, term, d, d, g.spare)
        matters = _add_term(h / (order + 1), g.spare, term, shift, d)
        multiply(a, pointer(term, d), d, d, d, g.spare)
        matters |= _add_term(h / order, g.spare, pointer(term, d), factor, d * d)
        if g.has_covariance:
            lyapunov(a, pointer(term, d + d * d), d, g.spare)
            matters |= _add_term(h / (order + 1), g.spare, pointer(term, d + d * d), added, d * d)
        if not matters:
            break
    deficits, rounding = g.third, 0.0
    for i in range(d):
        deficits[i] = factor[i * d + i]
        factor[i * d + i] += 1
    for _ in range(halvings):
        apply(factor, shift, d, d, g.spare)
        add_multiple(1.0, g.spare, shift, d)
        if g.has_covariance:
            copy(added, g.other, d * d)
            sandwich(factor, g.other, d, g.spare)
            add_multiple(1.0, g.other, added, d * d)
        rounding = _square(g, factor, deficits, rounding)
    return not anywhere(rounding > _MOST_ROUNDING)


def _exchange(g: Gaussian, whole: Floats, packed: Floats, is_packing: bool) -> None:
    """Between a vector with two matrices, and their entries for the components that move."""
    d, at = g.dimension, 0
    for row in range(1 + 2 * d):
        if row == 0 or g.varying[(row - 1) % d]:
            for c in range(d):
                if g.varying[c]:
                    if is_packing:
                        packed[at] = whole[row * d + c]
                    else:
                        whole[row * d + c] = packed[at]
                    at += 1


def _solve_for_those_that_move(g: Gaussian, length: float, out: Floats) -> None:
    """Random effects are components that do not, and the work grows as the cube."""
    d = g.dimension
    if g.moving == d:
        is_sound = _solve(g, g.values, length, out)
    else:
        _exchange(g, g.values, g.stages, True)
        is_sound = _solve(g, g.stages, length, g.error)
        fill(out, d + 2 * d * d, 0.0)
        identity(pointer(out, d), d)
        _exchange(g, out, g.error, False)
    if not is_sound:
        out[0], g.rounded_runs = math.nan, g.rounded_runs + 1


def _solution(g: Gaussian, length: float) -> Reals:
    """The cache holds the rates, and then a length and its solution for each recent length."""
    size = g.dimension + 2 * g.dimension * g.dimension
    is_same = True
    for k in range(size):
        is_same &= everywhere(g.values[k] == g.cache[k])
    if not is_same:
        copy(g.values, g.cache, size)
        g.cached = 0
    for index in range(min(g.cached, CACHED_MAPS)):
        if g.cache[size + index * (size + 1)] == length:
            return pointer(g.cache, size + index * (size + 1) + 1)
    entry = pointer(g.cache, size + g.cached % CACHED_MAPS * (size + 1))
    entry[0] = length
    g.cached += 1
    _solve_for_those_that_move(g, length, pointer(entry, 1))
    return pointer(entry, 1)


def _cross_piece(g: Gaussian, time: float, length: float) -> None:
    d, x = g.dimension, g.vector
    for c in range(d):
        x[c] = 0.0 if g.varying[c] else g.mean[c]
    rates_at(g, x, time)
    solution = _solution(g, length)
    apply(pointer(solution, d), g.mean, d, d, x)
    for c in range(d):
        g.mean[c] = solution[c] + x[c]
    carry_covariance(g, pointer(solution, d), pointer(solution, d + d * d))


@MatrixEntry
def cross_exactly(g: Gaussian, leg: int, time: float, length: float) -> int:
    end = time + length
    while length > 0:
        stop = plain(next_switch(g, time, end)) if g.switch_count * g.reads_clock else end
        piece = length if stop >= end else stop - time
        _cross_piece(g, time, piece)
        if g.pass_switches and stop < end:
            pass_the_switch_at(g, stop, piece, end)
        time, length = stop, length - piece
    is_usual = leg > 0 and g.course.lengths[leg] == g.course.lengths[leg - 1]
    g.steps += 0 if is_usual else 1  # not by the cache, which depends on the runs before
    return 1
