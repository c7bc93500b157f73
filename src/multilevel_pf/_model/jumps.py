"""A model's jumps: what each one changes, and the numbers that are traced for it."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import starmap
from numbers import Real
from typing import Any, NamedTuple

from .arguments import StateForm
from .arranging import check_the_names
from .errors import ModelError
from .laws import Distribution, Negated
from .measuring import lenient, tried
from .places import as_key, place_in

_NOT_SIZES = "Exact", "Censored", "Correlated"


class Jump(NamedTuple):
    """A kind of sudden change, which happens at random times.

    A state that moves only by whole jumps is a count. It stays whole, and a jump that would take
    it below zero does not happen.

    Args:
        rate: How often it happens, in the whole population, for each unit of time.
        change: What it adds to each state, by name: a number, or a distribution to draw from. With
            a minus before the distribution, the draw is taken away.
        noise: The intensity of gamma white noise on the rate, as in Bretó, He, Ionides and King
            (2009). Over a time t, the rate's integral has a relative variance of noise^2 / t.

    Examples:
        >>> model = mlpf.Model(
        ...     start={"alive": 20},
        ...     params={"death": 0.5},
        ...     jumps=lambda x, p: [mlpf.Jump(p.death * x.alive, {"alive": -1})],
        ...     measure=lambda x, p: mlpf.distributions.Binomial(x.alive, 0.8),
        ... )
        >>> round(mlpf.estimate(model, [9], rmse=0.01, seed=1).log_likelihood, 1)
        -1.8
    """

    rate: Any
    change: Any
    noise: Any = 0.0


class Change(NamedTuple):
    """What a jump does to one state."""

    state: str
    law: str | None  # the name of its size's distribution, or None for a number
    is_negated: bool


Layout = tuple[tuple[Change, ...], ...]  # by jump


def _unsigned(size: Any) -> Any:
    return size.distribution if isinstance(size, Negated) else size


def _change(state: str, size: Any) -> Change:
    law = None if isinstance(size, Real) else type(_unsigned(size)).__name__
    return Change(state, law, isinstance(size, Negated))


def _listed(given: Any) -> list[Any]:
    if isinstance(given, Jump):
        return [given]
    return list(given.values()) if isinstance(given, dict) else list(given)


def _numbers(jumps: Any, layout: Layout, x: Any, p: Any) -> Any:
    """It is traced: for each jump in turn its rate, its noise, and the numbers of its sizes."""
    found = []
    for jump, changes in zip(_listed(jumps(x, p)), layout, strict=True):
        found += [jump.rate if len(list(jump.change)) == len(changes) else math.nan, jump.noise]
        for state, law, _ in changes:
            found += [jump.change[state]] if law is None else list(_unsigned(jump.change[state]))
    return tuple(found)


def _check(number: int, jump: Jump, names: tuple[str, ...], jumps: Any) -> None:
    def refusal(wanted: str, given: Any, *words: str) -> ModelError:
        where = place_in(jumps, "Jump(", *words)
        return ModelError(f"jump {number} needs {wanted}, not {given!r:.60}, at {where}")

    if not isinstance(jump.change, dict) or not jump.change:
        raise refusal("a dictionary by state name as its change", jump.change)
    check_the_names(f"jump {number}", jump.change, names, jumps)
    for field in ("rate", "noise"):
        if not isinstance(value := getattr(jump, field), Real) and not hasattr(value, "dtype"):
            raise refusal(f"a number as its {field}", value)
    for name, size in jump.change.items():
        own = _unsigned(size)
        if not isinstance(own, Real | Distribution) or type(own).__name__ in _NOT_SIZES:
            wanted = f"a number, or a distribution of one number, as its change of {name}"
            raise refusal(wanted, size, *as_key(name))


def layout_of(jumps: Any, names: tuple[str, ...], p: Any) -> tuple[Layout, Any]:
    """With the function of `(x, p)` that gives their numbers."""
    form = StateForm(len(names), len(names) == 1, names)
    given = tried(
        "jumps", lambda value: jumps(form.make_x([value] * len(names)), lenient(p, value))
    )
    each = _listed(given) if isinstance(given, tuple | list | Mapping) else []
    if not each or not all(isinstance(own, Jump) for own in each):
        raise ModelError(
            f"jumps must give a list of mlpf.Jump(rate, change), not {given!r:.60}, at "
            f"{place_in(jumps)}"
        )
    for number, jump in enumerate(each, start=1):
        _check(number, jump, names, jumps)
    layout = tuple(tuple(starmap(_change, jump.change.items())) for jump in each)
    return layout, partial(_numbers, jumps, layout)


def describe_broken_count(name: str, value: float, how: str) -> str:
    """`how` says when it has that value, with braces in the value's place."""
    return (
        f"{name} {how.format(f'{value:.15g}')}, but it moves only by whole jumps, and so is a "
        "count, which must be whole and not negative; round what start and on_event give it"
    )


def describe_invalid(jumps: Any, x: Any, p: Any) -> str | None:
    """Which jump has a number that it cannot have, in plain Python."""
    for number, jump in enumerate(_listed(jumps(x, p)), start=1):
        changes = ", ".join(map(str, jump.change))
        name = f"jump {number}, which changes {changes},"
        where = place_in(jumps, "Jump(", *(word for key in jump.change for word in as_key(key)))
        for field in ("rate", "noise"):
            if not 0 <= (value := getattr(jump, field)) < math.inf:
                kind = "negative " if value < 0 else ""
                return f"{name} has the {kind}{field} {value:.6g}, at {where}"
        for state, size in jump.change.items() if jump.rate else ():
            own = _unsigned(size)
            if own._fault(own.mean) if isinstance(own, Distribution) else math.isnan(own):
                needs = getattr(own, "_needs", "to be a number")
                return f"{name} adds {size} to {state}, which needs {needs}, at {where}"
    return None
