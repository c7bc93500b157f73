"""From a dictionary by state name to the state's own order. Its values may be the compiler's."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .arguments import StateForm
from .errors import ModelError
from .places import as_key, place_in

# From a dictionary, a key and a default, to the value.
Getter = Callable[[dict[Any, Any], str, Any], Any]


def check_the_names(role: str, keys: Iterable[Any], names: Iterable[str], function: Any) -> None:
    """`function` is the one that gave these keys, if any did."""
    for key in (key for key in keys if key not in names):
        known = f"the states are {', '.join(names)}" if names else "give the model states=(...)"
        where = f", at {place_in(function, *as_key(key))}" if callable(function) else ""
        raise ModelError(f"{role} names {key!r}, which is no state; {known}{where}")


def _loadings(values: list[Any], names: tuple[str, ...], function: Any) -> list[Any]:
    """A row on the shared Brownian motions, and one more motion for each state with a number."""
    rows = {
        c: list(own)
        for c, own in enumerate(values)
        if isinstance(own, tuple | list) or np.ndim(own)
    }
    if not rows:
        return values
    first = next(iter(rows))
    for c in (c for c in rows if len(rows[c]) != len(rows[first])):
        raise ModelError(
            f"diffusion gives {names[first]} a row of {len(rows[first])} numbers, but "
            f"{names[c]} a row of {len(rows[c])}; each row needs one for every shared Brownian "
            f"motion, at {place_in(function, *as_key(names[c]))}"
        )
    alone = [
        c
        for c, own in enumerate(values)
        if c not in rows and not (type(own) in (int, float) and not own)
    ]
    return [
        rows.get(c, [0.0] * len(rows[first])) + [own if k == c else 0.0 for k in alone]
        for c, own in enumerate(values)
    ]


def in_state_order(
    role: str, result: Any, x: Any, form: StateForm, function: Any, get: Getter = dict.get
) -> Any:
    """A state that is left out has no drift or noise, and is left alone by anything else.

    The result is of the model's own states, without any effects.
    """
    form = form.own
    if not isinstance(result, dict) or role not in ("drift", "diffusion", "constrain", "on_event"):
        return tuple(result.values()) if isinstance(result, dict) and role == "phi" else result
    check_the_names(role, result, form.names or (), function)
    defaults = (
        [0.0] * form.dimension if role in ("drift", "diffusion") else [x] if form.is_scalar else x
    )
    values = [get(result, name, own) for name, own in zip(form.labels, defaults, strict=True)]
    if role == "diffusion":
        values = _loadings(values, form.labels, function)
    else:
        for name, own in zip(form.labels, values, strict=True):
            if isinstance(own, tuple | list | dict | str) or own is None or np.ndim(own):
                where = place_in(function, *as_key(name))
                raise ModelError(
                    f"{role} must give {name} one number, not a {type(own).__name__}, at {where}"
                )
    return values[0] if form.is_scalar and not isinstance(values[0], list) else tuple(values)
