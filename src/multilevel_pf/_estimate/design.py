"""From the measured level differences to the cheapest design: its levels, bias and work."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from .terms import Term

_AIM = 0.85  # of the MSE: stopping once the measured variance is low favours a lucky one
_BIAS_SHARE = 0.6  # of the RMSE: the most that a bias, plus one error of its estimate, may take


class Ending(NamedTuple):
    """Where the telescoping sum stops, and the size of what it leaves out."""

    level: int
    is_extrapolated: bool
    bias: float
    bias_error: float

    @property
    def typical_bias(self) -> float:
        """The root mean square of the true bias, given its noisy estimate."""
        return math.hypot(self.bias, self.bias_error)

    def variance_goal(self, rmse: float) -> float:
        return _AIM * rmse**2 - self.typical_bias**2

    def is_close_enough(self, rmse: float) -> bool:
        return self.bias + self.bias_error <= _BIAS_SHARE * rmse

    def is_hopeless(self, rmse: float) -> bool:
        return self.bias - 2 * self.bias_error > _BIAS_SHARE * rmse / 2


def endings(pairs: Mapping[int, Term], top: int) -> list[Ending]:
    """The ways to stop, given the differences D_l = log p^l - log p^(l-1) up to level `top`.

    Euler's bias is a h + b h^2 + ... To first order, level `top` lacks D_top and the level below
    twice that. Adding D_top once more (Richardson) leaves (2 D_top - D_(top-1)) / 3.
    """
    last, before = pairs[top], pairs.get(top - 1)
    if before is None or not before.is_usable:
        # One small difference may be a and b cancelling, so it has to be clearly small.
        size, error = abs(last.value), 2 * last.error
        return [Ending(top - 1, False, 2 * size, 2 * error), Ending(top, False, size, error)]
    size = max(abs(last.value), abs(before.value) / 2)
    # Differences that shrink by less than half may be of a lower order, with a longer tail.
    ratio = before.value / last.value if last.value else math.inf
    divisor = max(ratio - 1, 0.4) if 0 <= ratio < 2 else 3
    residual = abs(2 * last.value - before.value) / divisor
    return [
        Ending(top - 1, False, 2 * size, 2 * last.error),
        Ending(top, False, size, last.error),
        Ending(top, True, residual, math.hypot(2 * last.error, before.error) / 3),
    ]


class Design(NamedTuple):
    """A plain filter at level `coarsest`, and pairs from there up to the ending."""

    coarsest: int
    ending: Ending

    @property
    def pair_factors(self) -> dict[int, int]:
        """How many times each level's difference enters the sum."""
        factors = dict.fromkeys(range(self.coarsest + 1, self.ending.level + 1), 1)
        if self.ending.is_extrapolated:
            factors[self.ending.level] = factors.get(self.ending.level, 0) + 1
        return factors

    def head_start(self, pairs: Mapping[int, Term]) -> Term | None:
        """Runs of the plain filter that a pilot has made, if the design has no other use for it."""
        for index in (0, 1):
            pilot = pairs.get(self.coarsest + index)
            if pilot and pilot.is_settled and pilot.shape.level not in self.pair_factors:
                return pilot.member(index)
        return None


def allocate(variances: list[float], costs: list[float], total_variance: float) -> list[float]:
    """The N_l, proportional to sqrt(V_l / C_l), with sum V_l / N_l = `total_variance`."""
    scale = sum(math.sqrt(v * c) for v, c in zip(variances, costs, strict=True)) / total_variance
    return [scale * math.sqrt(v / c) for v, c in zip(variances, costs, strict=True)]


def priced_designs(
    pairs: Mapping[int, Term], top: int, rmse: float, cost: Callable[[int, bool], float]
) -> Iterator[tuple[float, Design]]:
    """Each design that is accurate enough, with the work that it still needs.

    `cost(level, is_pair)` is the work of one particle.
    """

    def plain_variance(level: int) -> float:
        pilots = pairs[top], pairs.get(level) or pairs.get(level + 1) or pairs[top]
        pilots = pilots if pilots[0].options == pilots[1].options else (pairs[top], pairs[top])
        return max(pilot.total_variance * pilot.shape.particles for pilot in pilots)

    for ending in endings(pairs, top):
        if not ending.is_close_enough(rmse):
            continue
        for coarsest in range(ending.level, -1, -1):
            design = Design(coarsest, ending)
            factors = design.pair_factors
            if not all(level in pairs and pairs[level].is_settled for level in factors):
                break
            variances = [plain_variance(coarsest)]
            variances += [k**2 * pairs[level].unit_variance for level, k in factors.items()]
            costs = [cost(coarsest, False), *(cost(level, True) for level in factors)]
            head_start = design.head_start(pairs)
            spent = [head_start.particles_spent if head_start else 0]
            spent += [pairs[level].particles_spent for level in factors]
            needed = allocate(variances, costs, ending.variance_goal(rmse))
            work = sum(max(n - s, 0) * c for n, s, c in zip(needed, spent, costs, strict=True))
            if math.isfinite(work):
                yield work, design
