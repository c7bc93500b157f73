"""From a file's bytes to rows of cells: the encoding and the separator."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from .cells import is_number, is_value
from .notes import Note

# The layout of a file is judged from this many rows at its top.
SAMPLE_ROWS = 200

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949)]
_CODE_PAGES += ["cp950", "mac-roman"]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, or one with a password",
    b"\x1f\x8b": "a gzip archive",
}
_SEPARATOR_HINT = re.compile(r"\A\"?sep=([,;|\t ])\"?(?=[\r\n])", re.IGNORECASE)
_INVISIBLE = "\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a"


class Row(NamedTuple):
    number: int  # from 1, as a spreadsheet counts
    cells: list[str]


def decode(data: bytes, names: Sequence[str]) -> tuple[str, list[Note]]:
    """The file's text, and notes on how it was read.

    Digits and separators are the same bytes in every code page, so a wrong guess cannot change a
    number. Only names can differ: the page that spells the most of `names` is the right one.
    """
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise ValueError(f"this is {kind}; save the data as plain CSV or .xlsx")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace"), []
    if data.count(0) > len(data) / 4:
        big_endian = data[0::2].count(0) > data[1::2].count(0)
        return data.decode("utf-16-be" if big_endian else "utf-16-le", errors="replace"), []
    try:
        return data.decode("utf-8"), []
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)

    def names_spelt(page: str) -> int:
        top = data[:65536].decode(page, errors="replace").casefold()
        return sum(name.strip().casefold() in top for name in names if not name.isascii())

    # A code page's bytes are seldom valid UTF-8, so mostly valid text is UTF-8 with stray bytes.
    beyond_ascii = re.findall(r"[^\x00-\x7f]", data[:65536].decode("utf-8", errors="replace"))
    is_mostly_valid = 2 * beyond_ascii.count("\N{REPLACEMENT CHARACTER}") < len(beyond_ascii)
    page = max(["utf-8"] * is_mostly_valid + _CODE_PAGES + ["utf-8"], key=names_spelt)
    reading = "its stray bytes are replaced" if page == "utf-8" else f"its text is read as {page}"
    note = Note(f"not valid UTF-8: {reading}")
    return data.decode(page, errors="replace"), [note]


def tidied(text: str) -> str:
    """Without invisible characters, and with one spelling of each accent."""
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return unicodedata.normalize("NFC", text)


def split(text: str) -> tuple[list[Row], str]:
    """The rows that are not blank lines, and the separator between their cells."""
    hint = _SEPARATOR_HINT.match(text)
    lines = [
        "\n" if not line.strip(" \r\n") or line.startswith("```") else line
        for line in io.StringIO(text[hint.end() :] if hint else text, newline=None)
    ]
    separator = hint[1] if hint else _find_separator(lines)
    rows, number = [], 0
    try:
        for number, cells in enumerate(_reader(lines, separator, strict=True), start=1):
            if cells:
                rows.append(Row(number, list(map(str.strip, cells))))
    except csv.Error as error:
        raise ValueError(
            f"row {number + 1} is not valid CSV ({error}); check its quotation marks"
        ) from None
    return rows, separator


def _reader(lines: list[str], separator: str, *, strict: bool) -> Iterator[list[str]]:
    if separator == " ":
        lines = [line.strip() for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves the most of the text as numbers and dates.

    `csv.Sniffer` goes by how regular a character is, so it takes decimal commas for separators.
    """
    sample = list(islice((line[:10_000] for line in lines if line.strip()), SAMPLE_ROWS))
    lower = sample[len(sample) // 2 :]

    def fit(separator: str) -> int:
        try:
            cells = [
                cell.strip() for row in _reader(sample, separator, strict=False) for cell in row
            ]
        except csv.Error:
            return 0
        return sum(len(cell) for cell in cells if is_value(cell))

    common = [
        mark for mark in "\t;|, " if 2 * sum(mark in line.strip(" ") for line in lower) > len(lower)
    ]
    separator = max(common, key=fit, default=",")
    if separator != ",":
        return separator if separator != " " or fit(" ") > fit(",") else ","
    # Lines like 1,5 are two columns, unless they stand under a single name.
    first = next((n for n, line in enumerate(sample) if is_number(line.strip())), 0)
    return ";" if first and "," not in sample[first - 1] and fit(";") > fit(",") else ","
