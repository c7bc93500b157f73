"""Generators, `zip`, `map` and the like, which run only when their items are asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..symbolic.graph import Node, Untraceable, constant, is_number


@dataclass(frozen=True, eq=False)
class Lazy:
    """`run` gives all its items, as things stand. One that is `Guarded` may be passed over."""

    run: Callable[[], tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class Guarded:
    condition: Node
    value: Any


@dataclass(frozen=True, eq=False)
class Iteration:
    """How far a loop has come. It never changes, since two branches may each go on from it.

    If its items are from a `source`, they were right for the `world` in which that was run.
    """

    items: Any
    position: int = 0
    source: Lazy | None = None
    world: Any = None

    def __eq__(self, other: Any) -> bool:
        return self.items is other.items and self.position == other.position


def unguarded(items: tuple[Any, ...]) -> tuple[Any, ...]:
    if any(isinstance(item, Guarded) for item in items):
        raise Untraceable("a generator whose length depends on the state")
    return items


def are_same(a: Any, b: Any) -> bool:
    if a is b or (is_number(a) and is_number(b)):
        return a is b or constant(a) is constant(b)
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.shape == b.shape and all(map(are_same, a.flat, b.flat))
    if isinstance(a, tuple | list) and type(a) is type(b):
        return len(a) == len(b) and all(map(are_same, a, b))
    return isinstance(a, str) and a == b
