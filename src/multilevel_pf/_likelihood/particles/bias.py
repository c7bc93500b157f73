"""The one rule for the time step's bias: what the differences of levels say is left.

As in Giles (2015), the differences that were not measured are summed as a geometric series. Its
ratio is measured too, since beside a wall or a jump it can be far below the 2 of first order.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..settings import AIM, BIAS_SHARE, MOST_BEYOND

_FIRST_ORDER, _HALF_ORDER = 2.0, math.sqrt(2)  # the ratios of successive differences
_SLOWEST = 1.1  # differences that fall no faster may not be converging at all
_LEVELS_COMPARED = 4
_STANDS_OUT = 2.5  # standard errors


class Size(NamedTuple):
    value: float
    error: float

    @property
    def stands_out(self) -> bool:
        return self.value > _STANDS_OUT * self.error


class Difference(NamedTuple):
    """What one level changes, beside the level below, in one quantity or in several."""

    values: np.ndarray
    noise: float  # the standard error of each

    @classmethod
    def measured_twice(cls, columns: np.ndarray) -> "Difference":
        return cls(columns.mean(axis=1), math.sqrt(np.mean(np.diff(columns) ** 2)) / 2)

    @property
    def size(self) -> Size:
        """The root mean square of the true values. With several, their noise is taken out."""
        if (count := len(self.values)) == 1:
            return Size(abs(float(self.values[0])), self.noise)
        square = max(float(np.mean(self.values**2)) - self.noise**2, 0.0)
        error = 2 * self.noise * math.sqrt((self.noise**2 + square) / count)
        return Size(math.sqrt(square), math.sqrt(square + error) - math.sqrt(square))


def _mixed(last: Difference, of_last: float, before: Difference, of_before: float) -> Size:
    noise = math.hypot(of_last * last.noise, of_before * before.noise)
    return Difference(of_last * last.values + of_before * before.values, noise).size


class Ending(NamedTuple):
    """Where the telescoping sum stops, and the size of what it leaves out."""

    level: int
    is_extrapolated: bool = False  # by adding the last difference once more
    bias: float = 0.0
    bias_error: float = 0.0

    @property
    def typical_bias(self) -> float:
        """The root mean square of the true bias, given its noisy estimate."""
        return math.hypot(self.bias, self.bias_error)

    def variance_goal(self, rmse: float) -> float:
        return AIM * rmse**2 - self.typical_bias**2

    def is_close_enough(self, rmse: float) -> bool:
        return self.typical_bias <= BIAS_SHARE * rmse


class BiasRule:
    """From the differences of the finest levels that were measured, by level.

    `is_smooth` says that the steps are known to be of first order at least, once they are short.
    That decides the ratio only as far as the differences leave it open.
    """

    def __init__(self, differences: Mapping[int, Difference], is_smooth: bool) -> None:
        self.top, self._differences = max(differences), dict[int, Difference]()
        for level in range(self.top, self.top - _LEVELS_COMPARED, -1):
            if level not in differences:
                break
            self._differences[level] = differences[level]
        self._sizes = {level: each.size for level, each in self._differences.items()}
        self.last, self.before = self._sizes[self.top], self._sizes.get(self.top - 1)
        self.ratio = self._ratio(_FIRST_ORDER if is_smooth else _HALF_ORDER)

    @property
    def is_not_falling(self) -> bool:
        return self.ratio <= _SLOWEST

    @property
    def has_seen_enough(self) -> bool:
        """Whether further levels would push earlier ones out of the comparison."""
        return len(self._sizes) == _LEVELS_COMPARED

    def _ratio(self, expected: float) -> float:
        """The one nearest to that expected which no two levels rule out, within their errors."""
        if self.before is None:
            return _HALF_ORDER if self.last.stands_out else expected
        for coarse, fine in combinations(sorted(self._sizes), 2):
            first, second = self._sizes[coarse], self._sizes[fine]
            is_alike = self._differences[coarse].values @ self._differences[fine].values > 0
            if fine >= self.top - 1 and is_alike and second.value > 2 * second.error:
                fall = (first.value + first.error) / (second.value - second.error)
                expected = min(expected, fall ** (1 / (fine - coarse)))
        largest_last = self.last.value + self.last.error
        shown = (self.before.value - self.before.error) / largest_last if largest_last else math.inf
        return min(max(expected, shown, _SLOWEST), _FIRST_ORDER)

    def extrapolated(self) -> Ending:
        """For a bias of a h + b h^2, what is left is (2 D_l - D_(l-1)) / 3. Of a slower series it
        is D_l / (ratio - 1) - D_l."""
        last, before = self._differences[self.top], self._differences[self.top - 1]
        left = _mixed(last, 2 / 3, before, -1 / 3)
        slower = self.last.value * (1 / (self.ratio - 1) - 1)
        return Ending(self.top, True, max(left.value, slower), left.error)

    def endings(self) -> Iterator[Ending]:
        """The ways to stop."""
        if self.before is not None:
            yield self.extrapolated()
            if self.ratio == _FIRST_ORDER:
                yield from self._with_both_orders(self.before)
        yield from map(self.summed, range(self.top - 1, self.top + MOST_BEYOND + 1))

    def summed(self, level: int) -> Ending:
        """The series past `level`. One difference may be small by chance, so two of them count."""
        size, error = self.last
        if self.before is not None:
            size, error = max(size, self.before.value / 2), max(error, self.before.error / 4)
        factor = self.ratio ** (self.top - level) / (self.ratio - 1)
        return Ending(level, False, factor * size, factor * error)

    def _with_both_orders(self, size_before: Size) -> Iterator[Ending]:
        """The series overstates a bias of second order threefold. The two orders' terms may cancel,
        so this is never less than the second's alone."""
        last, before = self._differences[self.top], self._differences[self.top - 1]
        for below in (0, 1):
            left = _mixed(last, 5 / 3 + below, before, -1 / 3)
            least = 4**below * max(self.last.value, size_before.value / 4) / 3
            yield Ending(self.top - below, False, max(left.value, least), left.error)

    def coarsest_within(self, tolerance: float, may_extrapolate: bool = False) -> Ending | None:
        """For filters that are then run many times, where measuring one more level costs less than
        steps that are shorter than they need be. None if that level should be measured."""
        is_blurred = self.before is not None and not self.last.stands_out
        furthest = self.top + (MOST_BEYOND if is_blurred else 1)
        allowed = (
            each
            for each in self.endings()
            if min(self._sizes) <= each.level <= furthest
            and each.typical_bias <= tolerance
            and (may_extrapolate or not each.is_extrapolated)
        )
        return min(allowed, default=None)
