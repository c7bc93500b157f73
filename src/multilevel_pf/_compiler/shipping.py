"""A model as it is now, in a form that later edits to its modules do not reach."""

import sys
import sysconfig
import threading
from functools import lru_cache
from types import FunctionType, ModuleType

import cloudpickle

from .._model.diffusion import Diffusion
from .snapshot import Snapshot

_INSTALLED = tuple(
    sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")
)
_registering = threading.Lock()


def _users_modules(model: Diffusion) -> set[ModuleType]:
    reached = Snapshot(tuple(filter(callable, vars(model).values()))).reached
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


def by_value(model: Diffusion) -> bytes:
    """Pickle stores a function of a module by its name, and so as whatever that means on loading.

    What cannot be stored by value, such as a whole module with an open file, is left so.
    """
    fields = type(model), vars(model)
    with _registering:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [each for each in _users_modules(model) if each.__name__ not in registered]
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
    kind, fields = cloudpickle.loads(payload)
    model = object.__new__(kind)
    vars(model).update(fields)
    return model
