"""What `fit` and `posterior` ask of a noisy log-likelihood at many values of the parameters."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._support.progress import Bar
from .._support.seeds import Key
from .._support.workers import Pool
from ..kernels.lowlevel import GROUP
from .settings import MOST_GROWTH

DEAD = -1e50  # a log-likelihood under this is from a filter that died, or from an unstable level
_MOST_PARTICLES = 2**17
_DYING_VARIANCE = 4.0  # a filter that sometimes dies is noisy, by an amount that no variance shows
_RATE = 1.15  # the variance falls as the particles to this power, or faster


class OutOfWork(Exception):
    """The budget is spent."""


class Budget(Protocol):
    places: np.ndarray
    level: int | None
    max_work: float
    work: float
    step_cost: float
    pool: Pool
    bar: Bar

    def fresh_key(self) -> Key: ...
    def check_budget(self, further_work: float = 0.0) -> None: ...
    def remembered(self, compute: Callable[[], np.ndarray], *what: object) -> np.ndarray: ...


class FilterSettings(NamedTuple):
    level: int
    particles: int = GROUP
    is_pair: bool = False

    @property
    def is_largest(self) -> bool:
        return self.particles >= _MOST_PARTICLES

    def with_effort(self, factor: float) -> "FilterSettings":
        """With about `factor` times less variance."""
        particles = min(self.particles * min(factor, 1e6) ** (1 / _RATE), _MOST_PARTICLES)
        return self._replace(particles=GROUP * max(1, math.ceil(particles / GROUP - 0.2)))


class Level(NamedTuple):
    """The level that stands for the diffusion, over some points."""

    level: int
    is_extrapolated: bool = False  # by adding a pair's difference to its fine member
    bias: float = 0.0  # the root mean square of what that leaves
    nearly: int = 0  # the first level whose bias varies only a little


class Estimator(Protocol):
    first: FilterSettings  # of the pilot
    doubts: dict[str, str]
    # Whether runs have the time step's bias taken off, as the Gaussian filter forecasts it. Only
    # `level_for` turns that on.
    uses_forecast: bool

    def work(self, settings: FilterSettings, repeats: int = 1) -> float:
        """At one point."""

    def run(
        self, values: np.ndarray, settings: FilterSettings, streams: np.ndarray, key: Key
    ) -> np.ndarray:
        """(points, repeats, members): log-likelihoods, or NaN where the model fails.

        `streams` has a number for each point and repeat. Equal ones share their random numbers.
        """

    def shares(
        self, values: np.ndarray, settings: FilterSettings, streams: np.ndarray, key: Key
    ) -> np.ndarray:
        """(points, repeats, parts): the same of a plain filter, in as many parts as it can tell."""

    def level_for(
        self,
        values: np.ndarray,
        settings: FilterSettings,
        tolerance: float,
        is_absolute: bool,
        may_forecast: bool = True,
    ) -> Level:
        """Unless `is_absolute`, only the bias's variation over the points counts."""


def independent(points: int, repeats: int) -> np.ndarray:
    return np.arange(points * repeats).reshape(points, repeats)


def variance_of(logs: np.ndarray) -> float:
    """Of one run, from rows of repeats. Rows that always fail are outside the model's domain."""
    is_alive = logs > DEAD
    logs, is_alive = logs[is_alive.any(axis=1)], is_alive[is_alive.any(axis=1)]
    variances = np.where(is_alive, logs, 0.0).var(axis=1, ddof=1)
    return (
        float(np.where(is_alive.all(axis=1), variances, _DYING_VARIANCE).mean())
        if len(logs)
        else math.inf
    )


def balanced(estimator: Estimator, settings: FilterSettings) -> FilterSettings:
    """With enough particles that two runs take as much work as setting a point up."""
    setup, whole = (estimator.work(settings._replace(particles=size), 2) for size in (0, GROUP))
    return settings._replace(
        particles=max(settings.particles, GROUP * round(setup / (whole - setup)))
    )


def sized_for(
    estimator: Estimator,
    budget: Budget,
    values: np.ndarray,
    settings: FilterSettings,
    variance: float,
    most_rounds: int = 4,
) -> FilterSettings:
    """With about this variance at these points. A small filter is a poor guide to a large one, so
    it grows in steps."""
    for _ in range(most_rounds):
        logs = estimator.run(values, settings, independent(len(values), 2), budget.fresh_key())
        excess = variance_of(logs[..., 0]) / variance
        settings = settings.with_effort(min(max(excess, 1 / MOST_GROWTH), MOST_GROWTH))
        if excess <= MOST_GROWTH or settings.is_largest:
            break
    return settings
