"""Draws of the state with no particles, where the Gaussian filter is exact: outright, or once the
start is given."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._gaussian.filter import Record, UnitFilter, careful_steps, means_and_spreads
from .._gaussian.smoother import smoothed
from .._likelihood.choose import Integrated, Likelihood, Solved
from .._support.seeds import Key, generator
from .draws import Draws
from .sources import Problems
from .starts import at_a_lag, given_starts, in_sequence

_POOL = 32  # paths for each that is wanted, where each part of the data weighs them anew


class Filtered(NamedTuple):
    gaussian: UnitFilter  # whose problem may be on the scale of logarithms
    record: Record


def exact_records(likelihood: Solved, problems: Problems, count: int) -> list[Filtered] | None:
    """One; or `count`, spread over the parameters' draws. None if particles are needed."""
    solution, central = likelihood.solution, likelihood.units.problems[0]
    if solution is None or solution.log_likelihood == -math.inf:
        return None
    # The likelihood says nothing of a forecast.
    steps = careful_steps(problems.units, solution.steps)
    each = problems.spread(central, count if problems.is_uncertain else 1)
    filters = [UnitFilter(problem, steps, free=problems.free_places) for problem in each]
    found = [Filtered(gaussian, gaussian.record()) for gaussian in filters]
    return found if all(record.is_whole for _, record in found) else None


def _drawn(
    filtered: Iterable[Filtered],
    count: int,
    first: int,
    ends: np.ndarray | None,
    rng: np.random.Generator,
) -> Draws:
    """With `count` draws from each."""
    batches, moments = [], np.zeros(0)
    for gaussian, record in filtered:
        moments, states = smoothed(gaussian, record, ends, count, rng)
        batches.append((gaussian.problem, gaussian.problem.as_written(states[first:])))
    law = np.array(means_and_spreads(moments[first:])) if len(batches) == 1 else None
    return Draws(batches, np.full(len(moments) - first, float(count * len(batches))), [], law)


def exact_draws(
    likelihood: Likelihood,
    problems: Problems,
    first: int,
    ends: np.ndarray | None,
    wanted: int,
    key: Key,
) -> Draws | None:
    """As `draw_states`, or None if this likelihood cannot give them without particles."""
    rng = generator(key, "exact")
    if isinstance(likelihood, Solved):
        found = exact_records(likelihood, problems, math.ceil(wanted / 2))
        return _drawn(found, math.ceil(wanted / len(found)), first, ends, rng) if found else None
    if not isinstance(likelihood, Integrated):
        return None
    if ends is None:
        return given_starts(likelihood, problems, first, wanted, rng)
    if problems.is_uncertain or not likelihood.is_possible:
        return None
    weighted = in_sequence(likelihood, problems, likelihood.units.problems[0], _POOL * wanted, rng)
    return weighted and at_a_lag(weighted, first, ends, wanted, rng)
