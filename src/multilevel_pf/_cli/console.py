"""Notes, warnings and errors on standard error, in the command's own words."""

import re
import shutil
import sys
import textwrap
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from warnings import WarningMessage

from .._support.doubts import one_of_each_kind
from .._support.printing import printable
from .._support.progress import watch

_QUIET_SECONDS, _PREPARING_SECONDS = 1.0, 4.0
# The library's messages name its arguments, and here the remedy is an option.
_AS_OPTIONS = {
    r"\w+=? \((--[\w-]+)(?: in a command)?\)": r"\1",
    r"exact_log_likelihood \(--method exact\)": "--method exact",
    r"raise rmse \(or, in Python, max_work\)": "raise --rmse or --max-work",
    r"raise particles and repeats": "raise --particles and --repeats",
    r"raise (particles|repeats|ess)\b": r"raise --\1",
    r"(?<= )max_work(?: =)?(?![\w.])|^max_work =": "--max-work",
    r"guided=True": "--guided",
    r"(?<= )level=(?!\w)": "--level",
    r"use interval\(\)": "use --profile",
    r"with with_params": "with --set",
    r"from this result's model": "with --params",
    r"(use|run) estimate\b": r"\1 mlpf loglik",
    r"use (posterior|smooth)\b": r"use mlpf \1",
    r"give (priors|a prior)\b(?! whose)": "give --prior",
    r"add it to the free parameters": "add it with --free",
    r"^free names": "--free names",
    r"^priors names": "--prior names",
}


def in_options(text: str) -> str:
    for pattern, replacement in _AS_OPTIONS.items():
        text = re.sub(pattern, replacement, text)
    return text


def say(kind: str, text: str) -> None:
    """One line, which a terminal gets broken between words."""
    line = f"mlpf: {kind}: {printable(text)}"
    if sys.stderr.isatty():
        width = min(shutil.get_terminal_size().columns, 100)
        line = textwrap.fill(
            line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    print(line, file=sys.stderr)


class Console:
    """Holds messages back until a run is under way, so that a refusal is the only message."""

    def __init__(self, caught: list[WarningMessage]) -> None:
        self.is_terminal = sys.stderr.isatty()
        self._caught = caught
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._shown: set[str] = set()

    def note(self, text: str) -> None:
        self._notes.append(in_options(text))

    def warn(self, text: str) -> None:
        self._warnings.append(in_options(text))

    def take_caught(self) -> list[str]:
        """The library's warnings since the last call."""
        texts = [str(warning.message) for warning in self._caught]
        del self._caught[: len(texts)]
        return texts

    def collect_warnings(self, prefix: str = "") -> None:
        for text in one_of_each_kind(("", text) for text in self.take_caught()):
            self.warn(prefix + text)

    @property
    def warnings(self) -> list[str]:
        self.collect_warnings()
        return list(dict.fromkeys(self._warnings))

    @contextmanager
    def running(self, prefix: str = "") -> Iterator[None]:
        """Around the library's work. If it is long, what is known so far is shown at its start."""
        # Compiling does not make a run long, except that a terminal's bar must follow the notes.
        start, is_under_way = time.monotonic() if self.is_terminal else None, threading.Event()
        preparing = "still preparing; the first filter after installing takes half a minute"
        timer = threading.Timer(_PREPARING_SECONDS, say, ("note", preparing))

        def on_steps(_: int) -> None:
            nonlocal start
            start = start or time.monotonic()
            timer.cancel()
            if not is_under_way.is_set() and time.monotonic() - start > _QUIET_SECONDS:
                is_under_way.set()
                self.collect_warnings(prefix)
                self.show()

        if self.is_terminal:
            timer.start()
        try:
            with watch(on_steps):
                yield
        finally:
            timer.cancel()
        self.collect_warnings(prefix)

    def show(self) -> None:
        """Print what has not been printed."""
        for kind, texts in (("note", self._notes), ("warning", self.warnings)):
            for text in texts:
                if text not in self._shown:
                    self._shown.add(text)
                    say(kind, text)
