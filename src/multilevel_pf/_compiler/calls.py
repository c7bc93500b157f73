"""What a call in a traced function does: inline a helper, build a formula, or work out a value."""

import operator
from functools import partial
from typing import TYPE_CHECKING, Any

import numba
import numpy as np

from .containers import TableRow, as_array, checked_size, contains, has_nodes, plain, writable
from .functions import ELEMENTWISE, ON_SEQUENCES
from .graph import Node, Untraceable, is_number, retyped
from .helpers import is_vectorized, python_function, signatures_of

if TYPE_CHECKING:
    from .tracing import Tracer

# These only arrange their arguments, so they take nodes as they take numbers.
_ARRANGING = {
    id(function)
    for function in (len, tuple, zip, enumerate, reversed, slice, operator.is_, operator.is_not)
    + (np.shape, np.size, np.ndim, np.transpose, np.concatenate, np.outer)
}
_ARRAY_METHODS = {name: getattr(np, name) for name in ("sum", "prod", "max", "min", "mean", "dot")}
_ARRANGING_METHODS = ("copy", "reshape", "ravel", "flatten", "transpose", "_replace")
_PURE_HOMES = ("math", "_operator", "operator", "numpy", "numpy.linalg")
_PURE_BUILTINS = {id(function) for function in (range, str, sorted, isinstance)}
# What these return is no constant, or they change an argument.
_IMPURE = ("load", "save", "from", "gen", "mem", "put", "copyto", "place", "fill", "set")


class Calls:
    def __init__(self, tracer: "Tracer") -> None:
        self._tracer = tracer

    def call(self, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        args = [
            a.to_array() if isinstance(a, TableRow) and function is not len else a for a in args
        ]
        if isinstance(function, partial):
            return self.call(function.func, [*function.args, *args], function.keywords | kwargs)
        if (helper := python_function(function)) is not None:
            return self._helper(function, helper, args, kwargs)
        owner = getattr(function, "__self__", None)
        if isinstance(owner, (list, tuple, np.ndarray)):
            return self._method(owner, function, args, kwargs)
        if function is list:
            return self._tracer.containers.new_list(args[0] if args else (), self._tracer.condition)
        is_tuple_class = isinstance(function, type) and issubclass(function, tuple)
        if is_tuple_class or id(function) in _ARRANGING:
            result = function(*args, **kwargs)
            return tuple(result) if function in (zip, enumerate, reversed) else result
        if not has_nodes([*args, *kwargs.values()]):
            return self._constant(function, args, kwargs)
        return self._formula(function, args, kwargs)

    def _helper(self, given: Any, helper: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
        if is_vectorized(given) and not all(map(is_number, args)):
            return _each(lambda *items: self._helper(given, helper, list(items), kwargs), args)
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
        if isinstance(owner, np.ndarray) and name in _ARRAY_METHODS:
            return self.call(_ARRAY_METHODS[name], [owner, *args], kwargs)
        if name in _ARRANGING_METHODS and not isinstance(owner, list):
            return writable(method(*args, **kwargs))
        raise Untraceable(f"the method {name}")

    def _constant(self, function: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
        is_known = id(function) in ELEMENTWISE or id(function) in ON_SEQUENCES
        home, name = getattr(function, "__module__", None), getattr(function, "__name__", "")
        is_pure = isinstance(function, np.ufunc) or home in _PURE_HOMES
        if "out" in kwargs or (isinstance(function, np.ufunc) and len(args) > function.nin):
            raise Untraceable("a function that writes into its argument")
        if not (
            is_known or id(function) in _PURE_BUILTINS or (is_pure and not name.startswith(_IMPURE))
        ):
            raise Untraceable(f"{name or function!r} cannot be used in compiled code")
        if function is np.asarray and isinstance(args[0], np.ndarray) and len(args) == 1:
            return args[0]
        function = {"empty": np.zeros, "empty_like": np.zeros_like}.get(name, function)
        try:
            with np.errstate(all="ignore"):
                result = function(*map(plain, args), **{k: plain(v) for k, v in kwargs.items()})
        except (ArithmeticError, ValueError):
            if id(function) not in ELEMENTWISE:
                raise
            result = 1j
        if isinstance(result, complex) and all(map(is_number, args)) and is_known:
            return self._formula(function, args, kwargs)  # for the NaN or the infinity
        if isinstance(result, list):
            return self._tracer.containers.new_list(result, self._tracer.condition)
        return result if any(result is each for each in args) else writable(result)

    def _formula(self, function: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
        if id(function) in ON_SEQUENCES:
            return ON_SEQUENCES[id(function)](*args, **kwargs)
        if kwargs.keys() - {"dtype"} or kwargs.get("dtype", float) not in (float, np.float64):
            raise Untraceable("a keyword argument")
        if function in (np.array, np.asarray) and len(args) == 1:
            if function is np.asarray and isinstance(args[0], np.ndarray) and not kwargs:
                return args[0]
            return _each(retyped, [as_array(*args)]) if kwargs else as_array(*args)
        if function in (np.zeros_like, np.empty_like, np.ones_like):
            return self._constant(function, [np.zeros(np.shape(*args))], {})
        if function is operator.contains:
            return contains(*args)
        is_sequence = [isinstance(each, (tuple, list)) for each in args]
        if any(is_sequence) and not any(isinstance(each, np.ndarray) for each in args):
            if function in (operator.add, operator.mul):  # joining and repeating
                return function(*args)
            if not isinstance(function, np.ufunc):
                raise TypeError(f"{function.__name__} does not work on a whole tuple")
        if id(function) not in ELEMENTWISE:
            raise Untraceable(f"{getattr(function, '__name__', function)} of the state")
        return _each(ELEMENTWISE[id(function)], args)


def _as_float(value: Any) -> Any:
    return retyped(value) if isinstance(value, Node) else float(value)


def _each(formula: Any, args: list[Any]) -> Any:
    if all(map(is_number, args)):
        return formula(*args)
    arrays = [np.asarray(each, object) for each in args]
    checked_size(np.broadcast(*arrays).size)
    return np.frompyfunc(formula, len(args), 1)(*arrays)
