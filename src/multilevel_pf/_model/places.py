"""Where in a user's source something is written, for an error's message."""

import linecache
import traceback
from functools import partial
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parents[1])


def place(filename: str, line: int) -> str:
    text = linecache.getline(filename, line).strip()
    return f"line {line} of {Path(filename).name}" + (f": {text[:120]}" if text else "")


def place_of(error: BaseException) -> str:
    """The user's line that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if "site-packages" not in f.filename and _PACKAGE not in f.filename]
    last = (own or frames)[-1]
    return place(last.filename, last.lineno or 0)


def place_in(function: Any, *words: str) -> str:
    """The first of the function's lines that has the most of these words."""
    while isinstance(function, partial):
        function = function.func
    if (code := getattr(function, "__code__", None)) is None:
        return repr(function)
    last = max((end or 0 for _, end, _, _ in code.co_positions()), default=0)
    lines = range(code.co_firstlineno, max(last, code.co_firstlineno) + 1)
    counts = [sum(word in linecache.getline(code.co_filename, k) for word in words) for k in lines]
    return place(code.co_filename, lines[counts.index(max(counts))])


def as_key(name: object) -> tuple[str, ...]:
    """The ways in which a dictionary's key may be written."""
    return f'"{name}"', f"'{name}'", f"{name}="
