"""Dual numbers: a float with its derivatives in several directions, which fill a vector.

A kernel that is translated with these gives exact derivatives of what it computes. Orderings look
only at the values, so it takes the branches that the plain kernel would. Two numbers are equal
only if their tangents are too, so that skipping a zero loses no derivative.
"""

import ast
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from ..lowlevel import F64, I32, Intrinsic, call_llvm, largest_lane, pick
from ..structs import WIDTH

_VECTOR = ir.VectorType(F64, WIDTH)
_ZEROS = _VECTOR([0.0] * WIDTH)
DUAL = ir.LiteralStructType([F64, _VECTOR], packed=True)


def is_dual(value: Any) -> bool:
    return getattr(value, "type", None) == DUAL


def parts(builder: Any, x: Any) -> tuple[Any, Any]:
    """The value, and the tangents or None."""
    if not is_dual(x):
        return x, None
    return builder.extract_value(x, 0), builder.extract_value(x, 1)


def joined(builder: Any, value: Any, tangents: Any = None) -> Any:
    first = builder.insert_value(DUAL(ir.Undefined), value, 0)
    return builder.insert_value(first, tangents or _ZEROS, 1)


def _scaled(builder: Any, factor: Any, tangents: Any, added: Any = None) -> Any:
    """factor * tangents + added, where None stands for zeros."""
    if tangents is None:
        return added
    spread = pick(builder, builder.insert_element(_ZEROS, factor, I32(0)), [0] * WIDTH)
    if added is None:
        return builder.fmul(spread, tangents)
    return call_llvm(builder, "fmuladd", spread, tangents, added)


def arithmetic(builder: Any, op: ast.operator, left: Any, right: Any) -> Any:
    (a, da), (b, db) = parts(builder, left), parts(builder, right)
    match op:
        case ast.Add():
            return joined(builder, builder.fadd(a, b), _scaled(builder, F64(1), db, da))
        case ast.Sub():
            return joined(builder, builder.fsub(a, b), _scaled(builder, F64(-1), db, da))
        case ast.Mult():
            tangents = _scaled(builder, a, db, _scaled(builder, b, da))
            return joined(builder, builder.fmul(a, b), tangents)
        case ast.Div():
            ratio = builder.fdiv(a, b)
            above = _scaled(builder, builder.fneg(ratio), db, da)
            return joined(builder, ratio, _scaled(builder, builder.fdiv(F64(1), b), above))
    raise TypeError("dual numbers do not have this operation")


def differ(builder: Any, left: Any, right: Any) -> Any:
    (a, da), (b, db) = parts(builder, left), parts(builder, right)
    bits = ir.IntType(WIDTH)
    lanes = builder.bitcast(builder.fcmp_unordered("!=", da or _ZEROS, db or _ZEROS), bits)
    return builder.or_(
        builder.fcmp_unordered("!=", a, b), builder.icmp_unsigned("!=", lanes, bits(0))
    )


def chosen(builder: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    (a, da), (b, db) = parts(builder, if_true), parts(builder, if_false)
    tangents = builder.select(condition, da or _ZEROS, db or _ZEROS)
    return joined(builder, builder.select(condition, a, b), tangents)


# From an argument and the function's value there, to its slope. A root at zero is given none.
_SLOPES: dict[str, Callable[[Any, Any, Any], Any]] = {
    "exp": lambda builder, x, y: y,
    "log": lambda builder, x, y: builder.fdiv(F64(1), x),
    "fabs": lambda builder, x, y: call_llvm(builder, "copysign", F64(1), x),
    "sqrt": lambda builder, x, y: builder.select(
        builder.fcmp_ordered(">", y, F64(0)), builder.fdiv(F64(0.5), y), F64(0)
    ),
}


def applied(builder: Any, name: str, argument: Any) -> Any:
    x, tangents = parts(builder, argument)
    y = call_llvm(builder, name, x)
    return joined(builder, y, _scaled(builder, _SLOPES[name](builder, x, y), tangents))


@Intrinsic
def largest_tangent(builder: Any, x: Any) -> Any:
    """In size. It is zero for a plain float."""
    if not is_dual(x):
        return F64(0)
    return largest_lane(builder, call_llvm(builder, "fabs", parts(builder, x)[1]))
