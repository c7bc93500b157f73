"""Small dense matrices, stored by rows, for building a guide."""

import math

from ..lowlevel import inlined, keep_small, kernel, pointer
from ..structs import Floats


@inlined
def dot(a: Floats, a_stride: int, b: Floats, b_stride: int, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += a[k * a_stride] * b[k * b_stride]
        keep_small()
    return total


@inlined
def add_multiple(factor: float, source: Floats, target: Floats, count: int) -> None:
    """Most entries of a model's matrices are zero, so those are skipped."""
    if factor != 0:
        for k in range(count):
            target[k] += factor * source[k]
            keep_small()


@kernel
def multiply(a: Floats, b: Floats, rows: int, inner: int, columns: int, out: Floats) -> None:
    """out = a b. It is quickest when a is the sparse one."""
    for i in range(rows * columns):
        out[i] = 0.0
    for i in range(rows):
        for k in range(inner):
            add_multiple(
                a[i * inner + k], pointer(b, k * columns), pointer(out, i * columns), columns
            )


@kernel
def transpose(a: Floats, rows: int, columns: int, out: Floats) -> None:
    for i in range(rows):
        for j in range(columns):
            out[j * rows + i] = a[i * columns + j]
            keep_small()


@kernel
def cholesky(a: Floats, size: int) -> None:
    """Replace a by the lower triangular L with L L' = a. A pivot of 0 or less gets zeros."""
    for j in range(size):
        row = pointer(a, j * size)
        pivot = row[j] - dot(row, 1, row, 1, j)
        inverse = 1 / math.sqrt(pivot) if pivot > 1e-13 * abs(row[j]) else 0.0
        row[j] = pivot * inverse
        for i in range(j + 1, size):
            other = pointer(a, i * size)
            other[j] = (other[j] - dot(other, 1, row, 1, j)) * inverse
            row[i] = 0.0


@kernel
def solve_lower(lower: Floats, size: int, b: Floats, columns: int) -> None:
    """Replace b by L^-1 b."""
    for i in range(size):
        row = pointer(b, i * columns)
        for k in range(i):
            add_multiple(-lower[i * size + k], pointer(b, k * columns), row, columns)
        inverse = 1 / lower[i * size + i]
        for j in range(columns):
            row[j] *= inverse
            keep_small()
