"""Choosing the kind of filter, by pilots of each. One that needs little work ends the trials."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._compiler.steps.scales import Scale
from ..._filters.leading import leading_component
from ..._filters.options import FilterOptions
from ..._gaussian.guide import MOST_COMPONENTS, guide_bytes
from ..._model.errors import ModelError
from ..._problem.problem import Problem
from ..._support.memory import memory_limit
from ..settings import ENOUGH_PARTICLES, LEAST_REPEATS, MOST_GROWTH, MOST_VARIANCE, PILOT_SHARE
from .methods import (
    BOOTSTRAP,
    GUIDED_AHEAD,
    GUIDED_SELDOM_RESAMPLED,
    GUIDED_TO_NEXT,
    Method,
    keeping_paths,
)
from .runner import Runner
from .terms import Term

_NOISE = 2.0  # log units by which a sound filter's pilot may fall short of the best
# Two pilots of one filter can differ in variance threefold. The guide that looks ahead is most
# often the best, so another filter must beat it by that much.
_HANDICAP, _CLOSE = 3.0, 2.0
_WORTH_OF_A_SCALE = 3.0  # in work. Its steps have less bias, which saves a level or two


class Needs(NamedTuple):
    """What the filter is for."""

    error: float  # of a log-likelihood
    most_loss: float  # of particles to NaN
    keeps_paths: bool = False
    may_look_ahead: bool = True  # which spoils every running value but the last
    may_rescale: bool = True  # a scale that suits one value of the parameters may fail at others

    def particles(self, pilot: Term) -> float:
        variance = min(self.error**2, MOST_VARIANCE["plain"] / LEAST_REPEATS["plain"])
        return pilot.total_variance * pilot.shape.particles / variance


def has_room_for_a_guide(runner: Runner, level: int) -> bool:
    problems = runner.units.problems
    if problems[0].state.dimension > MOST_COMPONENTS or problems[0].code.is_self_guided:
        return False
    return 4 * sum(guide_bytes(each, level + 2) for each in problems) < memory_limit()


def _can_guide(runner: Runner, method: Method, level: int) -> bool:
    if not has_room_for_a_guide(runner, level):
        return False
    for label, modes in zip(runner.units, runner.modes(method, level), strict=True):
        if modes.rival_time is not None:
            runner.cause = (
                f"the state has a second mode about time {modes.rival_time:.6g}"
                f"{label and f' of {label}'}, so the particles could not be guided; a model "
                "with one mode, such as one of a positive effect, would be far quicker"
            )
            return False
    return True


def _hidden(problem: Problem) -> list[int]:
    """The components in which particles differ after an observation."""
    return [c for c in range(problem.state.dimension) if c not in problem.code.signature.observed]


def guided_ahead(problem: Problem) -> FilterOptions:
    return GUIDED_AHEAD if len(_hidden(problem)) <= 1 else GUIDED_SELDOM_RESAMPLED


def usable_method(runner: Runner, method: Method, level: int) -> Method | None:
    """With the best way to sort its particles. None if it needs a guide that cannot be had."""
    options, first = method.options, runner.units_on(method.scales).problems[0]
    if options.guided and (runner.cause or not _can_guide(runner, method, level)):
        return None
    if first.state.dimension > 1 and len(hidden := _hidden(first)) <= 1:
        return method._replace(options=replace(options, sort_by=max(hidden, default=0)))
    if options.guided or not options.quasi_random:
        return method
    sort_by = leading_component(first, level, options.scheme)
    return method._replace(options=replace(options, sort_by=sort_by))


def _is_costly(runner: Runner, scales: tuple[Scale, ...]) -> bool:
    """Whether steps on these scales cost more than they save in levels."""
    costs = [
        runner.units_on(own).templates[0].step_cost(runner.stepping.scheme) for own in (scales, ())
    ]
    return costs[0] > _WORTH_OF_A_SCALE * costs[1]


def _candidates(
    runner: Runner, needs: Needs, level: int, scales: tuple[Scale, ...]
) -> Iterator[Method]:
    """The likeliest to be best come first. Only a guide can repay a costly scale."""
    ahead = guided_ahead(runner.units.problems[0])
    kinds = (
        [ahead, BOOTSTRAP, GUIDED_TO_NEXT] if needs.may_look_ahead else [GUIDED_TO_NEXT, BOOTSTRAP]
    )
    for kind in kinds[:1] if _is_costly(runner, scales) else kinds:
        options = replace(
            keeping_paths(kind) if needs.keeps_paths else kind, scheme=runner.stepping.scheme
        )
        if method := usable_method(runner, Method(options, scales), level):
            yield method


def fair_variances(means: Sequence[float], variances: Sequence[float]) -> np.ndarray:
    """Of rival filters' log-likelihoods. A collapsed filter can be steady too, but falls short."""
    shortfalls = max(means) - np.array(means)
    fair = np.maximum(variances, np.where(shortfalls > _NOISE, 2 * shortfalls, 0.0))
    # Past what noise explains, each log unit that it lacks takes e times the particles.
    return fair * np.exp(np.clip(shortfalls - _NOISE - np.sqrt(variances), 0, 30))


def _prices(runner: Runner, pilots: list[Term]) -> np.ndarray:
    """Variance times work."""
    means = [pilot.logs.sum(axis=1).mean() for pilot in pilots]
    prices = fair_variances(means, [pilot.total_variance for pilot in pilots])
    for index, (shape, method) in enumerate((each.shape, each.method) for each in pilots):
        handicap = 1.0 if method.options.looks_ahead else _HANDICAP
        if method.scales and not _is_costly(runner, method.scales):
            handicap /= _WORTH_OF_A_SCALE
        prices[index] *= handicap * shape.particles * runner.cost(method, shape.level, False)
    return prices


def _cheapest(runner: Runner, pilots: list[Term]) -> Term:
    return pilots[int(np.argmin(_prices(runner, pilots)))]


def _least_work(runner: Runner, needs: Needs, pilots: list[Term]) -> float:
    """What the answer will take, by those pilots that are steady enough to tell."""
    steady = [each for each in pilots if each.filter_variance <= each.most_variance]
    works = (needs.particles(p) * runner.cost(p.method, p.shape.level, False) for p in steady)
    return min(works, default=0.0)


def _after_a_closer_look(runner: Runner, needs: Needs, pilots: list[Term]) -> Term:
    """A small filter's variance is a poor guide, so where much is at stake, try larger ones."""
    for _ in range(2):
        prices, best = _prices(runner, pilots), _cheapest(runner, pilots)
        pilots = [
            each
            for each, price in zip(pilots, prices, strict=True)
            if price <= _CLOSE * prices.min()
        ]
        worth = PILOT_SHARE * needs.particles(best) / best.repeats
        size = min(
            max(worth / len(pilots), best.settling_size / 2), MOST_GROWTH * best.shape.particles
        )
        if len(pilots) == 1 or size < 2 * best.shape.particles:
            return best
        forecast = _least_work(runner, needs, pilots)
        larger = [
            runner.pilot(each.method, each.shape.level, False, size, forecast) for each in pilots
        ]
        pilots = [each for each in larger if each.is_alive] or [best]
    return _cheapest(runner, pilots)


def choose_filter(
    runner: Runner,
    needs: Needs,
    level: int,
    scales: tuple[Scale, ...],
) -> Term:
    """The best filter's pilot. If none is sound, that of the bootstrap filter, or its error.

    While the level can be finer, one pilot that loses its particles to NaN ends the trials.
    Bridges with no guide or no scale get worse as their steps shorten, which a pilot at a coarse
    level cannot show. So they are only a last resort.
    """
    stepping = runner.stepping
    can_be_finer = stepping.fixed_level is None and level < stepping.unstable_levels - 1
    code = runner.units.templates[0].code
    is_bridged = bool(code.signature.observed) and not code.has_jumps
    sound: list[Term] = []
    others: dict[bool, Term | ModelError] = {}  # the last guided one, and the last that is not
    for own_scales in dict.fromkeys([scales, ()]):
        for method in _candidates(runner, needs, level, own_scales):
            if is_bridged and sound and not method.options.guided:
                continue
            try:
                pilot = runner.pilot(method, level, False, 0, _least_work(runner, needs, sound))
            except ModelError as error:  # Euler steps stop at a NaN
                others[method.options.guided] = error
                continue
            if pilot.loss > needs.most_loss and can_be_finer and not sound:
                return pilot
            if not pilot.is_alive or pilot.loss > needs.most_loss:
                others[method.options.guided] = pilot
                continue
            sound.append(pilot)
            # Paths take thousands of particles however steady the filter, so its price matters.
            is_too_costly = needs.keeps_paths and _is_costly(runner, own_scales)
            if needs.particles(pilot) <= ENOUGH_PARTICLES and not is_too_costly:
                return _cheapest(runner, sound)
        is_steady = sound and _cheapest(runner, sound).filter_variance <= MOST_VARIANCE["plain"]
        if (is_steady and not _is_costly(runner, own_scales)) or (is_bridged and sound):
            break
    if sound:
        return _after_a_closer_look(runner, needs, sound)
    if isinstance(bootstrap := others[False], ModelError):
        raise bootstrap
    return bootstrap


def with_shares(runner: Runner, pilot: Term) -> Method:
    """Particles go to units by sqrt(variance / cost), but a small variance may be chance."""
    if len(runner.units) == 1 or not 0 < pilot.total_variance < math.inf:
        return pilot.method
    variances = np.bincount(pilot.owners, pilot.variances)
    shares = np.sqrt(variances / runner.unit_costs(pilot.method, pilot.shape.level, False))
    return pilot.method._replace(shares=tuple((1 + 3 * shares / shares.mean()) / 4))
