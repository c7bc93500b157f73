"""Random effects. They follow the states as further components, which the start draws and which
never move."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count, takewhile
from typing import Any

import numpy as np

from .._support.checks import attribute_name
from .arguments import in_occasion, with_context
from .errors import ModelError
from .laws import Distribution
from .measuring import lenient, tried
from .places import as_key, place_in


def _plainly(function: Callable[..., Any], *args: Any) -> Any:
    return function(*args)


def effect_names(role: str, effects: Any, p: Any) -> tuple[str, ...]:
    if effects is None:
        return ()
    given = tried(role, lambda value: effects(lenient(p, value)))
    if not isinstance(given, dict) or not given:
        raise ModelError(
            f"{role} must give a dictionary of distributions by name, not {given!r:.60}, at "
            f"{place_in(effects)}"
        )
    names: list[str] = []
    for key, law in given.items():
        own = key if isinstance(key, tuple) else (key,)
        size = len(law[0]) if type(law).__name__ == "Correlated" else 1
        if size != len(own) or not isinstance(law, Distribution | int | float | np.number):
            wanted = f"a Correlated of {len(own)}" if own[1:] else "a distribution"
            where = place_in(effects, *as_key(own[0]))
            raise ModelError(
                f"{role} must give {' and '.join(map(str, own))} {wanted}, not {law!r:.60}, at "
                f"{where}"
            )
        names += [attribute_name("effect", name) for name in own]
    return tuple(names)


def _draws(effects: Any, rng: Any, size: int, p: Any) -> list[Any]:
    """It is traced, as a user's own `x0` is. A number stands for an effect with no spread."""
    found = []
    for key, law in effects(p).items():
        drawn = law.draw(rng, size) if isinstance(law, Distribution) else np.full(size, law)
        found += list(drawn) if isinstance(key, tuple) else [drawn]
    return found


def _states(parts: tuple[Any, ...], call: Any, rng: Any, size: int, p: Any) -> np.ndarray:
    """For more than one, each effect on `p` is an array."""
    x0, effects, names, occasion_effects = parts
    columns = call(_draws, effects, rng, size, p) if effects else []
    own = {name: each[0] if size == 1 else each for name, each in zip(names, columns, strict=True)}
    occasions = list(takewhile(lambda k: not k or in_occasion("t", k) in vars(p), count()))
    for k in occasions if occasion_effects else ():
        then = {name: vars(p).get(in_occasion(name, k), now) for name, now in vars(p).items()}
        columns += call(_draws, occasion_effects, rng, size, with_context(p, then | own))
    start = call(x0, rng, size, with_context(p, own)) if callable(x0) else np.tile(x0, (size, 1))
    return np.column_stack([start, *columns])


def with_effects(
    parts: tuple[Any, ...], rng: Any, size: int, p: Any, call: Any = _plainly
) -> np.ndarray:
    """The model's start, and then its effects. `call` runs each of the user's functions."""
    if call is _plainly and size > 1:
        with suppress(Exception):  # one that reads an effect may not work on arrays
            return _states(parts, call, rng, size, p)
    return np.vstack([_states(parts, call, rng, 1, p) for _ in range(size)])


def start_with_effects(x0: Any, effects: Any, names: tuple[str, ...], occasion_effects: Any) -> Any:
    return partial(with_effects, (x0, effects, names, occasion_effects))
