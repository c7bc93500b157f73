"""A local run prints its progress, warnings and errors. Snakemake's log file keeps the rest."""

import logging
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # importing it before the rest of Snakemake is circular
    from snakemake.workflow import Workflow  # type: ignore[import-untyped]

_STEPS = 10
_SILENT_SECONDS = 30


class ProgressOnly(logging.Filter):
    """Passes the count of finished jobs at every tenth of the run, or after a silence."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock, self._step, self._shown_at = clock, -1, clock()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            return True
        if getattr(record, "event", None) != "progress":
            return False
        step, now = _STEPS * vars(record)["done"] // vars(record)["total"], self._clock()
        if step == self._step and now - self._shown_at < _SILENT_SECONDS:
            return False
        self._step, self._shown_at = step, now
        return True


def show_progress_only(workflow: "Workflow") -> None:
    """Snakemake's own `--quiet rules` hides a job's error too. `--verbose` shows everything."""
    if workflow.local_exec and not workflow.output_settings.verbose:
        for handler in workflow.logger_manager.logger.handlers:
            if handler.name == "DefaultStreamHandler":
                handler.addFilter(ProgressOnly())
