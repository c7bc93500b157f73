"""One term of the telescoping sum, as measured by independent repeats of a filter."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from ..._filters.averages import log_mean, log_means_without_each
from ..._filters.options import FilterShape
from ..settings import LEAST_REPEATS, MOST_VARIANCE, QUIET_VARIANCE
from .methods import Method

_AS_GOOD_AS_DEAD = 1e50  # from an unstable level; its powers would overflow
_UNDERSTATEMENT = 2.5  # a few repeats may understate a variance by this much


def widened_error(variances: np.ndarray, repeats: int) -> float:
    """The standard error of a sum of means, each of so many repeats, with these variances.

    Student's t widens it, so that two of them cover as two standard deviations do.
    """
    total = variances.sum()
    freedom = (repeats - 1) / (np.sum((variances / total) ** 2) if total else 1)
    return math.sqrt(total) * float(stdtrit(freedom, ndtr(2))) / 2


@dataclass(frozen=True, eq=False)
class Term:
    """log p^l from plain filters, or log p^l - log p^(l-1) from pairs.

    Each stretch is averaged over the repeats on its own, and they are then summed. A stretch is a
    unit of a panel, or a part of one that starts from a known state.
    """

    shape: FilterShape
    logs: np.ndarray  # (members, stretches, repeats)
    losses: np.ndarray  # of the same shape: the shares of the particles dropped for a NaN
    method: Method
    owners: np.ndarray  # the unit that each stretch belongs to

    @property
    def repeats(self) -> int:
        return self.logs.shape[2]

    @property
    def _kind(self) -> str:
        return "pair" if self.shape.is_pair else "plain"

    @property
    def least_repeats(self) -> int:
        return LEAST_REPEATS[self._kind]

    @property
    def most_variance(self) -> float:
        return MOST_VARIANCE[self._kind]

    @cached_property
    def loss(self) -> float:
        """About the most that the dropped particles could have added to the log-likelihood."""
        return float(self.losses[0].sum(axis=0).mean())

    @cached_property
    def is_alive(self) -> bool:
        return bool(np.all(self.logs > -_AS_GOOD_AS_DEAD))

    @property
    def always_dies(self) -> bool:
        """Whether one of its filters died in every repeat."""
        return bool(np.isneginf(self.logs).all(axis=2).any())

    @cached_property
    def variances(self) -> np.ndarray:
        """Of one filter's log-likelihood, for each stretch."""
        is_alive = self.logs.min(axis=(0, 2)) > -_AS_GOOD_AS_DEAD
        spread = np.where(is_alive[:, None], self.logs, 0.0).var(axis=2, ddof=1).mean(axis=0)
        return np.where(is_alive, spread, math.inf)

    @cached_property
    def total_variance(self) -> float:
        return float(self.variances.sum())

    @cached_property
    def filter_variance(self) -> float:
        """That of the stretches which the error comes from."""
        total = self.total_variance
        return float(self.variances @ (self.variances / total)) if 0 < total < math.inf else total

    @property
    def is_settled(self) -> bool:
        """Whether its error can be believed."""
        most = self.most_variance if self.repeats >= self.least_repeats else QUIET_VARIANCE
        return self.filter_variance <= most

    @property
    def has_parted(self) -> bool:
        """An unsettled pair whose members are far apart: it needs a finer level, not particles."""
        if self.filter_variance <= self.most_variance or not np.isfinite(self.logs).all():
            return False
        if not self.is_alive:
            return True
        fine, coarse = self.logs[:, np.argmax(self.variances)]
        return bool(np.abs(fine - coarse).mean() > 1 + 3 * min(fine.std(), coarse.std()))

    @property
    def is_usable(self) -> bool:
        return self.is_alive and not self.has_parted

    @property
    def settling_size(self) -> float:
        """The particles with which a filter would be settled."""
        return self.shape.particles * _UNDERSTATEMENT * self.filter_variance / self.most_variance

    def member(self, index: int) -> "Term":
        """A pair's fine (0) or coarse (1) member, which has the law of a plain filter."""
        shape = FilterShape(self.shape.level - index, self.shape.particles, False)
        own = slice(index, index + 1)
        return replace(self, shape=shape, logs=self.logs[own], losses=self.losses[own])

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
        return float(values.sum()), widened_error(squares, self.repeats)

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
