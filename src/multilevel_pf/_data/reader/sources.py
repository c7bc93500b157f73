"""A table from wherever it comes: a text file, a workbook or a DataFrame."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..._support.memory import check_bytes
from ..names import may_be_time
from .cells import as_cell
from .notes import Note
from .rows import Row, decode, split
from .table import TYPED, Table, to_table
from .workbook import is_zip, workbook_rows

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_BYTES_PER_BYTE, _BYTES_PER_CELL = 40, 150  # of memory, while a table is read


def title_of(argument: str, source: object) -> str:
    """What messages call it."""
    if isinstance(source, str | os.PathLike):
        return str(source)
    if not hasattr(source, "iloc"):
        raise TypeError(
            f"{argument} must be a file's path or a DataFrame, not {type(source).__name__}; give "
            "arrays to mlpf.Data, and the names of covariates to covariate_columns"
        )
    return "the DataFrame" if argument == "path" else f"the DataFrame of {argument}"


@contextmanager
def opened(
    argument: str,
    source: Source,
    wanted: Sequence[str],
    notes: list[Note],
    spelt: Sequence[str] = (),
) -> Iterator[Table]:
    """The block's errors name the source, and the table's notes go to `notes`.

    `wanted` are columns that it must have. `spelt` are names that it may have, anywhere.
    """
    title = title_of(argument, source)
    try:
        if isinstance(source, str | os.PathLike):
            table = _of_file(Path(source), wanted, spelt)
        else:
            table = _of_frame(source, is_indexed_by_time=argument != "path")
        yield table
    except OSError as error:
        raise ValueError(f"cannot read {title}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{title}: {error}") from None
    notes += [note._replace(text=f"{title}: {note.text}") for note in table.notes]


def _check_the_size(needed: int) -> None:
    check_bytes(needed, "reading it needs about", "keep fewer columns, or give arrays to mlpf.Data")


def _of_file(path: Path, wanted: Sequence[str], spelt: Sequence[str]) -> Table:
    _check_the_size(_BYTES_PER_BYTE * path.stat().st_size)
    content = path.read_bytes()
    if is_zip(content):
        (rows, notes), separator = workbook_rows(content), TYPED
    else:
        text, notes = decode(content, [*wanted, *spelt])
        rows, separator = split(text)
    table = to_table(rows, wanted, separator)
    return replace(table, notes=notes + table.notes)


def _of_frame(frame: Any, is_indexed_by_time: bool) -> Table:
    """An index becomes the first columns, unless it only numbers the rows."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if not frame.size and not (len(frame) and is_indexed_by_time):
        raise ValueError("it is empty")
    _check_the_size(_BYTES_PER_CELL * frame.size)
    index, names = frame.index, [str(name).strip() for name in frame.columns]
    columns = [_cells(frame.iloc[:, k]) for k in range(len(names))]
    is_dated = index.dtype.kind in "mM" or hasattr(index, "to_timestamp")
    is_numbered = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    has_times = any(map(may_be_time, names))
    is_numeric_time = not has_times and (
        index.dtype.kind == "f" or (is_indexed_by_time and not is_numbered)
    )
    first_names, first_columns = [], []
    for level, name in enumerate(index.names):
        is_time = index.nlevels == 1 and (is_dated or is_numeric_time)
        if (name is not None or is_time) and str(name) not in names:
            first_names.append("index" if name is None else str(name))
            first_columns.append(_cells(index.get_level_values(level).to_series()))
    cells = zip(*first_columns, *columns, strict=True)
    rows = [Row(number, list(each)) for number, each in enumerate(cells, start=1)]
    is_timed = len(first_names) == 1 and (is_dated or (is_indexed_by_time and not has_times))
    return Table(first_names + names, rows, TYPED, [], 0 if is_timed else None)


def _cells(column: Any) -> list[str]:
    if hasattr(column.dtype, "freq"):  # periods
        column = column.dt.to_timestamp()
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if is_missing else as_cell(value) for value, is_missing in pairs]
