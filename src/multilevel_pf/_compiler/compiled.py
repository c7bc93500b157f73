"""A model's machine code: compiled once for each source, and then found in memory or on disk."""

import ctypes
import threading
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaWarning

from .._model.diffusion import Diffusion, ModelError
from ..kernels import stepping
from ..kernels.cache import compile_copy, digest_of, renamed
from ..kernels.lowlevel import kernel
from ..models import _built_in_name
from .division import may_divide_by_root
from .errors import explain
from .translate import Translator, fingerprint, python_function


def _identity(x: Any, p: Any) -> Any:
    return x


class Source(NamedTuple):
    """All that decides a model's machine code: its functions, and the types of their arguments."""

    functions: dict[str, Any]
    state: Any
    observation: Any
    parameters: Any
    on_lattice: bool


class CompiledModel:
    """The loops of `kernels.stepping`, specialised to one source."""

    def __init__(self, source: Source, digest: str) -> None:
        self._source, self._digest = source, digest
        self._translator = Translator(digest)
        self._functions = {role: self._translator(f) for role, f in source.functions.items()}
        self._loops: dict[Any, Any] = {}

    def loop(self, template: Any) -> Any:
        """The C function made from a template."""
        with _lock:
            if template not in self._loops:
                self._loops[template] = self._compile(template)
            return self._loops[template]

    def _compile(self, template: Any) -> Any:
        _, state, observation, parameters, on_lattice = self._source
        examples = {"STATE": state, "OBSERVATION": observation, "PARAMETERS": parameters}
        bindings = self._functions | examples | {"ON_LATTICE": on_lattice}
        signature = stepping.SIGNATURES[template.__name__]
        if template is stepping.move and (shortcuts := self._shortcuts()):
            variants = {"careful_move": bindings, "hasty_move": bindings | shortcuts}
            bindings = bindings | {
                name: kernel(renamed(template, f"{name}_{self._digest}", scope))
                for name, scope in variants.items()
            }
            template = stepping.move_hastily
        compiler = partial(numba.cfunc, signature, error_model="numpy")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NumbaWarning)
            try:
                return compile_copy(compiler, template, self._digest, bindings)
            except Exception as error:  # Numba's failures have no common class
                arguments = state, observation, parameters
                message = explain(self._functions, *arguments, self._translator.files, error)
                raise ModelError(message) from None

    def _shortcuts(self) -> dict[str, Any]:
        functions = self._source.functions
        return {
            role: self._translator.with_shortcut(functions[role])
            for role in ("drift", "diffusion")
            if isinstance(self._source.state, float) and may_divide_by_root(functions[role])
        }

    def run(self, template: Any, *arguments: Any) -> int:
        """Call a loop from Python, with arrays in place of its pointers."""
        function = self.loop(template).ctypes
        converted = (
            ctypes.cast(value.ctypes.data, kind) if isinstance(value, np.ndarray) else value
            for value, kind in zip(arguments, function.argtypes, strict=True)
        )
        return int(function(*converted))

    @cached_property
    def phi_size(self) -> int:
        room = np.zeros(len(self._source.parameters) + np.size(self._source.observation))
        return self.run(stepping.weigh, room, 0, 0, room, 0, room, room, room, 0)


_lock = threading.RLock()
_compiled: dict[str, CompiledModel] = {}


def compiled(
    model: Diffusion, width: int, is_scalar: bool, on_lattice: bool = False
) -> CompiledModel:
    """The machine code for `model` with observations of `width` components."""
    functions = {}
    for role in ("drift", "diffusion", "log_density", "phi"):
        given = getattr(model, role) or _identity
        functions[role] = python_function(given)
        if functions[role] is None:
            raise ModelError(f"{role} must be written with def or lambda, but it is {given!r}")
    state = model._example_state
    source = Source(
        functions,
        (0.0,) * len(state) if isinstance(state, tuple) else 0.0,
        (0.0,) * width if _takes_rows(model, width, is_scalar) else 0.0,
        type(model._p)(*[0.0] * len(model.params)),
        on_lattice,
    )
    digest = digest_of(fingerprint((tuple(functions.values()), *source[1:])))
    with _lock:
        if digest not in _compiled:
            _compiled[digest] = CompiledModel(source, digest)
        return _compiled[digest]


def _takes_rows(model: Diffusion, width: int, is_scalar: bool) -> bool:
    """Whether y is passed as a row. A single column goes in the form that the density accepts."""
    if width > 1:
        if _built_in_name(model):
            raise ValueError(f"this model observes one number, but y has {width} columns")
        return True

    def accepts(y: Any) -> bool:
        try:
            with np.errstate(all="ignore"):
                return np.ndim(model.log_density(y, model._example_state, model._p)) == 0
        except TypeError:
            return False
        except Exception:  # a fault of another kind, which the compiler or the filter will name
            return True

    natural, other = (1.0, (1.0,)) if is_scalar else ((1.0,), 1.0)
    return isinstance(natural if accepts(natural) or not accepts(other) else other, tuple)


def parameter_values(model: Diffusion) -> np.ndarray:
    return np.array(list(model.params.values()), dtype=float)


def log_density_of(model: Diffusion, width: int = 1) -> Callable[[Any, np.ndarray], np.ndarray]:
    """The function from y and states, of shape (count,) or (count, d), to each log G(y; x)."""
    code, parameters = compiled(model, width, is_scalar=True), parameter_values(model)

    def evaluate(y: Any, states: np.ndarray) -> np.ndarray:
        count, row = len(states), np.array(y, dtype=float).reshape(width)
        columns = np.ascontiguousarray(np.transpose(states), dtype=float)
        result = np.zeros(count)
        arguments = columns, count, count, row, 1, parameters, result, result, 0
        if code.run(stepping.weigh, *arguments) == stepping.RAISED:
            raise ModelError(f"log_density raised an exception for the observation {y}")
        return result

    return evaluate
