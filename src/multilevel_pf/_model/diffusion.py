"""The description of a partially observed diffusion."""

import keyword
from collections import namedtuple
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np

from .._support.checks import finite_number, positive_number


class ModelError(ValueError):
    """A model's function cannot be compiled, or gave a value that is not a number."""


@cache
def parameter_class(names: tuple[str, ...]) -> Any:
    """The named tuple that a model's functions receive as `p`."""
    return namedtuple("Parameters", names)


@dataclass(frozen=True, kw_only=True, eq=False)
class Diffusion:
    """dX = drift(X) dt + diffusion(X) dW, seen through Y ~ exp(log_density(y, X)).

    The functions are plain Python and are compiled on first use. Each takes the parameters last,
    as `p.name`. The state `x` is a float, or a tuple of d floats.

    Args:
        drift: `(x, p)` to a float, or a d-tuple.
        diffusion: `(x, p)` to a float, a d-tuple (diagonal noise) or d rows of m (matrix noise).
        log_density: `(y, x, p)` to log G(y; x). It may be minus infinity.
        x0: The state at `t0`, or `(rng, size, p)` to an array of `size` random states.
        interval: The time between observations, and the Euler step at level 0.
        params: Named real numbers. Changing their values never recompiles.
        phi: `(x, p)` to a float or a tuple, whose filter mean is reported. Default: the state.
        observe: `(rng, x, p)` to a random observation. Needed only to simulate data.
    """

    drift: Callable[..., Any]
    diffusion: Callable[..., Any]
    log_density: Callable[..., Any]
    x0: Any
    interval: float = 1.0
    params: Mapping[str, float] = field(default_factory=dict)
    phi: Callable[..., Any] | None = None
    observe: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        for role in ("drift", "diffusion", "log_density", "phi", "observe"):
            function = getattr(self, role)
            if not callable(function) and not (function is None and role in ("phi", "observe")):
                raise TypeError(f"{role} must be a function, not {function!r}")
        object.__setattr__(self, "x0", _checked_start(self.x0))
        object.__setattr__(self, "interval", positive_number("interval", self.interval))
        object.__setattr__(self, "params", _checked_parameters(self.params))

    def with_params(self, **changes: Any) -> Self:
        """The same model with other values of its parameters, `x0` or `interval`."""
        params = dict(self.params)
        fields = {}
        for name, value in changes.items():
            if name in params:
                params[name] = value
            elif name in ("x0", "interval"):
                fields[name] = value
            else:
                known = ", ".join(dict.fromkeys([*params, "x0", "interval"]))
                raise ValueError(f"unknown parameter {name!r}; this model has {known}")
        return replace(self, params=params, **fields)

    @property
    def _p(self) -> Any:
        return parameter_class(tuple(self.params))(*self.params.values())

    @property
    def _example_state(self) -> Any:
        """A state of the right shape: a float or a tuple."""
        if not callable(self.x0):
            return self.x0
        return _checked_start(self._draw_start(0, 2)[0])

    @property
    def _dimension(self) -> int:
        return int(np.size(self._example_state))

    def _draw_start(self, seed: int | np.random.SeedSequence, size: int) -> np.ndarray:
        """`size` initial states, with shape (size,) or (size, d)."""
        if not callable(self.x0):
            return np.broadcast_to(self.x0, (size, *np.shape(self.x0)))
        usage = "x0(rng, size, p) must return an array of shape (size,) or (size, d)"
        try:
            states = np.asarray(self.x0(np.random.default_rng(seed), size, self._p), dtype=float)
        except Exception as error:
            raise ModelError(f"{usage}, but it failed: {error}") from error
        if states.ndim not in (1, 2) or len(states) != size or states.size == 0:
            raise ModelError(f"{usage}, but for size {size} its shape was {states.shape}")
        if not np.isfinite(states).all():
            raise ModelError("x0 drew a state that is NaN or infinite")
        return states


def _checked_start(x0: Any) -> Any:
    if callable(x0):
        return x0
    if isinstance(x0, np.ndarray):
        x0 = x0.tolist()
    if not isinstance(x0, tuple | list):
        return finite_number("x0", x0)
    if not x0:
        raise ValueError("x0 is empty")
    return tuple(finite_number("each component of x0", component) for component in x0)


def _checked_parameters(params: Any) -> dict[str, float]:
    if not isinstance(params, Mapping):
        raise TypeError(f"params must be a dictionary of numbers, not {params!r}")
    for name in params:
        if not str(name).isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
            raise ValueError(f"the parameter name {name!r} cannot be written as p.{name}")
    return {name: finite_number(f"parameter {name}", value) for name, value in params.items()}
