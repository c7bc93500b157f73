"""Entry points of the kernels: compiled on first use, and kept in Numba's cache folder.

A file is named by a digest of all the kernels' source and of the CPU that it was compiled for, so
it is never stale, and processes that race to write it write the same thing. A cache that is
damaged or cannot be written costs only the time to compile.
"""

import ctypes
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from ..._support.files import atomic_write
from ..._support.interruption import raise_pending
from ..machine import cpu, target_machine
from ..structs import DUALS, PLAIN
from .translator import Translation

# Past these, a fixed size gains little and takes long to compile.
_LARGEST_FIXED_DIMENSION, _LARGEST_WITH_TANGENTS = 8, 2
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
_CHECKSUM_BYTES = hashlib.sha256().digest_size

Sizes = tuple[tuple[str, int], ...]  # fields of the structure whose values are compiled in


class _Compiled(NamedTuple):
    engine: object  # it owns the code
    address: int
    call: Callable[[int], int]


@cache
def _source_digest(own_file: str) -> str:
    target = binding.get_process_triple(), cpu()  # unlike machines may share a home folder
    digest = hashlib.sha256(repr((binding.llvm_version_info, target)).encode())
    for source in [*sorted(Path(__file__).parents[1].rglob("*.py")), Path(own_file)]:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


class Entry:
    """A kernel that returns a whole number, and whose loops are vectorised.

    From Python it takes one structure, and runs without the GIL.
    """

    _has_long_loops = True

    def __init__(self, function: Any) -> None:
        self._function = function
        self._versions: dict[Sizes, _Compiled] = {}

    @property
    def address(self) -> int:
        return self._version(()).address

    def __call__(self, structure: Any) -> int:
        result = self._version_for(structure).call(ctypes.addressof(structure))
        raise_pending()
        return result

    def _version_for(self, structure: Any) -> _Compiled:
        return self._version(())

    def _version(self, sizes: Sizes) -> _Compiled:
        if sizes not in self._versions:
            with global_compiler_lock:
                if sizes not in self._versions:
                    empty = binding.parse_assembly("")
                    engine = binding.create_mcjit_compiler(empty, target_machine())
                    engine.add_object_file(binding.ObjectFileRef.from_data(self._code(sizes)))
                    engine.finalize_object()
                    address = engine.get_function_address("entry")
                    self._versions[sizes] = _Compiled(engine, address, _PROTOTYPE(address))
        return self._versions[sizes]

    def _code(self, sizes: Sizes) -> bytes:
        path, function = None, self._function
        with suppress(RuntimeError, OSError):
            digest = _source_digest(function.__code__.co_filename)
            name = "_".join(
                [function.__name__, *(f"{field}{size}" for field, size in sizes), digest]
            )
            path = Path(FunctionCache(function).cache_path, f"{name}.o")
            stored = path.read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                return code
        code = self._compile(sizes)
        if path is not None:
            with suppress(OSError), atomic_write(path) as temporary:
                temporary.write_bytes(hashlib.sha256(code).digest() + code)
        return code

    def _compile(self, sizes: Sizes) -> bytes:
        translation = Translation(dict(sizes))
        *arguments, _ = map(translation.type_of, self._function.__annotations__.values())
        function = translation.function(self._function, arguments)
        function.linkage, function.name = "", "entry"
        machine, module = target_machine(), binding.parse_assembly(str(translation.module))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        is_long = self._has_long_loops
        options = binding.create_pipeline_tuning_options(speed_level=3 if is_long else 2)
        options.loop_vectorization = options.loop_interleaving = options.loop_unrolling = is_long
        options.slp_vectorization = False
        passes = binding.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        return machine.emit_object(module)


class MatrixEntry(Entry):
    """A kernel on small matrices. It is compiled for each dimension of the state."""

    _has_long_loops = False

    def address_for(self, **sizes: int) -> int:
        """`sizes` are the `dimension`, and any other field that is to be compiled in."""
        return self._version(_fixed(sizes)).address

    def _version_for(self, structure: Any) -> _Compiled:
        return self._version(
            _fixed(
                {
                    "dimension": structure.dimension,
                    "numbers": getattr(structure, "numbers", PLAIN),
                }
            )
        )


def _fixed(sizes: dict[str, int]) -> Sizes:
    numbers = sizes.pop("numbers", PLAIN)
    largest = _LARGEST_WITH_TANGENTS if numbers == DUALS else _LARGEST_FIXED_DIMENSION
    own = tuple(sizes.items()) if sizes["dimension"] <= largest else ()
    return own if numbers == PLAIN else (("numbers", numbers), *own)
