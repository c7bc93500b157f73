"""From the measured differences of levels to the cheapest way of reaching an error."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from .bias import Ending
from .terms import Term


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

    def head_start(self, pairs: Mapping[int, Term], pilot: Term) -> Term | None:
        """Runs of the plain filter that have been made, and that the design uses nowhere else."""
        found = [pilot] if pilot.shape.level == self.coarsest else []
        for index in (0, 1):
            pair = pairs.get(self.coarsest + index)
            if pair and pair.is_settled and pair.shape.level not in self.pair_factors:
                found.append(pair.member(index))
        return max(found, key=lambda term: term.particles_spent, default=None)


def allocate(variances: list[float], costs: list[float], total_variance: float) -> list[float]:
    """The N_l, proportional to sqrt(V_l / C_l), with sum V_l / N_l = `total_variance`."""
    scale = sum(math.sqrt(v * c) for v, c in zip(variances, costs, strict=True)) / total_variance
    return [scale * math.sqrt(v / c) for v, c in zip(variances, costs, strict=True)]


def priced_designs(
    endings: Iterable[Ending],
    pairs: Mapping[int, Term],
    pilot: Term,
    rmse: float,
    cost: Callable[[int, bool], float],
) -> Iterator[tuple[float, Design]]:
    """Each design with one of these endings, and the work that it still needs.

    `cost(level, is_pair)` is the work of one particle.
    """
    top = pairs[max(pairs)]
    for ending in endings:
        for coarsest in range(ending.level, -1, -1):
            design = Design(coarsest, ending)
            factors = design.pair_factors
            if not all(level in pairs and pairs[level].is_settled for level in factors):
                break
            nearest = pairs.get(coarsest) or pairs.get(coarsest + 1) or top
            variances = [max(each.total_variance * each.shape.particles for each in (top, nearest))]
            variances += [k**2 * pairs[level].unit_variance for level, k in factors.items()]
            costs = [cost(coarsest, False), *(cost(level, True) for level in factors)]
            head_start = design.head_start(pairs, pilot)
            spent = [head_start.particles_spent if head_start else 0]
            spent += [pairs[level].particles_spent for level in factors]
            needed = allocate(variances, costs, ending.variance_goal(rmse))
            work = sum(max(n - s, 0) * c for n, s, c in zip(needed, spent, costs, strict=True))
            if math.isfinite(work):
                yield work, design
