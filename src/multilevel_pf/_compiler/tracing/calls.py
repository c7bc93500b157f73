"""What a call in a traced function does: inline a helper, build a formula, or work out a value."""

import math
import operator
from functools import partial, reduce
from itertools import product
from typing import TYPE_CHECKING, Any

import numba
import numpy as np

from ..._model.laws import Distribution
from ..reading.helpers import is_vectorized, python_function, signatures_of, unbound
from ..symbolic.graph import (
    REAL,
    TRUTH,
    Node,
    Untraceable,
    constant,
    in_order,
    is_number,
    retyped,
    select,
    truth,
)
from .arrays import ON_SEQUENCES, each
from .containers import TableRow, as_array, contains, has_nodes, plain, writable
from .draws import Draws
from .functions import elementwise
from .iterators import Guarded, Lazy
from .objects import check_are_plain, check_keys_are_sure, describe

if TYPE_CHECKING:
    from .tracer import Tracer

# These only arrange their arguments, so they take nodes as they take numbers.
_ARRANGING = {
    id(function)
    for function in (len, tuple, slice, product)
    + (np.shape, np.size, np.ndim, np.transpose, np.concatenate, np.outer)
}
_ARRAY_METHODS = ("sum", "prod", "max", "min", "mean", "dot", "clip", "any", "all", "cumsum")
_ARRANGING_METHODS = ("copy", "reshape", "ravel", "flatten", "transpose", "item", "_replace")
_DICTIONARY_METHODS = ("get", "keys", "values", "items")
_PURE_HOMES = ("math", "_operator", "operator", "numpy", "numpy.linalg")
_PURE_BUILTINS = {id(function) for function in (range, str, sorted, isinstance)}
# What these return is no constant, or they change an argument.
_IMPURE = ("load", "save", "from", "gen", "mem", "put", "copyto", "place", "fill", "set")

# Each with the item that would make no difference to it.
_FOLDS: dict[int, object] = {id(sum): 0, id(math.fsum): 0, id(math.prod): 1, id(any): False}
_FOLDS |= {id(all): True, id(max): None, id(min): None}


class Ambiguous(Exception):
    """What the function means in Python depends on types that a formula does not keep."""


class Calls:
    def __init__(self, tracer: "Tracer") -> None:
        self._tracer, self._of_numpy = tracer, set[Node]()

    def noted(self, result: Any, sources: Any) -> Any:
        """The result, marked as one of NumPy's numbers if any of its sources is NumPy's."""
        if isinstance(result, Node | tuple) and any(
            isinstance(each, np.ndarray | np.generic | np.ufunc | TableRow)
            or (callable(each) and str(getattr(each, "__module__", "")).startswith("numpy"))
            for each in sources
        ):
            items = result if isinstance(result, tuple) else [result]
            self._of_numpy.update(item for item in items if isinstance(item, Node))
        return result

    def call(self, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        args = [
            a.to_array() if isinstance(a, TableRow) and function is not len else a for a in args
        ]
        if isinstance(getattr(function, "__self__", None), Draws):
            return function(*args, **kwargs)
        if isinstance(function, partial):
            return self.call(function.func, [*function.args, *args], function.keywords | kwargs)
        if (helper := python_function(function)) is not None:
            return self._helper(function, helper, args, kwargs)
        if (method := unbound(function)) is not None:
            return self.call(method[0], [method[1], *args], kwargs)
        if function is operator.is_ or function is operator.is_not:
            is_same = self._is(*args)
            return is_same if function is operator.is_ else self.call(operator.not_, [is_same], {})
        if function is operator.neg and isinstance(args[0], Distribution):
            return -args[0]
        if function is getattr and len(args) == 2 and isinstance(args[1], str):
            return self._tracer.attribute(*args)
        if function is isinstance and not (isinstance(args[0], Node) and _may_be_a_number(args[1])):
            return isinstance(*args)
        if any(function is lazy for lazy in (map, filter, zip, enumerate, reversed)):
            return Lazy(partial(self._iterated, function, args, kwargs))
        if args and isinstance(args[0], Lazy) and id(function) in _FOLDS:
            items = self._tracer.spend(args[0])
            if any(isinstance(item, Guarded) for item in items):
                return self._folded(function, items, *args[1:], **kwargs)
            args[0] = items
        args = [self._tracer.items(a) if isinstance(a, Lazy) else a for a in args]
        if function is reduce and not kwargs:
            check_are_plain(args[1:2])
            return reduce(lambda *pair: self._tracer.call(args[0], pair, {}), *args[1:])
        owner = getattr(function, "__self__", None)
        if isinstance(owner, (list, tuple, dict, np.ndarray)):
            return self._method(owner, function, args, kwargs)
        if function is dict or (function is operator.or_ and isinstance(args[0], dict)):
            made = self._tracer.containers.new_dictionary((), self._tracer.condition)
            for each_part in (*args, kwargs):
                self._method(made, made.update, [each_part], {})
            return made
        for argument in args if function is not operator.contains else ():
            check_keys_are_sure(argument)
        is_tuple_class = isinstance(function, type) and issubclass(function, tuple)
        is_arranging = is_tuple_class or function is list or id(function) in _ARRANGING
        check_are_plain([*args, *kwargs.values()], is_deep=not is_arranging)
        if function is list:
            return self._tracer.containers.new_list(args[0] if args else (), self._tracer.condition)
        if is_arranging:
            result = function(*args, **kwargs)
            return tuple(result) if function is product else result
        if not has_nodes([*args, *kwargs.values()]):
            return self._constant(function, args, kwargs)
        return self.noted(self._formula(function, args, kwargs), [function, *args])

    def _is(self, a: Any, b: Any) -> Any:
        """`is True`, and `case True`, hold for Python's truth values and never for NumPy's."""
        own, other = (a, b) if isinstance(a, Node) else (b, a)
        if not (isinstance(own, Node) and is_number(other)):
            return a is b
        is_pythons = own.kind == TRUTH and self._of_numpy.isdisjoint(in_order([own]))
        if not (is_pythons and type(other) is bool):
            raise Ambiguous("`is` and `case True` depend on the type of a value; write == or if")
        return own if other else ~own

    def _iterated(self, function: Any, args: list[Any], kwargs: dict[str, Any]) -> tuple[Any, ...]:
        tracer = self._tracer
        if function is enumerate:
            return tuple(enumerate(tracer.items(args[0]), *args[1:], **kwargs))
        if function is zip or function is reversed:
            return tuple(function(*map(tracer.items, args), **kwargs))
        rows = tuple(zip(*map(tracer.items, args[1:]), strict=kwargs.get("strict", False)))
        values = tuple(tracer.call(args[0] or bool, row, {}) for row in rows)
        if function is map:
            return values
        return tuple(
            Guarded(test, item) if isinstance(test, Node) else item
            for (item,), test in zip(rows, values, strict=True)
            if isinstance(test, Node) or test
        )

    def _folded(self, function: Any, items: tuple[Any, ...], *args: Any, **kwargs: Any) -> Any:
        """sum, max and the like, of items that are each there only under a condition."""
        tracer, pairs = self._tracer, []
        for item in items:
            is_guarded = isinstance(item, Guarded)
            pairs.append(
                (truth(item.condition), item.value) if is_guarded else (constant(True), item)
            )
        if (neutral := _FOLDS[id(function)]) is not None:
            chosen = tuple(each(partial(select, test), [value, neutral]) for test, value in pairs)
            return self.call(function, [chosen, *args], kwargs)
        if args or kwargs.keys() - {"default"}:
            raise Untraceable("a keyword argument")
        best, is_found = kwargs.get("default", 0.0), constant(False)
        for test, value in pairs:
            best = select(
                test, select(is_found, self.call(function, [best, value], {}), value), best
            )
            is_found |= test
        if not kwargs:
            tracer.fault |= tracer.condition & ~is_found
        return best

    def _helper(self, given: Any, helper: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
        if is_vectorized(given) and not all(map(is_number, args)):
            return each(lambda *items: self._helper(given, helper, list(items), kwargs), args)
        if not (signatures := signatures_of(given)):
            return self._tracer.run(helper, args, kwargs)
        kinds = {kind for each in signatures for kind in (*each.args, each.return_type)}
        if kinds != {numba.float64} or kwargs:
            raise Untraceable("a helper with a signature of its own")
        result = self._tracer.run(helper, list(map(_as_float, args)), kwargs)
        return _as_float(result)

    def _method(self, owner: Any, method: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
        name = method.__name__
        if isinstance(owner, list) and name == "append":
            return self._tracer.containers.append(owner, args[0], self._tracer.condition)
        if isinstance(owner, list) and name == "extend":
            for item in tuple(self._tracer.items(args[0])):
                self._tracer.containers.append(owner, item, self._tracer.condition)
            return None
        if isinstance(owner, np.ndarray) and name in _ARRAY_METHODS:
            return self.call(getattr(np, name), [owner, *args], kwargs)
        if isinstance(owner, np.ndarray) and name == "astype" and args in ([float], [np.float64]):
            return self.call(np.array, [owner], {"dtype": float})
        if isinstance(owner, dict) and name in ("update", "__setitem__"):
            check_are_plain(args[:1])
            given = dict(*args, **kwargs) if name == "update" else dict([args])  # type: ignore[list-item]
            check_keys_are_sure(given)
            for key, value in given.items():
                self._tracer.containers.store(owner, key, value, self._tracer.condition)
            return None
        check_are_plain(args)
        if isinstance(owner, dict) and name == "get" and args[1:] and not has_nodes(args[:1]):
            return self._tracer.containers.get(owner, *args)
        check_keys_are_sure(owner)
        if isinstance(owner, dict) and name in _DICTIONARY_METHODS and not has_nodes(args[:1]):
            return method(*args)
        if name in _ARRANGING_METHODS and not isinstance(owner, list):
            return writable(method(*args, **kwargs))
        raise Untraceable(f"the method {name}")

    def _constant(self, function: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
        is_known = elementwise(function) is not None or id(function) in ON_SEQUENCES
        home, name = getattr(function, "__module__", None), getattr(function, "__name__", "")
        is_pure = isinstance(function, np.ufunc) or home in _PURE_HOMES
        if "out" in kwargs or (isinstance(function, np.ufunc) and len(args) > function.nin):
            raise Untraceable("a function that writes into its argument")
        is_pure = (is_pure and not name.startswith(_IMPURE)) or id(function) in _PURE_BUILTINS
        if not (is_known or is_pure or type(getattr(function, "__self__", None)) is str):
            raise Untraceable(f"a call of {describe(function)}")
        if function is np.asarray and isinstance(args[0], np.ndarray) and len(args) == 1:
            return args[0]
        function = {"empty": np.zeros, "empty_like": np.zeros_like}.get(name, function)
        given = list(map(plain, args))
        try:
            with np.errstate(all="ignore"):
                result = function(*given, **{k: plain(v) for k, v in kwargs.items()})
        except (ArithmeticError, ValueError):
            if elementwise(function) is None:
                raise
            result = 1j
        if isinstance(result, complex) and all(map(is_number, args)) and is_known:
            return self._formula(function, args, kwargs)  # for the NaN or the infinity
        copies = (new for new, old in zip(given, args, strict=True) if new is not old)
        if isinstance(result, np.ndarray) and any(np.may_share_memory(result, c) for c in copies):
            return self._formula(function, args, kwargs)  # a view must follow later changes
        if isinstance(result, list):
            return self._tracer.containers.new_list(result, self._tracer.condition)
        return result if any(result is old for old in args) else writable(result)

    def _formula(self, function: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
        if id(function) in ON_SEQUENCES:
            return ON_SEQUENCES[id(function)](*args, **kwargs)
        if kwargs.keys() - {"dtype"} or kwargs.get("dtype", float) not in (float, np.float64):
            raise Untraceable("a keyword argument")
        if function in (np.array, np.asarray) and len(args) == 1:
            if function is np.asarray and isinstance(args[0], np.ndarray):
                if kwargs and any(constant(item).kind != REAL for item in args[0].flat):
                    return each(retyped, args)
                return args[0]
            return each(retyped, [as_array(*args)]) if kwargs else as_array(*args)
        if function in (np.zeros_like, np.empty_like, np.ones_like):
            return self._constant(function, [np.zeros(np.shape(*args))], {})
        if function is operator.contains:
            return contains(*args)
        if (formula := elementwise(function)) is None:
            raise Untraceable(f"{describe(function)} of a value that varies")
        has_array = any(isinstance(argument, np.ndarray) for argument in args)
        if not has_array and any(isinstance(argument, (tuple, list)) for argument in args):
            is_joining = function is operator.add and not any(map(is_number, args))
            if is_joining or (function is operator.mul and int in map(type, args)):
                return function(*args)
            if not isinstance(function, np.ufunc) and function is not np.where:
                raise TypeError(
                    f"{function.__name__} does not work on a whole tuple; use np.array(x)"
                )
        if has_array and function in (operator.add, np.add) and all(map(_are_truths, args)):
            return each(operator.or_, [each(constant, [own]) for own in args])  # as NumPy adds them
        return each(formula, args)


def _are_truths(value: Any) -> bool:
    return all(constant(item).kind == TRUTH for item in np.array(value, object).flat)


def _may_be_a_number(kinds: Any) -> bool:
    return any(isinstance(number, kinds) for number in (0.0, False, np.float64(0), np.int64(0)))


def _as_float(value: Any) -> Any:
    return retyped(value) if isinstance(value, Node) else float(value)
