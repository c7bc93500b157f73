"""Sums and maxima in explicit vectors.

LLVM vectorises a float sum only if it may reorder it, and the order would then depend on the CPU.
These keep GROUP partial results on any CPU. Each takes a count that is a multiple of GROUP.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from .lowlevel import (
    F64,
    GROUP,
    I32,
    Intrinsic,
    allocate,
    call_llvm,
    pick,
    splat,
    strides,
    vector_at,
)

_VECTOR = ir.VectorType(F64, GROUP)


def _add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _vector(builder: Any, operand: Any, offset: Any) -> Any:
    if operand.type == F64:
        first = builder.insert_element(_VECTOR(ir.Undefined), operand, I32(0))
        return pick(builder, first, [0] * GROUP)
    return builder.load(vector_at(builder, operand, offset, F64, GROUP), align=8)


def _reduction(start: float, merge: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `include(builder, partial, *vectors)` into `reduce(operands, count)`.

    `operands` is a tuple of pointers and of floats, which stand for constant arrays.
    """

    def decorate(include: Callable[..., Any]) -> Any:
        @Intrinsic
        def reduce(builder: Any, operands: list[Any], count: Any) -> Any:
            partial = allocate(builder, _VECTOR, 1)
            builder.store(_VECTOR([start] * GROUP), partial, align=8)
            with strides(builder, count, GROUP) as offset:
                vectors = [_vector(builder, operand, offset) for operand in operands]
                builder.store(
                    include(builder, builder.load(partial, align=8), *vectors), partial, align=8
                )
            result = builder.load(partial, align=8)
            while (half := result.type.count // 2) > 0:
                low, high = range(half), range(half, 2 * half)
                result = merge(builder, pick(builder, result, low), pick(builder, result, high))
            return builder.extract_element(result, I32(0))

        return reduce

    return decorate


total = _reduction(0.0, _add)(_add)
largest = _reduction(-math.inf, _larger)(_larger)  # passes over NaN


@_reduction(0.0, _add)
def total_of_squares(builder: Any, partial: Any, a: Any) -> Any:
    return call_llvm(builder, "fma", a, a, partial)


@_reduction(0.0, _add)
def weighted_total(builder: Any, partial: Any, weights: Any, values: Any) -> Any:
    """Sum of weights * values, in which a value with no weight may be anything."""
    counts = builder.fcmp_ordered(">", weights, splat(weights, 0.0))
    return builder.select(counts, call_llvm(builder, "fma", weights, values, partial), partial)


@_reduction(0.0, _add)
def overlap(builder: Any, partial: Any, a: Any, a_factor: Any, b: Any, b_factor: Any) -> Any:
    """Sum of min(a * a_factor, b * b_factor)."""
    a, b = builder.fmul(a, a_factor), builder.fmul(b, b_factor)
    return builder.fadd(partial, builder.select(builder.fcmp_ordered("<", a, b), a, b))
