"""Independent priors, as a density of the coordinates that have no bounds."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from .coordinates import Coordinates
from .parameters import FreeParameters
from .search.surface import without_nan

LogDensity = Callable[[np.ndarray], np.ndarray]


class Prior(Protocol):
    """A continuous distribution of SciPy's: frozen, as `norm(0, 1)`, or of its newer kind."""

    def pdf(self, x: Any, /) -> Any: ...


def is_one_prior(setting: object) -> bool:
    return not isinstance(setting, list | tuple)


class _Law(NamedTuple):
    from_below: Callable[[np.ndarray], np.ndarray]  # the quantile of a lower tail's probability
    from_above: Callable[[np.ndarray], np.ndarray]
    log_density: LogDensity


def _law(label: str, prior: Any) -> _Law:
    names = ("ppf", "isf") if hasattr(prior, "ppf") else ("icdf", "iccdf")
    is_discrete = any("Discrete" in kind.__name__ for kind in type(prior).__mro__)
    if is_discrete or callable(prior) or not all(hasattr(prior, name) for name in (*names, "pdf")):
        raise TypeError(
            f"the prior of {label} must be a frozen continuous distribution, such as "
            f"scipy.stats.norm(0, 1), not {prior!r}"
        )
    log_density = getattr(prior, "logpdf", lambda values: np.log(prior.pdf(values)))
    law = _Law(getattr(prior, names[0]), getattr(prior, names[1]), log_density)
    with np.errstate(all="ignore"):
        ends = np.asarray(law.from_below(np.array([[0.0], [1.0]])))
    if ends.size != 2:
        raise ValueError(f"the prior of {label} is of several numbers; give a list of priors")
    if not ends[0] < ends[1]:
        raise ValueError(f"the prior of {label} has invalid arguments, or no spread")
    return law


class Priors:
    def __init__(self, free: FreeParameters[Prior]) -> None:
        self._laws = list(map(_law, free.labels, free.settings))
        self._columns: dict[int, list[int]] = {}  # a call of SciPy's costs more than its work
        for column, prior in enumerate(free.settings):
            self._columns.setdefault(id(prior), []).append(column)
        self.coordinates = Coordinates(self._quantiles(np.array([[0.0], [1.0]]) + 0 * free.start))
        low, high = self.coordinates.bounds
        is_inside = (low <= free.start) & (free.start <= high)
        inside = free.start if is_inside.all() else self._quantiles(0.5 + 0 * free.start[None])[0]
        self.start = self.coordinates.start(np.where(is_inside, free.start, inside))

    def _by_column(self, method: str, inputs: np.ndarray) -> np.ndarray:
        outputs = np.empty(inputs.shape)
        with np.errstate(all="ignore"):
            for columns in self._columns.values():
                outputs[..., columns] = getattr(self._laws[columns[0]], method)(
                    inputs[..., columns]
                )
        return outputs

    def _quantiles(self, shares: np.ndarray) -> np.ndarray:
        return self._by_column("from_below", shares)

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        """A vague prior's draws that overflow are put at the furthest point that does not."""
        return self.coordinates.points(np.clip(self._quantiles(ndtr(normals)), -1e300, 1e300))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        logs = self._by_column("log_density", self.coordinates.values(points))
        with np.errstate(invalid="ignore"):
            logs = (logs + self.coordinates.log_slopes(points)).sum(axis=-1)
        return np.where(self.coordinates.reaches(points), without_nan(logs), -np.inf)

    @property
    def signature(self) -> list[str]:
        """A few quantiles, by which a checkpoint knows the priors."""
        scores = np.tile([[-2.0], [0.0], [0.5], [2.0]], len(self.start))
        tails = ndtr(-np.abs(scores))
        values = np.where(scores < 0, self._quantiles(tails), self._by_column("from_above", tails))
        return [f"{value:.9g}" for value in values.flat]


def log_priors(free: FreeParameters[Any], priors: Mapping[str, Prior]) -> dict[int, LogDensity]:
    """From priors by label, to `Job.log_priors`."""
    places = dict(zip(free.labels, free.places.tolist(), strict=True))
    return {places[label]: _law(label, prior).log_density for label, prior in priors.items()}


def within_supports(
    free: FreeParameters[Any], bounds: np.ndarray, priors: Mapping[str, Prior]
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, narrowed to the priors' supports; and a start inside them."""
    bounds, start = bounds.copy(), free.start.copy()
    for label, prior in priors.items():
        if label not in free.labels:
            raise ValueError(f"{label} has a prior, but is not free; add it to the free parameters")
        k, shares = free.labels.index(label), np.array([0.0, 0.5, 1.0])
        least, median, most = _law(label, prior).from_below(shares)
        bounds[:, k] = low, high = max(bounds[0, k], least), min(bounds[1, k], most)
        if not low < high:
            raise ValueError(f"the prior of {label} gives no probability to within its bounds")
        if not low <= start[k] <= high:
            start[k] = np.clip(median, low, high)
    return bounds, start
