"""The description of a partially observed diffusion."""

import copy
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._support.checks import attribute_name, finite_number, positive_number
from .arguments import ParameterShapes, StateForm, make_p

_REQUIRED = ("drift", "diffusion")
_OPTIONAL = ("log_density", "phi", "observe", "constrain", "on_event")
_PICKLE_FORMAT = 1

# A model's functions take and return numbers or tuples, as its state and its data require.
ModelFunction = Callable[..., Any]


class ModelError(ValueError):
    """A model's function cannot be compiled, or gave a value that is not a number.

    Examples:
        >>> from dataclasses import replace
        >>> broken = replace(mlpf.models.ou(), diffusion=lambda x, p: p.sigm)
        >>> try:
        ...     mlpf.estimate(broken, [0.1])
        ... except mlpf.ModelError as error:
        ...     print(str(error)[:54])
        cannot compile diffusion: there is no parameter 'sigm'
    """


@dataclass(frozen=True, kw_only=True, eq=False)
class Diffusion:
    """dX = drift(X) dt + diffusion(X) dW, seen through Y ~ exp(log_density(y, X)).

    The functions are plain Python and are compiled on first use. The state `x` is a float, or a
    tuple of d floats. `p` has the parameters as `p.name`, the time as `p.t`, and the covariates.

    Args:
        drift: `(x, p)` to a float, or a d-tuple.
        diffusion: `(x, p)` to a float, a d-tuple (diagonal noise) or d rows of m (matrix noise).
        log_density: `(y, x, p)` to log G(y; x). It may be minus infinity. With `observed`, it
            scores only the other columns of the row `y`, and is needed only if there are any.
        x0: The state at `t0`, or `(rng, size, p)` to an array of `size` random states.
        interval: The time between observations, and the Euler step at level 0.
        params: Named real numbers, or sequences of them. Changing values never recompiles.
        phi: `(x, p)` to a float or a tuple, whose filter mean is reported. Default: the state.
        observe: `(rng, x, p)` to a random observation. Needed to simulate or forecast data.
        states: A name for each component, so that `x.S` works and outputs carry the names.
        accumulators: Components, by name or position, that are zero again after each
            observation time.
        constrain: `(x, p)` to the state that replaces `x` after every step.
        on_event: `(x, p)` to the state after an event, whose values are on `p`.
        observed: Components, by name or position, that are observed without error. They are the
            first columns of `y`, in this order.

    Examples:
        >>> model = mlpf.Diffusion(
        ...     drift=lambda x, p: p.theta * (p.mu - x),
        ...     diffusion=lambda x, p: p.sigma,
        ...     log_density=lambda y, x, p: mlpf.densities.normal(y, x, 0.2),
        ...     x0=0.0,
        ...     params={"theta": 1.0, "mu": 0.0, "sigma": 0.5},
        ... )
        >>> round(mlpf.exact_log_likelihood(model, [0.3, -0.1]), 2)
        -0.85
    """

    drift: ModelFunction
    diffusion: ModelFunction
    log_density: ModelFunction | None = None
    x0: Any
    interval: float = 1.0
    params: Mapping[str, Any] = field(default_factory=dict)
    phi: ModelFunction | None = None
    observe: ModelFunction | None = None
    states: Sequence[str] | None = None
    accumulators: Sequence[str | int] = ()
    constrain: ModelFunction | None = None
    on_event: ModelFunction | None = None
    observed: Sequence[str | int] = ()

    def __post_init__(self) -> None:
        for role in _REQUIRED + _OPTIONAL:
            function = getattr(self, role)
            if not callable(function) and not (function is None and role in _OPTIONAL):
                raise TypeError(f"{role} must be a function, not {function!r}")
        object.__setattr__(self, "x0", _checked_start(self.x0))
        object.__setattr__(self, "interval", positive_number("interval", self.interval))
        object.__setattr__(self, "params", _checked_parameters(self.params))
        object.__setattr__(self, "states", _checked_names(self.states))
        object.__setattr__(self, "accumulators", _as_tuple(self.accumulators))
        object.__setattr__(self, "observed", _as_tuple(self.observed))
        if self.log_density is None and not self.observed:
            raise TypeError(
                "log_density must be a function, unless observed names the components that are "
                "observed without error"
            )
        if self.states or not callable(self.x0):
            dimension = len(self.states or ()) if callable(self.x0) else self._dimension
            self._accumulated(dimension)
            self._observed(dimension)

    def with_params(self, **changes: object) -> Self:
        """The same model with other values of its parameters, `x0` or `interval`.

        Args:
            **changes: The new values, by name.

        Returns:
            A new model, which shares the compiled code.

        Examples:
            >>> mlpf.models.ou().with_params(sigma=0.8).params["sigma"]
            0.8
        """
        params = dict(self.params)
        others: dict[str, Any] = {}
        for name, value in changes.items():
            if name in params:
                params[name] = _checked_change(name, params[name], value)
            elif name in ("x0", "interval"):
                others[name] = value
            else:
                known = ", ".join(dict.fromkeys([*params, "x0", "interval"]))
                raise ValueError(f"unknown parameter {name!r}; this model has {known}")
        return replace(self, params=params, **others)

    def __reduce__(self) -> tuple[Callable[..., "Diffusion"], tuple[object, ...]]:
        import cloudpickle  # pickle itself stores a function by name, and a lambda has none

        return _unpickle, (_PICKLE_FORMAT, cloudpickle.dumps((type(self), vars(self))))

    def __copy__(self) -> Self:
        return rebuilt_model(type(self), vars(self))

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return rebuilt_model(type(self), copy.deepcopy(vars(self), memo))

    @property
    def _shapes(self) -> ParameterShapes:
        items = self.params.items()
        return tuple([(name, len(v) if type(v) is tuple else None) for name, v in items])

    @property
    def _values(self) -> list[float]:
        """The parameters in one flat list."""
        flat: list[float] = []
        for value in self.params.values():
            flat += value if type(value) is tuple else (value,)
        return flat

    def _p_with(self, context: Mapping[str, float]) -> Any:
        return make_p(self._shapes, self._values, context)

    @property
    def _p(self) -> Any:
        return self._p_with({"t": 0.0})

    def _typical_start(self, p: Any) -> Any:
        """A state of the right shape: a float or a tuple."""
        if not callable(self.x0):
            return self.x0
        return _checked_start(self._draw_start(0, 2, p)[0])

    @property
    def _example_state(self) -> Any:
        return self._typical_start(self._p)

    @property
    def _dimension(self) -> int:
        return self._form_of(self._example_state).dimension

    def _form_of(self, start: Any) -> StateForm:
        is_scalar = type(start) is not tuple
        dimension = 1 if is_scalar else len(start)
        if self.states and len(self.states) != dimension:
            raise ValueError(f"states has {len(self.states)} names, but x0 has {dimension} numbers")
        return StateForm(dimension, is_scalar, self.states)  # type: ignore[arg-type]

    def _position(self, what: str, component: object, dimension: int) -> int:
        names = list(self.states or ())
        if component in names:
            return names.index(str(component))
        if isinstance(component, Integral) and -dimension <= int(component) < dimension:
            return int(component) % dimension
        known = f"one of {', '.join(names)} or " if names else ""
        raise ValueError(
            f"{what} {component!r} is no component of the state; "
            f"give {known}a position below {dimension}"
        )

    def _accumulated(self, dimension: int) -> tuple[int, ...]:
        """The accumulators' positions."""
        own = {self._position("the accumulator", each, dimension) for each in self.accumulators}
        return tuple(sorted(own))

    def _observed(self, dimension: int) -> tuple[int, ...]:
        """The position of the component that each of the first columns of y holds."""
        if any(isinstance(each, bool | np.bool_) for each in self.observed):
            raise TypeError("observed must hold names or positions, not true or false")
        own = tuple(self._position("the observed", each, dimension) for each in self.observed)
        if len(set(own)) < len(own):
            raise ValueError(f"observed names a component twice: {self.observed}")
        return own

    def _draw_start(self, seed: int | np.random.SeedSequence, size: int, p: Any) -> np.ndarray:
        """`size` initial states, with shape (size,) or (size, d)."""
        if not callable(self.x0):
            return np.broadcast_to(self.x0, (size, *np.shape(self.x0)))
        usage = "x0(rng, size, p) must return an array of shape (size,) or (size, d)"
        try:
            states = np.asarray(self.x0(np.random.default_rng(seed), size, p), dtype=float)
        except Exception as error:
            raise ModelError(f"{usage}, but it failed: {error}") from error
        if states.ndim not in (1, 2) or len(states) != size or states.size == 0:
            raise ModelError(f"{usage}, but for size {size} its shape was {states.shape}")
        if not np.isfinite(states).all():
            raise ModelError("x0 drew a state that is NaN or infinite")
        return states


def rebuilt_model(kind: type[Any], values: Mapping[str, object]) -> Any:
    model = object.__new__(kind)
    vars(model).update(values)
    return model


def _unpickle(version: int, payload: bytes) -> Diffusion:
    if version != _PICKLE_FORMAT:
        raise ValueError(f"this model was saved in format {version}; upgrade multilevel-pf")
    kind, values = pickle.loads(payload)
    return rebuilt_model(kind, {each.name: each.default for each in fields(kind)} | values)


def _as_tuple(items: Any) -> tuple[Any, ...]:
    if items is None:
        return ()
    return (items,) if isinstance(items, str | Integral) else tuple(items)


def _checked_names(states: Sequence[str] | None) -> tuple[str, ...] | None:
    if states is None:
        return None
    names = tuple(attribute_name("state", name, "x") for name in _as_tuple(states))
    if len(set(names)) < len(names):
        raise ValueError(f"states must have different names, but they are {', '.join(names)}")
    return names or None


def _checked_start(x0: Any) -> Any:
    return x0 if callable(x0) else _number_or_tuple("x0", x0)


def _number_or_tuple(name: str, value: Any) -> float | tuple[float, ...]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, (tuple, list)):
        return finite_number(name, value)
    if not value:
        raise ValueError(f"{name} is empty")
    return tuple(finite_number(f"each component of {name}", component) for component in value)


def _checked_parameters(params: object) -> dict[str, float | tuple[float, ...]]:
    if not isinstance(params, Mapping):
        raise TypeError(f"params must be a dictionary of numbers, not {params!r}")
    return {
        attribute_name("parameter", name): _number_or_tuple(f"parameter {name}", value)
        for name, value in params.items()
    }


def _checked_change(name: str, old: object, new: object) -> float | tuple[float, ...]:
    value = _number_or_tuple(f"parameter {name}", new)
    if isinstance(old, tuple) != isinstance(value, tuple):
        kind = "a sequence of numbers" if isinstance(old, tuple) else "a real number"
        raise TypeError(f"parameter {name} must be {kind}, not {new!r}")
    return value
