"""The rows of an .xlsx workbook, by openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from ..names import fold
from .cells import as_cell, quoted
from .rows import Row

MOST_BYTES = 2**28  # unpacked: about a million rows of five columns
_MOST_ROWS, _MOST_CELLS = 2**20, 2**24
# A formula's cell, whether it says that it gives text, and its result.
_FORMULA = re.compile(
    rb'<c r="(\w+)"(?:( t="str")|[^<>])*>(?:<f[^<>]*/>|<f[^<>]*>[^<]*</f>)'
    rb"(?:<v ?/>|<v>([^<]*)</v>)?</c>"
)
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_LITERALS = re.compile(r'"[^"]*"|\[[^]]*]|\\.')  # in a number's format


def is_zip(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


class Sheet(NamedTuple):
    rows: list[Row]
    merged: list[tuple[int, int, int]]  # as in `Table`
    hint: str  # that there are other sheets, if none was chosen


def read_sheet(content: bytes, name: str | None) -> Sheet:
    """That of this name; or else the first visible one that is not empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and the like
            _check_the_archive(archive)
            return _sheet(archive, content, name)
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


def _check_the_formulas(sheet: bytes, is_marked_stale: bool) -> None:
    """A program that calculates nothing stores no results, or stores zeros marked as stale."""
    formulas = _FORMULA.findall(sheet) if b"<f" in sheet else []
    are_zeros = is_marked_stale and all(result in (b"0", b"") for _, _, result in formulas)
    for cell, is_text, result in formulas:
        if are_zeros or not (result or is_text):
            raise _Refused(
                f"cell {cell.decode()} has a formula that was never calculated; open the "
                "workbook in a spreadsheet program, and save it again"
            )


def _sheet(archive: zipfile.ZipFile, content: bytes, name: str | None) -> Sheet:
    import openpyxl
    from openpyxl.utils import column_index_from_string

    if b"purl.oclc.org/ooxml" in (settings := archive.read("xl/workbook.xml")):
        raise _Refused("this is a Strict Open XML workbook; save it as an ordinary Excel workbook")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets: list[Any] = [each for each in book.worksheets if each.sheet_state == "visible"]
    if name is not None:
        sheets = [each for each in book.worksheets if fold(each.title) == fold(name)][:1]
        if not sheets:
            listing = ", ".join(quoted(each.title) for each in book.worksheets)
            raise _Refused(f"no sheet {quoted(name)}; the sheets are {listing}")
    for place, sheet in enumerate(sheets, start=1):
        text = archive.read(sheet._worksheet_path)
        _check_the_formulas(text, bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings)))
        if rows := list(_rows(sheet)):
            merged = [
                (column_index_from_string(letters.decode()) - 1, int(first), int(last))
                for letters, first, last in _MERGED.findall(text)
            ]
            others = ", ".join(
                quoted(own.title) for own in sheets[place:] if next(_rows(own), None)
            )
            hint = f"only the sheet {quoted(sheet.title)} is read, and not {others}; choose one "
            return Sheet(rows, merged, others and hint + "with sheet= (--sheet in a command)")
    return Sheet([], [], "")


def _as_text(cell: Any) -> str:
    """Past 24 hours, a time whose format has no date comes as a date in the epoch's first days."""
    if isinstance(value := cell.value, datetime) and value.year < 1905:
        from openpyxl.utils.datetime import to_excel

        if not re.search("[dy]", _LITERALS.sub("", cell.number_format), re.IGNORECASE):
            days = int(to_excel(value, cell.parent.parent.epoch))
            return f"{24 * days + value.hour}:{value.time().isoformat()[3:]}"
    return as_cell(value)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # which a file may misstate
    count = 0
    for number, values in enumerate(sheet.iter_rows(), start=1):
        count += len(values)
        if number > _MOST_ROWS or count > _MOST_CELLS:
            raise _Refused(
                f"the sheet is past the limit of {_MOST_ROWS:,} rows and {_MOST_CELLS:,} cells; "
                "delete stray cells, or save the data as CSV"
            )
        if any(cells := list(map(_as_text, values))):
            while not cells[-1]:
                cells.pop()
            yield Row(number, cells)
