"""A model, a fit or a posterior, as the problems that stand for it."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._data.series import Series
from .._filters.problem import Problem
from .._model.diffusion import Diffusion

if TYPE_CHECKING:
    from .._inference.fitting.fit_result import Fit
    from .._inference.sampling.posterior_result import Posterior

Source: TypeAlias = "Diffusion | Fit | Posterior"


def central_model(source: Source) -> Diffusion:
    """For a posterior, that of its most central draw: a mean could lie between two peaks."""
    if not hasattr(source, "draws"):
        return getattr(source, "model", source)  # type: ignore[arg-type]
    draws = source.draws.to_numpy()
    distances = np.abs(draws - np.median(draws, axis=0)) / (draws.std(axis=0) + 1e-300)
    return source._free.model_at(draws[np.argmin(distances.sum(axis=1))])  # type: ignore[union-attr]


def drawn_model(source: Source, rng: np.random.Generator) -> Diffusion:
    if not hasattr(source, "draws"):
        return central_model(source)
    return source._free.model_at(rng.choice(source.draws.to_numpy()))  # type: ignore[union-attr]


class Problems:
    """`central` is the one to tune on. A posterior has another for each draw."""

    def __init__(self, source: Source, series: Series) -> None:
        self.central = Problem(central_model(source), series)
        self.is_uncertain = hasattr(source, "draws")
        if hasattr(source, "draws"):
            self._positions = source._free.positions_in(self.central)  # type: ignore[union-attr]
            self._draws = source.draws.to_numpy()

    def spread(self, count: int, rng: np.random.Generator) -> list[Problem]:
        if not self.is_uncertain:
            return [self.central] * count
        rows = ((np.arange(count) + rng.random()) * len(self._draws) / count).astype(int)
        return [self.central.with_parameters(self._positions, self._draws[row]) for row in rows]
