"""All that a model's functions read: a digest of it, and a quick test that it is still so."""

import hashlib
import operator
import random
import uuid
from enum import Enum
from functools import lru_cache, partial
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    EllipsisType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    NoneType,
)
from typing import Any

import numpy as np

from ..reading.helpers import attributes_read, names_read, python_function, signatures_of, unbound

_CONSTANTS = NoneType, EllipsisType, int, float, complex, str, bytes, range, slice, np.generic, Enum
_ABSENT = object()


@lru_cache(maxsize=1024)
def _code_text(code: CodeType) -> str:
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    counts = code.co_argcount, code.co_kwonlyargcount, code.co_flags
    constants = [_code_text(c) if isinstance(c, CodeType) else repr(c) for c in code.co_consts]
    return repr((code.co_code, code.co_exceptiontable, names, counts, constants))


def _contents(array: np.ndarray) -> tuple[object, ...]:
    return array.dtype, array.shape, array.tobytes()


def _cell_value(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return _ABSENT


def _is_stored(attribute: object) -> bool:
    return not hasattr(type(attribute), "__get__")


class Snapshot:
    """`digest` changes whenever the code compiled from these functions would."""

    def __init__(self, functions: tuple[object, ...]) -> None:
        self._entries: list[tuple[Any, Any, object]] = []  # a dictionary, a key and its value
        self._attributes: list[tuple[object, str, object]] = []
        self._cells: list[tuple[CellType, object]] = []
        self._collections: list[tuple[Any, tuple[object, ...]]] = []
        self._arrays: list[tuple[np.ndarray, tuple[object, ...]]] = []
        self.attribute_names: set[str] = set()
        self._seen: dict[int, int] = {}
        self.reached: list[object] = []  # held, so that no identity in `_seen` is used again
        self._objects: list[object] = []
        self.draws_at_random = False
        texts = [self._text(functions)]
        # An object can be handed from one function to another, so look for every name in each.
        looked_up: set[tuple[int, str]] = set()
        while fresh := [
            (position, name)
            for position in range(len(self._objects))
            for name in sorted(self.attribute_names)
            if (position, name) not in looked_up
        ]:
            looked_up.update(fresh)
            for position, name in fresh:
                if text := self._attribute_text(self._objects[position], name):
                    texts.append(f"{position}.{name}={text}")
        self.digest = hashlib.sha256("\n".join(texts).encode()).hexdigest()

    def is_current(self) -> bool:
        for scope, key, value in self._entries:
            if scope.get(key, _ABSENT) is not value:
                return False
        for owner, name, value in self._attributes:
            if getattr(owner, name, _ABSENT) is not value:
                return False
        for cell, value in self._cells:
            if _cell_value(cell) is not value:
                return False
        for collection, items in self._collections:
            if len(collection) != len(items) or not all(map(operator.is_, collection, items)):
                return False
        return all(_contents(array) == contents for array, contents in self._arrays)

    def _text(self, value: Any) -> str:
        if isinstance(value, Enum) and not any(value is each for each in self._objects):
            self._objects.append(value)
        if isinstance(value, _CONSTANTS) or value is _ABSENT:
            return "absent" if value is _ABSENT else f"{type(value).__name__}:{value!r}"
        if isinstance(value, tuple):
            kind = "" if type(value) is tuple else self._text(type(value))
            return f"{kind}({','.join(map(self._text, value))})"
        if id(value) in self._seen:
            return f"#{self._seen[id(value)]}"
        self._seen[id(value)] = len(self._seen)
        self.reached.append(value)
        if (function := python_function(value)) is not None:
            self._objects += [value] * (function is value)
            return f"{type(value).__name__}{signatures_of(value)}{self._function_text(function)}"
        if isinstance(value, list | dict | set | np.ndarray) and hasattr(value, "__dict__"):
            self._objects.append(value)  # a subclass, with attributes of its own
        if isinstance(value, list | dict | set):
            self._collections.append((value, tuple(value)))
            keys = value if isinstance(value, dict) else ()
            values = [self._entry_text(value, key) for key in keys]
            return f"{type(value).__name__}{self._text(tuple(value))}{values}"
        if isinstance(value, np.ndarray):
            self._arrays.append((value, _contents(value)))
            if value.dtype == object:
                return f"{value.shape}{self._text(tuple(value.flat))}"
            return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if isinstance(value, partial):
            return f"partial{self._text((value.func, value.args, value.keywords))}"
        if isinstance(value, MethodType) and (method := unbound(value)):
            return f"method{self._text(method)}"
        if isinstance(value, staticmethod | classmethod | property):
            inner = value.fget if isinstance(value, property) else value.__func__
            return f"{type(value).__name__}{self._text(inner)}"
        return self._other_text(value)

    def _attribute_text(self, owner: Any, name: str) -> str:
        if isinstance(owner, ModuleType):
            if name not in attributes_read(owner, [name]):
                return ""
            self._attributes.append((owner, name, getattr(owner, name)))
            return self._text(getattr(owner, name))
        classes = (owner if isinstance(owner, type) else type(owner)).__mro__
        scopes = [vars(each) for each in (owner, *classes) if hasattr(each, "__dict__")]
        found = next((scope[name] for scope in scopes if name in scope), _ABSENT)
        if isinstance(found, MemberDescriptorType) and not isinstance(owner, type):  # a slot
            self._attributes.append((owner, name, getattr(owner, name, _ABSENT)))
            return self._text(getattr(owner, name, _ABSENT))
        is_wrapper = isinstance(found, staticmethod | classmethod | property)
        if found is _ABSENT or not (is_wrapper or python_function(found) or _is_stored(found)):
            return ""
        return ",".join(self._entry_text(scope, name) for scope in scopes)

    def _entry_text(self, scope: Any, key: Any) -> str:
        self._entries.append((scope, key, scope.get(key, _ABSENT)))
        return self._text(scope.get(key, _ABSENT))

    def _function_text(self, function: FunctionType) -> str:
        names, attributes = names_read(function.__code__)
        self.attribute_names.update(attributes)
        for name in ("__code__", "__defaults__", "__kwdefaults__"):
            self._attributes.append((function, name, getattr(function, name)))
        cells = [(cell, _cell_value(cell)) for cell in function.__closure__ or ()]
        self._cells += cells
        own = function.__defaults__, function.__kwdefaults__, *(value for _, value in cells)
        read = [self._entry_text(function.__globals__, name) for name in names]
        return f"{_code_text(function.__code__)}{self._text(own)}{read}"

    def _other_text(self, value: Any) -> str:
        generators = random.Random, np.random.RandomState, np.random.Generator
        home = str(getattr(value, "__module__", ""))
        if isinstance(getattr(value, "__self__", value), generators) or home.startswith(
            "numpy.random"
        ):
            self.draws_at_random = True
        name = getattr(value, "__name__", None)
        is_library = home.partition(".")[0] in ("numpy", "builtins", "numba", "random", "scipy")
        if name and (is_library or isinstance(value, BuiltinFunctionType | np.ufunc)):
            return f"{home}.{name}@{id(value)}"
        self._objects.append(value)
        if isinstance(value, type) and issubclass(value, tuple):
            return f"{name}{getattr(value, '_fields', '')}{getattr(value, '_field_defaults', '')}"
        if unbound(value):
            self.attribute_names.add("__call__")
        if isinstance(value, ModuleType) or (hasattr(value, "__dict__") and not callable(value)):
            return f"{type(value).__name__} {name or id(value)}"
        return uuid.uuid4().hex  # we cannot see all of it, so no other model shares its code
