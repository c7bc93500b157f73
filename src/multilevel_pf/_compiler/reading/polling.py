"""The counter that each loop in Numba's code advances, so that `interruption` can stop it."""

import ctypes
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..._support import interruption
from ...kernels.structs import address

_I64 = ir.IntType(64)
_SLOT_BITS = 8
_counters = np.zeros(
    (2**_SLOT_BITS, 16), np.int64
)  # of turns and calls; a thread's own cache lines
_THREAD, _POLL = (
    ctypes.cast(function, ctypes.c_void_p).value
    for function in (ctypes.pythonapi.PyThread_get_thread_ident, interruption.poll)
)


def _pointer(builder: Any, place: Any, kind: Any = _I64) -> Any:
    return builder.inttoptr(place, kind.as_pointer())


def _own_counters(builder: Any) -> tuple[Any, Any]:
    function = _pointer(builder, _I64(_THREAD), ir.FunctionType(_I64, []))
    thread = builder.call(function, [], attrs=("readnone", "nounwind"))
    slot = builder.lshr(builder.mul(thread, _I64(0x61C8864680B583EB)), _I64(64 - _SLOT_BITS))
    start = builder.add(_I64(address(_counters)), builder.mul(slot, _I64(_counters.strides[0])))
    return _pointer(builder, start), _pointer(builder, builder.add(start, _I64(8)))


def _incremented(builder: Any, counter: Any) -> Any:
    value = builder.add(builder.load(counter), _I64(1))
    builder.store(value, counter)
    return value


@intrinsic
def count_call(_: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        _incremented(builder, _own_counters(builder)[1])
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def _must_stop(_: Any) -> Any:
    def emit(_: Any, builder: Any, *__: Any) -> Any:
        turns, calls = _own_counters(builder)
        period, answer = _I64(interruption.TURNS_BETWEEN_POLLS), cgutils.alloca_once(builder, _I64)
        builder.store(_I64(0), answer)
        with builder.if_then(
            builder.icmp_signed(">=", _incremented(builder, turns), period), False
        ):
            shared = _I64(ctypes.addressof(interruption.calls_since_poll))
            builder.store(builder.load(calls), _pointer(builder, shared))
            stop = builder.call(_pointer(builder, _I64(_POLL), ir.FunctionType(_I64, [])), [])
            builder.store(stop, answer)
            builder.store(builder.mul(stop, period), turns)  # so that the next turn asks again
            builder.store(_I64(0), calls)
        return builder.load(answer)

    return types.int64(), emit


@numba.njit(forceinline=True, no_cfunc_wrapper=True)
def count_turn() -> None:
    if _must_stop():
        raise RuntimeError
