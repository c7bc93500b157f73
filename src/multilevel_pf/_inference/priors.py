"""Priors, as a density of the coordinates that have no bounds."""

import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from .._model.arguments import make_p
from .._model.laws import Distribution
from .coordinates import Coordinates
from .parameters import FreeParameters
from .search.surface import without_nan

LogDensity = Callable[[np.ndarray], np.ndarray]
# One of mlpf.distributions or of SciPy's, that is continuous; or a function from `p` to one.
Prior = Any

# SciPy's name for each of ours, and its arguments there.
_IN_SCIPY: dict[str, Callable[..., tuple[Any, ...]]] = {
    "Normal": lambda mean, sd: ("norm", mean, sd),
    "LogNormal": lambda mu, sigma: ("lognorm", sigma, 0.0, np.exp(mu)),
    "StudentT": lambda df, location, scale: ("t", df, location, scale),
    "Laplace": lambda location, scale: ("laplace", location, scale),
    "Gamma": lambda shape, scale: ("gamma", shape, 0.0, scale),
    "Beta": lambda a, b: ("beta", a, b),
}


def is_one_prior(setting: object) -> bool:
    return isinstance(setting, Distribution) or not isinstance(setting, list | tuple)


def _is_dependent(prior: Prior) -> bool:
    return callable(prior) and not hasattr(prior, "cdf")


class _ByValue(NamedTuple):
    prior: Any

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return pickle.loads, (cloudpickle.dumps(self.prior),)


def storable(prior: Prior) -> Prior:
    """Pickle itself stores functions and classes by name. A lambda has none, and nor have the parts
    of some of SciPy's distributions."""
    with suppress(pickle.PicklingError, AttributeError, TypeError):
        if not _is_dependent(prior) and pickle.dumps(prior):
            return prior
    return _ByValue(prior)


class _Law(NamedTuple):
    from_below: Callable[[np.ndarray], np.ndarray]  # the quantile of a lower tail's probability
    from_above: Callable[[np.ndarray], np.ndarray]
    log_density: LogDensity


def _unchecked_law(label: str, prior: Prior) -> _Law:
    if isinstance(prior, Distribution) and type(prior).__name__ in _IN_SCIPY:
        from scipy import stats

        name, *args = _IN_SCIPY[type(prior).__name__](*prior)  # type: ignore[misc]
        own = getattr(stats, name)  # freezing one would take a millisecond
        return _Law(*(lambda x, f=f: f(x, *args) for f in (own.ppf, own.isf, own.logpdf)))  # type: ignore[misc]
    names = ("ppf", "isf") if hasattr(prior, "ppf") else ("icdf", "iccdf")
    is_discrete = any("Discrete" in kind.__name__ for kind in type(prior).__mro__)
    if is_discrete or callable(prior) or not all(hasattr(prior, name) for name in (*names, "pdf")):
        raise TypeError(
            f"the prior of {label} must be a frozen continuous distribution, such as "
            f"mlpf.distributions.Normal(0, 1) or scipy.stats.norm(0, 1), not {prior!r}"
        )
    log_density = getattr(prior, "logpdf", lambda values: np.log(prior.pdf(values)))
    return _Law(getattr(prior, names[0]), getattr(prior, names[1]), log_density)


def _law(label: str, prior: Prior) -> _Law:
    law = _unchecked_law(label, prior)
    with np.errstate(all="ignore"):
        ends = np.asarray(law.from_below(np.array([[0.0], [1.0]])))
    if ends.size != 2:
        raise ValueError(f"the prior of {label} is of several numbers; give a list of priors")
    if not ends[0] < ends[1]:
        raise ValueError(f"the prior of {label} has invalid arguments, or no spread")
    return law


class Priors:
    """A prior that is a function sees the fixed parameters, and those whose priors come first."""

    def __init__(self, free: FreeParameters[Prior]) -> None:
        self._free, self.by_label = free, dict(zip(free.labels, free.settings, strict=True))
        self._columns: dict[int, list[int]] = {}  # a call of SciPy's costs more than its work
        for column, prior in enumerate(free.settings):
            self._columns.setdefault(id(prior), []).append(column)
        self._columns = dict(sorted(self._columns.items(), key=lambda item: self._turn(item[1])))
        self._laws = {
            key: _law(free.labels[k], free.settings[k])
            for key, (k, *_) in self._columns.items()
            if not _is_dependent(free.settings[k])
        }
        self.coordinates = Coordinates(self._supports())
        low, high = self.coordinates.bounds
        is_inside = (low <= free.start) & (free.start <= high)
        self.medians = self._quantiles(0.5 + 0 * free.start[None])[0]
        self.start = self.coordinates.start(np.where(is_inside, free.start, self.medians))

    def _turn(self, columns: list[int]) -> int:
        return columns[0] if _is_dependent(self._free.settings[columns[0]]) else -1

    def _supports(self) -> np.ndarray:
        """An end that moves with another parameter is left to the density."""
        size = len(self._free)
        parents = self._quantiles(np.random.default_rng(0).random((8, size)))
        ends = np.array(
            [self._by_column("from_below", np.full((8, size), end), parents) for end in (0.0, 1.0)]
        )
        for k in np.flatnonzero(~(ends[0] < ends[1]).all(axis=0)):
            raise ValueError(
                f"the prior of {self._free.labels[k]} has invalid arguments for some likely values "
                "of the others; it may read only fixed parameters, and those listed before it"
            )
        return np.where((ends == ends[:, :1]).all(axis=1), ends[:, 0], [[-np.inf], [np.inf]])

    def _of_others(self, column: int, method: str, inputs: np.ndarray, values: np.ndarray) -> Any:
        """Both have a row for each draw. Most functions work on arrays, which is quicker."""
        free, model = self._free, self._free.model
        function, label = free.settings[column], free.labels[column]
        points = np.tile(
            np.append(model._values, np.zeros(free.places.max() + 1)), (len(values), 1)
        )
        points[:, free.places] = np.where(np.arange(len(free)) < column, values, np.nan)
        with suppress(TypeError, ValueError):
            whole = function(make_p(model._shapes, list(points.T[..., None]), {}))
            return getattr(_unchecked_law(label, whole), method)(inputs)
        outputs = np.full(inputs.shape, np.nan)
        laws = {}
        for row, point in enumerate(points.tolist()):
            with suppress(ArithmeticError, ValueError):
                laws[row] = function(make_p(model._shapes, point, {}))
        if len(kinds := set(map(type, laws.values()))) == 1 and issubclass(*kinds, Distribution):  # type: ignore[call-arg]
            whole, rows = kinds.pop()(*np.array(list(laws.values())).T[..., None]), list(laws)
            outputs[rows] = getattr(_unchecked_law(label, whole), method)(inputs[rows])
            return outputs
        for row, law in laws.items():
            outputs[row] = getattr(_unchecked_law(label, law), method)(inputs[row])
        return outputs

    def _by_column(
        self, method: str, inputs: np.ndarray, values: np.ndarray | None = None
    ) -> np.ndarray:
        """`values` are what a dependent prior sees. By default they are the outputs so far."""
        rows = inputs.reshape(-1, inputs.shape[-1])
        outputs = np.zeros(rows.shape)
        values = outputs if values is None else values.reshape(rows.shape)
        with np.errstate(all="ignore"):
            for key, own in self._columns.items():
                if key in self._laws:
                    outputs[:, own] = getattr(self._laws[key], method)(rows[:, own])
                else:
                    outputs[:, own] = self._of_others(own[0], method, rows[:, own], values)
        return outputs.reshape(inputs.shape)

    def _quantiles(self, shares: np.ndarray) -> np.ndarray:
        return self._by_column("from_below", shares)

    def of_values(self, values: np.ndarray) -> np.ndarray:
        """The log density of the parameters themselves."""
        return without_nan(self._by_column("log_density", values, values).sum(axis=-1))

    def of_points(self, points: np.ndarray) -> np.ndarray:
        """The same, from rows of all the model's parameters."""
        return self.of_values(points[:, self._free.places])

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        """A vague prior's draws that overflow are put at the furthest point that does not."""
        return self.coordinates.points(np.clip(self._quantiles(ndtr(normals)), -1e300, 1e300))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            slopes = self.coordinates.log_slopes(points).sum(axis=-1)
            logs = self.of_values(self.coordinates.values(points)) + slopes
        return np.where(self.coordinates.reaches(points), without_nan(logs), -np.inf)

    @property
    def signature(self) -> list[str]:
        """A few quantiles, by which a checkpoint knows the priors."""
        scores = np.tile([[-2.0], [0.0], [0.5], [2.0]], len(self.start))
        tails = ndtr(-np.abs(scores))
        values = np.where(scores < 0, self._quantiles(tails), self._by_column("from_above", tails))
        return [f"{value:.9g}" for value in values.flat]


def priors_of(model: Any, given: Mapping[str, Prior] | None) -> Priors | None:
    return Priors(FreeParameters(model, "priors", given, is_one_prior)) if given else None


def within_supports(
    free: FreeParameters[Any], bounds: np.ndarray, priors: Priors | None
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, narrowed to the priors' supports; and a start inside them."""
    bounds, start = bounds.copy(), free.start.copy()
    for column, label in enumerate(priors.by_label if priors else ()):
        assert priors is not None
        if label not in free.labels:
            raise ValueError(f"{label} has a prior, but is not free; add it to the free parameters")
        k, (least, most) = free.labels.index(label), priors.coordinates.bounds[:, column]
        bounds[:, k] = low, high = max(bounds[0, k], least), min(bounds[1, k], most)
        if not low < high:
            raise ValueError(f"the prior of {label} gives no probability to within its bounds")
        if not low <= start[k] <= high:
            start[k] = np.clip(priors.medians[column], low, high)
    return bounds, start
