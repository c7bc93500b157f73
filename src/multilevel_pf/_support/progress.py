"""A hook through which a caller follows, or cancels, the filters that it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watcher: ContextVar[Callable[[int], object] | None] = ContextVar("watcher", default=None)


@contextmanager
def watch(callback: Callable[[int], object]) -> Iterator[None]:
    """Have filters call `callback(Euler steps just done)`. Its exceptions abort the filter."""
    token = _watcher.set(callback)
    try:
        yield
    finally:
        _watcher.reset(token)


def report(steps: int) -> None:
    callback = _watcher.get()
    if callback is not None:
        callback(steps)
