"""The states given later data, from the records of an exact Gaussian filter.

Going back, r and N are the gradient and the precision that later data give a filtered state, whose
mean then moves by P r, and whose covariance falls by P N P. A draw is the smoothed mean, plus the
smoother's own error on data simulated from the model (Durbin and Koopman, 2002). Nothing is
inverted, so any covariance may be singular.
"""

from ..lowlevel import copy, fill, pointer
from ..structs import Floats, Integers, Struct, struct
from ..translation.entry import Entry
from .algebra import add_multiple, add_outer, apply, cholesky, dot, multiply, sandwich, transpose


@struct
class Smoother(Struct):
    dimension: int
    count: int  # of observations
    has_ends: int  # if not, every row is given all the data
    draws: int
    exact_width: int
    ends: Integers  # the last row whose data each row is given
    start: Floats  # as `Gaussian` has these
    filtered: Floats
    maps: Floats
    updates: Floats
    normals: Floats  # (n + 1, 2 d + exact_width, draws): for the start or a gap; each update
    moments: Floats  # the results: (n, d + d d)
    states: Floats  # (n, d, draws)
    pulls: Floats  # (d + 1, draws)
    spare_rows: Floats  # (d, draws)
    matrices: Floats  # (4, d + d d)


def _update_row(s: Smoother, index: int, k: int) -> Floats:
    d = s.dimension
    return pointer(s.updates, (index * (d + 1 + s.exact_width) + k) * (2 * d + 2))


def _normals(s: Smoother, index: int, row: int) -> Floats:
    return pointer(s.normals, (index * (2 * s.dimension + s.exact_width) + row) * s.draws)


def _errors(s: Smoother, index: int) -> Floats:
    return pointer(s.states, index * s.dimension * s.draws)


def _noise(s: Smoother, covariance: Floats, index: int, out: Floats) -> None:
    d = s.dimension
    copy(covariance, s.matrices, d * d)
    cholesky(s.matrices, d)
    multiply(s.matrices, _normals(s, index, 0), d, d, s.draws, out)


def _update_errors(s: Smoother, c: Floats, errors: Floats, innovation: Floats) -> None:
    """`innovation` comes with the observation's own simulated error."""
    d, draws = s.dimension, s.draws
    if c[2 * d] != 0:
        multiply(c, errors, 1, d, draws, s.spare_rows)
        add_multiple(1.0, s.spare_rows, innovation, draws)
        for j in range(d):
            add_multiple(-c[d + j], innovation, pointer(errors, j * draws), draws)


def _simulate_errors(s: Smoother) -> None:
    """Each draw's state less the filter's mean, were the data its own."""
    d, draws, before = s.dimension, s.draws, s.pulls
    _noise(s, pointer(s.start, d), 0, before)
    for index in range(s.count):
        errors, factor = _errors(s, index), pointer(s.maps, index * 2 * d * d)
        _noise(s, pointer(factor, d * d), index + 1, errors)
        multiply(factor, before, d, d, draws, s.spare_rows)
        add_multiple(1.0, s.spare_rows, errors, d * draws)
        for k in range(s.exact_width):
            innovation = _normals(s, index + 1, 2 * d + k)
            fill(innovation, draws, 0.0)
            _update_errors(s, _update_row(s, index, d + 1 + k), errors, innovation)
        for k in range(d):
            _update_errors(s, _update_row(s, index, k), errors, _normals(s, index + 1, d + k))
        before = errors


def _undo_update(s: Smoother, c: Floats, innovation: Floats) -> None:
    d, draws, size = s.dimension, s.draws, s.dimension + s.dimension * s.dimension
    pull, precision, combined = s.matrices, pointer(s.matrices, d), pointer(s.pulls, d * draws)
    factor, spare = pointer(s.matrices, size), pointer(s.matrices, 2 * size)
    gain, inverse = pointer(c, d), c[2 * d]
    if inverse != 0:
        add_multiple(c[2 * d + 1] * inverse - dot(gain, pull, d), c, pull, d)
        multiply(gain, s.pulls, 1, d, draws, combined)
        add_multiple(-inverse, innovation, combined, draws)
        for i in range(d):
            add_multiple(-c[i], combined, pointer(s.pulls, i * draws), draws)
            for j in range(d):
                factor[i * d + j] = (i == j) - c[i] * gain[j]
        sandwich(factor, precision, d, spare)
        add_outer(inverse, c, precision, d)


def _step_back(s: Smoother, index: int) -> None:
    """Take r, N and each draw's r from after this observation to after the one before."""
    d, draws, size = s.dimension, s.draws, s.dimension + s.dimension * s.dimension
    pull, precision = s.matrices, pointer(s.matrices, d)
    factor, spare = pointer(s.matrices, size), pointer(s.matrices, 2 * size)
    for k in range(d - 1, -1, -1):
        _undo_update(s, _update_row(s, index, k), _normals(s, index + 1, d + k))
    add_multiple(1.0, _update_row(s, index, d), pull, d)
    for k in range(s.exact_width - 1, -1, -1):
        _undo_update(s, _update_row(s, index, d + 1 + k), _normals(s, index + 1, 2 * d + k))
    transpose(pointer(s.maps, index * 2 * d * d), d, d, factor)
    apply(factor, pull, d, d, spare)
    copy(spare, pull, d)
    sandwich(factor, precision, d, spare)
    multiply(factor, s.pulls, d, d, draws, s.spare_rows)
    copy(s.spare_rows, s.pulls, d * draws)


def _finish(s: Smoother, index: int) -> None:
    d, draws, size = s.dimension, s.draws, s.dimension + s.dimension * s.dimension
    filtered, moments = pointer(s.filtered, index * size), pointer(s.moments, index * size)
    covariance, change = pointer(filtered, d), pointer(s.matrices, size)
    apply(covariance, s.matrices, d, d, moments)
    add_multiple(1.0, filtered, moments, d)
    copy(pointer(s.matrices, d), change, d * d)
    sandwich(covariance, change, d, pointer(s.matrices, 2 * size))
    for k in range(d * d):
        moments[d + k] = covariance[k] - change[k]
    multiply(covariance, s.pulls, d, d, draws, s.spare_rows)
    states = _errors(s, index)
    for c in range(d):
        for i in range(c * draws, (c + 1) * draws):
            states[i] += moments[c] - s.spare_rows[i]


def _forget(s: Smoother) -> None:
    fill(s.matrices, s.dimension + s.dimension * s.dimension, 0.0)
    fill(s.pulls, s.dimension * s.draws, 0.0)


@Entry
def run_smoother(s: Smoother) -> int:
    _simulate_errors(s)
    _forget(s)
    for index in range(s.count - 1, -1, -1):
        if s.has_ends:
            _forget(s)
            for later in range(s.ends[index], index, -1):
                _step_back(s, later)
        _finish(s, index)
        if not s.has_ends:
            _step_back(s, index)
    return 0
