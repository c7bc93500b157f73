"""Work on several cores, with a progress bar, that stops when asked to."""

import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from .._support.progress import watch
from .console import Console

Result = TypeVar("Result")

_TICK_SECONDS = 0.1
_QUIET_SECONDS = 1.0


def core_count(requested: int | None) -> int:
    if requested:
        return requested
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))  # a cluster job may own fewer than the machine has
    return os.cpu_count() or 1


def run_tasks(
    tasks: Sequence[Callable[[], Result]], console: Console, *, cores: int | None, steps: int | None
) -> list[Result]:
    """The tasks' results in order; or the error of the first in order to fail, whatever the timing.

    The filters release the GIL, so threads are enough. The calling thread only waits, which
    keeps it free for Ctrl-C even while a model compiles. `steps` is the work in Euler steps.
    """
    progress = _Progress(console, steps)

    def watched(number: int) -> Result:
        # The first task compiles alone: the others would each repeat a compilation that fails.
        if number:
            progress.under_way.wait()
            progress.advance(0)
        with watch(progress.advance):
            result = tasks[number]()
        progress.under_way.set()
        return result

    pool = ThreadPoolExecutor(core_count(cores))
    try:
        futures = [pool.submit(watched, number) for number in range(len(tasks))]
        for future in futures:
            while not wait([future], _TICK_SECONDS).done:
                progress.show()
            future.result()
            progress.show()
        return [future.result() for future in futures]
    finally:
        progress.stop()
        pool.shutdown(wait=not isinstance(sys.exception(), KeyboardInterrupt), cancel_futures=True)


class _Progress:
    def __init__(self, console: Console, total: int | None) -> None:
        self._console, self._total = console, total
        self._start = time.monotonic()
        self._lock = threading.Lock()
        self._done = 0
        self._stopped = False
        self._bar: Any = None
        self.under_way = threading.Event()

    def advance(self, steps: int) -> None:
        if self._stopped:
            raise CancelledError
        with self._lock:
            self._done += steps
        self.under_way.set()

    def show(self) -> None:
        if time.monotonic() - self._start < _QUIET_SECONDS:
            return
        if self._bar is None and (self._done or sys.stderr.isatty()):
            self._console.show_notes()
        if self._bar is None and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, unit=" steps", unit_scale=True, leave=False)
        if self._bar is not None:
            self._bar.set_description("running" if self._done else "preparing", refresh=False)
            self._bar.update(self._done - self._bar.n)

    def stop(self) -> None:
        self._stopped = True
        self.under_way.set()
        if self._bar is not None:
            self._bar.close()
