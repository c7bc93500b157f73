"""The multilevel particle filter, on a whole series or one observation at a time."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._data.series import as_series
from .._model.diffusion import Diffusion
from .._support.checks import finite_number
from .results import MultilevelResult, SignedLog
from .running import (
    FilterOptions,
    FilterShape,
    RunningFilter,
    Seed,
    check_memory,
    check_steps,
    code_for,
    seed_key,
)
from .single import result_of, run
from .telescoping import non_negative_estimate, unbiased_estimate


def multilevel_filter(
    model: Diffusion,
    y: Any,
    *,
    particles: Iterable[int],
    seed: Seed = None,
    ess_threshold: float = 0.25,
    coupling: str = "maximal",
    times: Any = None,
    t0: float = 0.0,
) -> MultilevelResult:
    """Run a plain filter at level 0 and an independent pair at each level 1..L.

    `particles` is N_0, ..., N_L. The rest is as in `coupled_filter`.
    """
    series = as_series(model, y, times, t0)
    shapes, method, key = _shapes(particles), FilterOptions(ess_threshold, coupling), seed_key(seed)
    check_steps(series, shapes)
    for shape in shapes:
        check_memory(model, [shape])
    return _combine([run(model, series, shape, method, key) for shape in shapes])


class MultilevelFilter:
    """`multilevel_filter`, one observation at a time, with the same result for the same seed.

    After each `update`, `log_likelihood`, `unbiased`, `mean`, `ess` and `cost` hold the current
    values. No history is kept, so memory does not grow with the data.
    """

    def __init__(
        self,
        model: Diffusion,
        *,
        particles: Iterable[int],
        seed: Seed = None,
        ess_threshold: float = 0.25,
        coupling: str = "maximal",
        t0: float = 0.0,
    ) -> None:
        as_series(model, [math.nan])
        self._model, self._shapes = model, _shapes(particles)
        self._method, self._key = FilterOptions(ess_threshold, coupling), seed_key(seed)
        self._method.check(model)
        check_memory(model, self._shapes)
        self._time = finite_number("t0", t0)
        self._filters: list[RunningFilter] = []
        self._width = self._seen = 0
        self._is_between_observations = True
        self.log_likelihood = 0.0
        self.unbiased = SignedLog(1, 0.0)
        self.mean: Any = None
        self.ess = np.array([shape.particles for shape in self._shapes], dtype=float)
        self.cost = 0

    def update(self, y: Any, time: float | None = None) -> None:
        """Take the next observation, at `time` or else one interval after the last."""
        if not self._is_between_observations:
            raise RuntimeError("an earlier update stopped halfway; start a new MultilevelFilter")
        times = None if time is None else [time]
        series = as_series(self._model, [y], times, self._time, first=self._seen + 1)
        check_steps(series, self._shapes)
        if self._width and series.is_scalar and np.isnan(series.values).all():
            series = series._replace(values=np.full((1, self._width), math.nan))
        width = series.values.shape[1]
        if not self._filters:
            self._width, code = width, code_for(self._model, series, self._method)
            self._filters = [
                RunningFilter(self._model, code, shape, self._method, self._key)
                for shape in self._shapes
            ]
        if width != self._width:
            raise ValueError(
                f"observation {self._seen + 1} has {width} components, "
                f"but the earlier ones had {self._width}"
            )
        self._is_between_observations = False
        result = _combine([result_of(running, series) for running in self._filters])
        self._is_between_observations = True
        self._time, self._seen = float(series.times[0]), self._seen + 1
        self.log_likelihood, self.unbiased = result.log_likelihood, result.unbiased
        self.mean, self.ess, self.cost = result.means[0], result.ess[0], result.cost


def _shapes(particles: Iterable[int]) -> list[FilterShape]:
    if not isinstance(particles, Iterable):
        raise TypeError(f"particles must list a count for each level, not be {particles!r}")
    shapes = [FilterShape(level, count, level > 0) for level, count in enumerate(particles)]
    if not shapes:
        raise ValueError("particles is empty; it must list N_0, ..., N_L")
    return shapes


def _combine(levels: list[Any]) -> MultilevelResult:
    """The filter mean telescopes as the likelihood does: eta^0 + sum (eta_1^l - eta_2^(l-1))."""
    base, *pairs = levels
    fine = np.array([each.running_log_likelihood for each in [base, *(p.fine for p in pairs)]])
    coarse = np.array([pair.coarse.running_log_likelihood for pair in pairs])
    coarse = coarse.reshape(len(pairs), fine.shape[1])
    return MultilevelResult(
        running_log_likelihood=non_negative_estimate(fine, coarse),
        running_unbiased=unbiased_estimate(fine, coarse),
        means=sum((pair.fine.means - pair.coarse.means for pair in pairs), base.means),
        ess=np.column_stack([base.ess, *(pair.coarse.ess for pair in pairs)]),
        cost=sum(each.cost for each in levels),
        levels=tuple(levels),
    )
