"""Calling a kernel from Python, with arrays in place of its pointers."""

import ctypes
from functools import cache

import numpy as np

from multilevel_pf.kernels.structs import Floats, Indices, Integers, Singles
from multilevel_pf.kernels.translation.entry import Entry

_C_TYPES = {int: ctypes.c_int64, float: ctypes.c_double}
_DTYPES = {Floats: ["f8"], Singles: ["f4"], Integers: ["i8", "u8"], Indices: ["i4", "u4"]}


def compiled(kernel):
    """The kernel's arguments must be annotated, and it must return a whole number."""
    *notes, _ = kernel.__annotations__.values()
    entry = Entry(kernel)

    @cache
    def function():
        kinds = (_C_TYPES.get(note, ctypes.c_void_p) for note in notes)
        return ctypes.CFUNCTYPE(ctypes.c_int64, *kinds)(entry.address)

    def call(*arguments):
        return function()(*map(_passed, arguments, notes))

    return call


def _passed(argument, note):
    if note in _C_TYPES:
        return note(argument)
    assert argument.flags.c_contiguous
    assert argument.dtype in map(np.dtype, _DTYPES[note])
    return argument.ctypes.data
