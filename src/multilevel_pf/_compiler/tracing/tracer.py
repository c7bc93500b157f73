"""Running a model's function on symbols, to get its formula.

Whatever is constant is worked out by Python itself, so it means what it means in Python. Both
sides of a branch on the state are run, and merged by choices. Loops are unrolled, helpers inlined.
"""

import builtins
import inspect
import operator
from dataclasses import dataclass, field, replace
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np
from numba.core import ir

from ..._model.places import place
from ..reading.helpers import written_function
from ..symbolic.graph import Node, Untraceable, constant, is_number, truth
from .calls import Ambiguous, Calls
from .containers import (
    UNBOUND,
    Containers,
    PartlyBound,
    Saved,
    TableRow,
    Unusable,
    checked_size,
    has_nodes,
)
from .flow import EXIT, Flow, flow_of
from .iterators import Guarded, Iteration, Lazy, are_same, unguarded
from .objects import attribute_of, check_are_plain, check_keys_are_sure, describe

_MOST_STATEMENTS, _MOST_DEPTH = 150_000, 80
_RESULT = "$result"
Variables = dict[str, Any]


class Mistake(Exception):
    """An error in the function that no compiler would accept. Its text has the line."""


class PythonError(Untraceable):
    """Python raised: either the function is wrong, or it does what symbols cannot do."""


@dataclass(frozen=True)
class Closure:
    """A function that was defined inside a traced one."""

    code: CodeType
    defaults: tuple[Any, ...]
    parent: "_Frame"


@dataclass
class _Frame:
    function: FunctionType | Closure
    code: CodeType
    flow: Flow
    arguments: list[Any]
    condition: Node  # on entry
    variables: Variables = field(default_factory=dict)
    yielded: list[Any] = field(default_factory=list)

    @property
    def globals(self) -> Variables:
        own = self.function
        return own.parent.globals if isinstance(own, Closure) else own.__globals__

    def free_variable(self, name: str) -> Any:
        own = self.function
        if isinstance(own, FunctionType):
            return (own.__closure__ or ())[self.code.co_freevars.index(name)].cell_contents
        if name in own.parent.code.co_cellvars:
            return own.parent.variables[name]
        return own.parent.free_variable(name)


class _Raised(Exception):
    """Every way through a helper raises, so its caller's way ends too."""


class Tracer:
    """One trace. `fault` is the condition under which the function would raise."""

    def __init__(self, scalar_names: dict[Node, str]) -> None:
        self.fault, self.condition = constant(False), constant(True)
        self.containers = Containers()
        self.last_place = ""
        self._calls, self._scalar_names = Calls(self), scalar_names
        self._statements = self._depth = 0
        self._spent: set[Lazy] = set()  # on the way being followed

    def trace(self, function: FunctionType, *args: Any) -> Any:
        """The result, or None if the function always raises."""
        try:
            result = self._calls.call(function, args, {})
            return self.items(result) if isinstance(result, Lazy) else result
        except _Raised:
            return None
        except _WrongCall as error:
            code = written_function(function).__code__  # type: ignore[union-attr]
            raise Mistake(f"{error}, at {place(code.co_filename, code.co_firstlineno)}") from None

    def call(self, function: Any, args: Any, kwargs: Variables) -> Any:
        if isinstance(function, Closure):
            return self.run(function, args, kwargs)
        return self._calls.call(function, args, kwargs)

    def run(self, function: FunctionType | Closure, args: Any, kwargs: Variables) -> Any:
        code = function.code if isinstance(function, Closure) else function.__code__
        arguments = _bound(function, code, args, kwargs)
        flow = flow_of(code)
        if flow.is_generator:
            return Lazy(lambda: self._run(_Frame(function, code, flow, arguments, self.condition)))
        return self._run(_Frame(function, code, flow, arguments, self.condition))

    def spend(self, source: Lazy) -> tuple[Any, ...]:
        """All its items. It has none the second time, which is seldom meant."""
        if source in self._spent:
            raise Untraceable("an iterator that is used twice (tuple(...) keeps its items)")
        self._spent.add(source)
        items = source.run()
        checked_size(len(items))
        return items

    def items(self, source: Any) -> Any:
        return unguarded(self.spend(source)) if isinstance(source, Lazy) else self._listed(source)

    def _listed(self, source: Any) -> Any:
        items = _items(source)
        if isinstance(items, np.ndarray) and items.dtype == object:
            self._calls.noted(tuple(items.flat), [items])
        return items

    def _next(self, frame: _Frame, loop: Iteration | Lazy) -> tuple[Iteration, tuple[Any, bool]]:
        """A lazy source runs whole at the first turn. So the loop must not change a later item."""
        cells = [frame.variables.get(name) for name in frame.code.co_cellvars]
        if isinstance(loop, Lazy):
            spent = set(self._spent)
            loop = Iteration(self.items(loop), 0, loop, (spent, self.containers.changes, cells))
        elif loop.source is not None:
            spent, changes, old = loop.world
            if changes != self.containers.changes or not all(map(operator.is_, old, cells)):
                kept, self._spent = (self._spent, self._statements), set(spent)
                turn = slice(loop.position, loop.position + 1)
                if not are_same(self.items(loop.source)[turn], loop.items[turn]):
                    raise Untraceable("a loop that changes what its iterator is yet to read")
                self._spent, self._statements = kept
        goes_on = loop.position < len(loop.items)
        item = loop.items[loop.position] if goes_on else None
        return replace(loop, position=loop.position + 1), (item, goes_on)

    def _run(self, frame: _Frame) -> Any:
        variables = self._follow(frame, min(frame.flow.blocks), EXIT, {})
        if variables is None:
            raise _Raised
        frame.variables = variables
        return tuple(frame.yielded) if frame.flow.is_generator else variables[_RESULT]

    def _follow(self, frame: _Frame, label: int, stop: int, variables: Any) -> Variables | None:
        """Run from one block up to another. None if every way there raises."""
        self._depth += 1
        try:
            while label != stop and variables is not None:
                if self._depth > _MOST_DEPTH or self._statements > _MOST_STATEMENTS:
                    line = frame.flow.blocks[label][-1].loc.line
                    self.last_place = place(frame.code.co_filename, line)
                    raise Untraceable("a loop or a recursion that is long, or depends on the state")
                frame.variables = variables
                label, variables = self._block(frame, label)
            return variables
        except _Raised:
            self.fault |= self.condition
            return None
        finally:
            self._depth -= 1

    def _block(self, frame: _Frame, label: int) -> tuple[int, Variables | None]:
        *body, last = frame.flow.blocks[label]
        self._statements += len(body) + 1
        if last.is_exit and not isinstance(last, ir.Return):
            raise _Raised
        for statement in body:
            try:
                self._execute(frame, statement)
            except (Mistake, _Raised):
                raise
            except Untraceable:
                self.last_place = self.last_place or place(
                    frame.code.co_filename, statement.loc.line
                )
                raise
            except Exception as error:
                self._refuse(error, place(frame.code.co_filename, statement.loc.line))
        variables = frame.variables
        if isinstance(last, ir.Return):
            return EXIT, variables | {_RESULT: self._read(frame, last.value)}
        if isinstance(last, ir.Jump):
            return last.target, variables
        test = truth(self._read(frame, last.cond))
        if test.op == "constant":
            return last.truebr if test.detail else last.falsebr, variables
        join, outer, sides = frame.flow.joins[label], self.condition, []
        before, spent = self._spent, set[Lazy]()
        for target, holds in ((last.truebr, test), (last.falsebr, ~test)):
            self.condition, self._spent = outer & holds, set(before)
            sides.append(self._follow(frame, target, join, dict(variables)))
            spent |= self._spent
        self.condition, self._spent = outer, spent
        a, b = sides
        if a is None or b is None:
            return join, b if a is None else a
        live = frame.flow.live.get(join, {_RESULT, *frame.code.co_cellvars})
        merge = self.containers.merge
        return join, {
            name: merge(test, a.get(name, UNBOUND), b.get(name, UNBOUND))
            for name in live
            if name in a or name in b
        }

    def _refuse(self, error: Exception, where: str) -> None:
        if isinstance(error, IndexError | KeyError) and self.condition.op != "constant":
            raise _Raised from None
        if isinstance(error, IndexError | NameError | AttributeError | _WrongCall | Ambiguous):
            raise Mistake(f"{error}, at {where}") from None
        self.last_place = where
        raise PythonError(f"{type(error).__name__}: {error}") from error

    def _read(self, frame: _Frame, variable: Any) -> Any:
        return self._bound_value(frame.variables.get(variable.name, Unusable()))

    def _bound_value(self, value: Any) -> Any:
        if isinstance(value, PartlyBound):
            self.fault |= self.condition & ~value.is_bound
            value = value.value
        if isinstance(value, Unusable):
            raise Untraceable("a variable whose type depends on the state")
        return value

    def _execute(self, frame: _Frame, statement: Any) -> None:
        if isinstance(statement, ir.Assign):
            name, value = statement.target.name, self._evaluate(frame, statement.value)
            is_restored = isinstance(value, Saved) and not name.startswith("$")
            frame.variables[name] = value.value if is_restored else value
        elif isinstance(statement, ir.SetItem):
            parts = statement.target, statement.index, statement.value
            target, index, value = (self._read(frame, part) for part in parts)
            self.containers.store(target, index, value, self.condition)
        elif not isinstance(statement, ir.Del):
            raise Untraceable(type(statement).__name__)

    def _evaluate(self, frame: _Frame, value: Any) -> Any:
        match value:
            case ir.Var():
                return self._read(frame, value)
            case ir.Const():
                return value.value
            case ir.Arg():
                return frame.arguments[value.index]
            case ir.FreeVar():
                return self._bound_value(frame.free_variable(value.name))
            case ir.Global():
                return _global(frame, value)
            case ir.Yield():
                item, is_sure = self._read(frame, value.value), self.condition is frame.condition
                return frame.yielded.append(item if is_sure else Guarded(self.condition, item))
            case ir.Expr():
                return self._expression(frame, value)
        raise Untraceable(type(value).__name__)

    def _expression(self, frame: _Frame, e: Any) -> Any:
        def read(*variables: Any) -> list[Any]:
            return [self._read(frame, variable) for variable in variables]

        match e.op:
            case "binop" if _tests_for_a_builtin(e, *read(e.rhs)):
                return False
            case "binop":
                return self._calls.call(e.fn, read(e.lhs, e.rhs), {})
            case "inplace_binop":
                return self._in_place(e.immutable_fn, *read(e.lhs, e.rhs))
            case "unary":
                return self._calls.call(e.fn, read(e.value), {})
            case "call":
                args = read(*e.args) + (list(self.items(*read(e.vararg))) if e.vararg else [])
                kwargs = {name: self._read(frame, variable) for name, variable in e.kws}
                kwargs |= read(e.varkwarg)[0] if e.varkwarg else {}
                return self.call(read(e.func)[0], args, kwargs)
            case "build_map" if not has_nodes(keys := read(*(key for key, _ in e.items))):
                items = zip(keys, read(*(value for _, value in e.items)), strict=True)
                return self.containers.new_dictionary(items, self.condition)
            case "getattr":
                return self.attribute(read(e.value)[0], e.attr)
            case "getitem":
                return self._item(*read(e.value, e.index))
            case "static_getitem":
                return self._item(read(e.value)[0], e.index)
            case "build_tuple":
                return tuple(read(*e.items))
            case "build_list":
                return self.containers.new_list(read(*e.items), self.condition)
            case "cast":
                return self._read(frame, e.value)
            case "exhaust_iter":
                parts = tuple(self.items(*read(e.value)))
                if len(parts) != e.count:
                    raise _WrongCall(f"{len(parts)} values cannot be unpacked into {e.count} names")
                return parts
            case "getiter":
                (source,) = read(e.value)
                return (
                    source
                    if isinstance(source, Iteration | Lazy)
                    else Iteration(self._listed(source))
                )
            case "iternext":
                frame.variables[e.value.name], result = self._next(frame, *read(e.value))
                return result
            case "save":
                return Saved(frame.variables.get(e.value.name, UNBOUND) if e.value else UNBOUND)
            case "pair_first" | "pair_second":
                return self._read(frame, e.value)[e.op == "pair_second"]
            case "make_function":
                given = e.defaults or ()
                defaults = read(*given) if isinstance(given, tuple) else self._read(frame, given)
                return Closure(e.code, tuple(defaults), frame)
            case "null" | "undef":
                return None
        raise Untraceable(e.op)

    def _in_place(self, function: Any, target: Any, other: Any) -> Any:
        if isinstance(target, dict) and function is operator.or_:
            self.call(target.update, [other], {})
            return target
        if isinstance(target, list):
            if function is not operator.add:
                raise Untraceable("a list that is changed in place")
            self.call(target.extend, [other], {})
            return target
        result = self._calls.call(function, (target, other), {})
        if not isinstance(target, np.ndarray):
            return result
        self.containers.store(target, ..., result, self.condition)
        return target

    def attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, Node):
            if self._scalar_names.get(owner) == name:
                return owner
            if hasattr(np.float64, name):
                raise Untraceable(f"the attribute {name} of a number")
            raise AttributeError(f"a number has no attribute {name!r}")
        return attribute_of(owner, name, self.call)

    def _item(self, container: Any, index: Any) -> Any:
        if isinstance(container, Node):
            if container in self._scalar_names and index in (0, -1):
                return container
            raise _WrongCall("a number cannot be indexed; a state is a tuple only if x0 is one")
        if not isinstance(container, (tuple, list, dict, range, str, np.ndarray, TableRow)):
            raise Untraceable(f"an index into {describe(container)}")
        if type(container).__name__ == "Parameters" and isinstance(index, str):
            raise _WrongCall(f"write p.{index} for p[{index!r}]")
        if not (has_nodes(index) or isinstance(container, TableRow)):
            return self._calls.noted(container[index], [container])
        whole = container
        for each in index if isinstance(index, tuple) else [index]:
            if isinstance(each, slice | np.ndarray):
                raise Untraceable("a slice that depends on the state")
            if isinstance(each, Node) or isinstance(container, TableRow):
                container, is_outside = self.containers.item_at(container, each)
                self.fault |= self.condition & is_outside
            else:
                container = container[each]
        if not is_number(container):  # in Python, the very row and no copy
            self.containers.freeze(tuple(whole) if isinstance(whole, list) else whole)
        is_small_row = isinstance(container, TableRow) and np.prod(container.shape) <= 256
        return container.to_array() if is_small_row else self._calls.noted(container, [whole])


class _WrongCall(TypeError):
    pass


def _tests_for_a_builtin(e: Any, value: Any) -> bool:
    """From Python 3.14, any(generator) has a shortcut for the builtin, which is not needed."""
    return e.fn is operator.is_ and e.rhs.name.startswith("$common_constant") and callable(value)


def _items(source: Any) -> Any:
    if isinstance(source, Node):
        raise _WrongCall("a number cannot be unpacked; a state is a tuple only if x0 is one")
    if isinstance(source, TableRow):
        return source.to_array()
    is_sequence = isinstance(source, (tuple, list, range, np.ndarray))
    check_are_plain([source])
    check_keys_are_sure(source)
    items = source if is_sequence else tuple(source)
    checked_size(operator.length_hint(items))
    return items


def _global(frame: _Frame, statement: Any) -> Any:
    name = statement.name
    if name not in frame.flow.global_names:
        return statement.value  # one that the front end put in
    for scope in (frame.globals, vars(builtins)):
        if name in scope:
            return scope[name]
    raise NameError(f"the name {name!r} is not defined")


def _bound(function: FunctionType | Closure, code: CodeType, args: Any, kwargs: Any) -> list[Any]:
    """The arguments in the order of the function's signature."""
    has_stars = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    if not (kwargs or has_stars or code.co_kwonlyargcount) and len(args) == code.co_argcount:
        return list(args)
    if isinstance(function, Closure):
        cells = tuple(CellType() for _ in code.co_freevars)
        function = FunctionType(code, {}, None, function.defaults, cells)
    try:
        bound = inspect.signature(function, follow_wrapped=False).bind(*args, **kwargs)
    except TypeError as error:
        raise _WrongCall(f"{code.co_name}(): {error}") from None
    bound.apply_defaults()
    return list(bound.arguments.values())
