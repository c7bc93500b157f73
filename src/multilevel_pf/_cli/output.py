"""Results as JSON, tables and CSV."""

import csv
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from .._support.files import atomic_write
from .console import printable

_PLOT_FORMATS = (".png", ".pdf", ".svg")


def print_json(result: Mapping[str, Any]) -> None:
    """JSON has no infinity or NaN, so those are null."""

    def finite(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(finite(result), indent=2, allow_nan=False))


def print_table(rows: Iterable[Sequence[str]], align_right: bool = False) -> None:
    """Aligned columns. The first is always on the left."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pad = str.rjust if align_right else str.ljust
    for first, *others in cells:
        print("  ".join([first.ljust(widths[0]), *map(pad, others, widths[1:])]).rstrip())


def rounded(value: float, std_error: float) -> str:
    """The value to the second digit of its standard error, or to six decimals if it has none."""
    if math.isnan(value):
        return "-"
    places = 1 - math.floor(math.log10(std_error)) if 0 < std_error < math.inf else 6
    return f"{value:.{min(max(places, 0), 12)}f}" if abs(value) < 1e12 else f"{value:.6g}"


def components(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """One column `name` from an (n,) array; `name1`, `name2`, ... from an (n, k) one."""
    if values.ndim == 1:
        return {name: values}
    return {f"{name}{number}": column for number, column in enumerate(values.T, start=1)}


def write_csv(columns: Mapping[str, Any], path: str | None) -> None:
    """Only numbers, dates and our own names go in, so no cell can be a spreadsheet formula."""

    def write(file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(np.asarray(c).tolist() for c in columns.values()), strict=True))

    if path is None:
        write(sys.stdout)
        return
    with writing(path) as target, target.open("w", encoding="utf-8", newline="") as file:
        write(file)


@contextmanager
def writing(path: str) -> Iterator[Path]:
    """The file to write to. A pipe or a device is written in place, since it cannot be replaced."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            yield target
        else:
            with atomic_write(target.resolve()) as temporary:
                yield temporary
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None


def check_destinations(*, output: str | None, plot: str | None, inputs: Sequence[Path]) -> None:
    """Refuse before the work what could not be saved after it."""
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot {plot} must end in one of {', '.join(_PLOT_FORMATS)}")
    taken = {path.resolve() for path in inputs}
    for path in (path for path in (output, plot) if path is not None):
        target = Path(path).resolve()
        if target in taken:
            raise ValueError(f"cannot write {path}: this command already uses that file")
        if target.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        folder = next(parent for parent in target.parents if parent.exists())
        if not Path(path).exists() and not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise ValueError(f"cannot write {path}: {folder} is not a writable folder")
        taken.add(target)
