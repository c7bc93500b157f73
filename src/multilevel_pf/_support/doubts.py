"""The warning that a result may be wrong."""

import re
import sys
import warnings
from collections.abc import Iterable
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


def one_of_each_kind(doubts: Iterable[tuple[str, str]]) -> list[str]:
    """From (unit, doubt): the first of those that differ only in their numbers, with its unit."""
    kinds: dict[str, tuple[str, str, set[str]]] = {}
    for unit, doubt in doubts:
        kind = re.sub(r"[-+]?\d[\d.e+-]*", "", doubt)
        kinds.setdefault(kind, (unit, doubt, set()))[2].add(unit)
    return [
        f"{unit}{f' and {len(units) - 1} more' * (len(units) > 1)}: {doubt}" if unit else doubt
        for unit, doubt, units in kinds.values()
    ]
