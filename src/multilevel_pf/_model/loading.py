"""A model from its name, or from a user's Python file."""

import hashlib
import linecache
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from .. import models
from .diffusion import Diffusion


def load_model(spec: str, settings: Mapping[str, Any] | None = None) -> Diffusion:
    """The model `ou`, `gbm`, `langevin`, `nlm` or `FILE.py:NAME`, with `settings` applied.

    NAME is a `Diffusion`, or a function of no arguments that returns one. It defaults to `model`.
    """
    if spec.lower() in models._BUILT_IN:
        model = models._BUILT_IN[spec.lower()]()
    else:
        model = _from_file(*split_spec(spec))
    return model.with_params(**(settings or {}))


def model_file(spec: str) -> Path | None:
    """The file that `spec` names, or None for a built-in model."""
    return None if spec.lower() in models._BUILT_IN else split_spec(spec)[0]


def split_spec(spec: str) -> tuple[Path, str]:
    """The file and the name in `FILE.py:NAME`. The file's path may hold colons of its own."""
    file, _, name = (f"{spec}:model" if spec.lower().endswith(".py") else spec).rpartition(":")
    if not file.lower().endswith(".py"):
        built_in = ", ".join(models._BUILT_IN)
        raise ValueError(f"unknown model {spec!r}; give one of {built_in}, or FILE.py:NAME")
    return Path(file), name


def _from_file(path: Path, name: str) -> Diffusion:
    names = vars(_run(path))
    if name not in names:
        found = ", ".join(key for key, value in names.items() if isinstance(value, Diffusion))
        raise ValueError(f"{path} defines no {name!r}; its models are: {found or 'none'}")
    model = names[name]
    if callable(model):
        with _running_code_of(path):
            model = model()
    if not isinstance(model, Diffusion):
        raise ValueError(f"{path}:{name} must be a Diffusion, not {type(model).__name__}")
    return model


def _run(path: Path) -> ModuleType:
    """Run the file's present text. An import could reuse bytecode from before a quick edit."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read the model file {path}: {error.strerror}") from None
    file = str(path.resolve())
    module = ModuleType(f"_mlpf_model_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}")
    module.__file__ = file
    sys.modules[module.__name__] = module  # dataclasses and Numba look a module up by its name
    cloudpickle.register_pickle_by_value(module)  # another process could not import it
    linecache.checkcache(file)
    with _running_code_of(path):
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    return module


@contextmanager
def _running_code_of(path: Path) -> Iterator[None]:
    """Let the file import its neighbours, keep its prints off the results, and name its faults."""
    file = path.resolve()
    sys.path.insert(0, str(file.parent))
    wrote_no_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file)]
        reason = str(error)
        if isinstance(error, SyntaxError) and not lines:
            lines, reason = [error.lineno or 1], error.msg
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise ValueError(f"{place}: {type(error).__name__}: {reason}") from error
    finally:
        sys.dont_write_bytecode = wrote_no_bytecode
        sys.path.remove(str(file.parent))
