"""Results as JSON, tables, CSV and plots."""

import csv
import json
import math
import os
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import numpy as np

from .._data.reader.cells import is_number
from .._support.files import atomic_write
from .._support.printing import printable

if TYPE_CHECKING:
    import pandas as pd

    from .._plots.style import Panels

# Where a cell could begin, in a spreadsheet that splits on commas or on semicolons.
_FORMULA_START = re.compile(r'(?:^|;)(?=[\s"]*[-+=@\uff0b\uff0d\uff1d\uff20])')
_PLOT_FORMATS = (".png", ".pdf", ".svg")

RESULT_FORMAT = 1  # of every JSON object that a command writes


def write_json(result: Mapping[str, object], path: str | None = None) -> None:
    """JSON has no infinity or NaN, so those are null."""

    def finite(value: object) -> object:
        if isinstance(value, Mapping):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    text = json.dumps(finite({"format": RESULT_FORMAT, **result}), indent=2, allow_nan=False)
    _write(path, lambda file: print(text, file=file))


def print_fields(fields: Mapping[str, object]) -> None:
    print_table((name, str(value)) for name, value in fields.items() if value is not None)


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


def write_frame(table: "pd.DataFrame", path: str | None) -> None:
    """Dates are written in ISO form, without a clock if all are at midnight."""
    columns = {
        str(name): (own.astype(str) if own.dtype.kind == "M" else own).to_numpy()
        for name, own in table.items()
    }
    write_csv(columns, path)


def write_csv(columns: Mapping[str, np.ndarray], path: str | None) -> None:
    def write(file: TextIO) -> None:
        cells = [
            map(_inert, column.tolist()) if column.dtype.kind in "OUT" else column.tolist()
            for column in columns.values()
        ]
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, columns))
        writer.writerows(zip(*cells, strict=True))

    _write(path, write)


def _inert(text: str) -> str:
    """A name from the user's file, which a spreadsheet must not take for a formula."""
    text = printable(text)
    return text if is_number(text) else _FORMULA_START.sub(r"\g<0>'", text)


def save_plot(draw: "Callable[[], Panels]", path: str | None, title: str) -> None:
    if path is None:
        return
    import matplotlib

    matplotlib.use("agg")  # a file needs no window, and a cluster's node has none
    from matplotlib import pyplot

    from .._plots.style import AS_TEXT, save

    draw()
    figure = pyplot.gcf()
    figure.suptitle(textwrap.fill(printable(title), 80, max_lines=3, placeholder="..."), **AS_TEXT)
    try:
        save(figure, path)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
    pyplot.close(figure)


def _write(path: str | None, write: Callable[[TextIO], None]) -> None:
    """To the file. If there is none, or it fails, as on a full disk, then to standard output."""
    if path is None or _is_standard_output(path):
        return write(sys.stdout)
    try:
        with atomic_write(path) as target, target.open("w", encoding="utf-8", newline="") as file:
            write(file)
    except OSError as error:
        write(sys.stdout)
        raise ValueError(
            f"cannot write {path}: {error.strerror}; the result went to standard output instead"
        ) from None


def _is_standard_output(path: str) -> bool:
    """If that goes to a file, replacing the file would lose all else that is printed there."""
    try:
        return os.path.samestat(os.stat(path), os.fstat(sys.stdout.fileno()))
    except OSError:
        return False


def check_destinations(
    files: Sequence[str | None], plot: str | None, inputs: Sequence[Path]
) -> None:
    """Refuse before the work what could not be saved after it."""
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot {plot} must end in one of {', '.join(_PLOT_FORMATS)}")
    taken = {path.resolve() for path in inputs}
    for path in (path for path in (*files, plot) if path is not None):
        target = Path(path).resolve()
        if target in taken:
            raise ValueError(f"cannot write {path}: this command already uses that file")
        if target.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        folder = next(parent for parent in target.parents if parent.exists())
        if not Path(path).exists() and not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise ValueError(f"cannot write {path}: {folder} is not a writable folder")
        taken.add(target)
