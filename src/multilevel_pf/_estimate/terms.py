"""One term of the telescoping sum, as measured by independent repeats of a filter."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from .._filters.averages import jackknife_error, log_mean, log_means_without_each
from .._filters.running import FilterShape

_AS_GOOD_AS_DEAD = 1e50  # from an unstable level; its powers would overflow


@dataclass(frozen=True, eq=False)
class Term:
    """log p^l from plain filters, or log p^l - log p^(l-1) from pairs."""

    shape: FilterShape
    logs: np.ndarray  # (members, repeats)

    @property
    def repeats(self) -> int:
        return self.logs.shape[1]

    @property
    def is_alive(self) -> bool:
        return bool(np.all(self.logs > -_AS_GOOD_AS_DEAD))

    @cached_property
    def filter_variance(self) -> float:
        """Of one filter's log-likelihood."""
        return float(self.logs.var(axis=1, ddof=1).mean()) if self.is_alive else math.inf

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
        fine, coarse = self.logs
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
        return Term(shape, self.logs[index : index + 1])

    @cached_property
    def _value_and_error(self) -> tuple[float, float]:
        if not self.is_alive:
            return math.nan, math.inf
        if self.shape.is_pair:
            # log E p = E log p + Var(log p) / 2 for a log-normal p. A ratio of two means would
            # rest on the one or two largest repeats.
            fine, coarse = self.logs
            value = np.mean(fine - coarse) + (fine.var(ddof=1) - coarse.var(ddof=1)) / 2
            variance = np.var(fine - coarse, ddof=1) * (1 + self.filter_variance) / self.repeats
            return float(value), math.sqrt(variance)
        # The log of an unbiased mean falls short by half its variance.
        error = jackknife_error(log_means_without_each(self.logs[0]))
        return float(log_mean(self.logs[0])) + error**2 / 2, error

    @property
    def value(self) -> float:
        return self._value_and_error[0]

    @property
    def error(self) -> float:
        """The standard error, widened by Student's t so that two of them cover as 2 sigma does."""
        return self._value_and_error[1] * float(stdtrit(self.repeats - 1, ndtr(2))) / 2

    @property
    def particles_spent(self) -> int:
        return self.shape.particles * self.repeats

    @property
    def unit_variance(self) -> float:
        """The squared error that one particle would give, were the variance to fall as 1/N."""
        return self.error**2 * self.particles_spent
