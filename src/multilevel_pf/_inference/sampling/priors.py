"""Coordinates in which the prior is standard normal, whatever its shape and its bounds."""

from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from ..parameters import FreeParameters


class Prior(Protocol):
    """A frozen continuous distribution of SciPy's."""

    def ppf(self, q: np.ndarray, /) -> np.ndarray: ...
    def isf(self, q: np.ndarray, /) -> np.ndarray: ...
    def cdf(self, x: float, /) -> float: ...


def is_one_prior(setting: object) -> bool:
    return not isinstance(setting, list | tuple)


class Priors:
    def __init__(self, free: FreeParameters[Prior]) -> None:
        self._priors = free.settings
        for label, prior in zip(free.labels, free.settings, strict=True):
            usage = f"the prior of {label} must be a frozen continuous distribution"
            usage += ", such as scipy.stats.norm(0, 1)"
            if not all(hasattr(prior, name) for name in ("ppf", "isf", "pdf")) or callable(prior):
                raise TypeError(f"{usage}, not {prior!r}")
            quartiles = np.asarray(prior.ppf(np.array([[0.25], [0.75]])))
            if quartiles.size != 2:
                raise ValueError(
                    f"the prior of {label} is of several numbers; give a list of priors"
                )
            if not (np.isfinite(quartiles).all() and quartiles[0] < quartiles[1]):
                raise ValueError(f"the prior of {label} has invalid arguments, or no spread")
        self.start = ndtri(
            [prior.cdf(value) for prior, value in zip(free.settings, free.start, strict=True)]
        )

    def values(self, z: np.ndarray) -> np.ndarray:
        """Each half comes from its own tail, where small probabilities keep their digits."""
        values, tails = np.empty_like(z), ndtr(-np.abs(z))
        for k, prior in enumerate(self._priors):
            is_low = z[:, k] < 0
            values[is_low, k], values[~is_low, k] = (
                prior.ppf(tails[is_low, k]),
                prior.isf(tails[~is_low, k]),
            )
        return values

    @property
    def signature(self) -> list[str]:
        """A few quantiles, by which a checkpoint knows the priors."""
        z = np.tile([[-2.0], [0.0], [0.5], [2.0]], len(self._priors))
        return [f"{value:.9g}" for value in self.values(z).flat]
