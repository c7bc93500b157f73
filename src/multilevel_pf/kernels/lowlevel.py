"""What a kernel has beyond plain Python: raw pointers, stack arrays and explicit vectors."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir

GROUP = 32  # arrays are padded to a multiple of this, so that no vector loop has a scalar tail
CHUNK = 512  # particles that are moved and weighed while they are in the L1 cache

F32, F64, I32, I64 = ir.FloatType(), ir.DoubleType(), ir.IntType(32), ir.IntType(64)
# A 32-bit whole number in an array is never negative, and is read as one of 64 bits.
ELEMENTS: dict[type, Any] = {np.float32: F32, np.float64: F64, np.uint32: I32, np.int64: I64}

Function = TypeVar("Function", bound=Callable[..., Any])


class Intrinsic:
    """A function that kernels call. `emit(builder, *values)` writes its instructions."""

    def __init__(self, emit: Callable[..., Any]) -> None:
        self.emit = emit

    def __call__(self, *_: Any) -> Any:
        raise TypeError(f"{self.emit.__name__} exists only in compiled kernels")


def inlined(function: Function) -> Function:
    """Mark a kernel as part of each caller, so that a loop around it can be vectorised."""
    vars(function)["llvm_attribute"] = "alwaysinline"
    return function


def never_inlined(function: Function) -> Function:
    """Keep a kernel apart, so that its loops have all the registers to themselves."""
    vars(function)["llvm_attribute"] = "noinline"
    return function


@Intrinsic
def pointer(builder: Any, base: Any, offset: Any) -> Any:
    """The address of an element of an array."""
    return builder.gep(base, [builder.zext(offset, I64)])


@Intrinsic
def view(builder: Any, base: Any, dtype: type) -> Any:
    """The same memory, as an array of another type."""
    return builder.bitcast(base, ELEMENTS[dtype].as_pointer())


@Intrinsic
def is_null(builder: Any, base: Any) -> Any:
    return builder.icmp_unsigned("==", base, base.type(None))


@Intrinsic
def call(builder: Any, address: Any, arguments: Sequence[Any]) -> Any:
    """Call the C function at `address`, which returns a whole number."""
    kind = ir.FunctionType(I64, [value.type for value in arguments])
    if any(isinstance(each, ir.VectorType | ir.LiteralStructType) for each in kind.args):
        raise TypeError("a function that is called by its address takes only plain numbers")
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@Intrinsic
def load_structure(builder: Any, words: Any, structure: Any, count: Any) -> None:
    """Copy all the fields of a structure from an array of `count` words."""
    kind = ir.ArrayType(I64, count.constant).as_pointer()
    builder.store(builder.load(builder.bitcast(words, kind)), builder.bitcast(structure, kind))


def allocate(builder: Any, element: Any, size: int) -> Any:
    """Emit a stack array. LLVM knows that it aliases nothing, and can keep it in registers."""
    with builder.goto_entry_block():
        memory = builder.alloca(ir.ArrayType(element, size))
    memory.align = 64
    return builder.bitcast(memory, element.as_pointer())


@Intrinsic
def stack(builder: Any, size: Any, dtype: type) -> Any:
    """A pointer to `size` uninitialised elements on the stack. `size` must be a constant."""
    return allocate(builder, ELEMENTS[dtype], size.constant)


@Intrinsic
def interleave(builder: Any) -> None:
    """Have the enclosing loop work on four vectors at once.

    Left to itself LLVM takes one at a time through a long body such as exp, and the CPU then waits
    on each result.
    """
    module = builder.module
    hint = module.add_metadata(["llvm.loop.interleave.count", I32(4)])
    builder.loop_tag = tag = ir.MDValue(module, [hint], name=str(len(module.metadata)))
    tag.operands = (tag, hint)  # LLVM wants a loop's tag to name itself first


@contextmanager
def strides(builder: Any, stop: Any, step: int) -> Iterator[Any]:
    """Emit a loop over range(0, stop, step), and yield its counter."""
    before = builder.block
    head, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(head)
    builder.position_at_end(head)
    counter = builder.phi(I64)
    builder.cbranch(builder.icmp_signed("<", counter, stop), body, after)
    builder.position_at_end(body)
    yield counter
    counter.add_incoming(I64(0), before)
    counter.add_incoming(builder.add(counter, I64(step)), builder.block)
    builder.branch(head)
    builder.position_at_end(after)


def declared(module: Any, signature: Any, name: str) -> Any:
    """The module's declaration of an outside function."""
    return module.globals.get(name) or ir.Function(module, signature, name)


def call_llvm(builder: Any, name: str, *args: Any) -> Any:
    """Emit an LLVM intrinsic whose result has the type of its arguments."""
    kind = args[0].type
    element = getattr(kind, "element", kind)
    suffix = element.intrinsic_name if kind is element else f"v{kind.count}{element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(args))
    return builder.call(declared(builder.module, signature, f"llvm.{name}.{suffix}"), args)


def splat(like: Any, value: float) -> Any:
    """A constant with the vector type of `like`."""
    return ir.Constant(like.type, [value] * like.type.count)


def horner(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Emit a polynomial of the vector x, highest power first."""
    total = splat(x, coefficients[0])
    for coefficient in coefficients[1:]:
        total = call_llvm(builder, "fma", total, x, splat(x, coefficient))
    return total


def vector_at(builder: Any, base: Any, offset: Any, element: Any, width: int) -> Any:
    """Emit the address of `width` elements, `offset` elements after `base`."""
    offset = I64(offset) if isinstance(offset, int) else offset
    start = builder.gep(builder.bitcast(base, element.as_pointer()), [offset])
    return builder.bitcast(start, ir.VectorType(element, width).as_pointer())


def pick(builder: Any, vector: Any, lanes: Sequence[int]) -> Any:
    """Emit the vector made of these lanes."""
    mask = ir.Constant(ir.VectorType(I32, len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, mask)


def largest_lane(builder: Any, vector: Any) -> Any:
    """Emit the largest of a vector's floats. Its length must be a power of two."""
    width = vector.type.count
    while width := width // 2:
        low, high = (pick(builder, vector, range(k, k + width)) for k in (0, width))
        vector = builder.select(builder.fcmp_ordered(">", low, high), low, high)
    return builder.extract_element(vector, I32(0))


@Intrinsic
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    return call_llvm(builder, "fma", a, b, c)


@Intrinsic
def to_bits(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, I64)


@Intrinsic
def from_bits(builder: Any, bits: Any) -> Any:
    return builder.bitcast(bits, F64)


@Intrinsic
def choose(builder: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A conditional expression that never branches. Its two sides have one type."""
    return builder.select(condition, if_true, if_false)


@inlined
def copy(source: Any, target: Any, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inlined
def fill(target: Any, count: int, value: Any) -> None:
    for i in range(count):
        target[i] = value


@inlined
def whole_groups(count: int) -> int:
    return (count + GROUP - 1) // GROUP * GROUP
