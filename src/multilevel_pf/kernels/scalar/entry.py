"""Entry points of the scalar kernels: compiled on first use, and kept beside Numba's cache."""

import ctypes
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from ..._support.files import atomic_write
from ..._support.interruption import raise_pending
from ..cache import source_digest
from ..machine import target_machine
from .translator import Translation

_LARGEST_FIXED_DIMENSION = 8  # past this, unrolled loops gain little and take long to compile
Sizes = tuple[int, int]  # 0 for one that is not fixed
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


class ScalarEntry:
    """A kernel that returns a whole number. From Python it takes one structure, and frees the GIL.

    With `has_long_loops`, they are vectorised. Otherwise there is a version for each `dimension`,
    and for each number of components that are `moving`, if that is given.
    """

    def __init__(self, function: Any, has_long_loops: bool = False) -> None:
        self._function, self._has_long_loops = function, has_long_loops
        self._versions: dict[Sizes, tuple[object, int, Callable[[int], int]]] = {}

    def address(self, dimension: int = 0, moving: int = 0) -> int:
        return self._version(dimension, moving)[1]

    def __call__(self, structure: Any) -> int:
        result = self._version(getattr(structure, "dimension", 0), 0)[2](
            ctypes.addressof(structure)
        )
        raise_pending()
        return result

    def _version(self, dimension: int, moving: int) -> tuple[object, int, Callable[[int], int]]:
        is_general = self._has_long_loops or dimension > _LARGEST_FIXED_DIMENSION
        fixed = (0, 0) if is_general else (dimension, moving)
        if fixed not in self._versions:
            with global_compiler_lock:
                if fixed not in self._versions:
                    engine = binding.create_mcjit_compiler(
                        binding.parse_assembly(""), target_machine()
                    )
                    engine.add_object_file(binding.ObjectFileRef.from_data(self._code(fixed)))
                    engine.finalize_object()
                    address = engine.get_function_address("entry")
                    self._versions[fixed] = engine, address, _PROTOTYPE(address)
        return self._versions[fixed]

    def _code(self, sizes: Sizes) -> bytes:
        """A cache that is damaged or cannot be written costs only the time to compile."""
        path = None
        with suppress(RuntimeError, OSError):
            name = f"{self._function.__name__}_{sizes[0]}_{sizes[1]}_{source_digest('**/*.py')}.o"
            path = Path(FunctionCache(self._function).cache_path, name)
            stored = path.read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return stored[32:]
        code = self._compile(sizes)
        if path is not None:
            with suppress(OSError), atomic_write(path) as temporary:
                temporary.write_bytes(hashlib.sha256(code).digest() + code)
        return code

    def _compile(self, sizes: Sizes) -> bytes:
        translation = Translation(
            {k: n for k, n in zip(("dimension", "moving"), sizes, strict=True) if n}
        )
        *arguments, _ = map(translation.type_of, self._function.__annotations__.values())
        function = translation.function(self._function, arguments)
        function.linkage, function.name = "", "entry"
        machine, module = target_machine(), binding.parse_assembly(str(translation.module))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.loop_interleaving = self._has_long_loops
        options.loop_unrolling, options.slp_vectorization = False, False
        passes = binding.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        return machine.emit_object(module)
