"""One column of a table. Numbers, dates and durations keep their type, and the rest is text."""

from collections.abc import Callable, Sequence
from datetime import UTC, tzinfo
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .cells import as_cell

MANY_ROWS = 20_000  # from here on, pandas repays the time that it takes to load


class Texts(NamedTuple):
    """Cells as text. Most columns repeat themselves, so each distinct one is looked at once."""

    codes: np.ndarray  # for each row, its place in `distinct`
    distinct: list[str]  # in the order of their first rows

    def each(self, function: Callable[[str], Any], kind: type = bool) -> np.ndarray:
        """Its value for each row."""
        return np.array(list(map(function, self.distinct)), kind)[self.codes]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))


def _factorised(items: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    if len(items) >= MANY_ROWS:
        import pandas as pd

        codes, distinct = pd.factorize(items, use_na_sentinel=False)
        return codes, distinct.tolist()
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(each, len(places)) for each in items.tolist()], np.intp)
    return codes, list(places)


class Column:
    """`items` are numbers, dates, durations or any objects. Dates with a `zone` are held in UTC.

    With `labels`, each item is the place of its text among those.
    """

    def __init__(
        self, items: np.ndarray, zone: tzinfo | None = None, labels: np.ndarray | None = None
    ) -> None:
        self.items, self.zone, self._labels = items, zone, labels
        self.kind = "O" if labels is not None else items.dtype.kind

    @classmethod
    def of_cells(cls, cells: Sequence[str]) -> "Column":
        return cls(np.array(cells, object))

    @property
    def is_numeric(self) -> bool:
        return self.kind in "fiub"

    def at(self, rows: np.ndarray | slice) -> "Column":
        return Column(self.items[rows], self.zone, self._labels)

    def _as_cell(self, item: Any) -> str:
        if self.zone and item is not None:
            return as_cell(item.replace(tzinfo=UTC).astimezone(self.zone))
        return as_cell(item)

    def cell(self, position: int) -> str:
        item = self.items.item(position)
        return self._as_cell(item if self._labels is None else self._labels[item])

    @cached_property
    def texts(self) -> Texts:
        try:
            codes, distinct = _factorised(self.items)
        except TypeError:  # cells such as lists
            codes, distinct = _factorised(np.array(list(map(as_cell, self.items)), object))
        if self._labels is not None:
            distinct = self._labels[distinct].tolist()
        if self.kind in "iu":
            return Texts(codes, list(map(str, distinct)))
        is_text = self.kind == "O" and set(map(type, distinct)) == {str}
        return Texts(codes, list(map(str.strip if is_text else self._as_cell, distinct)))

    @property
    def cells(self) -> list[str]:
        return np.array(self.texts.distinct, object)[self.texts.codes].tolist()

    @cached_property
    def sample(self) -> list[str]:
        """Enough distinct cells to judge its kind by."""
        if len(self.items) <= MANY_ROWS:
            return self.texts.distinct
        if self.kind == "O":
            first = self.at(slice(MANY_ROWS // 10)).texts.distinct
            return first if len(first) > MANY_ROWS // 20 else self.texts.distinct[:MANY_ROWS]
        return self.at(np.flatnonzero(~self.is_blank)[: MANY_ROWS // 100]).texts.distinct

    @property
    def is_blank(self) -> np.ndarray:
        if self.kind in "iub":
            return np.zeros(len(self.items), bool)
        return ~self.texts.each(bool) if self.kind == "O" else np.isnan(self.items)
