"""The types of a kernel's values, and the functions of Python and NumPy that it can call."""

import ast
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, get_args

import numpy as np
from llvmlite import ir

from ..lowlevel import ELEMENTS, F32, F64, I32, I64, Intrinsic, call_llvm
from .duals import DUAL, applied, arithmetic, chosen, is_dual, joined, parts
from .lanes import MASK, VECTOR, agreed, has_lanes, in_each_lane

BOOL = ir.IntType(1)
_PLAIN = {None: ir.VoidType(), bool: BOOL, int: I64, float: F64}


def llvm_type(annotation: Any, module: ir.Module) -> Any:
    """A structure is known by the name of the type that its pointer points to."""
    if annotation in _PLAIN:
        return _PLAIN[annotation]
    target = get_args(annotation)[1] if get_args(annotation) else annotation
    if target in ELEMENTS:
        return ELEMENTS[target].as_pointer()
    return module.context.get_identified_type(target.__name__).as_pointer()


def common_type(left: Any, right: Any) -> Any:
    """Arithmetic is in single precision only if both sides are."""
    if is_dual(left) or is_dual(right):
        return DUAL
    if has_lanes(left) or has_lanes(right):
        return VECTOR
    if left.type == right.type == F32:
        return F32
    return F64 if F64 in (left.type, right.type) or F32 in (left.type, right.type) else I64


def packed(builder: Any, value: Any) -> Any:
    """A tuple as one value, which can be kept in a variable or passed on."""
    if not isinstance(value, list):
        return value
    return as_type(builder, value, ir.LiteralStructType([item.type for item in value]))


def is_tuple(kind: Any) -> bool:
    return isinstance(kind, ir.LiteralStructType) and kind != DUAL


def unpacked(builder: Any, value: Any) -> Any:
    if not is_tuple(value.type):
        return value
    return [builder.extract_value(value, k) for k in range(len(value.type))]


def as_type(builder: Any, value: Any, kind: Any) -> Any:
    """Convert as Python would without being asked. A float never becomes a whole number.

    A dual number that is stored as a float loses its tangents, and lanes have to agree.
    """
    if isinstance(value, list):
        whole = kind(ir.Undefined)
        for index, (item, own) in enumerate(zip(value, kind.elements, strict=True)):
            whole = builder.insert_value(whole, as_type(builder, item, own), index)
        return whole
    if value.type == kind:
        return value
    if kind == DUAL:
        return joined(builder, as_type(builder, value, F64))
    if is_dual(value) and kind == F64:
        return parts(builder, value)[0]
    if has_lanes(value) and kind not in (VECTOR, MASK):
        return as_type(builder, agreed(builder, value), kind)
    if kind in (VECTOR, MASK) and not has_lanes(value):
        return in_each_lane(builder, as_type(builder, value, kind.element))
    if value.type == I64 and kind == BOOL:
        return builder.icmp_signed("!=", value, I64(0))
    conversions = {
        (BOOL, I64): builder.zext,
        (BOOL, F64): builder.uitofp,
        (MASK, VECTOR): builder.uitofp,
        (I64, F64): builder.sitofp,
        (I64, I32): builder.trunc,
        (F32, F64): builder.fpext,
        (F64, F32): builder.fptrunc,
    }
    if (value.type, kind) not in conversions:
        raise TypeError(f"a value of type {value.type} cannot be stored as {kind}")
    return conversions[value.type, kind](value, kind)


def real(builder: Any, value: Any) -> Any:
    """As a float, of the kind that it is."""
    return as_type(builder, value, common_type(value, F64(0)))


@Intrinsic
def plain(builder: Any, x: Any) -> Any:
    """The value alone, as a constant that is the same in all lanes."""
    return as_type(builder, x, F64)


def _on_floats(name: str, builder: Any, *values: Any) -> Any:
    if any(map(is_dual, values)):
        return applied(builder, name, *values)
    kind = VECTOR if any(map(has_lanes, values)) else F64
    return call_llvm(builder, name, *(as_type(builder, value, kind) for value in values))


def _power(builder: Any, base: Any, exponent: Any) -> Any:
    if getattr(exponent, "constant", None) == 2 and base.type in (F64, DUAL, VECTOR):
        return (
            arithmetic(builder, ast.Mult(), base, base)
            if is_dual(base)
            else builder.fmul(base, base)
        )
    return _on_floats("pow", builder, base, exponent)


def _extreme(op: str, builder: Any, first: Any, second: Any) -> Any:
    """As in Python, a NaN wins only if it comes first."""
    kind = common_type(first, second)
    if kind == DUAL:
        wins = builder.fcmp_ordered(op, as_type(builder, second, F64), as_type(builder, first, F64))
        return chosen(builder, wins, real(builder, second), real(builder, first))
    first, second = as_type(builder, first, kind), as_type(builder, second, kind)
    compare = builder.icmp_signed if kind == I64 else builder.fcmp_ordered
    return builder.select(compare(op, second, first), second, first)


def _to_whole(builder: Any, value: Any) -> Any:
    value = agreed(builder, value) if has_lanes(value) else parts(builder, value)[0]
    return builder.fptosi(value, I64) if value.type == F64 else as_type(builder, value, I64)


def _to_32_bits(builder: Any, value: Any) -> Any:
    """Vector units convert between floats and these more readily than wider numbers."""
    narrow = builder.fptosi(value, I32) if value.type == F64 else builder.trunc(value, I32)
    return builder.sext(narrow, I64)


def _is_nan(builder: Any, x: Any) -> Any:
    value = parts(builder, x)[0]
    return builder.fcmp_unordered("uno", value, value)


def _is_finite(builder: Any, x: Any) -> Any:
    size = _on_floats("fabs", builder, parts(builder, x)[0])
    return builder.fcmp_ordered("<", size, as_type(builder, F64(math.inf), size.type))


BUILTINS: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): partial(_on_floats, name) for name in ("sqrt", "exp", "log", "floor")},
    abs: partial(_on_floats, "fabs"),
    operator.pow: _power,
    min: partial(_extreme, "<"),
    max: partial(_extreme, ">"),
    math.isnan: _is_nan,
    math.isfinite: _is_finite,
    int: _to_whole,
    float: real,
    np.int32: _to_32_bits,
    np.float32: lambda builder, x: as_type(builder, x, F32),
}
