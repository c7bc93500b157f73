"""What Numba lacks: stack arrays, raw pointers, fused multiply-add and explicit vectors."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

GROUP = 32  # arrays are padded to a multiple of this, so that no vector loop has a scalar tail
CHUNK = 512  # particles that are moved and weighed while they are in the L1 cache

F32, F64, I32, I64 = ir.FloatType(), ir.DoubleType(), ir.IntType(32), ir.IntType(64)

# "numpy" drops the check for division by zero, which would stop the vectoriser. Kernels never
# allocate, so they need no reference counts either.
KERNEL_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# These two can be called only from compiled code: Python wrappers would double the compile time.
# `forceinline` is given to both, since a function would otherwise inherit its first caller's.
kernel = njit(no_cpython_wrapper=True, forceinline=False, **KERNEL_OPTIONS)
inlined = njit(no_cpython_wrapper=True, forceinline=True, **KERNEL_OPTIONS)


def _address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return value


@intrinsic
def pointer(_: Any, data: Any, offset: Any) -> Any:
    """The address of an element of an array or pointer. Indexing it skips all index checks."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(_address(context, builder, data, args[0]), [args[1]])

    return types.CPointer(data.dtype)(data, types.int64), emit


@intrinsic
def view(_: Any, data: Any, dtype: Any) -> Any:
    """The memory of an array or pointer, as a pointer to another type."""
    target = types.CPointer(dtype.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, data, args[0])
        return builder.bitcast(address, context.get_value_type(target))

    return target(data, dtype), emit


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which returns an int64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(I64, [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int64(types.int64, arguments), emit


@intrinsic
def is_null(_: Any, data: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.is_null(builder, args[0])

    return types.boolean(data), emit


def allocate(builder: Any, element: Any, size: int) -> Any:
    """Emit a stack array. LLVM knows that it aliases nothing, and can keep it in registers."""
    with builder.goto_entry_block():
        memory = builder.alloca(ir.ArrayType(element, size))
    memory.align = 64
    return builder.bitcast(memory, element.as_pointer())


@intrinsic(prefer_literal=True)
def stack(_: Any, size: Any, dtype: Any) -> Any:
    """A pointer to `size` uninitialised elements on the stack. `size` must be a constant."""
    element = dtype.dtype

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return allocate(builder, context.get_data_type(element), size.literal_value)

    return types.CPointer(element)(size, dtype), emit


@intrinsic
def use_widest_vectors(_: Any) -> Any:
    """Let the calling function use 512-bit registers, which LLVM avoids on Intel CPUs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # llvmlite's own `add` takes only attributes without a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def never_inline(_: Any) -> Any:
    """Keep the calling function apart, so that its loops have all the registers to themselves."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), emit


def _loop_hint(*hints: tuple[str, int]) -> Any:
    """Numba has no loop hints, so these tag the next branch, which must close the loop."""

    @intrinsic
    def hint(_: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            module = builder.module
            notes = [module.add_metadata([f"llvm.loop.{name}", I32(n)]) for name, n in hints]
            loop = ir.MDValue(module, notes, name=str(len(module.metadata)))
            loop.operands = (loop, *notes)  # LLVM wants a loop's tag to name itself first

            def tagged_branch(target: Any) -> Any:
                del builder.branch
                branch = builder.branch(target)
                branch.set_metadata("llvm.loop", loop)
                return branch

            builder.branch = tagged_branch
            return context.get_dummy_value()

        return types.none(), emit

    return hint


# As a loop's last statement: work on four vectors at once. Left to itself LLVM takes one at a time
# through a long body such as exp, and the CPU then waits on each result.
interleave = _loop_hint(("interleave.count", 4))
# The same place, in a loop of a few passes: setting up vectors would take longer than the loop.
keep_small = _loop_hint(("vectorize.width", 1), ("interleave.count", 1), ("unroll.count", 1))


def call_llvm(builder: Any, name: str, *args: Any) -> Any:
    """Emit an LLVM intrinsic whose result has the type of its arguments."""
    kind = args[0].type
    element = getattr(kind, "element", kind)
    suffix = element.intrinsic_name if kind is element else f"v{kind.count}{element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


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


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, "fma", *args)

    return types.float64(types.float64, types.float64, types.float64), emit


@intrinsic
def to_bits(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], I64)

    return types.int64(types.float64), emit


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], F64)

    return types.float64(types.int64), emit


@intrinsic
def choose(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A conditional expression that never branches."""
    kind = types.float64 if isinstance(if_true, types.Float) else types.int64

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*args)

    return kind(types.boolean, kind, kind), emit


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
