"""A hook through which a caller follows, or cancels, the filters that it runs."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TYPE_CHECKING

from .checks import true_or_false

if TYPE_CHECKING:
    from tqdm import tqdm

_QUIET_SECONDS = 1.5
_watcher: ContextVar[Callable[[int], object] | None] = ContextVar("watcher", default=None)


@contextmanager
def watch(callback: Callable[[int], object]) -> Iterator[None]:
    """Have filters call `callback(Euler steps just done)`. Its exceptions abort the filter."""
    token = _watcher.set(callback)
    try:
        yield
    finally:
        _watcher.reset(token)


def is_watched() -> bool:
    return _watcher.get() is not None


def report(steps: int) -> None:
    callback = _watcher.get()
    if callback is not None:
        callback(steps)


class Bar:
    """Counts Euler steps on standard error, once a call has run long enough to want it."""

    def __init__(self, title: str, is_shown: bool, total: int | None = None) -> None:
        self._title, self._is_shown, self._start = title, is_shown, time.monotonic()
        self._steps, self._status, self._total = 0, "", total
        self._tqdm: tqdm | None = None

    def advance(self, steps: int) -> None:
        self._steps += steps
        if (
            self._tqdm is None
            and self._is_shown
            and time.monotonic() - self._start > _QUIET_SECONDS
        ):
            from tqdm import tqdm

            form = "{desc}: {n_fmt} Euler steps [{elapsed}{postfix}]"
            self._tqdm = tqdm(
                desc=self._title,
                total=self._total,
                initial=self._steps,
                bar_format=None if self._total else form,
                unit=" steps",
                unit_scale=True,
                leave=False,
            )
        if self._tqdm is not None:
            self._tqdm.set_postfix_str(self._status, refresh=False)
            self._tqdm.update(self._steps - self._tqdm.n)

    def say(self, status: str) -> None:
        self._status = status

    def close(self) -> None:
        if self._tqdm is not None:
            self._tqdm.close()


@contextmanager
def bar(title: str, wanted: bool | None, total: int | None = None) -> Iterator[Bar]:
    """With `wanted` None, it is shown in terminals and notebooks, unless a caller is watching."""
    outer = _watcher.get()
    if wanted is None:
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        wanted = outer is None and (is_terminal or "ipykernel.zmqshell" in sys.modules)
    shown = Bar(title, true_or_false("progress", wanted), total)

    def advance(steps: int) -> None:
        if outer is not None:
            outer(steps)
        shown.advance(steps)

    try:
        with watch(advance) if wanted else nullcontext():
            yield shown
    finally:
        shown.close()
