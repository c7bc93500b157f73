"""Numba compiles what a graph cannot say, such as a loop whose length depends on the state.

That takes a second or so, and the result runs one particle at a time. Indices and whole-number
arithmetic are checked, and an exception becomes NaN, which the filter then explains.
"""

import math
import operator
import re
import warnings
from collections import namedtuple
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.errors import NumbaWarning
from numba.core.imputils import impl_ret_borrowed
from numba.core.rewrites import Rewrite, register_rewrite
from numba.extending import intrinsic, overload, register_jitable
from numba.np.unsafe.ndarray import to_fixed_tuple

from ..._model.laws import Distribution, has_laws, with_numbers, without_arrays
from ..._model.places import place
from ..symbolic.graph import PER_PARTICLE, REAL, Node, node
from . import helpers
from .helpers import Copier, is_vectorized, python_function, signatures_of
from .polling import count_call, count_turn

_OPTIONS = {"error_model": "numpy", "boundscheck": True, "no_cfunc_wrapper": True}
_NUMBERS = (types.Float, types.Integer, types.Boolean)
_FLOATS = types.CPointer(types.float64)


class Refused(Exception):
    """Numba cannot compile the function either."""


def _overloaded(python: Any) -> Any:
    """Decorate a chooser of implementations, and get the function that compiled code calls."""

    def decorate(chooser: Any) -> Any:
        def function(*args: Any, **kwargs: Any) -> Any:
            return python(*args, **kwargs)

        function.__name__ = python.__name__  # for error messages
        overload(function, jit_options={"error_model": "numpy"}, strict=False)(chooser)
        return function

    return decorate


def _are_whole(*kinds: Any) -> bool:
    return all(isinstance(kind, types.Integer) for kind in kinds)


def _checked(operation: Any, in_floats: Any) -> Any:
    """The operation, but raising where whole numbers would wrap around."""
    estimate = register_jitable(in_floats)

    @_overloaded(operation)
    def function(a: Any, b: Any) -> Any:
        def checked(a: Any, b: Any) -> Any:
            if abs(estimate(float(a), float(b))) >= 2.0**63:
                raise OverflowError
            return operation(a, b)

        is_signed = _are_whole(a, b) and a.signed and b.signed
        return checked if is_signed else lambda a, b: operation(a, b)

    return function


_CHECKED = {
    operation: _checked(operation, in_floats)
    for in_floats, *operations in [
        (lambda a, b: a + b, operator.add, operator.iadd),
        (lambda a, b: a - b, operator.sub, operator.isub),
        (lambda a, b: a * b, operator.mul, operator.imul),
        (lambda a, b: a * 2.0**b, operator.lshift, operator.ilshift),
        (lambda a, b: a**b if b >= 0 else math.inf, operator.ipow),
    ]
    for operation in operations
}


@_overloaded(operator.pow)
def _real_power(a: Any, b: Any) -> Any:
    return (lambda a, b: float(a) ** b) if _are_whole(a, b) else lambda a, b: a**b


@_overloaded(operator.pow)
def _whole_power(a: Any, b: Any) -> Any:
    def checked(a: Any, b: Any) -> Any:
        if b < 0 or abs(float(a) ** b) >= 2.0**63:
            raise OverflowError
        return a**b

    return checked if _are_whole(a, b) else lambda a, b: a**b


@_overloaded(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None) -> Any:
    def for_number(a, a_min=None, a_max=None, min=None, max=None):  # type: ignore[no-untyped-def]
        low = a_min if a_min is not None else min if min is not None else -math.inf
        high = a_max if a_max is not None else max if max is not None else math.inf
        return np.minimum(np.maximum(a, low), high)

    return for_number


@_overloaded(np.where)
def _where(*args: Any) -> Any:
    if all(isinstance(kind, _NUMBERS) for kind in args):
        return lambda *args: args[1] if args[0] else args[2]
    return lambda *args: np.where(*args)


@_overloaded(math.log)
def _log(*args: Any) -> Any:
    if len(args) == 2:
        return lambda *args: math.log(args[0]) / math.log(args[1])
    return lambda *args: np.log(args[0])


_REPLACEMENTS = {id(np.clip): _clip, id(np.where): _where, id(math.log): _log}
_POWER = "__power__"  # the global, in each copy, that stands for **


def _is_our_copy(function: Any) -> bool:
    scope = function.func_id.func.__globals__
    return scope.get("__name__") == helpers.__name__ and _POWER in scope


@register_rewrite("before-inference")
class _CountTurns(Rewrite):
    """Begin each turn of a loop with a call of `count_turn`."""

    def match(self, function: Any, block: Any, typemap: Any, calltypes: Any) -> bool:
        values = (getattr(statement, "value", None) for statement in block.body)
        if not _is_our_copy(function) or any(
            isinstance(v, ir.Global) and v.value is count_turn for v in values
        ):
            return False
        self._block, heads = block, compute_cfg_from_blocks(function.blocks).loops()
        return any(function.blocks[label] is block for label in heads)

    def apply(self) -> Any:
        block = self._block
        name, result = (block.scope.redefine(each, block.loc) for each in ("$count", "$counted"))
        block.body[:0] = [
            ir.Assign(ir.Global("count_turn", count_turn, block.loc), name, block.loc),
            ir.Assign(ir.Expr.call(name, [], (), block.loc), result, block.loc),
        ]
        return block


@register_rewrite("before-inference")
class _CheckWholeNumbers(Rewrite):
    """Send the arithmetic of our copies through the functions above."""

    def match(self, function: Any, block: Any, typemap: Any, calltypes: Any) -> bool:
        if not _is_our_copy(function):
            return False
        self._block = block
        self._calls = _CHECKED | {operator.pow: function.func_id.func.__globals__[_POWER]}
        return any(map(self._is_checked, block.find_exprs()))

    def _is_checked(self, value: Any) -> bool:
        is_binary = isinstance(value, ir.Expr) and value.op in ("binop", "inplace_binop")
        return is_binary and value.fn in self._calls

    def apply(self) -> Any:
        body = []
        for statement in self._block.body:
            value: Any = getattr(statement, "value", None)
            where = statement.loc
            if self._is_checked(value):
                name = self._block.scope.redefine("$checked", where)
                body.append(
                    ir.Assign(ir.Global("checked", self._calls[value.fn], where), name, where)
                )
                statement.value = ir.Expr.call(name, [value.lhs, value.rhs], (), where)
            body.append(statement)
        self._block.body = body
        return self._block


def shape_of(kind: Any) -> tuple[int, ...] | None:
    """() for a number, (d,) for a tuple of numbers, (d, m) for rows of them; otherwise None."""
    if isinstance(kind, _NUMBERS):
        return ()
    if not isinstance(kind, types.BaseTuple):
        return None
    shapes = {shape_of(part) for part in kind}
    inner = shapes.pop() if len(shapes) == 1 else None
    return None if inner is None else (len(kind), *inner)


def _with_zeros(value: Any, attributes: set[str]) -> tuple[Any, list[Node]]:
    """An example of the argument's type for Numba, and the nodes that go in it."""
    if not isinstance(value, tuple):
        return 0.0, [value]
    extras = {k: v for k, v in getattr(value, "__dict__", {}).items() if k in attributes}
    parts = [_with_zeros(part, attributes) for part in (*value, *extras.values())]
    zeros, nodes = tuple(zero for zero, _ in parts), [x for _, own in parts for x in own]
    if hasattr(value, "_fields"):
        return namedtuple(type(value).__name__, [*value._fields, *extras])(*zeros), nodes  # type: ignore[misc]
    return zeros, nodes


def _row_access(arguments: Any) -> tuple[Any, Any]:
    """Intrinsics that read the arguments from rows of floats, and write a result to such rows."""

    def element(builder: Any, args: Any, row: int) -> Any:
        base, width, lane = args[:3]
        return builder.gep(base, [builder.add(builder.mul(width.type(row), width), lane)])

    @intrinsic
    def read(_: Any, base: Any, width: Any, lane: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            rows = iter(range(2**31))

            def built(kind: Any) -> Any:
                if isinstance(kind, types.BaseTuple):
                    return context.make_tuple(builder, kind, [built(part) for part in kind])
                return builder.load(element(builder, args, next(rows)))

            return built(arguments)

        return arguments(base, width, lane), emit

    @intrinsic
    def write(_: Any, base: Any, width: Any, lane: Any, result: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def numbers(kind: Any, value: Any) -> list[Any]:
                if not isinstance(kind, types.BaseTuple):
                    return [context.cast(builder, value, kind, types.float64)]
                parts = [(part, builder.extract_value(value, k)) for k, part in enumerate(kind)]
                return [each for part in parts for each in numbers(*part)]

            for row, value in enumerate(numbers(result, args[3])):
                builder.store(value, element(builder, args, row))
            return context.get_dummy_value()

        return types.none(base, width, lane, result), emit

    return read, write


class Compiled:
    """A C function from rows of inputs to `outputs` rows."""

    def __init__(self, function: Any, arguments: Any, shape: tuple[int, ...]) -> None:
        self.outputs = outputs = math.prod(shape)
        read, write = _row_access(arguments)

        @numba.cfunc(types.int64(_FLOATS, _FLOATS, types.int64), error_model="numpy")
        def each_lane(source: Any, target: Any, width: int) -> int:
            for lane in range(width):
                count_call()
                try:
                    write(target, width, lane, function(*read(source, width, lane)))
                except Exception:
                    for row in range(outputs):
                        target[row * width + lane] = math.nan
            return 0

        self._code, self.address = each_lane, each_lane.address


def _jitted(copy: FunctionType, original: Any, power: Any) -> Any:
    copy.__globals__[_POWER] = power
    if is_vectorized(original):
        return original
    jitted = numba.njit(**_OPTIONS)(copy)
    if len(signatures := signatures_of(original)) != 1:
        return original if signatures else jitted
    ((result, *arguments),) = [(each.return_type, *each.args) for each in signatures]

    cast_arguments, cast_result = _cast_to(types.Tuple(arguments)), _cast_to(result)
    return numba.njit(lambda *args: cast_result(jitted(*cast_arguments(args))))


def _cast_to(kind: Any) -> Any:
    @intrinsic
    def cast(_: Any, given: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            # The caller releases the result, so an array in it needs a reference of its own.
            value = context.cast(builder, *args, given, kind)
            return impl_ret_borrowed(context, builder, kind, value)

        return kind(given), emit

    return cast


def _as_tuple(function: Any, shape: tuple[int, ...]) -> Any:
    """For a function that returns an array or a list, whose type does not tell its shape."""
    size = math.prod(shape)

    def flattened(*args: Any) -> Any:
        array = np.asarray(function(*args))
        if array.shape != shape:
            raise ValueError
        return to_fixed_tuple(array.ravel(), size)

    return numba.njit(**_OPTIONS)(flattened)


def _paths_in(tree: Any, path: str) -> list[str]:
    """The source that reads each of its numbers."""
    if not isinstance(tree, dict | tuple):
        return [] if tree is None else [path]
    items = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return [own for key, each in items for own in _paths_in(each, f"{path}[{key!r}]")]


def _as_numbers(function: Any, example: Any) -> Any:
    """For a function that returns dictionaries or distributions like this example."""
    numbers = "".join(f"float({path}), " for path in _paths_in(example, "result"))
    scope = {"function": function}
    exec(f"def flattened(*args):\n    result = function(*args)\n    return ({numbers})", scope)
    return numba.njit(**_OPTIONS)(scope["flattened"])


def _bare_distributions() -> dict[int, Any]:
    """Numba knows a named tuple only if it has no other base."""
    kinds = [Distribution]
    for kind in kinds:
        kinds += kind.__subclasses__()
    return {
        id(kind): namedtuple(kind.__name__, kind._fields, defaults=kind._field_defaults.values())  # type: ignore[attr-defined]
        for kind in kinds
        if issubclass(kind, tuple)
    }


def compile_with_numba(
    function: Any,
    args: tuple[Any, ...],
    attributes: set[str],
    example: Any,
) -> Any:
    """The function's result as nodes, or a description of a result that is not made of numbers.

    `example` is a result of it in Python, or None.
    """
    if python_function(function) is None:
        raise Refused("Numba takes a plain def or lambda, not a method or a partial", "")
    zeros, inputs = _with_zeros(args, attributes)
    kinds = numba.typeof(zeros)
    tree = without_arrays(example) if isinstance(example, dict) or has_laws(example) else None
    replacements = _REPLACEMENTS | (_bare_distributions() if has_laws(example) else {})
    # A whole-number power is a float, unless it has to be whole, as an index does.
    for power in (_real_power, _whole_power):
        # Numba freezes a global tuple, but refuses a list.
        copier = Copier(partial(_jitted, power=power), replacements, list_type=tuple)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NumbaWarning)
                jitted = copier(function) if tree is None else _as_numbers(copier(function), tree)
                call = numba.typeof(jitted).get_call_type(jitted.typingctx, tuple(kinds), {})
                if (shape := shape_of(call.return_type)) is None:
                    is_sequence = isinstance(call.return_type, types.Array | types.List)
                    if not is_sequence or example is None:
                        return _describe(call.return_type)
                    jitted = _as_tuple(jitted, shape := np.shape(example))
                whole = node("numba", inputs, REAL, Compiled(jitted, kinds, shape), PER_PARTICLE)
        except Exception as error:  # Numba's failures have no common class
            text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
            continue
        parts = [node("part", [whole], REAL, k) for k in range(math.prod(shape))]
        return (
            with_numbers(tree, iter(parts))
            if tree
            else np.array(parts, object).reshape(shape).tolist()
        )
    raise Refused(_reason(text), _innermost_place(text, copier.files))


def _describe(kind: Any) -> str:
    if isinstance(kind, types.Optional | types.NoneType):
        return "None"
    return "an array" if isinstance(kind, types.Array) else str(kind)[:60]


def _innermost_place(text: str, files: set[str]) -> str:
    """The innermost line of the user's that the compiler names, which it names first."""
    names = {Path(file).name: file for file in files}
    for file, line in re.findall(r'(?:File "|Raised from )(.+?)(?:", line | \()(\d+)', text):
        if Path(file).name in names:
            return place(names[Path(file).name], int(line))
    return ""


def _reason(text: str) -> str:
    if "NumPyRandomGenerator" in text:
        return "a random Generator cannot be used in compiled code; put noise in diffusion"
    if "IMPORT_NAME" in text:
        return "an import must be outside the function"
    if unknown := re.search(r"Unknown attribute '(\w+)' of type Parameters", text):
        return f"there is no parameter {unknown[1]!r} or covariate"
    if unknown := re.search(r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'", text):
        return f"{unknown[2]}.{unknown[1]} is not available in compiled code"
    if unknown := re.search(r"Untyped global name '(\w+)'", text):
        return f"{unknown[1]} cannot be used in compiled code"
    if call := re.search(r"found for signature:\s+>>> (.+)", text):
        return f"there is no compiled {call[1][:120]}"
    lines = (line.strip() for line in text.splitlines())
    return next(
        (line for line in lines if line and not line.startswith("Failed in")), "Numba refuses it"
    )[:160]
