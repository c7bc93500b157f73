"""A model as it is now, in a form that later edits to its modules do not reach."""

import sys
import sysconfig
import threading
from contextlib import suppress
from functools import lru_cache
from types import FunctionType, ModuleType

import cloudpickle

from ..._model.diffusion import Diffusion, rebuilt_model
from ..._support.doubts import warn
from .snapshot import Snapshot

_INSTALLED = tuple(
    sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")
)
_registering = threading.Lock()


def _snapshot_of(model: Diffusion) -> Snapshot:
    return Snapshot(tuple(filter(callable, vars(model).values())))


def _users_modules(reached: list[object]) -> set[ModuleType]:
    names = {
        each.__name__
        if isinstance(each, ModuleType)
        else (each if isinstance(each, FunctionType | type) else type(each)).__module__
        for each in reached
    }
    return {
        module
        for name in map(str, names)
        if (module := sys.modules.get(name)) and name.partition(".")[0] != "multilevel_pf"
        if (file := getattr(module, "__file__", None)) and file.endswith(".py")
        if not file.startswith(_INSTALLED) and "site-packages" not in file
    }


def by_value(model: Diffusion, snapshot: Snapshot | None = None) -> bytes:
    """Pickle stores a function of a module by its name, and so as whatever that means on loading.

    What cannot be stored by value, such as a whole module with an open file, is left so.
    """
    fields, reached = (type(model), vars(model)), (snapshot or _snapshot_of(model)).reached
    with _registering:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [each for each in _users_modules(reached) if each.__name__ not in registered]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return cloudpickle.dumps(fields)
        except Exception:  # pickling's failures have no common class
            pass
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(fields)


@lru_cache(maxsize=16)
def unpacked(payload: bytes) -> Diffusion:
    """The same object each time, so that it is compiled once."""
    return rebuilt_model(*cloudpickle.loads(payload))


class KeptModel:
    """A model that stays as it is now, even if a notebook then changes a global that it reads."""

    def __init__(self, model: Diffusion) -> None:
        self._model, self._snapshot = model, _snapshot_of(model)
        self._payload: bytes | None = None
        with suppress(Exception):  # pickling's failures have no common class
            self._payload = by_value(model, self._snapshot)

    @property
    def model(self) -> Diffusion:
        if self._snapshot.is_current():
            return self._model
        if self._payload is None:
            warn(
                "something that the model reads has changed since this result was made, and no "
                "copy could be kept; change it back, or compute the result again"
            )
            return self._model
        return unpacked(self._payload)
