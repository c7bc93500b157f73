"""Running independent tasks: in this thread, on several, or on the user's executor."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Any, Self, TypeVar

from . import progress
from .checks import whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")
Workers = int | Executor

_BATCHES_PER_WORKER, _BATCHES_PER_THREAD = 3, 10  # a thread's batch costs nothing to send
_ASSUMED_WORKERS = 16  # of an executor that does not say


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))  # a cluster job may own fewer than the machine has
    return os.cpu_count() or 1


def _each(function: Callable[[Item], Result], items: Sequence[Item]) -> tuple[list[Result], int]:
    """In another process: the results, and the Euler steps that they took."""
    steps: list[int] = []
    with progress.watch(steps.append):
        return [function(item) for item in items], sum(steps)


class Pool:
    """The filters release the GIL, so a number of workers means that many threads."""

    def __init__(self, workers: Workers) -> None:
        self._given = workers if hasattr(workers, "submit") else None
        if self._given is None:
            self.size = whole_number("workers", workers, 1)
        else:
            self.size = getattr(workers, "_max_workers", _ASSUMED_WORKERS)
        self.is_remote = not isinstance(workers, int | ThreadPoolExecutor)
        self._threads: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._threads is not None:
            # After Ctrl-C, do not wait for a thread that is compiling.
            self._threads.shutdown(wait=not isinstance(sys.exception(), KeyboardInterrupt))
            self._threads = None

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The results in order; or the error of the first in order to fail, whatever the timing."""
        if self._given is None and (self.size == 1 or len(items) < 2):
            return [function(item) for item in items]
        each = _BATCHES_PER_THREAD if self._given is None else _BATCHES_PER_WORKER
        count = min(len(items), self.size * each)
        batches = [
            items[k * len(items) // count : (k + 1) * len(items) // count] for k in range(count)
        ]
        is_abandoned = threading.Event()
        submit: Callable[[Sequence[Item]], Future[Any]]
        if isinstance(self._given, int | None):
            self._threads = self._threads or ThreadPoolExecutor(self.size)
            submit = partial(self._threads.submit, _watched(is_abandoned), function)
        else:
            submit = partial(self._given.submit, partial(_each, function))
        futures = [submit(batch) for batch in batches]
        results: list[Result] = []
        try:
            for future in futures:
                own, steps = future.result()
                results += own
                progress.report(steps)
        finally:
            is_abandoned.set()
            for future in futures:
                future.cancel()
        return results


def _watched(is_abandoned: threading.Event) -> Callable[..., tuple[list[Any], int]]:
    """A runner for threads, whose filters report to the caller's watcher and stop when it does."""
    context, pristine, lock = copy_context(), copy_context(), threading.Lock()

    def report(steps: int) -> None:
        if is_abandoned.is_set():
            raise CancelledError
        with lock:
            context.run(progress.report, steps)

    def run(function: Callable[[Item], object], items: Sequence[Item]) -> tuple[list[object], int]:
        with progress.watch(report):
            return [function(item) for item in items], 0

    return lambda *task: pristine.copy().run(run, *task)
