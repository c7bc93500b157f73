"""From a graph to machine code: one loop over steps, and inside it one over vectors of particles.

Each node is computed as seldom as it can be: once a call, once a step, or for every particle. The
vectors are explicit, so nothing depends on what a vectoriser can prove.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock

from ..._support.interruption import raise_pending
from ...kernels.lowlevel import (
    CHUNK,
    F32,
    F64,
    GROUP,
    I32,
    I64,
    allocate,
    call_llvm,
    declared,
    pick,
)
from ...kernels.machine import cpu, target_machine
from ...kernels.structs import DUALS, PLAIN
from ..symbolic.graph import (
    BITS,
    PER_CALL,
    PER_PARTICLE,
    PER_STEP,
    REAL,
    SINGLE,
    TRUTH,
    Node,
    in_order,
    node,
)

# Every loop takes these. Row r of particle i is at states[r * stride + i], noise[r * count + i], or
# else at [r * CHUNK + i]. `parameters`, `clock` and `table` are the same for all particles.
_ARGUMENTS = [
    "states",
    "stride",
    "count",
    "steps",
    "h",
    "parameters",
    "clock",
    "noise",
    "table",
    "out",
    "flags",
]
_TYPES = {"stride": I64, "count": I64, "steps": I64, "h": F64, "noise": F32.as_pointer()}
_C_TYPES = {"stride": ctypes.c_int64, "count": ctypes.c_int64, "steps": ctypes.c_int64}
PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_int64,
    *((_C_TYPES | {"h": ctypes.c_double}).get(name, ctypes.c_void_p) for name in _ARGUMENTS),
)
_ELEMENTS = {TRUTH: ir.IntType(1), BITS: I64, SINGLE: F32}
_TIERS = {"h": PER_CALL, "parameters": PER_CALL, "clock": PER_STEP, "table": PER_STEP}


def given(argument: str, index: int = 0) -> Node:
    """An input of a loop: an element of one of its arguments, or a row of them."""
    return node("given", (), REAL, (argument, index), _TIERS.get(argument, PER_PARTICLE))


class Program(NamedTuple):
    stores: dict[Node, Node]  # from the `given` place to its new value
    advances: dict[str, int] = {}  # how many elements, or rows, an argument moves on at each step
    lanes: int = 0  # in a vector, if not as many as suit the CPU. With 1, `out` is one plain row
    numbers: int = PLAIN  # or as `numbers.py` makes them. A place then says which part it is


def _lanes(program: Program, varying: int) -> int:
    """Several vectors at once hide each operation's latency, until the registers run out."""
    features = cpu()[1].split(",")
    native = 8 if "+avx512f" in features else 4 if "+avx" in features else 2
    vectors = 4 if len(program.stores) <= 2 and varying < 150 else 2 if varying < 1500 else 1
    return min(native * vectors, GROUP)


class Loop:
    """Machine code, which lives as long as this object. Call it with addresses."""

    def __init__(self, program: Program, is_for_speed: bool = True) -> None:
        self.program = program  # it owns the tables and the Numba functions that the code uses
        with global_compiler_lock:
            module = binding.parse_assembly(str(_Emitter(program, is_for_speed).module))
            self._engine = binding.create_mcjit_compiler(module, target_machine(is_for_speed))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("loop")
        self._call = PROTOTYPE(self.address)

    def call(self, *arguments: float) -> None:
        self._call(*arguments)
        raise_pending()


class _Emitter:
    def __init__(self, program: Program, is_for_speed: bool) -> None:
        self.module = ir.Module()
        self.module.triple = binding.get_process_triple()
        kinds = [_TYPES.get(name, F64.as_pointer()) for name in _ARGUMENTS]
        function = ir.Function(self.module, ir.FunctionType(I64, kinds), "loop")
        # llvmlite's own `add` takes only attributes without a value.
        set.add(function.attributes, '"prefer-vector-width"="512"')
        function.attributes.add("nounwind")
        self._arguments = dict(zip(_ARGUMENTS, function.args, strict=True))
        self._builder = builder = ir.IRBuilder(function.append_basic_block())
        self._values: dict[Node, Any] = {}
        self._vectors: dict[Node, Any] = {}
        self._advances, self._is_dual = program.advances, program.numbers == DUALS

        nodes = list(in_order(program.stores.values()))
        varying = [x for x in nodes if x.tier == PER_PARTICLE]
        self._width = program.lanes or (_lanes(program, len(varying)) if is_for_speed else 4)
        spread = {a for x in varying for a in x.args} | set(program.stores.values())

        def emit(tier: int) -> None:
            for x in (x for x in nodes if x.tier == tier):
                self._values[x] = self._emit(x)
                if x in spread and tier < PER_PARTICLE:
                    self._vector(x)

        steps, count = self._arguments["steps"], self._arguments["count"]
        if program.numbers != PLAIN:
            steps, count = count, I64(1)
        emit(PER_CALL)
        with self._counting(steps, 1) as self._step:
            emit(PER_STEP)
            with self._counting(count, self._width) as self._particle:
                emit(PER_PARTICLE)
                for target, value in program.stores.items():
                    stored = self._vector(value)
                    if target.tier < PER_PARTICLE:
                        stored = builder.extract_element(stored, I32(0))
                    place = self._row if program.numbers == PLAIN else self._part
                    builder.store(stored, place(*target.detail), align=8)
        builder.ret(I64(0))

    @contextmanager
    def _counting(self, stop: Any, step: int) -> Iterator[Any]:
        """A loop that runs at least once."""
        builder = self._builder
        before, body = builder.block, builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        counter = builder.phi(I64)
        yield counter
        following, after = builder.add(counter, I64(step)), builder.append_basic_block()
        counter.add_incoming(I64(0), before)
        counter.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, stop), body, after)
        builder.position_at_end(after)

    def _type(self, kind: str, is_vector: bool) -> Any:
        element = _ELEMENTS.get(kind, F64)
        return ir.VectorType(element, self._width) if is_vector else element

    def _vector(self, x: Node) -> Any:
        if x.tier == PER_PARTICLE:
            return self._values[x]
        if x.op == "constant":
            return ir.Constant(self._type(x.kind, True), [self._values[x]] * self._width)
        if x not in self._vectors:
            empty = self._type(x.kind, True)(ir.Undefined)
            first = self._builder.insert_element(empty, self._values[x], I32(0))
            self._vectors[x] = pick(self._builder, first, [0] * self._width)
        return self._vectors[x]

    def _position(self, argument: str, index: int) -> Any:
        if argument not in self._advances:
            return I64(index)
        moved = self._builder.mul(self._step, I64(self._advances[argument]))
        return self._builder.add(moved, I64(index))

    def _row(self, argument: str, index: int) -> Any:
        builder, base = self._builder, self._arguments[argument]
        stride = self._arguments.get({"states": "stride", "noise": "count"}.get(argument, ""))
        start = builder.mul(
            self._position(argument, index), stride or I64(CHUNK if self._width > 1 else 1)
        )
        first = builder.gep(builder.gep(base, [start]), [self._particle])
        kind = self._type(SINGLE if argument == "noise" else REAL, True)
        return builder.bitcast(first, kind.as_pointer())

    def _part(self, argument: str, index: int, part: int) -> Any:
        """Part 0 is one float: a value, or a first lane. Part 1 is the tangents, or all lanes."""
        builder, position = self._builder, I64(index)
        if argument == "states":
            position = builder.add(builder.mul(position, self._arguments["stride"]), self._step)
        start = builder.mul(position, I64(self._is_dual + self._width))
        start = builder.add(start, I64(self._is_dual * part))
        first = builder.gep(self._arguments[argument], [start])
        return builder.bitcast(first, self._type(REAL, bool(part)).as_pointer())

    def _given(self, x: Node) -> Any:
        builder, (argument, index, *part) = self._builder, x.detail
        if part:
            return builder.load(self._part(*x.detail), align=8)
        if argument == "h":
            return self._arguments["h"]
        if x.tier < PER_PARTICLE:
            base = self._arguments[argument]
            return builder.load(builder.gep(base, [self._position(argument, index)]))
        row = builder.load(self._row(argument, index), align=4)
        return builder.fpext(row, self._type(REAL, True)) if argument == "noise" else row

    def _emit(self, x: Node) -> Any:
        builder, op, is_vector = self._builder, x.op, x.tier == PER_PARTICLE
        if op == "constant":
            return self._type(x.kind, False)(x.detail)
        if op == "given":
            return self._given(x)
        if op == "part":
            return self._values[x.args[0]][x.detail]
        args = [self._vector(a) if is_vector else self._values[a] for a in x.args]
        match op:
            case "same" | "named":
                return args[0]
            case "add" | "sub" | "mul" | "div" | "neg":
                return getattr(builder, op if x.kind == BITS else f"f{op}")(*args)
            case "and" | "or" | "xor" | "shl" | "ashr" | "select":
                return getattr(builder, f"{op}_" if op in ("and", "or") else op)(*args)
            case "<" | "<=" | ">" | ">=" | "==":
                return builder.fcmp_ordered(op, *args)
            case "!=":
                return builder.fcmp_unordered(op, *args)
            case "convert":
                cast = {(REAL, SINGLE): builder.fptrunc, (SINGLE, REAL): builder.fpext}
                source = SINGLE if x.args[0].kind == SINGLE else REAL
                convert = cast.get((source, x.kind), builder.bitcast)
                return convert(args[0], self._type(x.kind, is_vector))
            case "c_function" | "lookup":
                return self._by_lanes(x, args) if is_vector else self._one_lane(x, args)
            case "rescue":
                return self._rescue(x, *args)
            case "numba":
                return self._numba(x, args)
        return call_llvm(builder, op, *args)

    def _one_lane(self, x: Node, args: list[Any]) -> Any:
        builder = self._builder
        if x.op == "lookup":
            table = builder.inttoptr(I64(x.detail.values.ctypes.data), F64.as_pointer())
            return builder.load(builder.gep(table, [builder.fptosi(args[0], I64)]))
        kind = ir.FunctionType(F64, [F64] * len(args))
        return builder.call(declared(self.module, kind, x.detail), args)

    def _in_memory(self, vectors: list[Any], rows: int) -> Any:
        memory = allocate(self._builder, F64, rows * self._width)
        for row, vector in enumerate(vectors):
            self._builder.store(vector, self._memory_row(memory, row), align=8)
        return memory

    def _memory_row(self, memory: Any, row: int) -> Any:
        first = self._builder.gep(memory, [I64(row * self._width)])
        return self._builder.bitcast(first, self._type(REAL, True).as_pointer())

    def _by_lanes(self, x: Node, args: list[Any]) -> Any:
        builder, memory = self._builder, self._in_memory(args, len(args))
        with self._counting(I64(self._width), 1) as lane:
            first = builder.gep(memory, [lane])
            places = [builder.gep(first, [I64(k * self._width)]) for k in range(len(args))]
            builder.store(self._one_lane(x, list(map(builder.load, places))), first)
        return builder.load(self._memory_row(memory, 0), align=8)

    def _numba(self, x: Node, args: list[Any]) -> list[Any]:
        """Call a `fallback.Compiled`, which takes rows of inputs and writes rows of outputs."""
        builder, floats = self._builder, F64.as_pointer()
        inputs, outputs = self._in_memory(args, len(args)), self._in_memory([], x.detail.outputs)
        kind = ir.FunctionType(I64, [floats, floats, I64])
        function = builder.inttoptr(I64(x.detail.address), kind.as_pointer())
        builder.call(function, [inputs, outputs, I64(self._width)])
        return [
            builder.load(self._memory_row(outputs, k), align=8) for k in range(x.detail.outputs)
        ]

    def _rescue(self, x: Node, quick: Any, is_wrong: Any) -> Any:
        builder, flags = self._builder, ir.IntType(self._width)
        before, known = builder.block, (dict(self._values), dict(self._vectors))
        any_wrong = builder.icmp_unsigned("!=", builder.bitcast(is_wrong, flags), flags(0))
        with builder.if_then(any_wrong, likely=False):
            for each in in_order([x.detail], known[0]):
                self._values[each] = self._emit(each)
            mended, rare = builder.select(is_wrong, self._vector(x.detail), quick), builder.block
        self._values, self._vectors = known
        result = builder.phi(quick.type)
        result.add_incoming(quick, before)
        result.add_incoming(mended, rare)
        return result
