"""The one description of a model that the engine reads, whichever arguments it was given by."""

import math
from collections.abc import Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from .._support.checks import finite_number
from .arguments import StateForm
from .arranging import check_the_names
from .doses import Route, routes_of
from .effects import effect_names, start_with_effects
from .errors import ModelError
from .jumps import Layout, layout_of
from .measuring import Columns, columns_of, lenient, tried
from .starts import STATIONARY, start_as_x0, stationary_x0

if TYPE_CHECKING:
    from .diffusion import Diffusion

Limits = tuple[tuple[float | None, float | None], ...]  # of each state


class Description(NamedTuple):
    functions: dict[str, Any]  # those that are compiled, by role. A measure is the log_density
    observed: tuple[str | int, ...]  # the states that the first columns hold, without error
    columns: Columns | None  # if it has a measure
    routes: tuple[Route, ...] = ()  # of its doses
    layout: Layout = ()  # of its jumps


def _nothing(x: Any, p: Any) -> dict[str, float]:
    return {}


def _itself(x: Any, p: Any) -> Any:
    return x


def _clipped(limits: Limits, is_scalar: bool, x: Any, p: Any) -> Any:
    values = [x] if is_scalar else list(x)
    for c, (low, high) in enumerate(limits):
        values[c] = values[c] if low is None else max(values[c], low)
        values[c] = values[c] if high is None else min(values[c], high)
    return values[0] if is_scalar else tuple(values)


@cache
def _clipping(limits: Limits, is_scalar: bool) -> Any:
    """The same object each time, so that the compiler knows it again."""
    return partial(_clipped, limits, is_scalar)


def checked_bounds(bounds: Any, names: tuple[str, ...] | None) -> dict[str, Any]:
    if not isinstance(bounds, Mapping):
        raise TypeError(f"bounds must be a dictionary of (low, high) by state name, not {bounds!r}")
    check_the_names("bounds", bounds, names or (), None)
    found = {}
    for name, pair in bounds.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"the bounds of {name} must be (low, high), with None for no bound")
        low, high = (
            None if end in (None, infinity) else finite_number(f"a bound of {name}", end)
            for end, infinity in zip(pair, (-math.inf, math.inf), strict=True)
        )
        if low is not None and high is not None and not low < high:
            raise ValueError(f"the bounds of {name} must have low < high, but they are {pair}")
        found[name] = low, high
    return found


def effects_of(model: "Diffusion") -> tuple[tuple[str, ...], tuple[str, ...]]:
    if model.effects is None and model.occasion_effects is None:
        return (), ()
    own = effect_names("effects", model.effects, model._p)
    by_occasion = effect_names("occasion_effects", model.occasion_effects, model._p)
    taken = dict.fromkeys(model.params, "a parameter") | dict.fromkeys(
        model.states or (), "a state"
    )
    for name in (*own, *by_occasion):
        if other := taken.get(name) or (name == "t" and "the time"):
            raise ModelError(f"{name!r} names both an effect and {other}; rename one")
        taken[name] = "another effect"
    return own, by_occasion


def x0_of(model: "Diffusion") -> Any:
    """A fixed state, or `(rng, size, p)` to random ones. Any effects follow the states."""
    if not any(model._effect_names):
        return _own_x0(model)
    return start_with_effects(
        _own_x0(model), model.effects, model._effect_names[0], model.occasion_effects
    )


def _own_x0(model: "Diffusion") -> Any:
    if model.x0 is not None:
        return model.x0
    if not isinstance(model.start, str):
        return start_as_x0({} if model.start is None else model.start, model._names, model._p)
    assert model.start == STATIONARY
    d = len(model.states or "x")
    dynamics = model.drift or _nothing, model.diffusion or _nothing
    return stationary_x0(
        *dynamics, StateForm(d, d == 1, model._names), model._accumulated(d), model._p
    )


def _form_without_data(model: "Diffusion") -> StateForm:
    if len(model.states or ()) > 1:
        return StateForm(len(model.states or ()), False, model._names)
    if (model.x0 is None or any(model._effect_names)) and (
        model.states or model.start == STATIONARY
    ):
        return StateForm(1, True, model._names)
    return model._form_of(
        tried("the start", lambda _: model._typical_start(lenient(model._p, 1.0)))
    )


def describe(model: "Diffusion") -> Description:
    constrain, columns, observed = model.constrain, None, tuple(model.observed)
    if model.bounds:
        form = _form_without_data(model)
        limits = tuple(model.bounds.get(name, (None, None)) for name in form.labels)
        constrain = _clipping(limits, form.is_scalar)
    if model.measure is not None:
        columns = columns_of(model.measure, _form_without_data(model), model._p)
        observed = tuple(columns.exact.values())
    routes, doses = (
        routes_of(model.doses, model._names or (), model._p)
        if model.doses is not None
        else ((), None)
    )
    layout, jumps = (
        layout_of(model.jumps, model._names or (), model._p) if model.jumps else ((), None)
    )
    functions = {
        "drift": model.drift or _nothing,
        "diffusion": model.diffusion or _nothing,
        "log_density": model.measure or model.log_density,
        "phi": model.phi or (_itself if any(model._effect_names) else None),
        "constrain": constrain,
        "on_event": model.on_event,
        "doses": doses,
        "jumps": jumps,
    }
    return Description(
        {role: each for role, each in functions.items() if each}, observed, columns, routes, layout
    )
