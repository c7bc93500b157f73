"""One term of the telescoping sum, as measured by independent repeats of a filter."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from .._filters.averages import log_mean, log_means_without_each
from .._filters.options import FilterOptions, FilterShape
from .._filters.repeats import BLIND

_AS_GOOD_AS_DEAD = 1e50  # from an unstable level; its powers would overflow


@dataclass(frozen=True, eq=False)
class Term:
    """log p^l from plain filters, or log p^l - log p^(l-1) from pairs.

    Each unit of a panel is averaged over the repeats on its own, and the units are then summed.
    """

    shape: FilterShape
    logs: np.ndarray  # (members, units, repeats)
    options: FilterOptions = BLIND
    shares: np.ndarray = field(default_factory=lambda: np.ones(1))  # of the particles, by unit

    @property
    def repeats(self) -> int:
        return self.logs.shape[2]

    @cached_property
    def is_alive(self) -> bool:
        return bool(np.all(self.logs > -_AS_GOOD_AS_DEAD))

    @property
    def is_lost(self) -> bool:
        """Whether one of its filters died in every repeat."""
        return bool(np.isneginf(self.logs).all(axis=2).any())

    @cached_property
    def variances(self) -> np.ndarray:
        """Of one filter's log-likelihood, for each unit."""
        is_alive = self.logs.min(axis=(0, 2)) > -_AS_GOOD_AS_DEAD
        spread = np.where(is_alive[:, None], self.logs, 0.0).var(axis=2, ddof=1).mean(axis=0)
        return np.where(is_alive, spread, math.inf)

    @cached_property
    def total_variance(self) -> float:
        return float(self.variances.sum())

    @cached_property
    def filter_variance(self) -> float:
        """That of the units which the error comes from."""
        total = self.total_variance
        return float(self.variances @ (self.variances / total)) if 0 < total < math.inf else total

    @property
    def least_repeats(self) -> int:
        """A plain filter's errors are skewed: a few repeats can miss its rare high values."""
        return 6 if self.shape.is_pair else 14

    @property
    def most_variance(self) -> float:
        """Past this a filter's estimates are too skewed for a few repeats to show their error.

        A pair can bear more, since its members stray together.
        """
        return 1.5 if self.shape.is_pair else 0.5

    @property
    def is_settled(self) -> bool:
        return self.repeats >= self.least_repeats and self.filter_variance <= self.most_variance

    @property
    def is_torn(self) -> bool:
        """An unsettled pair whose members are far apart: it needs a finer level, not particles."""
        if self.filter_variance <= self.most_variance or not np.isfinite(self.logs).all():
            return False
        if not self.is_alive:
            return True
        fine, coarse = self.logs[:, np.argmax(self.variances)]
        return bool(np.abs(fine - coarse).mean() > 1 + 3 * min(fine.std(), coarse.std()))

    @property
    def is_usable(self) -> bool:
        return self.is_alive and not self.is_torn

    @property
    def settling_size(self) -> float:
        """The particles with which a filter would be settled, with room for luck."""
        return self.shape.particles * 2.5 * self.filter_variance / self.most_variance

    def member(self, index: int) -> "Term":
        """A pair's fine (0) or coarse (1) member, which has the law of a plain filter."""
        shape = FilterShape(self.shape.level - index, self.shape.particles, False)
        return replace(self, shape=shape, logs=self.logs[index : index + 1])

    @cached_property
    def _value_and_error(self) -> tuple[float, float]:
        if not self.is_alive:
            return math.nan, math.inf
        if self.shape.is_pair:
            # log E p = E log p + Var(log p) / 2 for a log-normal p. A ratio of two means would
            # rest on the one or two largest repeats.
            spreads, differences = self.logs.var(axis=2, ddof=1), self.logs[0] - self.logs[1]
            values = differences.mean(axis=1) + (spreads[0] - spreads[1]) / 2
            squares = differences.var(axis=1, ddof=1) * (1 + self.variances) / self.repeats
        else:
            # By the jackknife. The log of an unbiased mean falls short by half its variance.
            squares = (self.repeats - 1) * log_means_without_each(self.logs[0]).var(axis=1)
            values = log_mean(self.logs[0]) + squares / 2
        total = squares.sum()
        # Student's t widens the error, so that two of them cover as 2 sigma does.
        freedom = (self.repeats - 1) / (np.sum((squares / total) ** 2) if total else 1)
        return float(values.sum()), math.sqrt(total) * float(stdtrit(freedom, ndtr(2))) / 2

    @property
    def value(self) -> float:
        return self._value_and_error[0]

    @property
    def error(self) -> float:
        return self._value_and_error[1]

    @property
    def particles_spent(self) -> int:
        return self.shape.particles * self.repeats

    @property
    def unit_variance(self) -> float:
        """The squared error that one particle would give, were the variance to fall as 1/N."""
        return self.error**2 * self.particles_spent
