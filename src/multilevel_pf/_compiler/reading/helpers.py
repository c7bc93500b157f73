"""A user's Python functions: which they are, what they read, and copies of them."""

import dis
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.np.ufunc.dufunc import DUFunc

# Numba's to support or refuse.
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "random", "statistics", "collections")


def is_vectorized(value: object) -> bool:
    return isinstance(value, DUFunc)


def python_function(value: Any) -> FunctionType | None:
    """The Python function that should be compiled in place of `value`, if there is one."""
    if is_vectorized(value):
        value = value._dispatcher.py_func
    if isinstance(value, Dispatcher):
        value = value.py_func
    if not isinstance(value, FunctionType):
        return None
    return None if str(value.__module__).partition(".")[0] in _LIBRARIES else value


def unbound(value: Any) -> tuple[Any, Any] | None:
    """For a method, or an object that can be called: the user's function, and its `self`."""
    function: Any
    if isinstance(value, MethodType):
        function, owner = value.__func__, value.__self__
    else:
        function, owner = getattr(type(value), "__call__", None), value  # noqa: B004
    return (function, owner) if python_function(function) else None


def written_function(value: Any) -> FunctionType | None:
    """The def or lambda behind a function, a partial or a method."""
    while isinstance(value, partial):
        value = value.func
    return python_function(value) or python_function((unbound(value) or [None])[0])


def signatures_of(value: Any) -> list[Any]:
    """The types that a helper's own Numba decorator insists on."""
    if is_vectorized(value) and value._frozen:
        return [each.signature for each in value._dispatcher.overloads.values()]
    if isinstance(value, Dispatcher) and not getattr(value, "_can_compile", True):
        return list(value.nopython_signatures)
    return []


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(maxsize=1024)
def names_read(code: CodeType) -> tuple[list[str], list[str]]:
    """The globals that the code reads, and the attributes that it may read."""
    instructions = [each for part in _nested(code) for each in dis.get_instructions(part)]
    read = {each.argval for each in instructions if each.opname == "LOAD_GLOBAL"}
    attributes = {
        each.argval for each in instructions if each.opname in ("LOAD_ATTR", "LOAD_METHOD")
    }
    return sorted(read), sorted(attributes)


def attributes_read(owner: object, attributes: list[str]) -> dict[str, Any]:
    scope = vars(owner)
    if owner is np:  # NumPy loads these on demand
        scope = scope | {name: getattr(np, name) for name in {"random", "linalg"} & {*attributes}}
    return {name: scope[name] for name in attributes if name in scope}


class Copier:
    """Copies a function with all that it reads, so that no later edit reaches the copy.

    `finish(copy, original)` gives what stands in for each function, and `replacements` maps the
    identities of library functions to others.
    """

    def __init__(
        self,
        finish: Callable[[FunctionType, Any], Any],
        replacements: dict[int, Any],
        list_type: type = list,
    ) -> None:
        self._finish, self._replacements, self._list_type = finish, replacements, list_type
        self._done: dict[int, Any] = {}
        self.files: set[str] = set()

    def __call__(self, given: Any) -> Any:
        if id(given) in self._done:
            return self._done[id(given)]
        function = python_function(given)
        assert function is not None
        code = function.__code__
        names, attributes = names_read(code)
        defaults = function.__defaults__ or ()
        keywords = code.co_varnames[code.co_argcount : code.co_argcount + code.co_kwonlyargcount]
        if keywords and set(keywords) == set(function.__kwdefaults__ or ()):  # Numba lacks these
            defaults += tuple((function.__kwdefaults__ or {})[name] for name in keywords)
            code = code.replace(co_argcount=code.co_argcount + len(keywords), co_kwonlyargcount=0)
        scope: dict[str, Any] = {"__name__": __name__}
        cells = tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, scope, function.__name__, None, cells)
        copy.__defaults__ = self._value(defaults, attributes, ()) or None
        self._done[id(given)] = self._finish(copy, given)
        self.files.add(code.co_filename)
        for name in names:
            if name in function.__globals__:
                scope[name] = self._value(function.__globals__[name], attributes, ())
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self._value(original.cell_contents, attributes, ())
        return self._done[id(given)]

    def _value(self, value: Any, attributes: list[str], parents: tuple[object, ...]) -> Any:
        if id(value) in self._replacements:
            return self._replacements[id(value)]
        if python_function(value) is not None:
            return self(value)
        if isinstance(value, ModuleType) and value not in parents:
            stand_in = ModuleType(value.__name__)
            for name, member in attributes_read(value, attributes).items():
                setattr(stand_in, name, self._value(member, attributes, (*parents, value)))
            return stand_in
        if isinstance(value, list | tuple):
            items = [self._value(item, attributes, parents) for item in value]
            if isinstance(value, list):
                return self._list_type(items)
            return value._make(items) if hasattr(value, "_make") else tuple(items)
        return value.copy() if isinstance(value, np.ndarray) else value
