"""From a user's plain Python function to a Numba one, and a fingerprint of all that it depends on.

The copy sees vectorisable versions of `exp` and `log`, under whatever names it knows them, and
compiled copies of the Python functions that it calls. No source text is needed, so this works for
lambdas and in notebooks.
"""

import dis
import hashlib
import uuid
from collections.abc import Iterator
from functools import lru_cache
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

from ..kernels.cache import renamed
from ..kernels.lowlevel import KERNEL_OPTIONS
from . import division
from .replacements import REPLACEMENTS

_OPTIONS = KERNEL_OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "_nrt": True}
_CONSTANTS = (type(None), int, float, complex, str, bytes, np.generic)
_LIBRARIES = ("numpy", "scipy", "numba", "random", "statistics")  # Numba's to support or refuse


def python_function(value: Any) -> FunctionType | None:
    """The Python function that should be compiled in place of `value`, if there is one."""
    if isinstance(value, Dispatcher):
        value = value.py_func
    if not isinstance(value, FunctionType):
        return None
    return None if str(value.__module__).partition(".")[0] in _LIBRARIES else value


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(maxsize=1024)
def _names(code: CodeType) -> tuple[list[str], list[str]]:
    """The globals that the code reads, and the attributes that it may read."""
    instructions = [each for part in _nested(code) for each in dis.get_instructions(part)]
    read = {each.argval for each in instructions if each.opname == "LOAD_GLOBAL"}
    attributes = {
        each.argval for each in instructions if each.opname in ("LOAD_ATTR", "LOAD_METHOD")
    }
    return sorted(read), sorted(attributes)


def _globals_read(function: FunctionType) -> dict[str, Any]:
    scope = function.__globals__
    return {name: scope[name] for name in _names(function.__code__)[0] if name in scope}


def _attributes_read(module: ModuleType, attributes: list[str]) -> dict[str, Any]:
    scope = vars(module)
    if module is np and "random" in attributes:  # NumPy loads it on demand
        scope = scope | {"random": np.random}
    return {name: scope[name] for name in attributes if name in scope}


def _closure(function: FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


@lru_cache(maxsize=1024)
def _code_fingerprint(code: CodeType) -> str:
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_argcount
    return repr((code.co_code, code.co_exceptiontable, names, fingerprint(code.co_consts)))


def fingerprint(value: Any, attributes: list[str] | None = None, path: tuple = ()) -> str:
    """A text that changes whenever the code compiled from `value` would."""
    if isinstance(value, _CONSTANTS):
        return repr(value)
    if id(value) in path:
        return f"cycle {path.index(id(value))}"
    path = (*path, id(value))
    attributes = attributes or []
    if (function := python_function(value)) is not None:
        attributes = _names(function.__code__)[1]
        read = [*_globals_read(function).items(), *enumerate(_closure(function))]
        parts = function.__code__, function.__defaults__, tuple(read)
        return fingerprint(parts, attributes, path)
    if isinstance(value, ModuleType):
        read = list(_attributes_read(value, attributes).items())
        return fingerprint(tuple(read), attributes, path)
    if isinstance(value, CodeType):
        return _code_fingerprint(value)
    if isinstance(value, tuple | list):
        inner = [fingerprint(part, attributes, path) for part in value]
        return f"{type(value).__name__}{getattr(value, '_fields', '')}({','.join(inner)})"
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    home = str(getattr(value, "__module__", "")).partition(".")[0]
    is_function = isinstance(value, BuiltinFunctionType | np.ufunc)
    if is_function or (home in ("numpy", "builtins") and hasattr(value, "__name__")):
        return f"{home}.{value.__name__}"
    return uuid.uuid4().hex  # we cannot see inside it, so nothing made from it is reused


class Translator:
    """Compiles the functions of one model. `digest` keeps their symbols apart from all others."""

    def __init__(self, digest: str) -> None:
        self._digest = digest
        self._done: dict[FunctionType, Any] = {}
        self.files: set[str] = set()

    def __call__(self, function: FunctionType) -> Any:
        if function in self._done:
            return self._done[function]
        code = function.__code__
        attributes = _names(code)[1]
        # Numba's cache imports a function's module by name, and the user's may not be importable.
        scope: dict[str, Any] = {"__name__": __name__}
        cells = tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, scope, function.__name__, function.__defaults__, cells)
        copy.__qualname__ = f"{function.__name__}_{len(self._done)}_{self._digest}"
        compile_lazily = numba.njit(**_OPTIONS)
        self._done[function] = compile_lazily(copy)
        self.files.add(code.co_filename)
        for name, value in _globals_read(function).items():
            scope[name] = self._substitute(value, attributes, ())
        for cell, value in zip(cells, _closure(function), strict=True):
            cell.cell_contents = self._substitute(value, attributes, ())
        return self._done[function]

    def with_shortcut(self, function: FunctionType) -> Any:
        """Another compiled copy, to which the rewrite of `division` applies."""
        plain = self(function).py_func
        copy = renamed(plain, f"{plain.__qualname__}_hasty", {"__name__": division.MODULE})
        return numba.njit(**_OPTIONS)(copy)

    def _substitute(self, value: Any, attributes: list[str], parents: tuple) -> Any:
        if id(value) in REPLACEMENTS:
            return REPLACEMENTS[id(value)]
        if (function := python_function(value)) is not None:
            return self(function)
        if isinstance(value, ModuleType) and value not in parents:
            stand_in = ModuleType(value.__name__)
            for name, member in _attributes_read(value, attributes).items():
                setattr(stand_in, name, self._substitute(member, attributes, (*parents, value)))
            return stand_in
        if isinstance(value, list):
            return tuple(value)  # Numba freezes a global tuple, but refuses a global list
        return value
