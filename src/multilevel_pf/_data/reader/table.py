"""A table: named columns of equal length, and the row that each cell came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..names import fold
from .cells import quoted
from .column import Column
from .notes import Note, remark

TYPED = ""  # in place of a separator, if the cells were values and not text


@dataclass(frozen=True)
class Table:
    names: list[str]  # empty strings where there is no header
    columns: list[Column]
    numbers: np.ndarray  # of the rows: from 1, as a spreadsheet counts
    separator: str
    notes: list[Note]
    time: int | None = None  # the column that was a DataFrame's index of times
    # For each cell of a workbook that is merged downward: its column, and its first and last rows.
    merged: list[tuple[int, int, int]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.numbers)

    def name(self, index: int) -> str:
        return self.names[index] or str(index + 1)

    def only(self, is_kept: np.ndarray) -> "Table":
        if is_kept.all():
            return self
        rows = np.flatnonzero(is_kept)
        columns = [column.at(rows) for column in self.columns]
        return replace(self, columns=columns, numbers=self.numbers[rows])

    def of_column(self, index: int, is_kept: np.ndarray) -> "Table":
        """The same, for a reader of that one column. The others keep all their rows."""
        own = self.with_column(index, self.columns[index].at(is_kept))
        return replace(own, numbers=self.numbers[is_kept])

    def with_column(self, index: int, column: Column) -> "Table":
        return replace(self, columns=[*self.columns[:index], column, *self.columns[index + 1 :]])

    @property
    def empty_rows(self) -> np.ndarray:
        rows = np.arange(len(self))
        for column in sorted(
            self.columns, key=lambda own: (own.kind not in "iub", own.kind == "O")
        ):
            rows = rows[(column if len(rows) == len(self) else column.at(rows)).is_blank]
        return rows

    def without_empty_rows(self) -> "Table":
        is_kept = np.ones(len(self), bool)
        is_kept[self.empty_rows] = False
        return self.only(is_kept)

    def without_notes(self) -> "Table":
        """A copy for a trial reading, whose notes go nowhere."""
        return replace(self, notes=[])

    def unmerged(self, counted_once: Iterable[int | None] = ()) -> "Table":
        """With a merged cell's value in each of its rows, except in the columns `counted_once`."""
        table = self
        for index in sorted({own[0] for own in self.merged} - set(counted_once)):
            sources = np.arange(len(self))
            for _, first, last in (own for own in self.merged if own[0] == index):
                start, stop = np.searchsorted(self.numbers, [first, last + 1])
                if start < stop and self.numbers[start] == first:
                    sources[start:stop] = start
            if (sources != np.arange(len(self))).any():
                table = table.with_column(index, self.columns[index].at(sources))
                text = (
                    f"a merged cell of column {self.listing([index])} counts for each of its rows"
                )
                self.notes.append(remark(text))
        return table

    def is_row_labels(self, index: int) -> bool:
        """Whether this is the nameless first column that a data frame is saved with."""
        return index == 0 and any(self.names) and not self.names[0]

    def listing(self, indices: Sequence[int]) -> str:
        shown = ", ".join(quoted(self.name(index)) for index in indices[:12])
        return shown + (", ..." if len(indices) > 12 else "")

    def bad_cell(self, position: int, index: int, problem: str) -> ValueError:
        return ValueError(
            f"row {self.numbers[position]}, column {quoted(self.name(index))}: "
            f"{quoted(self.columns[index].cell(position))} {problem}"
        )

    def refuse(self, is_bad: np.ndarray, index: int, problem: str) -> None:
        """The first of these cells, if there is any."""
        if is_bad.any():
            raise self.bad_cell(int(is_bad.argmax()), index, problem)

    def find(self, name: str) -> int:
        """The column with this name or, failing that, at this position counted from 1."""
        exact = [index for index, own in enumerate(self.names) if own == name]
        found = exact or [index for index, own in enumerate(self.names) if fold(own) == fold(name)]
        if len(found) > 1:
            positions = " and ".join(str(index + 1) for index in found)
            raise ValueError(f"columns {positions} are named {quoted(name)}; give the position")
        if found:
            return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        listing = self.listing(range(len(self.names)))
        raise ValueError(f"no column {quoted(name)}; the columns are {listing}")

    def named(self, name: str) -> int | None:
        """The column with this name, if there is one."""
        return self.find(name) if name and fold(name) in map(fold, self.names) else None
