"""How a result prints: a line, a short table, and any doubts. In a notebook the table is HTML."""

import html
import textwrap
import unicodedata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _SHOWN_ROWS, _MOST_COLUMNS, _WIDTH = 24, 10, 8, 100
_ACTIVE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that a name cannot act on a terminal."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in _ACTIVE else character
        for character in text
    )


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class Printed:
    _is_shown_whole = False  # or else a long table loses its middle

    def _heading(self) -> str:
        raise NotImplementedError

    def _table(self) -> "pd.DataFrame | None":
        return None

    def _notes(self) -> list[str]:
        return [f"Doubt: {doubt}" for doubt in getattr(self, "doubts", ())]

    def _shown_table(self, as_html: bool) -> list[str]:
        if (frame := self._table()) is None:
            return []
        write = frame.to_html if as_html else frame.to_string
        rows = _SHOWN_ROWS if len(frame) > _MOST_ROWS and not self._is_shown_whole else None
        return [write(float_format=_number, max_rows=rows, max_cols=_MOST_COLUMNS)]

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, _WIDTH) for note in self._notes()]
        return "\n".join([self._heading(), *self._shown_table(False), *notes])

    def _repr_html_(self) -> str:
        texts = map(html.escape, [self._heading(), *self._notes()])
        heading, *notes = ("<p>" + text.replace("\n", "<br>") + "</p>" for text in texts)
        return "".join([heading, *self._shown_table(True), *notes])
