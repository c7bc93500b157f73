"""A short message in place of the compiler's page."""

import linecache
import re
from pathlib import Path
from typing import Any

import numba

from ..kernels.state import shape_of

_ADVICE = "Use numbers, tuples, p.name, and scalar functions of math or NumPy."


def explain(
    functions: dict[str, Any], x: Any, y: Any, p: Any, files: set[str], failure: Exception
) -> str:
    """Find which of a model's functions does not compile, or returns the wrong shape, and why."""
    for role, function in functions.items():
        code = function.py_func.__code__
        start = _place(code.co_filename, code.co_firstlineno)
        arguments = (y, x, p) if role == "log_density" else (x, p)
        optional = len(function.py_func.__defaults__ or ())
        if not code.co_argcount - optional <= len(arguments) <= code.co_argcount:
            expected = "(y, x, p)" if role == "log_density" else "(x, p)"
            return f"{role} must take the arguments {expected}, at {start}"
        kinds = tuple(numba.typeof(argument) for argument in arguments)
        try:
            result = numba.typeof(function).get_call_type(function.typingctx, kinds, {}).return_type
        except Exception as error:
            text = _plain(error)
            advice = _ADVICE
            if role == "log_density" and isinstance(y, tuple):
                advice = f"Here y is a row of {len(y)} columns. {advice}"
            place = _last_place(text, files) or start
            return f"cannot compile {role}: {_reason(text, p)}, at {place}\n{advice}"
        if (wanted := _wanted_instead(role, shape_of(result), x)) is not None:
            return f"{role} must return {wanted}, but it returns {_describe(result)}, at {start}"
    return f"cannot compile the model: {_reason(_plain(failure), p)}"


def _wanted_instead(role: str, shape: tuple[int, ...] | None, x: Any) -> str | None:
    if role == "phi":
        return None if shape is not None and len(shape) <= 1 else "a number or a tuple of numbers"
    if role == "log_density":
        return None if shape == () else "one number"
    size = len(x) if isinstance(x, tuple) else 1
    most_axes = 2 if role == "diffusion" else 1
    if shape is not None and len(shape) <= most_axes and (shape or (1,))[0] == size:
        return None
    wanted = f"a tuple of {size} numbers" if isinstance(x, tuple) else "one number"
    if role == "diffusion" and isinstance(x, tuple):
        return f"{wanted} or of {size} equally long tuples"
    return f"{wanted}, like x0"


def _describe(kind: Any) -> str:
    shape = shape_of(kind)
    if shape is not None:
        return f"a tuple of shape {shape}" if shape else "one number"
    if isinstance(kind, numba.types.Optional | numba.types.NoneType):
        return "None"
    return "an array" if isinstance(kind, numba.types.Array) else str(kind)[:60]


def _plain(error: Exception) -> str:
    return re.sub(r"\x1b\[[0-9;]*m", "", str(error))


def _place(filename: str, line: int) -> str:
    text = linecache.getline(filename, line).strip()
    return f"line {line} of {Path(filename).name}" + (f": {text[:120]}" if text else "")


def _last_place(text: str, files: set[str]) -> str | None:
    """The innermost line of the user's that the compiler names, which it names first."""
    names = {Path(file).name: file for file in files}
    for file, line in re.findall(r'File "([^"]+)", line (\d+)', text):
        if Path(file).name in names:
            return _place(names[Path(file).name], int(line))
    return None


def _reason(text: str, p: Any) -> str:
    if unknown := re.search(r"Unknown attribute '(\w+)' of type Parameters", text):
        return f"there is no parameter {unknown[1]!r} (params has {', '.join(p._fields) or 'none'})"
    if unknown := re.search(r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'", text):
        return f"{unknown[2]}.{unknown[1]} is not available in compiled code"
    if unknown := re.search(r"Untyped global name '(\w+)'", text):
        return f"{unknown[1]} cannot be used in compiled code"
    if call := re.search(r"found for signature:\s+>>> (.+)", text):
        return f"there is no compiled {call[1][:120]}"
    lines = (line.strip() for line in text.splitlines())
    return next((line for line in lines if line and not line.startswith("Failed in")), "")[:160]
