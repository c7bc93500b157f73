"""`estimate`: the diffusion's log-likelihood to a requested accuracy.

Pairs climb the levels until their differences show a small enough bias. The cheapest design for
what they measured is then run until its standard error is small enough.
"""

import math
from typing import Any

import numpy as np

from .._data.series import MAX_LEVEL, as_series
from .._filters.faults import warn_of_death
from .._filters.results import Estimate
from .._filters.running import Seed, seed_key
from .._model.diffusion import Diffusion, ModelError
from .._support.checks import positive_number, whole_number
from .design import Design, allocate, endings, priced_designs
from .sampler import Sampler, size_for
from .terms import Term

_DIFFERENCE_ERRORS = 0.25, 0.6  # of the RMSE: enough to judge a bias by the last two differences
_UNSTABLE_LEVELS = 8  # below this, a NaN may be the fault of a long step, so go finer
_DEAD_PARTICLES, _DEAD_LEVEL = 2**13, 4  # a likelihood is zero if all die even here


def estimate(
    model: Diffusion,
    y: Any,
    *,
    rmse: float = 0.1,
    seed: Seed = None,
    times: Any = None,
    t0: float = 0.0,
    max_work: float = 1e12,
    workers: int = 1,
) -> Estimate:
    """Estimate log p(y) of the continuous-time model, choosing levels and particles itself.

    Args:
        model: The diffusion and its observation density.
        y: Observations, of shape (n,) or (n, m). NaN is missing.
        rmse: The root mean square error to reach, sampling and discretisation together.
        seed: The same seed gives the same result, with any number of workers.
        times: Increasing observation times. Default: one interval apart, starting after `t0`.
        t0: The time of `model.x0`.
        max_work: The budget, in Euler steps or their worth of weighting. The default is some ten
            minutes of one core. An accuracy that needs more raises ValueError, early.
        workers: Threads to run repeats on.
    """
    series = as_series(model, y, times, t0)
    rmse = positive_number("rmse", rmse)
    limits = positive_number("max_work", max_work), whole_number("workers", workers, 1)
    sampler = Sampler(model, series, seed_key(seed), *limits)
    pairs: dict[int, Term] = {}
    design = _climb(sampler, pairs, rmse)
    if design is None:
        warn_of_death(sampler.last_death, stacklevel=2)
        return Estimate(-math.inf, math.inf, math.inf, sampler.steps, "every particle died")
    return _carry_out(sampler, pairs, design, rmse)


def _climb(sampler: Sampler, pairs: dict[int, Term], rmse: float) -> Design | None:
    """Add finer pairs until a design is accurate enough. None if every particle always dies."""
    size = 0.0
    for top in range(1, MAX_LEVEL + 1):
        try:
            forecast = _least_work(sampler, pairs[top - 1], rmse) if top - 1 in pairs else 0.0
            pairs[top] = sampler.start(top, True, size, forecast)
            design = _examine(sampler, pairs, top, rmse)
        except ModelError:
            if top > _UNSTABLE_LEVELS:
                raise
            pairs.clear()
            continue
        if design is not None:
            return design
        if top >= _DEAD_LEVEL and np.isneginf(pairs[top].logs).all():
            return None
        size = min(pairs[top].shape.particles, pairs[top].settling_size)
    raise ValueError(f"this accuracy is out of reach: the bias is too large at level {MAX_LEVEL}")


def _least_work(sampler: Sampler, pair: Term, rmse: float) -> float:
    """What the plain filter alone will take, even at level 0."""
    variance = pair.filter_variance * pair.shape.particles
    return variance / rmse**2 * sampler.cost(0, False) if pair.is_settled else 0.0


def _examine(sampler: Sampler, pairs: dict[int, Term], top: int, rmse: float) -> Design | None:
    """Sharpen the last two differences until they show whether level `top` is fine enough."""
    while True:
        last = pairs[top]
        if last.is_torn:
            return None
        if not last.is_alive:
            is_lost = np.isneginf(last.logs).all(axis=1).any()
            if is_lost and last.shape.particles >= _DEAD_PARTICLES:
                return None
            pairs[top] = sampler.improve(last, 0, 0)
            continue
        if all(ending.is_hopeless(rmse) for ending in endings(pairs, top)):
            return None
        goals = {
            level: share * rmse
            for level, share in zip((top, top - 1), _DIFFERENCE_ERRORS, strict=True)
            if level in pairs and pairs[level].is_usable
        }
        blurred = [level for level in goals if not pairs[level].is_settled]
        if not blurred:
            designs = list(priced_designs(pairs, top, rmse, sampler.cost))
            if designs:
                return min(designs)[1]
            blurred = [level for level, goal in goals.items() if pairs[level].error > goal]
        if not blurred:
            return None
        level = blurred[0]
        term = pairs[level]
        particles = term.unit_variance / goals[level] ** 2 if term.is_settled else 0.0
        # While weighting is much of the cost, a finer pair is the cheaper way to less variance.
        is_cheap_to_climb = sampler.cost(top + 1, True) < 1.5 * sampler.cost(top, True)
        if is_cheap_to_climb and particles > 3 * term.particles_spent:
            return None
        forecast = _least_work(sampler, last, rmse) + particles * sampler.cost(level, True)
        pairs[level] = sampler.improve(term, particles, forecast)


def _carry_out(sampler: Sampler, pairs: dict[int, Term], design: Design, rmse: float) -> Estimate:
    """Give more particles to the terms that lack them, until the standard error is small enough."""
    variance_goal = design.ending.variance_goal(rmse)
    pilot = pairs[max(pairs)]
    size = size_for(pilot.filter_variance * pilot.shape.particles / variance_goal)
    size = min(max(size, pilot.settling_size), 4 * pilot.shape.particles)
    forecast = _least_work(sampler, pilot, rmse)
    terms = [design.head_start(pairs) or sampler.start(design.coarsest, False, size, forecast)]
    terms += [pairs[level] for level in design.pair_factors]
    factors = [1, *design.pair_factors.values()]
    costs = [sampler.cost(term.shape.level, term.shape.is_pair) for term in terms]
    while True:
        variance = sum((k * term.error) ** 2 for k, term in zip(factors, terms, strict=True))
        unsettled = [index for index, term in enumerate(terms) if not term.is_settled]
        if unsettled:
            index, forecast = unsettled[0], 0.0
            particles = terms[index].unit_variance / variance_goal
        elif variance <= variance_goal:
            break
        else:
            unit = [k**2 * term.unit_variance for k, term in zip(factors, terms, strict=True)]
            needed = allocate(unit, costs, variance_goal)
            shortfalls = [n / term.particles_spent for n, term in zip(needed, terms, strict=True)]
            index = int(np.argmax(shortfalls))
            particles, forecast = needed[index], float(np.dot(needed, costs))
        terms[index] = sampler.improve(terms[index], particles, forecast)
    return Estimate(
        log_likelihood=sum(k * term.value for k, term in zip(factors, terms, strict=True)),
        std_error=math.sqrt(variance),
        bias=design.ending.typical_bias,
        cost=sampler.steps,
        design=_describe(terms, design),
    )


def _describe(terms: list[Term], design: Design) -> str:
    parts = [
        f"{term.repeats} x {term.shape.particles} "
        f"{'pairs' if term.shape.is_pair else 'particles'} at level {term.shape.level}"
        for term in terms
    ]
    return ", ".join(parts) + (", extrapolated" if design.ending.is_extrapolated else "")
