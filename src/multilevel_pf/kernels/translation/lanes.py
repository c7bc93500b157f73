"""Several runs of a kernel side by side, one in each lane of a vector.

All lanes take the first one's branches. Wherever another would have gone elsewhere, the kernel's
structure gets `has_diverged`, and the runs have to be made again one at a time. A kernel avoids
that with conditional expressions, and with the functions here, which do nothing to a single run.
"""

from functools import partial
from typing import Any

from llvmlite import ir

from ..lowlevel import F64, I32, I64, Intrinsic, largest_lane, pick
from ..structs import WIDTH, field_of
from .duals import parts

VECTOR, MASK = (ir.VectorType(element, WIDTH) for element in (F64, ir.IntType(1)))
_MASK_BITS = ir.IntType(WIDTH)


def has_lanes(value: Any) -> bool:
    return getattr(value, "type", None) in (VECTOR, MASK)


def in_each_lane(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    return pick(builder, builder.insert_element(empty, value, I32(0)), [0] * WIDTH)


def _has_any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, _MASK_BITS), _MASK_BITS(0))


def agreed(builder: Any, value: Any) -> Any:
    """The first lane. The function's first argument, a structure, is told if any other differs."""
    first, structure = builder.extract_element(value, I32(0)), builder.function.args[0]
    differ = builder.xor if value.type == MASK else partial(builder.fcmp_unordered, "!=")
    differs = _has_any(builder, differ(value, in_each_lane(builder, first)))
    position, _ = field_of(structure.type.pointee.name, "has_diverged")
    with builder.if_then(differs, likely=False):
        words = builder.bitcast(structure, I64.as_pointer())
        builder.store(I64(1), builder.gep(words, [I64(position)]))
    return first


@Intrinsic
def anywhere(builder: Any, condition: Any) -> Any:
    return _has_any(builder, condition) if has_lanes(condition) else condition


@Intrinsic
def everywhere(builder: Any, condition: Any) -> Any:
    return builder.not_(anywhere.emit(builder, builder.not_(condition)))


@Intrinsic
def largest(builder: Any, x: Any) -> Any:
    """Over the lanes, as a plain float."""
    return largest_lane(builder, x) if has_lanes(x) else parts(builder, x)[0]
