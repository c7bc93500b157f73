"""The `x` and `p` that a model's functions receive. The compiler fills them with symbols."""

from collections import namedtuple
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

# Each parameter's name, with its length if it is a sequence.
ParameterShapes = tuple[tuple[str, int | None], ...]
OCCASION = "OCC"


def in_occasion(name: str, number: int) -> str:
    """The name of a covariate that belongs to one occasion. No model can read it."""
    return f"{name}@{number}"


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


def with_context(p: Any, further: Mapping[str, Any]) -> Any:
    """A copy, with these attributes too."""
    other = type(p)(*p)
    vars(other).update(vars(p), **further)
    return other


@cache
def _state_class(names: tuple[str, ...]) -> Any:
    return namedtuple("State", names)


@cache
def _named_float(name: str) -> type:
    return type("State", (float,), {name: property(float), "__getitem__": _only_component})


def _only_component(x: float, index: int) -> float:
    return (float(x),)[index]


class StateForm(NamedTuple):
    """Whether a state is a number or a tuple, and what its components are called.

    Random effects are components too, after those that `names` names. A model reads them on `p`.
    """

    dimension: int
    is_scalar: bool
    names: tuple[str, ...] | None
    effects: tuple[str, ...] = ()
    occasion_effects: tuple[str, ...] = ()
    occasions: int = 0

    @property
    def own(self) -> "StateForm":
        """Without the effects."""
        hidden = len(self.effects) + self.occasions * len(self.occasion_effects)
        return (
            StateForm(self.dimension - hidden, self.dimension - hidden == 1, self.names)
            if hidden
            else self
        )

    def make_x(self, components: Sequence[Any]) -> Any:
        if (own := self.own) is not self:
            return own.make_x(components[: own.dimension])
        if not self.is_scalar:
            return _state_class(self.names)(*components) if self.names else tuple(components)
        (x,) = components
        return _named_float(self.names[0])(x) if self.names and isinstance(x, float) else x

    def with_effects(self, components: Sequence[Any], p: Any) -> Any:
        """`p`, with the effects among these components."""
        if (own := self.own) is self:
            return p
        hidden, count = components[own.dimension :], len(self.occasion_effects)
        found = dict(zip(self.effects, hidden, strict=False))
        for k, name in enumerate(self.occasion_effects):
            each = hidden[len(self.effects) + k :: count]
            first, *others = (x * getattr(p, in_occasion("is", j)) for j, x in enumerate(each))
            found[name] = sum(others, first)
        return with_context(p, found)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names that outputs carry."""
        if (own := self.own) is not self:
            later = (
                f"{name}_{k + 1}" for k in range(self.occasions) for name in self.occasion_effects
            )
            return (*own.labels, *self.effects, *later)
        if self.names:
            return self.names
        return ("x",) if self.is_scalar else tuple(f"x{c + 1}" for c in range(self.dimension))
