"""Stopping a model's own long loop, for Ctrl-C or for the budget.

Such a loop calls `poll` every so many turns. If that says to stop, the model gives NaN from then
on, so the compiled code soon returns; and its caller then calls `raise_pending`.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial

from . import progress

TURNS_BETWEEN_POLLS = 2**20
FREE_TURNS = 300  # in one call of a function: the price that the tuner puts on it anyway
_pending: dict[int, BaseException] = {}  # by thread


@dataclass
class _Budget:
    limit: float
    turns: int = 0


_budget: ContextVar[_Budget | None] = ContextVar("budget", default=None)


@contextmanager
def limited_to(max_work: float) -> Iterator[None]:
    """A turn of a long loop counts as one Euler step."""
    token = _budget.set(_Budget(max_work))
    try:
        yield
    finally:
        _budget.reset(token)


def _charge(calls: int) -> None:
    progress.report(0)  # which raises in a thread whose caller has given up
    if (budget := _budget.get()) is None:
        return
    budget.turns += max(TURNS_BETWEEN_POLLS - FREE_TURNS * calls, 0)
    if budget.turns > budget.limit:
        raise ValueError(
            f"a long loop in the model has used up max_work = {budget.limit:.2g}; each step of "
            "each particle runs it, so shorten it, or tabulate it for np.interp, or raise max_work"
        )


def _answers(calls: ctypes.c_int64) -> Iterator[bool]:
    """Ctrl-C strikes at the first line that runs. Only in a generator can a `try` hold that."""
    while True:
        try:
            while True:
                yield threading.get_ident() in _pending
                _charge(calls.value)
        except GeneratorExit:
            raise
        except BaseException as error:
            _pending.setdefault(threading.get_ident(), error)


class _Own(threading.local):
    def __init__(self) -> None:
        self.answers = _answers(calls_since_poll)
        next(self.answers)


calls_since_poll = ctypes.c_int64()
_next_answer = map(next, iter(partial(getattr, _Own(), "answers"), None)).__next__
poll = ctypes.CFUNCTYPE(ctypes.c_int64)(_next_answer)


def raise_pending() -> None:
    if _pending and (error := _pending.pop(threading.get_ident(), None)):
        raise error
