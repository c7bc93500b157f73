"""The paper's four models (its Table 2). The defaults are the paper's constants."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import densities
from ._model.diffusion import Diffusion
from ._support.checks import positive_number

__all__ = ["gbm", "langevin", "nlm", "ou"]


def ou(
    *,
    theta: float = 1.0,
    mu: float = 0.0,
    sigma: float = 0.5,
    tau2: float = 0.2,
    x0: Any = 0.0,
    interval: float = 0.5,
) -> Diffusion:
    """Ornstein-Uhlenbeck: dX = theta (mu - X) dt + sigma dW, Y ~ N(X, tau2), phi(x) = x.

    Args:
        theta: The rate of reversion.
        mu: The level that X reverts to.
        sigma: The noise's scale.
        tau2: The observations' variance.
        x0: The start: a number, or a function as for `Diffusion`.
        interval: The time between observations.

    Returns:
        The model.

    Examples:
        >>> mlpf.models.ou(theta=2.0).params
        {'theta': 2.0, 'mu': 0.0, 'sigma': 0.5, 'tau2': 0.2}
    """
    params = {"theta": theta, "mu": mu, "sigma": sigma, "tau2": tau2}
    return _PaperModel(**_FUNCTIONS["ou"], x0=x0, interval=interval, params=params)


def gbm(
    *,
    mu: float = 0.02,
    sigma: float = 0.2,
    tau2: float = 0.01,
    x0: Any = 1.0,
    interval: float = 0.001,
) -> Diffusion:
    """Geometric Brownian motion: dX = mu X dt + sigma X dW, Y ~ N(log X, tau2), phi(x) = x.

    Args:
        mu: The rate of growth.
        sigma: The volatility.
        tau2: The observations' variance.
        x0: The start: a number, or a function as for `Diffusion`.
        interval: The time between observations.

    Returns:
        The model.

    Examples:
        >>> round(mlpf.exact_log_likelihood(mlpf.models.gbm(), [0.1]), 2)
        0.88
    """
    params = {"mu": mu, "sigma": sigma, "tau2": tau2}
    return _PaperModel(**_FUNCTIONS["gbm"], x0=x0, interval=interval, params=params)


def langevin(
    *, nu: float = 10.0, sigma: float = 1.0, tau2: float = 1.0, x0: Any = 0.0, interval: float = 1.0
) -> Diffusion:
    """dX = (1/2) (log pi)'(X) dt + sigma dW, Y ~ N(0, tau2 e^X), phi(x) = tau2 e^x.

    pi is Student's t density with nu degrees of freedom.

    Args:
        nu: The degrees of freedom.
        sigma: The noise's scale.
        tau2: The observations' variance where X is 0.
        x0: The start: a number, or a function as for `Diffusion`.
        interval: The time between observations.

    Returns:
        The model.

    Examples:
        >>> mlpf.models.langevin(nu=5.0).params
        {'nu': 5.0, 'sigma': 1.0, 'tau2': 1.0}
    """
    params = {"nu": nu, "sigma": sigma, "tau2": tau2}
    return _PaperModel(**_FUNCTIONS["langevin"], x0=x0, interval=interval, params=params)


def nlm(
    *,
    theta: float = 1.0,
    mu: float = 0.0,
    sigma: float = 1.0,
    scale: float = math.sqrt(0.1),
    x0: Any = 0.0,
    interval: float = 0.5,
) -> Diffusion:
    """dX = theta (mu - X) dt + sigma / sqrt(1 + X^2) dW, Y ~ Laplace(X, scale), phi(x) = x.

    Args:
        theta: The rate of reversion.
        mu: The level that X reverts to.
        sigma: The noise's scale where X is 0.
        scale: The scale of the observations' noise.
        x0: The start: a number, or a function as for `Diffusion`.
        interval: The time between observations.

    Returns:
        The model.

    Examples:
        >>> mlpf.simulate(mlpf.models.nlm(), observations=3, seed=1)["time"].tolist()
        [0.5, 1.0, 1.5]
    """
    params = {"theta": theta, "mu": mu, "sigma": sigma, "scale": scale}
    return _PaperModel(**_FUNCTIONS["nlm"], x0=x0, interval=interval, params=params)


@dataclass(frozen=True, kw_only=True, eq=False)
class _PaperModel(Diffusion):
    """A `Diffusion` that knows the ranges of its constants, also after `with_params`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        name = _built_in_name(self)
        if name is None:
            return
        meanings = {"tau2": "the variance", "scale": "the scale", "nu": "the degrees of freedom"}
        for parameter in meanings.keys() & self.params.keys():
            positive_number(f"{meanings[parameter]} {parameter}", self.params[parameter])
        if self.params["sigma"] < 0:
            raise ValueError(f"sigma must not be negative, but it is {self.params['sigma']}")
        if isinstance(self._x0, tuple):
            raise ValueError(f"{name} has a scalar state, so x0 cannot be {self.x0}")
        if name == "gbm" and not callable(self._x0):
            positive_number("x0 of gbm", self._x0)

    def __reduce__(self) -> Any:
        """The paper's functions go by the model's name, so that a loaded copy is still built in."""
        name = _built_in_name(self)
        if name is None:
            return super().__reduce__()
        own = {k: v for k, v in vars(self).items() if v is not _FUNCTIONS[name].get(k, ...)}
        if any(map(callable, own.values())):
            import cloudpickle

            return _restore, (name, cloudpickle.dumps(own))
        return _restore, (name, own)


def _restore(name: str | None, own: dict[str, Any] | bytes) -> Diffusion:
    settings = pickle.loads(own) if isinstance(own, bytes) else own
    return _PaperModel(**(_FUNCTIONS[name] if name else {}) | settings)


def _mean_reversion(x: float, p: Any) -> float:
    return p.theta * (p.mu - x)


def _constant_noise(x: float, p: Any) -> float:
    return p.sigma


def _volatility_log_density(y: float, x: float, p: Any) -> float:
    # N(0, tau2 e^x) with log(e^x) cancelled, which saves a logarithm per particle.
    return -0.5 * (math.log(2 * math.pi * p.tau2) + x + y * y / p.tau2 * math.exp(-x))


_FUNCTIONS: dict[str, dict[str, Any]] = {
    "ou": {
        "drift": _mean_reversion,
        "diffusion": _constant_noise,
        "log_density": lambda y, x, p: densities.normal(y, x, p.tau2),
        "observe": lambda rng, x, p: rng.normal(x, math.sqrt(p.tau2)),
    },
    "gbm": {
        "drift": lambda x, p: p.mu * x,
        "diffusion": lambda x, p: p.sigma * x,
        "log_density": lambda y, x, p: densities.normal(y, math.log(x), p.tau2),
        "observe": lambda rng, x, p: rng.normal(np.log(x), math.sqrt(p.tau2)),
    },
    "langevin": {
        "drift": lambda x, p: -0.5 * (p.nu + 1) * x / (p.nu + x * x),
        "diffusion": _constant_noise,
        "log_density": _volatility_log_density,
        "phi": lambda x, p: p.tau2 * math.exp(x),
        "observe": lambda rng, x, p: rng.normal(0.0, math.sqrt(p.tau2 * math.exp(x))),
    },
    "nlm": {
        "drift": _mean_reversion,
        "diffusion": lambda x, p: p.sigma / math.sqrt(1 + x * x),
        "log_density": lambda y, x, p: densities.laplace(y, x, p.scale),
        "observe": lambda rng, x, p: rng.laplace(x, p.scale),
    },
}

_BUILT_IN: dict[str, Callable[..., Diffusion]] = {
    "ou": ou,
    "gbm": gbm,
    "langevin": langevin,
    "nlm": nlm,
}


def _built_in_name(model: Diffusion) -> str | None:
    """Which of the four `model` is, judged by its functions, so that an altered copy is none."""
    own = model.drift, model.diffusion, model.log_density
    for name, functions in _FUNCTIONS.items():
        if own == (functions["drift"], functions["diffusion"], functions["log_density"]):
            return None if model.observed else name
    return None
