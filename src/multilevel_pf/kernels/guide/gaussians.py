"""The memory in which a guide is built, and the one Gaussian identity that it needs.

A node is psi(x) = exp(g'(x - r) - (x - r)'H(x - r) / 2), stored as r, g, H and an offset.
"""

import math
from typing import Annotated, Any

from ..cloud import Cloud
from ..lowlevel import copy, inlined, kernel, pointer
from ..structs import Floats, Integers, Struct, struct
from .algebra import add_multiple, cholesky, dot, multiply, solve_lower


@struct
class Guide(Struct):
    cloud: Annotated[Any, Cloud]  # room to call the model in
    dimension: int
    passes: int  # at most
    looks_ahead: int  # to all later observations, and not only to the next
    nodes: Floats  # the result: p(y_k, ... | x) after every step
    twists: Floats  # and a node for each k, at observation k - 1
    maps: Floats  # from each node to the next: its centre's image f, the Jacobian A, and B'
    sites: Floats  # a node for each log G(y_k; x)
    spreads: Floats  # (n, d): the filter's standard deviations
    moments: Floats  # (n + 1, d + d d): its mean and the transposed root of its covariance

    # Scratch space, each with room for a square matrix.
    mean: Floats
    covariance: Floats
    root: Floats
    factor: Floats  # L, where L L' = I + B'HB
    gain: Floats  # L^-1 B'H
    shrunk: Floats  # L^-1 B'
    pull: Floats  # L^-1 B'g
    gradient: Floats
    offset: Floats
    product: Floats
    other: Floats
    shift: Floats
    dual: Floats
    steps: Floats
    axes: Integers


SCRATCH_ARRAYS = 15


@inlined
def precision_of(node: Floats, d: int) -> Floats:
    return pointer(node, 2 * d)


@kernel
def expand_at(guide: Guide, node: Floats, x: Floats) -> float:
    """log psi(x). Leaves its gradient in `guide.gradient`."""
    d, value = guide.dimension, 0.0
    for i in range(d):
        guide.offset[i] = x[i] - node[i]
    for i in range(d):
        guide.gradient[i] = node[d + i] - dot(pointer(node, (2 + i) * d), 1, guide.offset, 1, d)
        value += 0.5 * (node[d + i] + guide.gradient[i]) * guide.offset[i]
    return value


@kernel
def absorb(guide: Guide, node: Floats, mean: Floats, loadings: Floats, noises: int) -> None:
    """For X = mean + B xi with normal xi, complete the square in psi(X). `loadings` is B'.

    Given psi, X has the mean `mean + shrunk' pull` and the covariance `shrunk' shrunk`.
    """
    d = guide.dimension
    expand_at(guide, node, mean)
    multiply(loadings, precision_of(node, d), noises, d, d, guide.gain)
    for i in range(noises):
        row = pointer(loadings, i * d)
        guide.pull[i] = dot(row, 1, guide.gradient, 1, d)
        for j in range(i + 1):
            guide.factor[i * noises + j] = dot(row, 1, pointer(guide.gain, j * d), 1, d) + (i == j)
    cholesky(guide.factor, noises)
    copy(loadings, guide.shrunk, noises * d)
    solve_lower(guide.factor, noises, guide.gain, d)
    solve_lower(guide.factor, noises, guide.shrunk, d)
    solve_lower(guide.factor, noises, guide.pull, 1)


@kernel
def add_mean_shift(guide: Guide, noises: int, x: Floats) -> None:
    d = guide.dimension
    for k in range(noises):
        add_multiple(guide.pull[k], pointer(guide.shrunk, k * d), x, d)


@kernel
def log_expectation(guide: Guide, node: Floats, moments: Floats) -> float:
    """log E psi(X), for a normal X."""
    d = guide.dimension
    absorb(guide, node, moments, pointer(moments, d), d)
    value = expand_at(guide, node, moments)
    for k in range(d):
        value += 0.5 * guide.pull[k] ** 2 - math.log(guide.factor[k * d + k])
    return value
