"""Tuples, lists and arrays that hold nodes: indexing them, changing them, and merging two."""

import operator
from collections.abc import ItemsView, ValuesView
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..._model.laws import Distribution, Either, form_of
from ..symbolic.graph import (
    REAL,
    WHOLE,
    Node,
    Untraceable,
    binary,
    constant,
    is_number,
    node,
    number,
    retyped,
    select,
)
from .iterators import Iteration

_MOST_ELEMENTS = 4096
_MOST_SELECTED = 4  # from a longer table of numbers, a load is quicker than a chain of choices


class Table:
    """A private copy of a model's array, so that no later edit reaches its compiled code."""

    def __init__(self, values: Any) -> None:
        self.values = np.array(values, dtype=float, order="C")


def looked_up(table: Table, index: Node, kind: str = REAL) -> Node:
    return node("lookup", [index], kind, table)


@dataclass(frozen=True, eq=False)
class TableRow:
    """The part of a table that starts at a varying position."""

    table: Table
    kind: str
    start: Node
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]

    def item(self, index: Any) -> "TableRow | Node":
        start = self.start + index * int(np.prod(self.shape[1:]))
        if len(self.shape) > 1:
            return TableRow(self.table, self.kind, start, self.shape[1:])
        return looked_up(self.table, start, self.kind)

    def to_array(self) -> np.ndarray:
        items = [self.item(k) for k in range(checked_size(len(self)))]
        array = np.array([i.to_array() if isinstance(i, TableRow) else i for i in items], object)
        array.flags.writeable = False  # a change would have to reach the table
        return array


class Unusable:
    """What a variable holds after two branches have given it values that cannot be merged."""


@dataclass(frozen=True, eq=False)
class PartlyBound:
    """A variable that only some branches have assigned to."""

    value: Any
    is_bound: Node


@dataclass(frozen=True, eq=False)
class Saved:
    """What a variable held, if anything, before a comprehension took its name."""

    value: Any


_TRUE = constant(True)
UNBOUND = PartlyBound(None, constant(False))


def checked_size(size: int) -> int:
    if size > _MOST_ELEMENTS:
        raise Untraceable("too many elements")
    return size


def has_nodes(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(has_nodes, value.flat))
    if isinstance(value, (tuple, list)):
        return any(map(has_nodes, value))
    if isinstance(value, (dict, ValuesView, ItemsView)):
        return any(map(has_nodes, value.values() if isinstance(value, dict) else value))
    if isinstance(value, slice):
        return has_nodes((value.start, value.stop, value.step))
    return isinstance(value, (Node, TableRow, PartlyBound))


def plain(value: Any) -> Any:
    """A value without nodes, as NumPy would have it."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array(value.tolist())
    return value


def writable(value: Any) -> Any:
    """A new small array of floats, as one that nodes can be stored in."""
    is_new = isinstance(value, np.ndarray) and value.base is None and value.dtype == float
    return value.astype(object) if is_new and value.size <= _MOST_ELEMENTS else value


def as_array(value: Any) -> np.ndarray:
    array = np.array(value, dtype=object)
    if not all(map(is_number, array.flat)):
        raise Untraceable("an array of uneven rows")
    if any(constant(item).kind == REAL for item in array.flat):
        array.flat[:] = [retyped(x) if isinstance(x, Node) else float(x) for x in array.flat]
    return array


class Containers:
    """Knows which containers the traced function made itself, and so may change."""

    def __init__(self) -> None:
        self._own_lists: dict[int, tuple[Any, Node]] = {}  # and dictionaries
        self._frozen: list[np.ndarray] = []
        self.changes = 0  # to any of them, so far
        self._tables: dict[int, tuple[object, TableRow]] = {}

    def new_list(self, items: Any, condition: Node) -> list[Any]:
        made = list(items)
        self._own_lists[id(made)] = made, condition
        return made

    def new_dictionary(self, items: Any, condition: Node) -> dict[Any, Any]:
        made = dict(items)
        self._own_lists[id(made)] = made, condition
        return made

    def get(self, given: dict[Any, Any], key: Any, default: Any) -> Any:
        """`given.get`, where only some branches may have set the key."""
        found = given.get(key, default)
        if isinstance(found, PartlyBound):
            is_row = isinstance(found.value, tuple | list) and is_number(default)
            other = type(found.value)([default] * len(found.value)) if is_row else default
            found = self.merge(found.is_bound, found.value, other)
        if isinstance(found, Unusable):
            raise Untraceable("a value whose type depends on the state")
        return found

    def append(self, target: list[Any], item: Any, condition: Node) -> None:
        if self._own_lists.get(id(target), (None, None))[1] is not condition:
            raise Untraceable("a list whose length depends on the state")
        target.append(item)
        self.changes += 1

    def freeze(self, container: Any) -> None:
        """For one that has been copied, since the copy would have to follow later changes."""
        if isinstance(container, np.ndarray):
            self._frozen.append(container)
        elif isinstance(container, list | tuple):
            self._own_lists.pop(id(container), None)
            for item in container:
                self.freeze(item)

    def store(self, target: Any, index: Any, value: Any, condition: Node) -> None:
        """target[index] = value, wherever `condition` holds."""
        is_array = isinstance(target, np.ndarray) and target.dtype == object
        if is_array and any(np.may_share_memory(target, each) for each in self._frozen):
            is_array = False
        if has_nodes(index) or not (is_array or id(target) in self._own_lists):
            raise Untraceable("a change to a container that cannot be followed")
        self.changes += 1
        if isinstance(target, dict):
            is_sure = self._own_lists[id(target)][1] is condition
            target[index] = (
                value if is_sure else self.merge(condition, value, target.get(index, UNBOUND))
            )
            return
        if not is_array:
            target[index] = self.merge(condition, value, target[index])
            return

        def updated(new: Any, old: Any) -> Any:
            if constant(old).kind != REAL:
                raise Untraceable("a change to an array of whole numbers")
            chosen = select(condition, retyped(new), old)
            return chosen.detail if chosen.op == "constant" else chosen

        target[index] = np.frompyfunc(updated, 2, 1)(np.asarray(value, object), target[index])

    def merge(self, condition: Node, a: Any, b: Any) -> Any:
        """`a` where the condition holds, and otherwise `b`."""
        if a is b or condition.op == "constant":
            return a if a is b or condition.detail else b
        if isinstance(a, PartlyBound) or isinstance(b, PartlyBound):
            a, b = (v if isinstance(v, PartlyBound) else PartlyBound(v, _TRUE) for v in (a, b))
            values = [v.value for v in (a, b) if v is not UNBOUND]
            value = self.merge(condition, values[0], values[-1])
            return PartlyBound(value, select(condition, a.is_bound, b.is_bound))
        if is_number(a) and is_number(b):
            return a if constant(a) is constant(b) else select(condition, a, b)
        if isinstance(a, Distribution) and isinstance(b, Distribution) and form_of(a) != form_of(b):
            return Either(condition, a, b)
        if isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
            items = [self.merge(condition, *pair) for pair in zip(a, b, strict=True)]
            return a._make(items) if type(a) is type(b) and hasattr(a, "_make") else tuple(items)
        # The result would have to follow later changes to either, so those are refused.
        if isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
            for each in (a, b):
                self._own_lists.pop(id(each), None)
            return [self.merge(condition, *pair) for pair in zip(a, b, strict=True)]
        if isinstance(a, dict) and isinstance(b, dict):
            for own in (a, b):
                self._own_lists.pop(id(own), None)
            return {k: self.merge(condition, a.get(k, UNBOUND), b.get(k, UNBOUND)) for k in a | b}
        if isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a.shape == b.shape:
            checked_size(a.size)
            merged = np.frompyfunc(lambda u, v: select(condition, u, v), 2, 1)(a, b)
            self._frozen += [a, b, np.asarray(merged)]
            return merged
        if isinstance(a, Saved) and isinstance(b, Saved):
            return Saved(self.merge(condition, a.value, b.value))
        is_same_iteration = type(a) is type(b) is Iteration and a == b
        return a if is_same_iteration else Unusable()

    def item_at(self, container: Any, index: Node) -> tuple[Any, Node]:
        """container[index], and the condition under which that is out of range."""
        index, size = number(index), len(container)
        if index.kind != WHOLE or isinstance(container, (dict, str)) or not size:
            raise Untraceable("an index that is not a whole number (int(...) makes it one)")
        is_inside = (index >= -size) & (index < size)
        place = select(is_inside, select(index < 0, index + size, index), 0)
        if (rows := self._table(container)) is not None:
            return rows.item(place), ~is_inside
        chosen = reduce(
            lambda rest, k: self.merge(binary("==", place, k), container[k], rest),
            range(1, checked_size(size)),
            container[0],
        )
        return chosen, ~is_inside

    def _table(self, container: Any) -> TableRow | None:
        if isinstance(container, TableRow):
            return container
        if id(container) in self._tables:
            return self._tables[id(container)][1]
        is_short = not isinstance(container, np.ndarray) and len(container) <= _MOST_SELECTED
        if is_short or has_nodes(container):
            return None
        values = np.asarray(plain(container))
        if values.dtype.kind not in "iufb":
            return None
        kind = REAL if values.dtype.kind == "f" else WHOLE
        rows = TableRow(Table(values), kind, constant(0), values.shape)
        if isinstance(container, tuple) or getattr(container, "dtype", "O") != "O":
            self._tables[id(container)] = container, rows
        return rows


def contains(container: Any, item: Any) -> Node:
    if isinstance(container, dict) and not has_nodes(item):
        found = container.get(item)
        return found.is_bound if isinstance(found, PartlyBound) else constant(item in container)
    tests = (binary("==", item, each) for each in container)
    return reduce(operator.or_, tests, constant(False))
