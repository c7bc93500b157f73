"""A table from wherever it comes: a text file, a workbook or a DataFrame."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..._support.memory import check_bytes
from ..indexes import as_pandas
from .frames import table_of_frame
from .large import large_table
from .layout import refuse_rows_that_are_no_data, to_table
from .notes import Note
from .rows import decode, split, tidied
from .table import TYPED, Table
from .workbook import is_zip, read_sheet

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

# Of memory, while a table is read: by pandas, or row by row.
_BYTES_PER_BYTE, _BYTES_PER_BYTE_IN_ROWS, _BYTES_PER_CELL = 8, 40, 32


def title_of(argument: str, source: object) -> str:
    """What messages call it."""
    if isinstance(source, str | os.PathLike):
        return str(source)
    if not (hasattr(source, "iloc") or hasattr(source, "to_pandas")):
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
    labels: Sequence[str] = (),
    spelt: Sequence[str] = (),
    sheet: str | None = None,
) -> Iterator[Table]:
    """The block's errors name the source, and the table's notes go to `notes`.

    `wanted` are columns that it must have. `labels` are columns whose cells are names, even if they
    look like numbers. `spelt` are names that it may have, anywhere.
    """
    title, hint = title_of(argument, source), ""
    try:
        content = _content(Path(source)) if isinstance(source, str | os.PathLike) else None
        if content and is_zip(content):
            found = read_sheet(content, sheet)
            hint = found.hint and f"; {found.hint}"
            table = to_table(found.rows, wanted, TYPED)
            merged = [own for own in found.merged if own[0] < len(table.names)]
            table = replace(
                table, notes=[Note(found.hint)] * bool(hint) + table.notes, merged=merged
            )
        elif sheet is not None:
            raise ValueError("only an .xlsx workbook has sheets; leave sheet out")
        else:
            table = (
                _of_frame(source, argument)
                if content is None
                else _of_text(content, wanted, labels, spelt)
            )
        del content
        refuse_rows_that_are_no_data(table)
        yield table
    except OSError as error:
        raise ValueError(f"cannot read {title}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{title}: {error}{hint}") from None
    notes += [note._replace(text=f"{title}: {note.text}") for note in table.notes]


def _check_the_size(needed: int) -> None:
    check_bytes(needed, "reading it needs about", "keep fewer columns, or give arrays to mlpf.Data")


def _content(path: Path) -> bytes:
    _check_the_size(_BYTES_PER_BYTE * path.stat().st_size)
    return path.read_bytes()


def _of_text(
    content: bytes, wanted: Sequence[str], labels: Sequence[str], spelt: Sequence[str]
) -> Table:
    notes: list[Note] = []
    if not content.isascii() or b"\0" in content or b"\x1a" in content:
        text, notes = decode(content, [*wanted, *labels, *spelt])
        content = tidied(text).encode()
    if (table := large_table(content, wanted, labels)) is None:
        _check_the_size(_BYTES_PER_BYTE_IN_ROWS * len(content))
        rows, separator = split(content.decode())
        table = to_table(rows, wanted, separator)
    return replace(table, notes=notes + table.notes)


def _of_frame(source: Any, argument: str) -> Table:
    frame = as_pandas(source)
    _check_the_size(_BYTES_PER_CELL * frame.size)
    return table_of_frame(frame, is_indexed_by_time=argument != "path")
