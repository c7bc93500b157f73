"""What `measure` gives: a distribution for each column of the data."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .arguments import StateForm
from .errors import ModelError
from .laws import Distribution, Either
from .places import as_key, place_in, place_of

# Each distribution with the names of its columns. Only a `Correlated` one has several.
Groups = dict[tuple[str, ...], Any]
_STAND_INS = math.nan, 1.0, 0.5  # for states and covariates. Nearly any formula accepts a NaN


class Columns(NamedTuple):
    """A measure's columns, in its own order."""

    names: tuple[str, ...]
    is_named: bool  # or else they are y, or y1, y2 and so on
    exact: dict[str, int]  # the state that each column without error holds
    is_censored: bool


def _kind(law: Any) -> str:
    return type(law).__name__


def _parts(law: Any) -> list[Any]:
    """The distributions inside one."""
    if isinstance(law, Either):
        return [law.first, law.second]
    return (
        [law[0]] if _kind(law) == "Censored" else list(law[0]) if _kind(law) == "Correlated" else []
    )


def _check_the_law(law: Any, names: tuple[str, ...], function: Any, outer: str = "") -> None:
    kind, parts, fault = _kind(law), _parts(law) if isinstance(law, Distribution) else [], ""
    if not issubclass(type(law), Distribution):
        fault = "a distribution, such as mlpf.distributions.Normal(x.level, p.sd)"
    elif outer == "Correlated" and kind not in ("Normal", "LogNormal"):
        fault = f"only Normal and LogNormal inside Correlated, not {kind}"
    elif outer and kind in ("Exact", "Correlated") or outer == kind == "Censored":
        fault = f"{kind} on its own, not inside another distribution or an if"
    elif not outer and len(names) != (len(parts) if kind == "Correlated" else 1):
        fault = "one distribution for each name in its key, and several only by Correlated"
    elif kind == "Correlated" and np.array(law[1], object).shape not in (
        (len(parts),) * 2,
        () if len(parts) == 2 else None,
    ):
        fault = f"a correlation matrix of {len(parts)} rows and columns, or one number for two"
    elif not parts and any(
        isinstance(each, tuple | list | str) or each is None or np.ndim(each) for each in law
    ):
        fault = f"one number for each parameter of {kind}"
    if fault:
        where = place_in(function, *as_key(names[0]), f"{kind}(")
        raise ModelError(f"measure must give {' and '.join(names)} {fault}, at {where}")
    for each in parts:
        _check_the_law(each, names, function, outer if kind == "Either" and outer else kind)


def groups_of(result: Any, function: Any) -> Groups:
    """`function` is the measure that gave this result."""
    if isinstance(result, dict):
        groups = {key if isinstance(key, tuple) else (key,): law for key, law in result.items()}
    else:
        laws = result if type(result) in (tuple, list) else [result]
        sizes = [len(law[0]) if _kind(law) == "Correlated" else 1 for law in laws]
        labels = iter(["y"] if sizes == [1] else (f"y{k + 1}" for k in range(sum(sizes))))
        groups = {
            tuple(next(labels) for _ in range(n)): law for n, law in zip(sizes, laws, strict=True)
        }
    names = [name for key in groups for name in key]
    if (
        not names
        or len(set(names)) < len(names)
        or not all(isinstance(name, str) for name in names)
    ):
        raise ModelError(
            f"measure must name each of its columns once, by a string, but it names {names}, "
            f"at {place_in(function)}"
        )
    for key, law in groups.items():
        _check_the_law(law, key, function)
    return groups


def by_column(groups: Groups) -> dict[str, Any]:
    """Each column's own distribution."""
    return {
        name: law.distributions[k] if _kind(law) == "Correlated" else law
        for names, law in groups.items()
        for k, name in enumerate(names)
    }


def scored(groups: Groups, columns: Sequence[str]) -> list[tuple[Any, Any]]:
    """Each distribution that has a density, with the place of its value in a row of `columns`."""
    places = {names: tuple(map(columns.index, names)) for names in groups}
    return [
        (law, places[names] if _kind(law) == "Correlated" else places[names][0])
        for names, law in groups.items()
        if _kind(law) != "Exact"
    ]


def log_density_of(laws: list[tuple[Any, Any]], y: tuple[float, ...]) -> float:
    """Of a row, given what `scored` gives. A row with no value at all is never weighed."""
    total = 0.0
    for law, place in laws:
        if isinstance(place, tuple):
            total += law.log_density(tuple([y[k] for k in place]))
        elif len(y) == 1:
            return law.log_density(y[0])
        elif not math.isnan(y[place]):
            total += law.log_density(y[place])
    return total


def tried(role: str, call: Callable[[float], Any]) -> Any:
    """What a function gives before there are data. `call` takes a stand-in for each unknown."""
    errors = []
    for stand_in in _STAND_INS:
        try:
            with np.errstate(all="ignore"):
                return call(stand_in)
        except ModelError:
            raise
        except Exception as error:  # the user's own, of any kind
            errors.append(error)
    last, names = errors[-1], getattr(getattr(errors[-1], "obj", None), "_fields", None)
    reason = f"{type(last).__name__}: {last}"
    if isinstance(last, AttributeError) and names:
        reason = f"no component is named {last.name!r} (the names are {', '.join(names)})"
    raise ModelError(f"{role} failed: {reason}, at {place_of(last)}") from last


def lenient(p: Any, stand_in: float) -> Any:
    """The parameters, with this value for any covariate."""
    other = type("Parameters", (type(p),), {"__getattr__": lambda *_: stand_in})(*p)
    vars(other).update(vars(p) if len(vars(p)) > 1 else {})  # the data's own, if there are any
    return other


def columns_of(measure: Any, form: StateForm, p: Any) -> Columns:
    """By running it once. An `Exact` is known by being given the very object that is a state."""
    states: list[Any] = []

    def call(stand_in: float) -> Any:
        own: dict[str, Any] = {name: property(lambda x: x) for name in form.names or ()}
        own |= {"_fields": form.names, "__getitem__": lambda x, index: (x,)[index]}
        kind = type("State", (float,), own if form.is_scalar else {})
        states[:] = [kind(stand_in) for _ in range(form.dimension)]
        return measure(states[0] if form.is_scalar else form.make_x(states), lenient(p, stand_in))

    result = tried("measure", call)
    laws, exact = by_column(groups_of(result, measure)), dict[str, int]()
    for name, law in laws.items():
        if _kind(law) == "Exact":
            found = [c for c, state in enumerate(states) if state is law.state]
            if not found or found[0] in exact.values():
                raise ModelError(
                    "measure must give Exact a state as it is, and each state once, but does not "
                    f"for {name}; make what is observed a state of its own, at "
                    f"{place_in(measure, *as_key(name), 'Exact(')}"
                )
            exact[name] = found[0]
    is_censored = any(_kind(law) == "Censored" for law in laws.values())
    return Columns(tuple(laws), isinstance(result, dict), exact, is_censored)
