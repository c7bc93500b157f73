"""The `x` and `p` that a model's functions receive. The compiler fills them with symbols."""

from collections import namedtuple
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

# Each parameter's name, with its length if it is a sequence.
ParameterShapes = tuple[tuple[str, int | None], ...]


@cache
def _parameter_class(names: tuple[str, ...]) -> Any:
    return type("Parameters", (namedtuple("Parameters", names),), {})


def make_p(shapes: ParameterShapes, values: Iterable[Any], context: Mapping[str, Any]) -> Any:
    """A named tuple of the parameters. The time and the covariates are further attributes.

    They are not items, so `a, b = p` means the same with any data.
    """
    rest = iter(values)
    items = [next(rest) if size is None else tuple(islice(rest, size)) for _, size in shapes]
    p = _parameter_class(tuple(name for name, _ in shapes))(*items)
    vars(p).update((name, value) for name, value in context.items() if name not in p._fields)
    return p


@cache
def _state_class(names: tuple[str, ...]) -> Any:
    return namedtuple("State", names)


@cache
def _named_float(name: str) -> type:
    return type("State", (float,), {name: property(float), "__getitem__": _only_component})


def _only_component(x: float, index: int) -> float:
    return (float(x),)[index]


class StateForm(NamedTuple):
    """Whether a state is a number or a tuple, and what its components are called."""

    dimension: int
    is_scalar: bool
    names: tuple[str, ...] | None

    def make_x(self, components: Sequence[Any]) -> Any:
        if not self.is_scalar:
            return _state_class(self.names)(*components) if self.names else tuple(components)
        (x,) = components
        return _named_float(self.names[0])(x) if self.names and isinstance(x, float) else x

    @property
    def labels(self) -> tuple[str, ...]:
        """The names that outputs carry."""
        if self.names:
            return self.names
        return ("x",) if self.is_scalar else tuple(f"x{c + 1}" for c in range(self.dimension))
