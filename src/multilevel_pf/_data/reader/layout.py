"""From rows of cells to a table: where the header is, and which rows are data."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..names import fold
from .cells import is_missing, is_number, is_spoilt_number, is_text, is_value, quoted
from .column import Column
from .notes import Note, doubt, remark
from .rows import SAMPLE_ROWS, Row
from .table import TYPED, Table

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def to_table(rows: list[Row], wanted: Sequence[str], separator: str) -> Table:
    """Find the header, helped by the column names the user asked for, and the data below it."""
    filled = [row for row in rows[:SAMPLE_ROWS] if any(row.cells)]
    if not filled:
        raise ValueError("the file is empty")
    if separator == TYPED:  # a sheet has no short rows, only empty cells
        widest = max(len(row.cells) for row in filled)
        rows = [Row(row.number, row.cells + [""] * (widest - len(row.cells))) for row in rows]
        filled = rows[:SAMPLE_ROWS]
    width, columns = _value_columns(filled)
    header = _header_naming(filled, wanted) or _likely_header(filled, width, columns)
    if header:
        top, notes = header.number, []
        names = [name.removeprefix("# ") for name in header.cells]
        body = [row for row in rows if row.number > top]
    else:
        top = _first_data_row(rows, width, columns)
        names, notes = [""] * width, [remark(f"no header: the data start in row {top}")]
        body = [row for row in rows if row.number >= top]
    if skipped := [row for row in filled if row.number < top]:
        text = f"skipped the text above row {top}, from {quoted(skipped[0].cells[0])}"
        notes.append(Note(text, is_guess=not all(map(_is_comment, skipped))))
    body = _without_disabled_rows([row for row in body if not _is_comment(row)], notes)
    while body and len(body[-1].cells) > 1 and not any(body[-1].cells):
        body.pop()
    if not body:
        raise ValueError("there are no rows of data below the header")
    if short := [row for row in body if any(names[len(row.cells) :]) and any(row.cells)]:
        notes.append(Note(f"row {short[0].number} is short: its last cells count as missing"))
    while len(names) > 1 and not names[-1] and not any(_cell(row, len(names) - 1) for row in body):
        names.pop()
    cells = zip(*(_fitted(row, len(names), separator) for row in body), strict=True)
    numbers = np.array([row.number for row in body])
    return Table(names, list(map(Column.of_cells, cells)), numbers, separator, notes)


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("# ") or (
        row.cells[0] == "#" and not any(map(is_value, row.cells))
    )


def _without_disabled_rows(rows: list[Row], notes: list[Note]) -> list[Row]:
    """Drop those with a # straight before their first cell, unless labels are written so."""
    marked = [row for row in rows if row.cells[0].startswith("#") and not is_missing(row.cells[0])]
    if not marked:
        return rows
    plain = {row.cells[0] for row in rows if not row.cells[0].startswith("#")} - {""}
    holds_values = bool(plain) and all(map(is_value, plain))
    dropped = set[int]()
    for row in marked:
        rest = row.cells[0].lstrip("#")
        if rest in plain or (holds_values and is_value(rest)):
            if not dropped:
                text = f"skipped the rows that start with #, from row {row.number}"
                notes.append(doubt(f"{text}; delete them, or write a space after the #"))
            dropped.add(row.number)
        elif not (is_spoilt_number(row.cells[0]) or any(map(is_value, row.cells))):
            dropped.add(row.number)
    return [row for row in rows if row.number not in dropped]


def _value_columns(rows: list[Row]) -> tuple[int, list[int]]:
    """The table's width and its columns of numbers or dates, judged from below any title."""
    lower = rows[len(rows) // 2 :]
    lower = [row for row in lower if any(map(is_value, row.cells))] or lower[-1:]
    counts = Counter(len(row.cells) for row in lower)
    width = max(counts, key=lambda length: (counts[length], length))
    columns = [
        index
        for index in range(width)
        if sum(is_value(_cell(row, index)) for row in lower)
        >= max(1, sum(is_text(_cell(row, index)) for row in lower))
    ]
    return width, columns or list(range(width))


def _header_naming(rows: list[Row], wanted: Sequence[str]) -> Row | None:
    names = {fold(name) for name in wanted if not is_number(name)}
    return next((row for row in rows if names and names <= set(map(fold, row.cells))), None)


def _likely_header(rows: list[Row], width: int, columns: list[int]) -> Row | None:
    """The last row of names above the first row of values."""
    if width > 1 and not rows[0].cells[0] and rows[1:] and rows[1].cells[0] in ("0", "1"):
        return rows[0]  # above a data frame's row labels; its names may be numbers
    candidates = []
    for row in rows:
        cells = [_cell(row, index) for index in columns]
        has_value = any(map(is_value, cells))
        if has_value and not any(map(is_text, cells)) and not any(row.cells[width:]):
            break
        has_name = any(is_text(cell) and not is_spoilt_number(cell) for cell in cells)
        if has_name and not has_value and (width == 1 or any(row.cells[1:])):
            candidates.append(row)
    if not candidates:
        return None
    if not any(is_value(cell) for row in rows for cell in row.cells):
        return candidates[0]
    header = candidates.pop()
    # Under a name, a word in the only column of values is a bad cell, not a second header.
    while candidates and candidates[-1].number == header.number - 1 and "y" not in header.cells:
        name = _cell(candidates[-1], columns[0])
        is_name = (
            len(columns) == 1 and len(name.split()) == 1 and not any(candidates[-1].cells[width:])
        )
        if not (is_name or (_is_comment(header) and not _is_comment(candidates[-1]))):
            break
        header = candidates.pop()
    return header


def _first_data_row(rows: list[Row], width: int, columns: list[int]) -> int:
    for row in rows:
        cells = [_cell(row, index) for index in columns]
        if any(map(is_value, cells)) and any(map(is_text, cells)):
            raise ValueError(
                f"row {row.number} mixes names and numbers ({quoted(', '.join(row.cells))}), so it "
                "is neither a header nor data; name the columns to read, or correct the row"
            )
        is_title = is_text(row.cells[0]) and not is_spoilt_number(row.cells[0])
        opens_file = width == 1 and row is rows[0]
        if (not is_title and (any(cells) or opens_file)) or any(cells[columns[0] == 0 :]):
            return row.number
    raise ValueError("there are no numbers in the file")


def _fitted(row: Row, width: int, separator: str) -> list[str]:
    """The row's cells, with empty ones added or removed at its end."""
    if len(row.cells) == width:
        return row.cells
    too_long = any(row.cells[width:])
    stray_text = not any(map(is_value, row.cells)) and not all(map(is_missing, row.cells))
    # Between spaces, nothing shows which of a short row's cells is the absent one.
    if too_long or (len(row.cells) < width and (stray_text or separator == " ")):
        is_split = too_long and separator == ","
        advice = "; decimal commas need quotation marks or semicolons" if is_split else ""
        raise ValueError(
            f"row {row.number} ({quoted(', '.join(row.cells))}) has {len(row.cells)} "
            f"cell(s), but the table has {width} column(s){advice}"
        )
    return (row.cells + [""] * width)[:width]


def refuse_rows_that_are_no_data(table: Table) -> None:
    """A first row of units of measure, and a last one of totals."""
    first, last = ([column.cell(row) for column in table.columns] for row in (0, -1))

    def count(index: int, cell: str) -> int:
        column = table.columns[index]
        return column.cells.count(cell) if column.kind == "O" else 0

    if set(first) - {""} == {"-"} and all(
        count(k, "-") <= (own == "-") for k, own in enumerate(first)
    ):
        problem = "could be a unit or a missing value; delete the row, or write NA"
        raise table.bad_cell(0, first.index("-"), problem)
    for index, cell in enumerate(last):
        if _SUMMARY.fullmatch(cell) and count(index, cell) == 1:
            raise table.bad_cell(-1, index, "marks a summary, not an observation; delete the row")
