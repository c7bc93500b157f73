"""Small dense matrices, stored by rows. No result may share memory with an argument."""

import math

from ..lowlevel import copy, fill, inlined, pointer
from ..structs import Floats
from ..translation.lanes import anywhere

ROUNDING = 1e-13  # what is left, relative to its terms, of a sum that should be zero


def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += a[k] * b[k]
    return total


def add_multiple(factor: float, source: Floats, target: Floats, count: int) -> None:
    for k in range(count):
        target[k] += factor * source[k]


def identity(out: Floats, d: int) -> None:
    fill(out, d * d, 0.0)
    for i in range(d):
        out[i * d + i] = 1.0


def apply(a: Floats, x: Floats, rows: int, columns: int, out: Floats) -> None:
    """out = a x"""
    for i in range(rows):
        out[i] = dot(pointer(a, i * columns), x, columns)


def multiply(a: Floats, b: Floats, rows: int, inner: int, columns: int, out: Floats) -> None:
    """out = a b. Most entries of a model's matrices are zero, so those of `a` are skipped."""
    fill(out, rows * columns, 0.0)
    for i in range(rows):
        for k in range(inner):
            if anywhere(a[i * inner + k] != 0):
                add_multiple(
                    a[i * inner + k], pointer(b, k * columns), pointer(out, i * columns), columns
                )


def transpose(a: Floats, rows: int, columns: int, out: Floats) -> None:
    for i in range(rows):
        for j in range(columns):
            out[j * rows + i] = a[i * columns + j]


def premultiply(a: Floats, b: Floats, d: int, spare: Floats) -> None:
    """Replace b by a b."""
    multiply(a, b, d, d, d, spare)
    copy(spare, b, d * d)


def sandwich(a: Floats, symmetric: Floats, d: int, spare: Floats) -> None:
    """Replace the symmetric S by a S a'."""
    multiply(a, symmetric, d, d, d, spare)
    for i in range(d):
        for j in range(i + 1):
            symmetric[i * d + j] = symmetric[j * d + i] = dot(
                pointer(spare, i * d), pointer(a, j * d), d
            )


def add_outer(factor: float, x: Floats, symmetric: Floats, d: int) -> None:
    """symmetric += factor x x'"""
    for i in range(d):
        for j in range(d):
            symmetric[i * d + j] += factor * (x[i] * x[j])


def lyapunov(a: Floats, symmetric: Floats, d: int, out: Floats) -> None:
    """out = a S + S a'"""
    multiply(a, symmetric, d, d, d, out)
    for i in range(d):
        for j in range(i + 1):
            out[i * d + j] = out[j * d + i] = out[i * d + j] + out[j * d + i]


def cholesky(a: Floats, size: int) -> None:
    """Replace a by the lower triangular L with L L' = a. A pivot of 0 or less gets zeros."""
    for j in range(size):
        row = pointer(a, j * size)
        pivot = row[j] - dot(row, row, j)
        inverse = 1 / math.sqrt(pivot) if pivot > ROUNDING * abs(row[j]) else 0.0
        row[j] = pivot * inverse
        for i in range(j + 1, size):
            other = pointer(a, i * size)
            other[j] = (other[j] - dot(other, row, j)) * inverse
            row[i] = 0.0


def solve_lower(lower: Floats, size: int, b: Floats, columns: int) -> None:
    """Replace b by L^-1 b."""
    for i in range(size):
        row = pointer(b, i * columns)
        for k in range(i):
            add_multiple(-lower[i * size + k], pointer(b, k * columns), row, columns)
        inverse = 1 / lower[i * size + i]
        for j in range(columns):
            row[j] *= inverse


def lu_factor(a: Floats, d: int, pivots: Floats) -> None:
    """Replace a by L and U, by Gauss's elimination with row pivoting. U's diagonal is inverted."""
    for j in range(d):
        best = j
        for i in range(j + 1, d):
            if abs(a[i * d + j]) > abs(a[best * d + j]):
                best = i
        pivots[j] = best
        for k in range(d * (best != j)):
            a[best * d + k], a[j * d + k] = a[j * d + k], a[best * d + k]
        a[j * d + j] = inverse = 1 / a[j * d + j]
        for i in range(j + 1, d):
            if a[i * d + j] != 0:
                a[i * d + j] = factor = a[i * d + j] * inverse
                add_multiple(
                    -factor, pointer(a, j * d + j + 1), pointer(a, i * d + j + 1), d - j - 1
                )


@inlined
def lu_solve(lu: Floats, pivots: Floats, d: int, b: Floats, columns: int) -> None:
    """Replace b by a^-1 b, given what `lu_factor` made of a."""
    for i in range(d):
        other = int(pivots[i])
        for j in range(columns):
            total, b[other * columns + j] = b[other * columns + j], b[i * columns + j]
            for k in range(i):
                total -= lu[i * d + k] * b[k * columns + j]
            b[i * columns + j] = total
    for i in range(d - 1, -1, -1):
        for j in range(columns):
            total = b[i * columns + j]
            for k in range(i + 1, d):
                total -= lu[i * d + k] * b[k * columns + j]
            b[i * columns + j] = total * lu[i * d + i]


def fastest_rate(a: Floats, d: int, h: float, spare: Floats) -> float:
    """A bound on h times the size of a's eigenvalues, whatever the components' units.

    It is the norm of h |a| under weights from a few power iterations (Collatz and Wielandt).
    """
    fill(spare, d, 1.0)
    bound = 0.0
    for _ in range(min(2 * d - 1, 8)):
        bound = 0.0
        for i in range(d):
            spare[d + i] = 0.0
            for j in range(d):
                spare[d + i] += h * abs(a[i * d + j]) * spare[j]
            bound = max(spare[d + i] / spare[i], bound)
        for i in range(d):
            spare[i] = (spare[i] + spare[d + i]) / (1 + bound)
    return bound
