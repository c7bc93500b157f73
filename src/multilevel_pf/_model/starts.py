"""A model's `start`, as a fixed state or as a function that draws states."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .arguments import StateForm
from .arranging import check_the_names, in_state_order
from .errors import ModelError
from .laws import Distribution
from .measuring import lenient, tried
from .places import as_key, place_in, place_of

STATIONARY = "stationary"
_SPREADS_CHECKED = 5.0  # a stationary model must be linear so far from its mean


def _by_name(given: Any, names: Sequence[str]) -> Any:
    if isinstance(given, dict):
        return given
    if isinstance(given, Distribution) or not isinstance(given, (tuple, list)):
        return {tuple(names) if len(names) > 1 else names[0]: given}
    return {names[c]: given[c] for c in range(len(given))}


def _constant(start: Any, p: Any) -> Any:
    return start


def _drawn(start: Callable[[Any], Any], names: tuple[str, ...], rng: Any, size: int, p: Any) -> Any:
    """It is traced, as a user's own `x0` is."""
    columns = {name: np.zeros(size) for name in names}
    for key, value in _by_name(start(p), names).items():
        drawn = value.draw(rng, size) if isinstance(value, Distribution) else np.full(size, value)
        for name, own in zip(key, drawn, strict=True) if isinstance(key, tuple) else [(key, drawn)]:
            columns[name] = own
    return (
        columns[names[0]] if len(names) == 1 else np.column_stack([columns[name] for name in names])
    )


def _checked(
    start: Any, names: tuple[str, ...] | None, p: Any
) -> tuple[dict[Any, Any], tuple[str, ...]]:
    """An example of what the start gives, by name; and the states' names, made up if need be."""
    given = tried("start", lambda value: start(lenient(p, value))) if callable(start) else start
    is_sequence = type(given) in (tuple, list)
    labels = names or tuple(f"x{c + 1}" for c in range(len(given) if is_sequence else 1))
    if is_sequence and len(given) != len(labels):
        raise ModelError(f"start has {len(given)} items, but states has {len(labels)} names")
    found = _by_name(given, labels)
    for key, value in found.items():
        own = key if isinstance(key, tuple) else (key,)
        if isinstance(given, dict):
            check_the_names("start", own, names or (), start)
        size = len(value[0]) if type(value).__name__ == "Correlated" else 1
        if size != len(own) or not isinstance(value, Distribution | int | float | np.number):
            wanted = f"a Correlated of {len(own)}" if own[1:] else "a number or a distribution"
            raise ModelError(f"start must give {' and '.join(own)} {wanted}, not {value!r:.60}")
    return found, labels


def start_as_x0(start: Any, names: tuple[str, ...] | None, p: Any) -> Any:
    """A state that is left out starts at 0. A model with one state has a number for it."""
    found, labels = _checked(start, names, p)
    if callable(start) or any(isinstance(each, Distribution) for each in found.values()):
        return partial(_drawn, start if callable(start) else partial(_constant, start), labels)
    values = tuple(float(found.get(name, 0.0)) for name in labels)
    return values if len(values) > 1 else values[0]


def describe_failure(model: Any, p: Any, error: Exception) -> str:
    """Why the start could not be drawn: a distribution's parameters, or else the error itself."""
    roles = [
        role
        for role in ("effects", "occasion_effects", "start")
        if getattr(model, role) is not None
    ]
    for role in roles:
        own = getattr(model, role)
        with suppress(Exception):
            given = own(lenient(p, 1.0)) if callable(own) else own
            for name, law in _by_name(given, ("the state",)).items():
                if isinstance(law, Distribution) and (part := law._fault(law.mean)) is not None:
                    where = f", at {place_in(own, *as_key(name))}" if callable(own) else ""
                    return f"{role} gives {name} {part}, which needs {part._needs}{where}"
    blamed = " or ".join(roles) or "start"
    return f"{blamed} failed: {type(error).__name__}: {error}, at {place_of(error)}"


def _only_value(result: Any) -> Any:
    return [*result.values(), 0.0][0] if isinstance(result, dict) else result


def _stationary_state(drift: Any, diffusion: Any, xs: Any, rng: Any, size: int, p: Any) -> Any:
    """Of a scalar, in a formula that can be traced. `xs` are the states 0 and 1."""
    at_zero = _only_value(drift(xs[0], p))
    pull = at_zero - _only_value(drift(xs[1], p))
    noise = np.sum(np.square(np.array(_only_value(diffusion(xs[0], p)))))
    return rng.normal(at_zero / pull, np.sqrt(noise / (2 * pull)), size)


def stationary_x0(
    drift: Any, diffusion: Any, form: StateForm, accumulators: tuple[int, ...], p: Any
) -> Any:
    x0 = partial(_stationary_states, drift, diffusion, form, accumulators)
    if not form.is_scalar:
        return x0
    tried("start", lambda _: x0(np.random.default_rng(0), 1, lenient(p, 1.0)))  # it may refuse
    return partial(_stationary_state, drift, diffusion, (form.make_x([0.0]), form.make_x([1.0])))


def _stationary_states(
    drift: Any,
    diffusion: Any,
    form: StateForm,
    accumulators: tuple[int, ...],
    rng: Any,
    size: int,
    p: Any,
) -> Any:
    """Draws from the normal law that a linear model settles to. Accumulators start at 0."""
    from scipy.linalg import solve_continuous_lyapunov

    kept = np.delete(np.eye(form.dimension), accumulators, axis=0)
    refusal = "start='stationary' needs"

    def value_of(role: str, function: Any, state: np.ndarray) -> np.ndarray:
        x = form.make_x((state @ kept).tolist())
        value = np.atleast_1d(in_state_order(role, function(x, p), x, form, function))
        return kept @ (np.diag(value) if role == "diffusion" and value.ndim == 1 else value)

    def law_about(
        centre: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ahead, behind = (
            np.array([value_of("drift", drift, centre + step) for step in np.diag(own)]).T
            for own in (steps, -steps)
        )
        slopes = (ahead - behind) / (2 * steps)
        noise = value_of("diffusion", diffusion, centre + steps)
        if not (np.linalg.eigvals(slopes).real < 0).all():
            raise ModelError(f"{refusal} a drift that pulls every state back; give another start")
        mean = centre - np.linalg.solve(slopes, (ahead + behind).mean(axis=1) / 2)
        return mean, solve_continuous_lyapunov(slopes, -noise @ noise.T), slopes

    mean, covariance, slopes = law_about(np.zeros(len(kept)), np.ones(len(kept)))
    spreads = np.sqrt(np.abs(covariance.diagonal()))
    steps = -_SPREADS_CHECKED * spreads - np.where(spreads, 0.0, 1.0)
    _, other, other_slopes = law_about(mean, steps)
    if not (
        np.allclose(other_slopes, slopes, 1e-6, 1e-9 * np.abs(slopes).max())
        and np.allclose(other.diagonal(), spreads**2, 1e-6, 0)
    ):
        raise ModelError(f"{refusal} a linear drift and constant noise; give another start")
    variances, axes = np.linalg.eigh(covariance)
    normals = rng.standard_normal((size, len(kept)))
    states = (mean + normals @ (axes * np.sqrt(np.maximum(variances, 0))).T) @ kept
    return states[:, 0] if form.is_scalar else states
