"""Running jobs as threads of the workflow's process."""

import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ParamSpec

from threadpoolctl import threadpool_limits

from ..._support.progress import watch
from .logs import logged

if TYPE_CHECKING:  # importing it before the rest of Snakemake is circular
    from snakemake.workflow import Workflow  # type: ignore[import-untyped]

_DEFAULT_LIMIT = 100, 1  # Snakemake's: jobs, in so many seconds
_P = ParamSpec("_P")
_interrupted = threading.Event()


def share_process() -> None:
    """Keep each job to one core, and let Ctrl-C, which only the main thread gets, stop them all."""
    threadpool_limits(1)
    # A filter needs the GIL for a moment every 10 ms, and would wait 5 ms behind a Python job.
    sys.setswitchinterval(2e-4)

    def interrupt(*_: object) -> None:
        _interrupted.set()
        raise KeyboardInterrupt

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, interrupt)


def lift_default_rate_limit(workflow: "Workflow") -> None:
    """Let the scheduler of a local run sleep until a job ends.

    Under a limit on jobs a second, each finished job leaves Snakemake a timer that wakes it every
    second for good. A few hundred of them take 40% of a core. No flag turns the limit off.
    """
    limiter = getattr(workflow.scheduler, "job_rate_limiter", None)
    if workflow.local_exec and limiter and (limiter.max_jobs, limiter.timespan) == _DEFAULT_LIMIT:
        workflow.scheduler.job_rate_limiter = None


def run_job(
    log: Sequence[str], work: Callable[_P, str], /, *args: _P.args, **kwargs: _P.kwargs
) -> None:
    """Call `work`, and log the summary that it returns."""
    with logged(log[0]) as file, watch(_stop_if_interrupted):
        print(work(*args, **kwargs), file=file)


def _stop_if_interrupted(_steps: int) -> None:
    if _interrupted.is_set():
        raise InterruptedError("the workflow was interrupted")
