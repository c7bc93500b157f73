"""Draws of the state with no particles, where the Gaussian filter is exact: outright, or once the
start is given."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._gaussian.effects import SLOTS
from .._gaussian.filter import Record, UnitFilter, means_and_spreads
from .._gaussian.smoother import smoothed
from .._gaussian.solving import careful_steps, is_exact, solve
from .._problem.problem import Problem
from .._support.seeds import Key, generator
from .._tuning.effects import EffectsTuner, Sample, has_only_a_random_start
from .draws import Draws, systematic_picks
from .sources import Problems

_SOLVER_ERROR = 0.05  # asked of the integral over a random start, which sets the solver's steps
_MOST_START_DRAWS = 2**21


class Solved(NamedTuple):
    problem: Problem
    record: Record


def exact_records(problems: Problems, level: int | None, count: int) -> list[Solved] | None:
    """One; or `count`, spread over the parameters' draws. None if particles are needed."""
    units, free = problems.units, problems.free_places
    solution = solve(units, level) if is_exact(units, free=free) else None
    if solution is None or solution.log_likelihood == -math.inf:
        return None
    steps = careful_steps(units, solution.steps)  # the likelihood says nothing of a forecast
    each = problems.spread(problems.central, count if problems.is_uncertain else 1)
    found = [Solved(problem, UnitFilter(problem, steps, free=free).record()) for problem in each]
    return found if all(record.is_whole for _, record in found) else None


def _drawn(
    solved: Iterable[Solved],
    counts: Iterable[int],
    first: int,
    ends: np.ndarray | None,
    rng: np.random.Generator,
) -> Draws:
    batches, moments = [], np.zeros(0)
    for (problem, record), count in zip(solved, counts, strict=True):
        moments, states = smoothed(record, ends, count, rng)
        batches.append((problem, states[first:]))
    total = sum(states.shape[2] for _, states in batches)
    law = np.array(means_and_spreads(moments[first:])) if len(batches) == 1 else None
    return Draws(batches, np.full(len(moments) - first, float(total)), [], law)


def _sampled_starts(
    tuner: EffectsTuner, wanted: int, rng: np.random.Generator
) -> tuple[np.ndarray, float] | None:
    """The normals of `wanted` starts from their posterior, and how many they are worth."""
    unit, size = np.zeros(1, np.int64), math.ceil(4 * wanted / SLOTS)
    while size * SLOTS <= _MOST_START_DRAWS:
        sample: Sample = tuner.sample(unit, size)
        if sample.ess[0] >= 2 * wanted:
            with np.errstate(divide="ignore"):
                (picks,) = systematic_picks(np.log(sample.weights), wanted, rng)
            copies = np.unique(picks, return_counts=True)[1]
            return sample.z[0, rng.permutation(picks)], wanted**2 / float(copies @ copies)
        tuner.refit(unit, sample)
        size *= 3
    return None


def _given_starts(
    problems: Problems, first: int, level: int | None, wanted: int, key: Key
) -> Draws | None:
    tuner, rng = EffectsTuner(problems.units, level, _SOLVER_ERROR, key), generator(key, "starts")
    if not (tuner.is_possible and (starts := _sampled_starts(tuner, wanted, rng))):
        return None
    gaussian = UnitFilter(
        problems.central, careful_steps(problems.units, tuner.gaussian.steps), True
    )
    solved = [Solved(problems.central, gaussian.record(z)) for z in starts[0]]
    if not all(record.is_whole for _, record in solved):
        return None
    found = _drawn(solved, [1] * wanted, first, None, rng)
    batch = problems.central, np.concatenate([states for _, states in found.batches], axis=2)
    return Draws([batch], np.full_like(found.ess, starts[1]), [])


def exact_draws(
    problems: Problems,
    first: int,
    ends: np.ndarray | None,
    level: int | None,
    wanted: int,
    key: Key,
) -> Draws | None:
    """As `draw_states`, or None if particles are needed."""
    rng = generator(key, "exact")
    if (solved := exact_records(problems, level, math.ceil(wanted / 2))) is not None:
        return _drawn(solved, [math.ceil(wanted / len(solved))] * len(solved), first, ends, rng)
    if ends is None and not problems.is_uncertain and has_only_a_random_start(problems.units):
        return _given_starts(problems, first, level, wanted, key)
    return None
