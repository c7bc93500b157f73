"""The description of a partially observed diffusion."""

import copy
import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._support.checks import attribute_name, finite_number, positive_number
from .arguments import ParameterShapes, StateForm, make_p
from .arranging import in_state_order
from .description import Description, checked_bounds, describe, effects_of, x0_of
from .errors import ModelError
from .starts import STATIONARY, describe_failure

_FUNCTIONS = (
    "drift",
    "diffusion",
    "measure",
    "log_density",
    "phi",
    "observe",
    "constrain",
    "on_event",
    "effects",
    "occasion_effects",
    "jumps",
)
# Each argument, with those whose job it does.
_REPLACES = {
    "measure": ("log_density", "observe", "observed"),
    "start": ("x0",),
    "bounds": ("constrain",),
    "doses": ("on_event",),
}
_PICKLE_FORMAT = 4  # the earlier ones lack some fields, which have defaults

# A model's functions take and return numbers, tuples or dictionaries, as the model requires.
ModelFunction = Callable[..., Any]


class _Derived:
    """Room for what follows from a model's fields, where copies and pickles do not see it."""

    __slots__ = ("_known_description", "_known_effects", "_known_x0")


@dataclass(frozen=True, kw_only=True, eq=False)
class Diffusion(_Derived):
    """A hidden state that moves by a drift, noise and jumps, and is seen through `measure`.

    `Model` and `Diffusion` are one class. Its functions are plain Python, and are compiled on first
    use. `x` has each state as `x.name`. `p` has the parameters as `p.name`, the time as `p.t`, and
    the covariates. A function of the state gives a dictionary by name, or a tuple in order.

    Args:
        states: A name for each component of the state.
        params: Named real numbers, or sequences of them. Changing values never recompiles.
        start: The state at `t0`: a dictionary of numbers and distributions, or `p` to one; or
            `"stationary"`, for a linear model. A state that is left out starts at 0.
        drift: `(x, p)` to each state's rate of change. Default: none.
        diffusion: `(x, p)` to each state's noise: a number for a Brownian motion of its own, or a
            row of numbers on shared ones. Default: none, which makes the model an ODE.
        jumps: `(x, p)` to a list of `Jump`: the sudden changes, such as births and infections.
        measure: `(x, p)` to the distribution of an observation, or a dictionary of them by column.
        bounds: `(low, high)` by state, with None for no bound: the range that the process keeps to.
        accumulators: States that are zero again after each observation time. In a dictionary, each
            has a column, and is zero again only after a row in which that column has a value.
        effects: `p` to distributions by name. Each is drawn once for each unit, and is then on `p`.
        occasion_effects: The same, drawn anew when the covariate `OCC` changes. It sees `effects`.
        doses: Where the data's doses go: a state's name, a `Dose`, or a dictionary of those by
            `CMT`; or `p` to any of these.
        on_event: `(x, p)` to the state after an event, whose values are on `p`.
        interval: The time between observations that have no times, and the Euler step at level 0.
        phi: `(x, p)` to what the paper's filters report the mean of. Default: the state.
        log_density: In place of `measure`: `(y, x, p)` to the log density of the row y.
        observe: With `log_density`: `(rng, x, p)` to a random observation.
        observed: With `log_density`: the states that the first columns hold, without error.
        x0: In place of `start`: a state, or `(rng, size, p)` to an array of `size` random ones.
        constrain: In place of `bounds`: `(x, p)` to the state that replaces `x` after every step.

    Examples:
        >>> model = mlpf.Model(
        ...     states=("level",),
        ...     params={"theta": 1.0, "sigma": 0.5},
        ...     drift=lambda x, p: {"level": -p.theta * x.level},
        ...     diffusion=lambda x, p: {"level": p.sigma},
        ...     measure=lambda x, p: mlpf.distributions.Normal(x.level, 0.45),
        ... )
        >>> round(mlpf.estimate(model, [0.3, -0.1]).log_likelihood, 2)
        -0.86
    """

    drift: ModelFunction | None = None
    diffusion: ModelFunction | None = None
    log_density: ModelFunction | None = None
    x0: Any = None
    interval: float = 1.0
    params: Mapping[str, Any] = field(default_factory=dict)
    phi: ModelFunction | None = None
    observe: ModelFunction | None = None
    states: Sequence[str] | None = None
    accumulators: Sequence[str | int] | Mapping[str, str | int | None] = ()
    constrain: ModelFunction | None = None
    on_event: ModelFunction | None = None
    observed: Sequence[str | int] = ()
    measure: ModelFunction | None = None
    start: Any = None
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None
    effects: ModelFunction | None = None
    occasion_effects: ModelFunction | None = None
    doses: Any = None
    jumps: ModelFunction | None = None

    def __post_init__(self) -> None:
        for role in _FUNCTIONS:
            if not callable(function := getattr(self, role)) and function is not None:
                raise TypeError(f"{role} must be a function, not {function!r}")
        assign = partial(object.__setattr__, self)
        is_by_column = isinstance(self.accumulators, Mapping)
        assign("x0", None if self.x0 is None else _checked_start(self.x0))
        assign("start", dict(self.start) if isinstance(self.start, Mapping) else self.start)
        assign("doses", dict(self.doses) if isinstance(self.doses, Mapping) else self.doses)
        assign("interval", positive_number("interval", self.interval))
        assign("params", _checked_parameters(self.params))
        assign("states", _checked_names(self.states or _names_in(self.start)))
        assign("accumulators", (dict if is_by_column else _as_tuple)(self.accumulators))  # type: ignore[arg-type]
        assign("observed", _as_tuple(self.observed))
        assign("bounds", None if self.bounds is None else checked_bounds(self.bounds, self._names))
        self._check_the_choices()
        if self.states or not (callable(self.start) or callable(self._x0)):
            dimension = (
                self._dimension
                if self.x0 is not None and not callable(self._x0)
                else len(self.states or "x")
            )
            self._accumulated(dimension)
            self._positions_observed(self.observed, dimension)
        if not callable(self.start) and not callable(self._x0):
            self._check_the_bounds(np.reshape(self._x0, (1, -1)))

    def _check_the_choices(self) -> None:
        for new, olds in _REPLACES.items():
            for old in olds if getattr(self, new) is not None else ():
                if getattr(self, old) not in (None, ()):
                    raise TypeError(f"{new} does the job of {old}, so give only one of them")
        if self.measure is None and self.log_density is None and not self.observed:
            raise TypeError(
                "the model needs a measure, to say how it is observed; or else log_density must be "
                "a function, unless observed names the components that are observed without error"
            )
        if isinstance(self.start, str) and self.start != STATIONARY:
            raise ValueError(
                f"the only start that has a name is {STATIONARY!r}, not {self.start!r}"
            )
        for new in ("effects", "occasion_effects", "doses", "jumps"):
            if getattr(self, new) is not None and not self.states:
                raise TypeError(
                    f"a model with {new} needs states, to name the components of its state"
                )
        if self.x0 is None and self.start is None and not self.states:
            raise TypeError(
                "the model needs states, or a start or an x0 that shows how many it has"
            )

    def _check_the_bounds(self, states: np.ndarray) -> None:
        for name, (low, high) in (self.bounds or {}).items():
            own = states[:, (self._names or ()).index(name)]
            if (low is not None and own.max() < low) or (high is not None and own.min() > high):
                raise ValueError(f"{name} starts at {own[0]:g}, outside its bounds {low, high}")

    def with_params(self, **changes: object) -> Self:
        """The same model with other values of its parameters, `x0` or `interval`.

        Args:
            **changes: The new values, by name. `**{"rate[1]": 2.0}` changes one item of a sequence.

        Returns:
            A new model, which shares the compiled code.

        Examples:
            >>> mlpf.models.ou().with_params(sigma=0.8).params["sigma"]
            0.8
        """
        params, others = dict(self.params), dict[str, Any]()
        for label, value in changes.items():
            name = label.partition("[")[0]
            if name in params:
                params[name] = _checked_change(label, params[name], value)
            elif name == "x0":
                own = (
                    value
                    if label == name
                    else _checked_change(label, others.get(name, self._x0), value)
                )
                others |= {"x0": own, "start": None}
            elif label == "interval":
                others[label] = value
            else:
                known = ", ".join(dict.fromkeys([*params, "x0", "interval"]))
                raise ValueError(f"unknown parameter {label!r}; this model has {known}")
        return replace(self, params=params, **others)

    def __reduce__(self) -> tuple[Callable[..., "Diffusion"], tuple[object, ...]]:
        import cloudpickle  # pickle itself stores a function by name, and a lambda has none

        return _unpickle, (_PICKLE_FORMAT, cloudpickle.dumps((type(self), vars(self))))

    def __copy__(self) -> Self:
        return rebuilt_model(type(self), vars(self))

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return rebuilt_model(type(self), copy.deepcopy(vars(self), memo))

    @property
    def _described(self) -> Description:
        if not hasattr(self, "_known_description"):
            object.__setattr__(self, "_known_description", describe(self))
        return self._known_description  # type: ignore[attr-defined]

    @property
    def _x0(self) -> Any:
        """The start, however it was given: a fixed state, or a function that draws states."""
        if not hasattr(self, "_known_x0"):
            object.__setattr__(self, "_known_x0", x0_of(self))
        return self._known_x0  # type: ignore[attr-defined]

    @property
    def _effect_names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Those of a unit, and those of an occasion."""
        if not hasattr(self, "_known_effects"):
            object.__setattr__(self, "_known_effects", effects_of(self))
        return self._known_effects  # type: ignore[attr-defined]

    @property
    def _names(self) -> tuple[str, ...] | None:
        return self.states  # type: ignore[return-value]

    @property
    def _can_observe(self) -> bool:
        return self.observe is not None or self.log_density is None

    def _value_of(self, role: str, form: StateForm, state: Sequence[float], p: Any) -> Any:
        """Of the drift or the diffusion, in plain Python and in the state's order."""
        function, x = self._described.functions[role], form.make_x(state)
        return in_state_order(role, function(x, p), x, form, function)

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
        if not callable(self._x0):
            return self._x0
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
        effects, by_occasion = self._effect_names
        own = dimension - len(effects)
        occasions = (own - len(self.states or ())) // len(by_occasion) if by_occasion else 0
        if self.states and len(self.states) != (own := own - occasions * len(by_occasion)):
            raise ValueError(f"states has {len(self.states)} names, but x0 has {own} numbers")
        return StateForm(dimension, is_scalar, self._names, effects, by_occasion, occasions)

    def _position(self, what: str, component: object, dimension: int) -> int:
        names = list(self.states or ())
        dimension = len(names) or dimension  # which counts any effects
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

    @property
    def _reset_columns(self) -> list[str | int]:
        """The columns that accumulators wait for."""
        own = self.accumulators.values() if isinstance(self.accumulators, Mapping) else ()
        return [column for column in dict.fromkeys(own) if column is not None]

    def _reset_bits(self, dimension: int) -> tuple[int, ...]:
        """For each state: 0 if it is no accumulator, 1 if every row resets it, or else the bit
        after that which stands for its column."""
        bits, columns = [0] * dimension, [None, *self._reset_columns]
        for each in self.accumulators:
            column = self.accumulators[each] if isinstance(self.accumulators, dict) else None
            bits[self._position("the accumulator", each, dimension)] = 1 << columns.index(column)
        return tuple(bits)

    def _observed(self, dimension: int) -> tuple[int, ...]:
        """The position of the component that each of the first columns of y holds."""
        return self._positions_observed(self._described.observed, dimension)

    def _positions_observed(self, observed: Sequence[str | int], dimension: int) -> tuple[int, ...]:
        if any(isinstance(each, bool | np.bool_) for each in observed):
            raise TypeError("observed must hold names or positions, not true or false")
        own = tuple(self._position("the observed", each, dimension) for each in observed)
        if len(set(own)) < len(own):
            raise ValueError(f"observed names a component twice: {observed}")
        return own

    def _draw_start(self, seed: int | np.random.SeedSequence, size: int, p: Any) -> np.ndarray:
        """`size` initial states, with shape (size,) or (size, d)."""
        if not callable(x0 := self._x0):
            return np.broadcast_to(x0, (size, *np.shape(x0)))
        usage = "x0(rng, size, p) must return an array of shape (size,) or (size, d)"
        try:
            states = np.asarray(x0(np.random.default_rng(seed), size, p), dtype=float)
        except ModelError:
            raise
        except Exception as error:
            if self.x0 is None or self.effects or self.occasion_effects:
                raise ModelError(describe_failure(self, p, error)) from error
            raise ModelError(f"{usage}, but it failed: {error}") from error
        if states.ndim not in (1, 2) or len(states) != size or states.size == 0:
            raise ModelError(f"{usage}, but for size {size} its shape was {states.shape}")
        if not np.isfinite(states).all():
            if self.effects or self.occasion_effects:
                raise ModelError(describe_failure(self, p, ValueError("a draw is NaN or infinite")))
            raise ModelError(
                f"{'start' if self.x0 is None else 'x0'} drew a state that is NaN or infinite"
            )
        return states


def rebuilt_model(kind: type[Any], values: Mapping[str, object]) -> Any:
    model = object.__new__(kind)
    vars(model).update(values)
    return model


def _unpickle(version: int, payload: bytes) -> Diffusion:
    if version > _PICKLE_FORMAT:
        raise ValueError(f"this model was saved in format {version}; upgrade multilevel-pf")
    kind, values = pickle.loads(payload)
    return rebuilt_model(kind, {each.name: each.default for each in fields(kind)} | values)


def _as_tuple(items: Any) -> tuple[Any, ...]:
    if items is None:
        return ()
    return (items,) if isinstance(items, str | Integral) else tuple(items)


def _names_in(start: Any) -> list[str] | None:
    """A dictionary names the states, if nothing else does."""
    if not isinstance(start, dict):
        return None
    return [name for key in start for name in (key if isinstance(key, tuple) else [key])]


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


def _checked_change(label: str, old: object, new: object) -> float | tuple[float, ...]:
    if "[" in label:
        item = re.fullmatch(r"\w+\[\s*(\d+)\s*\]", label)
        count = len(old) if isinstance(old, tuple) else 0
        if not (item and isinstance(old, tuple) and (index := int(item[1])) < count):
            held = f"items 0 to {count - 1}" if count else "no items"
            raise ValueError(f"there is no {label}: {label.partition('[')[0]} has {held}")
        return (*old[:index], finite_number(f"parameter {label}", new), *old[index + 1 :])
    value = _number_or_tuple(f"parameter {label}", new)
    if isinstance(old, tuple) != isinstance(value, tuple):
        kind = "a sequence of numbers" if isinstance(old, tuple) else "a real number"
        raise TypeError(f"parameter {label} must be {kind}, not {new!r}")
    return value
