"""Entry points of the kernels: compiled on first use, and kept in Numba's disk cache.

Numba names a cache file after the function, and checks only that function's own source file. Here
each is renamed with a digest of all the kernels, so an edit to a callee gives a new name, never
stale code. One name has one signature and one CPU type, so processes that race to write it write
the same thing. A cache that is damaged or cannot be written costs only the time to compile.
"""

import ctypes
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

from .._support.interruption import raise_pending


@cache
def source_digest(pattern: str = "*.py") -> str:
    """Of the kernels' files that match, the compiler and the CPU."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob(pattern)):
        digest.update(source.read_bytes())
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and "CACHE" not in name and "THREAD" not in name
    )
    cpu = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    digest.update(repr((numba.__version__, binding.llvm_version_info, cpu, settings)).encode())
    return digest.hexdigest()[:24]


class _ForgivingCache(FunctionCache):
    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


class Entry:
    """A kernel that takes one structure and returns a whole number. It runs without the GIL."""

    def __init__(self, function: Any) -> None:
        self._function = function

    @cached_property
    def _compiled(self) -> Any:
        function = self._function
        (argument,) = (note for name, note in function.__annotations__.items() if name != "return")
        copy = FunctionType(function.__code__, function.__globals__, function.__name__)
        copy.__qualname__ = f"{function.__name__}_{source_digest()}"
        signature = (argument.numba_type,), numba.int64
        compiled: Any = CFunc(copy, signature, {}, {"error_model": "numpy", "_nrt": False})
        with suppress(RuntimeError, OSError):  # there is nowhere to write
            compiled._cache = _ForgivingCache(copy)
        with global_compiler_lock:
            compiled.compile()
        return compiled

    @cached_property
    def address(self) -> int:
        return self._compiled.address

    @cached_property
    def _call(self) -> Callable[[int], int]:
        return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(self.address)

    def __call__(self, structure: ctypes.Structure) -> int:
        result = self._call(ctypes.addressof(structure))
        raise_pending()
        return result
