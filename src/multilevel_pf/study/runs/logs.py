"""A rule's log file."""

import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import TextIO


@contextmanager
def logged(path: str) -> Iterator[TextIO]:
    """Record the block's time or its traceback and, in a process of its own, what it prints."""
    started = time.perf_counter()
    with open(path, "w", encoding="utf-8") as log, ExitStack() as stack:
        # The standard streams belong to the process, which a job in a thread shares with others.
        if threading.current_thread() is threading.main_thread():
            stack.enter_context(redirect_stdout(log))
            stack.enter_context(redirect_stderr(log))
        try:
            yield log
        except BaseException:
            traceback.print_exc(file=log)
            raise
        print(f"finished in {time.perf_counter() - started:.3f} s", file=log)
