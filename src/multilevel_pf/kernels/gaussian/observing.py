"""Kalman's update on one number, which survives a diffuse start.

An update subtracts nearly equal variances if the start is far wider than the data. A run in which
that happens is made again, with the covariance in two parts: P + A A'. The columns of A carry the
start's spread, and shrink by multiplication, so no digits are lost.
"""

import math

from ..lowlevel import pointer
from ..structs import Floats
from .algebra import ROUNDING, add_multiple, add_outer, apply, dot
from .state import Gaussian

_MOST_SHRINKING = 1e6  # of a variance in one update, which loses six of its digits


def _gather_in_first_column(g: Gaussian, c: Floats) -> float:
    """Rotate A's columns until c is orthogonal to all but the first. Returns c'a for that one."""
    d, first = g.dimension, g.start_columns
    seen = dot(c, first, d)
    for k in range(1, d):
        column = pointer(first, k * d)
        own = dot(c, column, d)
        if own != 0:
            length = math.sqrt(seen * seen + own * own)
            cosine, sine, seen = seen / length, own / length, length
            for j in range(d):
                rest = cosine * column[j] - sine * first[j]
                is_rounding = abs(rest) < ROUNDING * abs(sine * first[j])
                first[j], column[j] = cosine * first[j] + sine * column[j], rest * (not is_rounding)
    return seen


def _shrinks_too_far(g: Gaussian, c: Floats, moved: Floats, noise: float, spread: float) -> bool:
    """A component that is observed without error is meant to lose all of its variance."""
    d, is_too_far = g.dimension, noise > 0 and spread > _MOST_SHRINKING * noise
    for j in range(d):
        kept = g.covariance[j * d + j] - moved[j] * moved[j] / spread
        is_too_far |= c[j] == 0 and kept * _MOST_SHRINKING < g.covariance[j * d + j]
    return is_too_far


def observe(g: Gaussian, row: Floats, noise: float, innovation: float) -> float:
    """Update the covariance on c'x, seen with the variance `noise`, and return its own variance.

    `row` begins with c. The gain, the precision and the innovation are written after it. The
    caller moves the mean.
    """
    d, c, gain = g.dimension, row, pointer(row, g.dimension)
    apply(g.covariance, c, d, d, gain)
    spread = narrow = noise + max(dot(c, gain, d), 0.0)
    if g.may_be_diffuse and not g.is_diffuse:
        g.has_lost_digits |= _shrinks_too_far(g, c, gain, noise, spread)
    if narrow > 0:
        add_outer(-1 / narrow, gain, g.covariance, d)
    if g.is_diffuse:
        seen, column = _gather_in_first_column(g, c), g.start_columns
        spread += seen * seen
        for j in range(d):
            rest = column[j] - seen * gain[j] / narrow if narrow > 0 else 0.0
            gain[j], column[j] = gain[j] + seen * column[j], rest * math.sqrt(narrow / spread)
    for j in range(d):
        gain[j] /= spread
    row[2 * d], row[2 * d + 1] = 1 / spread, innovation
    return spread


def times_covariance(g: Gaussian, x: Floats, out: Floats) -> None:
    d = g.dimension
    apply(g.covariance, x, d, d, out)
    for k in range(d * g.is_diffuse):
        column = pointer(g.start_columns, k * d)
        add_multiple(dot(column, x, d), column, out, d)


def add_diffuse_part(g: Gaussian, covariance: Floats) -> None:
    d = g.dimension
    for k in range(d * g.is_diffuse):
        add_outer(1.0, pointer(g.start_columns, k * d), covariance, d)
