"""A user's own objects: their attributes, and which of them a formula may depend on."""

import inspect
from collections.abc import ItemsView, Iterable, KeysView, ValuesView
from enum import Enum
from types import MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from ..reading.helpers import python_function
from ..symbolic.graph import Node, Untraceable
from .containers import PartlyBound, TableRow

_SIMPLE = Node, TableRow, int, float, complex, str, range, slice, type, np.generic, np.dtype, Enum
_COLLECTIONS = tuple, list, set, frozenset, dict, KeysView, ValuesView, ItemsView
_ARRAYS = np.ndarray, np.memmap  # in a matrix or a masked array, arithmetic means something else


def check_are_plain(values: Iterable[Any], is_deep: bool = False) -> None:
    """An edit inside anything else, such as a pandas object, would go unnoticed."""
    for value in values:
        if isinstance(value, _COLLECTIONS):
            check_are_plain(value if is_deep else (), is_deep)
        elif not (isinstance(value, _SIMPLE) or value is None or type(value) in _ARRAYS):
            raise Untraceable(f"{describe(value)}, which is not a number, a list or a plain array")


def check_keys_are_sure(value: Any) -> None:
    if isinstance(value, dict) and any(isinstance(each, PartlyBound) for each in value.values()):
        raise Untraceable("a dictionary whose keys depend on the state")


def describe(value: Any) -> str:
    return str(getattr(value, "__name__", None) or f"a {type(value).__name__}")


def attribute_of(owner: Any, name: str, call: Any) -> Any:
    """`owner.name`. A property is traced, by `call(function, args, kwargs)`."""
    if isinstance(owner, TableRow):
        owner = owner.to_array()
    if isinstance(owner, np.ndarray | np.generic):
        is_of_storage = name in ("dtype", "itemsize", "nbytes", "strides")
        if is_of_storage or not hasattr(owner, name):  # Numba reads a record's fields so
            raise Untraceable(f"the attribute {name} of an array")
        return getattr(owner, name)
    if isinstance(owner, ModuleType):
        return getattr(owner, name)
    try:
        found = inspect.getattr_static(owner, name)
    except AttributeError as error:
        if hasattr(type(owner), "__getattr__") and hasattr(owner, name):
            raise Untraceable(f"{type(owner).__name__}.{name}") from None
        raise _missing(owner, name) from error
    if isinstance(found, property) and python_function(found.fget) and type(owner) is not type:
        return call(found.fget, [owner], {})
    is_stored = name in getattr(owner, "__dict__", ()) or not hasattr(found, "__get__")
    if is_stored or isinstance(found, MemberDescriptorType | staticmethod | classmethod):
        return getattr(owner, name)
    if isinstance(owner, tuple | list | dict | str) or python_function(found):
        return getattr(owner, name)
    raise Untraceable(f"{type(owner).__name__}.{name}")


def _missing(owner: Any, name: str) -> AttributeError:
    if type(owner).__name__ == "Parameters":
        known = ", ".join([*owner._fields, *vars(owner)])
        return AttributeError(f"there is no parameter {name!r} or covariate (here p has {known})")
    if isinstance(owner, tuple):
        known = ", ".join(getattr(owner, "_fields", ())) or "none; give the model states=(...)"
        return AttributeError(f"no component is named {name!r} (the names are {known})")
    return AttributeError(f"{describe(owner)} has no attribute {name!r}")
