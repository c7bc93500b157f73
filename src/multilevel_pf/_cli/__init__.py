"""The `mlpf` command: it parses, calls the library and prints."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from .._support.printing import printable
from .console import Console, in_options
from .parser import build_parser

_BAD_INPUT = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    # Searching Numba's many objects for garbage, on import and at exit, would double the start-up.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = build_parser().parse_args(argv)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            console = Console(caught)
            module = f".commands.{arguments.command.replace('-', '_')}"
            import_module(module, __name__).run(arguments, console)
        sys.stdout.flush()
        console.show()
    except KeyboardInterrupt:
        with suppress(OSError, RuntimeError):
            sys.stdout.flush()
        print("\nmlpf: interrupted", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)  # a normal exit would wait for a thread that is compiling
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (ValueError, TypeError, OSError, MemoryError) as error:
        lines = (in_options(str(error)) or "out of memory").splitlines()
        print("mlpf: error:", "\n".join(map(printable, lines)), file=sys.stderr)
        return _BAD_INPUT
    return 0
