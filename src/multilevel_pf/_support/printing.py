"""How a result prints: a line, a short table, and any doubts. In a notebook the table is HTML."""

import html
import textwrap
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _SHOWN_ROWS = 24, 10


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


class Printed:
    doubts: tuple[str, ...] = ()

    def _heading(self) -> str:
        raise NotImplementedError

    def _table(self) -> "pd.DataFrame":
        raise NotImplementedError

    def __repr__(self) -> str:
        table = self._table().to_string(
            float_format=_number, max_rows=_MOST_ROWS, min_rows=_SHOWN_ROWS, max_cols=10
        )
        doubts = [textwrap.fill(f"Doubt: {doubt}", 100) for doubt in self.doubts]
        return "\n".join([self._heading(), table, *doubts])

    def _repr_html_(self) -> str:
        frame = self._table()
        table = frame.to_html(
            float_format=_number,
            max_rows=_SHOWN_ROWS if len(frame) > _MOST_ROWS else None,
            max_cols=10,
        )
        doubts = "".join(f"<p>Doubt: {html.escape(doubt)}</p>" for doubt in self.doubts)
        return f"<p>{html.escape(self._heading())}</p>{table}{doubts}"
