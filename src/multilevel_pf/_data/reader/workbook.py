"""The rows of an .xlsx workbook, by openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from .cells import as_cell, quoted
from .notes import Note
from .rows import Row

MOST_BYTES = 2**28  # unpacked: about a million rows of five columns
_MOST_ROWS, _MOST_CELLS = 2**20, 2**24
# Only a formula that gives text, and says so, may have an empty result.
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?:(?! t="str")[^<>])*>(?:<f[^<>]*/>|<f[^<>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def is_zip(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def workbook_rows(content: bytes) -> tuple[list[Row], list[Note]]:
    """Of the first visible sheet that is not empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and the like
            _check_the_archive(archive)
            return _first_sheet(archive, content)
    except _Refused:
        raise
    except Exception as error:  # the parsers' failures have no common class
        raise ValueError(
            f"the workbook is damaged ({quoted(str(error))}); open it and save it again, or as CSV"
        ) from None


class _Refused(ValueError):
    pass


def _check_the_archive(archive: zipfile.ZipFile) -> None:
    """zipfile never unpacks more than these sizes say."""
    if "xl/workbook.xml" not in archive.namelist():
        raise _Refused(
            "this is a zip archive, but no .xlsx workbook; save the data as CSV or .xlsx"
        )
    if (size := sum(each.file_size for each in archive.infolist())) > MOST_BYTES:
        raise _Refused(
            f"the workbook unpacks to {size / 2**20:.0f} MiB, past the limit of "
            f"{MOST_BYTES // 2**20} MiB; save the data as CSV"
        )


def _first_sheet(archive: zipfile.ZipFile, content: bytes) -> tuple[list[Row], list[Note]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    visible: list[Any] = [each for each in book.worksheets if each.sheet_state == "visible"]
    for sheet in visible:
        if found := _UNCALCULATED.search(archive.read(sheet._worksheet_path)):
            raise _Refused(
                f"cell {found[1].decode()} has a formula that was never calculated; open the "
                "workbook in a spreadsheet program, and save it again"
            )
        if rows := list(_rows(sheet)):
            others = visible[visible.index(sheet) + 1 :]
            text = f"only the sheet {quoted(sheet.title)} is read; for another, give "
            text += "pd.read_excel(path, sheet_name=...), or save it as CSV"
            return rows, [Note(text)] * any(next(_rows(each), None) for each in others)
    return [], []


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # which a file may misstate
    count = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        count += len(values)
        if number > _MOST_ROWS or count > _MOST_CELLS:
            raise _Refused(
                f"the sheet is past the limit of {_MOST_ROWS:,} rows and {_MOST_CELLS:,} cells; "
                "delete stray cells, or save the data as CSV"
            )
        if any(cells := list(map(as_cell, values))):
            while not cells[-1]:
                cells.pop()
            yield Row(number, cells)
