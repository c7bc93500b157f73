"""The warning that a result may be wrong."""

import sys
import warnings
from contextlib import nullcontext
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class DoubtWarning(RuntimeWarning):
    """A result may be wrong, or rests on a guess. The message has the cause and a remedy.

    Examples:
        To make every doubt an error:

        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", mlpf.DoubtWarning)
        ...     run = mlpf.particle_filter(mlpf.models.ou(), [0.1], level=0, particles=100)
    """


def warn(*messages: str) -> None:
    """Warn of each distinct message, on behalf of the first caller outside the package."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    # While Numba compiles, in any thread, it takes every thread's warnings for its own.
    locks = sys.modules.get("numba.core.compiler_lock")
    for message in dict.fromkeys(messages):
        with locks.global_compiler_lock if locks else nullcontext():
            warnings.warn(message, DoubtWarning, stacklevel=depth)
