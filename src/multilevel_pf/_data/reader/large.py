"""A large text file, by pandas's parser, once its first rows have shown its layout.

That parser does not tell which rows were blank, short or commented out. So it is used only if every
row below the header is an ordinary one. Any other file is split into rows by `rows.split`.
"""

import io
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..names import fold
from .cells import MISSING, evident_decimal_mark, is_missing, is_number
from .column import MANY_ROWS, Column
from .layout import to_table
from .rows import SAMPLE_ROWS, split
from .table import Table

_MISSING = sorted(
    {form(text) for text in MISSING for form in (str, str.upper, str.title)} | {"NaN"}
)
_HEAD_BYTES = 2**22


def _has_stray_quotes(content: bytes, separator: str) -> bool:
    """Whether anything but a cell's end, or another quotation mark, follows a closing one."""
    if b'"' not in content:
        return False
    letters = np.frombuffer(content, np.uint8)
    quotes = np.flatnonzero(letters == ord('"'))
    following = letters[np.minimum(quotes[1::2] + 1, len(letters) - 1)]
    return len(quotes) % 2 == 1 or not np.isin(following, list(f'{separator}\r\n"'.encode())).all()


def _is_numeric(column: Column) -> bool:
    """As far as the first rows show. Whole numbers such as 007 may be labels, and so stay text."""
    cells = [cell for cell in column.texts.distinct if not is_missing(cell)]
    is_padded = any(cell[0] == "0" and len(cell) > 1 and cell.isdecimal() for cell in cells)
    return all(map(is_number, cells)) and not is_padded


def _parsed(content: bytes, head: Table, count: int, texts: list[int], **options: Any) -> Any:
    """The columns `texts` stay as they are written."""
    import pandas as pd

    # Between spaces no cell is empty, so an empty one shows a short row.
    missing = [text for text in _MISSING if text or head.separator != " "]
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # it is not exact by default
        options["float_precision"] = "round_trip"
    options["na_values"] = {k: missing for k in range(len(head.names)) if k not in texts}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        return pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if head.separator == " " else head.separator,
            header=None,
            skiprows=int(head.numbers[0]) - 1,
            nrows=count,
            dtype=dict.fromkeys(texts, object),
            keep_default_na=False,
            skipinitialspace=True,
            **options,
        )


def _is_regular(table: Table, separators: int) -> bool:
    """`separators` is their number in the rows. Too few show a short row."""
    texts = [column for column in table.columns if column.kind == "O"]
    first = table.columns[0]
    if first in texts and "\n#" in "\n" + "\n".join(first.texts.distinct):
        return False
    if table.separator == " ":
        return not any(column.is_blank.any() for column in texts)
    extra = separators - len(table) * (len(table.columns) - 1)
    for column in texts if extra else ():
        extra -= column.texts.each(lambda cell: cell.count(table.separator), int).sum()
    return not extra and (len(table.columns) == 1 or not len(table.empty_rows))


def large_table(content: bytes, wanted: Sequence[str], labels: Sequence[str]) -> Table | None:
    """From UTF-8. The columns `labels` stay text. None if the file is small, or not regular."""
    lines = content[:_HEAD_BYTES].split(b"\n", 2 * SAMPLE_ROWS)[:-1]
    if len(content) < 20 * MANY_ROWS or b"\0" in content:
        return None
    try:
        rows, separator = split(b"\n".join(lines).decode())
        head = to_table(rows, wanted, separator)
    except ValueError:
        return None
    # Rows of bare separators at the end are no data.
    tail = content[-_HEAD_BYTES:]
    end = content.find(
        b"\n", len(content) - len(tail) + len(tail.rstrip(f"{separator}\r\n ".encode()))
    )
    start = sum(len(line) + 1 for line in lines[: head.numbers[0] - 1])
    end = end % (len(content) + 1)
    count = content.count(b"\n", start, end) + 1
    marks = {evident_decimal_mark(column.texts.distinct) for column in head.columns} - {None}
    is_unsure = (
        len(marks) > 1
        or (not marks and separator == ";")
        or ("," in marks and len(head.names) == 1)
    )
    is_whole = head.numbers[-1] == len(lines) == head.numbers[0] + len(head) - 1
    if is_unsure or not is_whole or _has_stray_quotes(content, separator):
        return None
    texts = [
        k
        for k, (name, column) in enumerate(zip(head.names, head.columns, strict=True))
        if fold(name) in map(fold, labels) or str(k + 1) in labels or not _is_numeric(column)
    ]
    try:
        frame = _parsed(content, head, count, texts, decimal=marks.pop() if marks else ".")
        if spoilt := [k for k in frame if k not in texts and frame[k].dtype.kind not in "fiu"]:
            frame[spoilt] = _parsed(content, head, count, spoilt, usecols=spoilt)
    except ValueError:  # a long row
        return None
    if frame.shape != (count, len(head.names)):
        return None
    columns = [Column(frame[k].to_numpy()) for k in frame]
    table = replace(head, columns=columns, numbers=head.numbers[0] + np.arange(count))
    return table if _is_regular(table, content.count(separator.encode(), start, end)) else None
