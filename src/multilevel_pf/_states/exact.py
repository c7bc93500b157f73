"""Draws of the state with no particles, where the Gaussian filter is exact: outright, or once the
start is given."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._gaussian.filter import Record, UnitFilter, careful_steps, means_and_spreads
from .._gaussian.smoother import smoothed
from .._likelihood.choose import Integrated, Likelihood, Solved
from .._likelihood.integrated.integral import MOST_DRAWS
from .._sampling.weights import systematic_picks
from .._support.seeds import Key, generator
from .draws import Draws
from .sources import Problems


class Filtered(NamedTuple):
    gaussian: UnitFilter  # whose problem may be on the scale of logarithms
    record: Record


def exact_records(likelihood: Solved, problems: Problems, count: int) -> list[Filtered] | None:
    """One; or `count`, spread over the parameters' draws. None if particles are needed."""
    solution, central = likelihood.solution, likelihood.units.problems[0]
    if solution is None or solution.log_likelihood == -math.inf:
        return None
    steps = careful_steps(
        problems.units, solution.steps
    )  # the likelihood says nothing of a forecast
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


def _sampled_starts(
    integral: Integrated, wanted: int, rng: np.random.Generator
) -> tuple[np.ndarray, float] | None:
    """The normals of `wanted` starts from their posterior, and how many they are worth."""
    size = 4 * wanted
    while size <= MOST_DRAWS:
        sample, (ess,) = integral.sample(np.zeros(1, np.int64), size)
        if ess >= 2 * wanted:
            (picks,) = systematic_picks(np.fmax(sample.log_weights, -math.inf), wanted, rng)
            copies = np.unique(picks, return_counts=True)[1]
            return sample.points[0, rng.permutation(picks)], wanted**2 / float(copies @ copies)
        size *= 2
    return None


def _given_starts(
    integral: Integrated, first: int, wanted: int, rng: np.random.Generator
) -> Draws | None:
    if not (integral.is_possible and (starts := _sampled_starts(integral, wanted, rng))):
        return None
    problem = integral.units.problems[0]
    gaussian = UnitFilter(problem, careful_steps(integral.units, integral.gaussian.steps), True)
    filtered = [Filtered(gaussian, gaussian.record(z)) for z in starts[0]]
    if not all(record.is_whole for _, record in filtered):
        return None
    found = _drawn(filtered, 1, first, None, rng)
    batch = problem, np.concatenate([states for _, states in found.batches], axis=2)
    return Draws([batch], np.full_like(found.ess, starts[1]), [])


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
    if isinstance(likelihood, Integrated) and ends is None and not problems.is_uncertain:
        return _given_starts(likelihood, first, wanted, rng)
    return None
