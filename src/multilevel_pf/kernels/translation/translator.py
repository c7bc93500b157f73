"""From a kernel's source to LLVM.

A kernel has whole numbers, floats, truth values, pointers, structures and tuples of these. A
variable keeps the type of its first value. It may use `if`, `while`, `for` over a `range` or
over a table of constants, the functions of `builtins.py`, any `Intrinsic`, and other kernels,
whose result types must be annotated. Whole numbers wrap around at 64 bits, and are divided only
when they are not negative.

The elements of `Reals` may be dual numbers or lanes, and then so is whatever is computed from them.
"""

import ast
import inspect
import operator
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, get_args, get_origin

import numpy as np
from llvmlite import ir

from ..lowlevel import F32, F64, I32, I64, Intrinsic
from ..structs import DUALS, LANES, PLAIN, Floats, Reals, field_of
from . import duals
from .builtins import (
    BOOL,
    BUILTINS,
    as_type,
    common_type,
    is_tuple,
    llvm_type,
    packed,
    real,
    unpacked,
)
from .duals import DUAL, is_dual
from .lanes import MASK, VECTOR, has_lanes

_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul"}
_ON_WHOLE_NUMBERS = {
    ast.FloorDiv: "sdiv",
    ast.Mod: "srem",
    ast.LShift: "shl",
    ast.RShift: "ashr",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
}
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


class _Widened(Exception):
    """A variable that began as a plain float was given another kind, so translation starts anew."""


class Translation:
    """One module. A structure's field that is named in `fixed` is taken to have that value."""

    def __init__(self, fixed: Mapping[str, int]) -> None:
        self.module, self.fixed = ir.Module(context=ir.Context()), fixed
        self.real = {PLAIN: F64, DUALS: DUAL, LANES: VECTOR}[fixed.get("numbers", PLAIN)]
        self._functions: dict[tuple[Any, ...], ir.Function] = {}
        self._root = self.module.add_metadata(["kernel"])

    def type_of(self, annotation: Any, number: Any = F64) -> Any:
        if get_origin(annotation) is tuple:
            return ir.LiteralStructType(
                [self.type_of(each, number) for each in get_args(annotation)]
            )
        if annotation is Reals:
            return self.real.as_pointer()
        return number if annotation is float else llvm_type(annotation, self.module)

    def function(self, python: Any, kinds: list[Any]) -> ir.Function:
        """`python`, for arguments of these types."""
        key = python, *map(str, kinds)
        if key not in self._functions:
            is_plain = set(kinds) <= {F64, I64}
            result = self.type_of(python.__annotations__["return"], F64 if is_plain else self.real)
            signature = ir.FunctionType(result, kinds)
            name = f"{python.__name__}{len(self._functions)}"
            self._functions[key] = function = ir.Function(self.module, signature, name)
            function.linkage = "internal"
            function.attributes.add("nounwind")
            if attribute := getattr(python, "llvm_attribute", None):
                function.attributes.add(attribute)
            # LLVM avoids 512-bit registers on Intel CPUs. Its own `add` takes no such attribute.
            set.add(function.attributes, '"prefer-vector-width"="512"')
            widened: set[str] = set()
            while not function.blocks:
                try:
                    _Body(self, python, function, widened)
                except _Widened as variable:
                    widened.add(str(variable))
                    function.blocks.clear()
        return self._functions[key]

    def tagged(self, access: Any, target: ast.expr) -> Any:
        """Tell LLVM that a store to an array changes no field of a structure."""
        name = "field" if isinstance(target, ast.Attribute) else "element"
        kind = self.module.add_metadata([name, self._root])
        access.set_metadata("tbaa", self.module.add_metadata([kind, kind, I64(0)]))
        access.align = 8 if VECTOR in (access.type, access.operands[0].type) else None
        return access


class _Body:
    def __init__(
        self, translation: Translation, python: Any, function: ir.Function, widened: set[str]
    ) -> None:
        self._translation, self._python, self._function = translation, python, function
        self._widened = widened
        self._builder = builder = ir.IRBuilder(function.append_basic_block())
        self._variables: dict[str, Any] = {}
        self._constants: dict[str, Any] = {}  # the variables of loops over tables
        self._loops: list[tuple[Any, Any]] = []  # where `continue` and `break` go
        start = builder.append_basic_block()
        builder.branch(start)
        builder.position_at_end(start)
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(python))).body
        assert isinstance(definition, ast.FunctionDef)
        for argument, value in zip(definition.args.args, function.args, strict=True):
            self._assign(ast.Name(argument.arg), unpacked(builder, value))
        self._run(definition.body[ast.get_docstring(definition) is not None :])
        if not builder.block.is_terminated:
            is_void = function.ftype.return_type == ir.VoidType()
            builder.ret_void() if is_void else builder.unreachable()

    def _run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            try:
                self._statement(statement)
            except (TypeError, KeyError, AttributeError) as error:
                error.add_note(f"in {self._python.__name__}: {ast.unparse(statement)[:70]}")
                raise

    def _statement(self, statement: ast.stmt) -> None:
        builder = self._builder
        match statement:
            case ast.Assign(targets, value):
                result = self._value(value)
                for target in targets:
                    self._assign(target, result)
            case ast.AugAssign(target, op, value):
                self._assign(target, self._value(ast.BinOp(target, op, value)))
            case ast.Expr(value):
                self._value(value)
            case ast.If(test, body, otherwise):
                with builder.if_else(self._truth(test)) as sides:
                    for side, statements in zip(sides, (body, otherwise), strict=True):
                        with side:
                            self._run(statements)
            case ast.While(test, body, []):
                with self._loop(lambda: self._truth(test), lambda: None):
                    self._run(body)
            case ast.For(target, ast.Call(ast.Name("range"), bounds), body, []):
                self._count(target, bounds, body)
            case ast.For(target, table, body, []):
                self._unroll(target, table, body)
            case ast.Continue() | ast.Break():
                builder.branch(self._loops[-1][isinstance(statement, ast.Break)])
            case ast.Return(None):
                builder.ret_void()
            case ast.Return(ast.expr() as value):
                builder.ret(as_type(builder, self._value(value), self._function.ftype.return_type))
            case _:
                raise TypeError("a kernel cannot have this statement")

    @contextmanager
    def _loop(self, goes_on: Callable[[], Any], advance: Callable[[], object]) -> Iterator[None]:
        builder = self._builder
        head, body, tail, end = (builder.append_basic_block() for _ in range(4))
        builder.branch(head)
        builder.position_at_end(head)
        builder.cbranch(goes_on(), body, end)
        builder.position_at_end(body)
        self._loops.append((tail, end))
        yield
        self._loops.pop()
        if not builder.block.is_terminated:
            builder.branch(tail)
        builder.position_at_end(tail)
        advance()
        closing = builder.branch(head)
        if tag := vars(builder).pop("loop_tag", None):
            closing.set_metadata("llvm.loop", tag)
        builder.position_at_end(end)

    def _count(self, target: ast.expr, bounds: list[ast.expr], body: list[ast.stmt]) -> None:
        builder, counter = self._builder, self._slot(I64)
        ends = [as_type(builder, self._value(bound), I64) for bound in bounds[:2]]
        step = self._global(bounds[2]) if len(bounds) == 3 else 1
        builder.store(ends[0] if len(ends) == 2 else I64(0), counter)
        with self._loop(
            lambda: builder.icmp_signed("<" if step > 0 else ">", builder.load(counter), ends[-1]),
            lambda: builder.store(
                builder.add(builder.load(counter), I64(step), flags=["nsw"]), counter
            ),
        ):
            self._assign(target, builder.load(counter))
            self._run(body)

    def _unroll(self, target: ast.expr, table: ast.expr, body: list[ast.stmt]) -> None:
        """Write the body once for each row, whose items are then constants."""
        for row in list(self._global(table)):
            exec(f"{ast.unparse(target)} = row", {"row": row}, self._constants)
            self._run(body)

    def _slot(self, kind: Any) -> Any:
        with self._builder.goto_entry_block():
            return self._builder.alloca(kind)

    def _assign(self, target: ast.expr, value: Any) -> None:
        builder = self._builder
        if isinstance(target, ast.Tuple):
            for each, item in zip(target.elts, value, strict=True):
                self._assign(each, item)
        elif isinstance(target, ast.Name):
            if target.id != "_":
                value, real_type = packed(builder, value), self._translation.real
                if target.id not in self._variables:
                    is_wide = target.id in self._widened
                    self._variables[target.id] = self._slot(real_type if is_wide else value.type)
                slot = self._variables[target.id]
                if value.type == real_type != F64 and slot.type.pointee == F64:
                    raise _Widened(target.id)
                builder.store(as_type(builder, value, slot.type.pointee), slot)
        else:
            place = self._place(target)
            stored = builder.store(as_type(builder, value, place.type.pointee), place)
            self._translation.tagged(stored, target)

    def _place(self, target: ast.expr) -> Any:
        builder = self._builder
        if isinstance(target, ast.Subscript):
            index = as_type(builder, self._value(target.slice), I64)
            return builder.gep(self._value(target.value), [index], inbounds=True)
        assert isinstance(target, ast.Attribute)
        owner = self._value(target.value)
        position, annotation = field_of(owner.type.pointee.name, target.attr)
        place = builder.gep(builder.bitcast(owner, I64.as_pointer()), [I64(position)])
        return builder.bitcast(place, self._translation.type_of(annotation).as_pointer())

    def _truth(self, test: ast.expr) -> Any:
        return as_type(self._builder, self._value(test), BOOL)

    def _truths(self, test: ast.expr) -> Any:
        """One for each lane, if it has those."""
        value = self._value(test)
        return value if has_lanes(value) else as_type(self._builder, value, BOOL)

    def _global(self, expression: ast.expr) -> Any:
        return eval(ast.unparse(expression), self._python.__globals__, self._constants)

    def _is_global(self, expression: ast.expr) -> bool:
        """Whether it can be worked out now, since it reads no variable and calls nothing."""
        return not any(
            isinstance(part, ast.Call)
            or (isinstance(part, ast.Name) and part.id in self._variables)
            for part in ast.walk(expression)
        )

    def _value(self, expression: ast.expr) -> Any:
        builder = self._builder
        match expression:
            case ast.Constant(value):
                return self._constant(value)
            case ast.Name(name) if name in self._variables:
                return unpacked(builder, builder.load(self._variables[name]))
            case _ if self._is_global(expression):
                return self._constant(self._global(expression))
            case ast.Attribute(_, name) if name in self._translation.fixed:
                return I64(self._translation.fixed[name])
            case ast.Subscript(items, index) if self._is_tuple(items):
                return self._item(self._value(items), self._value(index))
            case ast.Attribute() | ast.Subscript():
                loaded = self._translation.tagged(builder.load(self._place(expression)), expression)
                return builder.zext(loaded, I64) if loaded.type == I32 else loaded
            case ast.Tuple(items):
                return [self._value(item) for item in items]
            case ast.BinOp(left, op, right):
                return self._arithmetic(op, self._value(left), self._value(right))
            case ast.UnaryOp(ast.USub(), operand):
                value = self._value(operand)
                if is_dual(value):
                    return duals.arithmetic(builder, ast.Mult(), F64(-1), value)
                return builder.neg(value) if value.type == I64 else builder.fneg(value)
            case ast.UnaryOp(ast.Invert(), operand):
                return builder.not_(self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return builder.not_(self._truths(operand))
            case ast.Compare(left, [op], [right]):
                return self._compare(_COMPARISONS[type(op)], self._value(left), self._value(right))
            case ast.Compare(left, [op, *later_ops], [middle, *later]):
                both = ast.Compare(left, [op], [middle]), ast.Compare(middle, later_ops, later)
                return self._value(ast.BoolOp(ast.And(), list(both)))
            case ast.BoolOp(op, [first, *others]):
                rest = ast.BoolOp(op, others) if len(others) > 1 else others[0]
                sides = (
                    [rest, ast.Constant(False)]
                    if type(op) is ast.And
                    else [ast.Constant(True), rest]
                )
                return self._choice(first, sides, self._truths)
            case ast.IfExp(test, body, otherwise):
                return self._choice(test, [body, otherwise], self._value)
            case ast.Call(function, arguments, []):
                return self._call(self._global(function), list(map(self._value, arguments)))
        raise TypeError("a kernel cannot have this expression")

    def _constant(self, value: Any) -> Any:
        """A type stays as it is, for the intrinsics that take one."""
        if isinstance(value, tuple):
            return list(map(self._constant, value))
        if isinstance(value, type):
            return value
        if isinstance(value, np.float32):
            return F32(float(value))
        return {bool: BOOL, int: I64, float: F64}[type(value)](value)

    def _is_tuple(self, expression: ast.expr) -> bool:
        if isinstance(expression, ast.Name) and expression.id in self._variables:
            return is_tuple(self._variables[expression.id].type.pointee)
        if isinstance(expression, ast.Call):
            notes = getattr(self._global(expression.func), "__annotations__", {})
            return get_origin(notes.get("return")) is tuple
        return self._is_global(expression)

    def _item(self, items: list[Any], index: Any) -> Any:
        if isinstance(index, ir.Constant):
            return items[index.constant]
        builder, chosen = self._builder, items[0]
        for position, item in enumerate(items):
            chosen = builder.select(builder.icmp_signed("==", index, I64(position)), item, chosen)
        return chosen

    def _choice(self, test: ast.expr, sides: list[ast.expr], evaluate: Any) -> Any:
        """Where the test has lanes, both sides are computed."""
        builder, incoming, condition = self._builder, [], self._value(test)
        if has_lanes(condition):
            both = list(map(evaluate, sides))
            kind = MASK if {each.type for each in both} <= {BOOL, MASK} else VECTOR
            return builder.select(condition, *(as_type(builder, each, kind) for each in both))
        with builder.if_else(as_type(builder, condition, BOOL)) as blocks:
            for block, side in zip(blocks, sides, strict=True):
                with block:
                    incoming.append((evaluate(side), builder.block))
        for kind in {value.type for value, _ in incoming} & {DUAL, VECTOR, MASK}:
            for k, (value, block) in enumerate(incoming):
                with builder.goto_block(block):
                    incoming[k] = as_type(builder, value, kind), block
        if incoming[0][0].type != incoming[1][0].type:
            raise TypeError("the two sides of a conditional expression differ in type")
        result = builder.phi(incoming[0][0].type)
        for value, block in incoming:
            result.add_incoming(value, block)
        return result

    def _arithmetic(self, op: ast.operator, left: Any, right: Any) -> Any:
        builder = self._builder
        if isinstance(op, ast.Pow):
            return self._call(operator.pow, [left, right])
        if is_dual(left) or is_dual(right):
            return duals.arithmetic(builder, op, real(builder, left), real(builder, right))
        kinds, kind = {left.type, right.type}, common_type(left, right)
        if kinds <= {BOOL, MASK} and isinstance(op, ast.BitAnd | ast.BitOr):
            kind = MASK if MASK in kinds else BOOL
        kind = F64 if kind == I64 and isinstance(op, ast.Div) else kind
        left, right = as_type(builder, left, kind), as_type(builder, right, kind)
        if kind in (F32, F64, VECTOR):
            return getattr(builder, f"f{(_ARITHMETIC | {ast.Div: 'div'})[type(op)]}")(left, right)
        return getattr(builder, (_ARITHMETIC | _ON_WHOLE_NUMBERS)[type(op)])(left, right)

    def _compare(self, op: str, left: Any, right: Any) -> Any:
        builder, kind = self._builder, common_type(left, right)
        if kind == DUAL and op in ("==", "!="):
            differ = duals.differ(builder, real(builder, left), real(builder, right))
            return differ if op == "!=" else builder.not_(differ)
        kind = F64 if kind == DUAL else kind
        on_floats = builder.fcmp_unordered if op == "!=" else builder.fcmp_ordered
        compare = builder.icmp_signed if kind == I64 else on_floats
        return compare(op, as_type(builder, left, kind), as_type(builder, right, kind))

    def _call(self, function: Any, arguments: list[Any]) -> Any:
        builder = self._builder
        if isinstance(function, Intrinsic):
            return function.emit(builder, *arguments)
        if function in BUILTINS:
            return BUILTINS[function](builder, *arguments)
        notes = [note for name, note in function.__annotations__.items() if name != "return"]
        arguments = [
            packed(builder, value)
            if note is Any or note is Floats or (note is float and value.type in (DUAL, VECTOR))
            else as_type(builder, value, self._translation.type_of(note))
            for value, note in zip(arguments, notes, strict=True)
        ]
        callee = self._translation.function(function, [value.type for value in arguments])
        return unpacked(builder, builder.call(callee, arguments))
