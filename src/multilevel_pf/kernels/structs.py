"""C structures that Python fills and compiled code reads, field by field, through one pointer."""

import ctypes
from typing import Annotated, Any

import numpy as np

# Pointers. In Python each holds an address, and whoever sets it keeps the array alive.
Floats = Annotated[Any, np.float64]
Singles = Annotated[Any, np.float32]
Integers = Annotated[Any, np.int64]
Indices = Annotated[Any, np.uint32]
# Floats of the kind that a structure's field `numbers` names: each is PLAIN; or is followed by
# WIDTH derivatives, as DUALS; or is WIDTH floats, one for each of as many runs, as LANES.
Reals = Annotated[Any, np.float64, "of any kind"]
PLAIN, DUALS, LANES = range(3)
WIDTH = 8

_FIELDS: dict[str, dict[str, tuple[int, Any]]] = {}


class Struct(ctypes.Structure):
    """A subclass declares its fields by annotation, and is decorated with `struct`."""


def struct(cls: Any) -> Any:
    notes = cls.__annotations__
    cls._fields_ = [
        (name, ctypes.c_double if note is float else ctypes.c_int64) for name, note in notes.items()
    ]
    _FIELDS[cls.__name__] = {name: (k, note) for k, (name, note) in enumerate(notes.items())}
    return cls


def field_of(structure: str, name: str) -> tuple[int, Any]:
    """A field's position and its annotation."""
    return _FIELDS[structure][name]


def address(array: np.ndarray) -> int:
    """Where a contiguous array begins. This is five times quicker than `array.ctypes.data`."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # read-only, or empty
        assert array.flags.c_contiguous
        return array.ctypes.data
