"""An observation of each draw of the state, and its mean."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._model.simulation import observe_each
from .._problem.measurements import Measurements
from .draws import Draws
from .functions import arguments_of, evaluated

# Of a generator's methods, by their arguments.
_MEANS: dict[str, Callable[..., Any]] = {
    "normal": lambda loc=0.0, scale=1.0: loc + 0 * np.asarray(scale),
    "laplace": lambda loc=0.0, scale=1.0: loc + 0 * np.asarray(scale),
    "logistic": lambda loc=0.0, scale=1.0: loc + 0 * np.asarray(scale),
    "standard_normal": lambda: 0.0,
    "standard_t": lambda df: 0.0,
    "multivariate_normal": lambda mean, cov: np.asarray(mean),
    "lognormal": lambda mean=0.0, sigma=1.0: np.exp(mean + np.square(sigma) / 2),
    "exponential": lambda scale=1.0: scale,
    "gamma": lambda shape, scale=1.0: np.multiply(shape, scale),
    "beta": lambda a, b: np.divide(a, np.add(a, b)),
    "poisson": lambda lam=1.0: lam,
    "binomial": lambda n, p: np.multiply(n, p),
    "negative_binomial": lambda n, p: np.multiply(n, np.reciprocal(p) - 1),
}


class _Means:
    """Stands in for a random generator, and gives the mean of whatever is to be drawn."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _MEANS:
            raise ValueError(f"observe draws by rng.{name}, so its mean is unknown; use measure")
        count = _MEANS[name].__code__.co_argcount

        def mean(*args: Any, size: Any = None, **named: Any) -> Any:
            value, size = _MEANS[name](*args[:count], **named), (*args[count:], size)[0]
            return value if size is None else value + np.zeros(size)

        return mean


def _measurements(found: Draws, rows: np.ndarray) -> Iterator[Measurements]:
    """Of all draws, at each time in turn."""
    first, states = found.batches[0][0], found.states
    points = np.array([problem.parameters for problem, _ in found.batches])
    by_draw = np.repeat(points, [own.shape[2] for _, own in found.batches], axis=0)
    for index, time in enumerate(first.series.stamps[rows].tolist()):
        yield Measurements(first, states[:, index], time, by_draw)


def can_be_observed(found: Draws) -> bool:
    first = found.batches[0][0]
    return first.model._can_observe or len(first.code.observed) == first.series.values.shape[1]


def observations_of(
    found: Draws, rows: np.ndarray, rng: np.random.Generator, has_common_noise: bool = False
) -> np.ndarray:
    """With draws along the first axis. `found` is at these rows.

    Where every time has common noise, quantiles change smoothly from one to the next.
    """
    first = found.batches[0][0]
    series, exact = first.series, first.code.observed
    if len(exact) == series.values.shape[1]:
        return found.states[..., exact[0] if series.is_scalar else exact]
    generators = [copy.deepcopy(rng) if has_common_noise else rng for _ in rows]
    if first.model.measure:
        pairs = zip(_measurements(found, rows), generators, strict=True)
        whole = np.stack([laws.draw(own) for laws, own in pairs], axis=1)
        return whole[..., 0] if series.is_scalar else whole
    parts, times = [], series.stamps[rows].tolist()
    for problem, states in found.batches:
        drawn = [
            observe_each(first.model, first.state, x.T, problem.p_at(t), own, f"at time {t:.6g}")
            for t, x, own in zip(times, states, generators, strict=True)
        ]
        parts.append(np.swapaxes(np.array(drawn, dtype=float), 0, 1))
    return np.concatenate(parts)


def means_of(found: Draws, rows: np.ndarray) -> np.ndarray:
    """(draws, rows, columns)"""
    first, states = found.batches[0][0], found.states
    observe, width = first.model.observe, first.series.values.shape[1]
    if first.model.measure:
        return np.stack([laws.means for laws in _measurements(found, rows)], axis=1)
    means = states[..., list(first.code.observed)]
    if observe and means.shape[2] < width:
        arguments, generator = arguments_of(first, rows, found), _Means()
        own = evaluated(lambda x, p: observe(generator, x, p), states, first.state, arguments)[0]
        means = own if own.shape[2] == width else np.concatenate([means, own], axis=2)
    if means.shape[2] != width:
        raise ValueError(f"observe does not give a number for each of the {width} columns of y")
    return means
