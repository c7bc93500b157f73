"""The units that a table's rows belong to."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from ..names import fold
from .cells import quoted, to_number
from .notes import doubt
from .table import Table


class Groups:
    """`order` has the rows' positions, unit after unit; unit k's are from `edges[k]` on."""

    def __init__(self, names: list[str], codes: np.ndarray) -> None:
        self.names, self.codes = names, codes
        self.is_contiguous = bool((codes[1:] >= codes[:-1]).all())
        self.order = (
            np.arange(len(codes)) if self.is_contiguous else np.argsort(codes, kind="stable")
        )
        self.edges = np.append(0, np.bincount(codes, minlength=len(names)).cumsum())

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """Unit after unit."""
        return values if self.is_contiguous else values[self.order]

    @cached_property
    def slices(self) -> list[slice]:
        """Each unit's part of what has been arranged."""
        return [slice(*ends) for ends in pairwise(self.edges.tolist())]

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        return {name: self.order[own] for name, own in zip(self.names, self.slices, strict=True)}

    @property
    def firsts(self) -> np.ndarray:
        return self.edges[:-1]

    def reduced(self, function: np.ufunc, arranged: np.ndarray) -> np.ndarray:
        """Over each unit's rows."""
        return function.reduceat(arranged, self.firsts)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a value for each unit to one for each arranged row."""
        return np.repeat(values, np.diff(self.edges))

    def gaps(self, arranged: np.ndarray) -> np.ndarray:
        """Since the unit's row before, and 0 for its first."""
        gaps = np.empty(len(arranged))
        gaps[1:] = arranged[1:] - arranged[:-1]
        gaps[self.firsts] = 0.0
        return gaps


def _warn_of_spellings(table: Table, names: list[str]) -> None:
    if all(name.isascii() and name.isdecimal() and name[0] != "0" for name in names):
        return
    spellings: dict[str | float, str] = {}
    for name in names:
        other = spellings.setdefault(to_number(name, ".") or fold(name).strip(".,;:*?"), name)
        if other != name:
            table.notes.append(doubt(f"{quoted(other)} and {quoted(name)} count as two units"))


def groups_of(table: Table, index: int | None) -> Groups:
    """With no such column there is one unit, with no name."""
    if index is None:
        return Groups([""], np.zeros(len(table), np.intp))
    column = table.columns[index]
    codes, names = column.texts
    if "" in (distinct := dict.fromkeys(names)):
        table.refuse(column.is_blank, index, "names no unit, and every row needs one")
    if len(distinct) < len(names):  # some differed only in spaces, or in their type
        places = {name: place for place, name in enumerate(distinct)}
        codes, names = column.texts.each(places.__getitem__, int), list(distinct)
    if not column.is_numeric:
        _warn_of_spellings(table, names)
    return Groups(names, codes)
