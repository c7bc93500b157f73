"""Runs the repeats that `estimate` asks for, by the best filter, and within the budget."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from .._filters.guide import GuideTables, guide_bytes, guide_for, guide_work
from .._filters.options import FilterOptions, FilterShape, check_memory, check_steps, memory_limit
from .._filters.problem import Problem
from .._filters.repeats import (
    BLIND,
    GUIDED_TO_NEXT,
    Repeat,
    best_ahead,
    best_blind,
    can_guide,
    particle_work,
    run_repeat,
)
from .._model.diffusion import ModelError
from .._support.progress import Bar
from .._support.seeds import Key
from .._support.workers import Pool
from ..kernels.lowlevel import GROUP
from .refusals import OutOfReach, collapse_refusal, work_refusal
from .terms import Term

_LEAST_PARTICLES, _LEAST_GUIDED_PARTICLES, _MOST_PARTICLES = 128, 64, 2**22
_MOST_REPEATS = 36  # past this, fewer and larger filters are cheaper
_EFFICIENT_PARTICLES = 2**16  # past this a cloud leaves the cache, so add repeats instead
_GROWTH = 8  # at most, in one round, since a small filter's variance is a poor guide
_TRIAL_SHARE = 1 / 300  # of the budget, spent on a sharper forecast before giving up
_TRIAL_REPEATS, _MOST_CHOICES = 8, 3
_WORTH_CHOOSING = 48 * _LEAST_PARTICLES  # particles in all; fewer cost about what any filter must


def size_for(particles: float) -> float:
    """The size of filter that spends `particles` in about twenty repeats."""
    return min(particles / 22, _EFFICIENT_PARTICLES)


class Sampler:
    """In a panel, a filter is one for each unit, with its share of the particles."""

    def __init__(
        self, units: Mapping[str, Problem], key: Key, max_work: float, pool: Pool, bar: Bar
    ) -> None:
        self.units, self._key, self._max_work, self._pool, self._bar = (
            units,
            key,
            max_work,
            pool,
            bar,
        )
        self.options = BLIND
        self.shares = np.ones(len(units))
        self._guides: dict[tuple[int, bool], list[GuideTables]] = {}
        self._costs: dict[tuple[FilterOptions, int, bool], np.ndarray] = {}
        self._choices: list[int] = []  # the levels at which the filters were compared
        self._first_unsettled: dict[tuple[FilterOptions, int, bool], Term] = {}
        self._slowness = max(problem.code.step_cost for problem in units.values())
        self.work = 0.0
        self.steps = 0
        self.last_death = ""

    def cost(self, level: int, is_pair: bool, options: FilterOptions | None = None) -> float:
        """One particle's work, in Euler steps."""
        return float(self._unit_costs(options or self.options, level, is_pair) @ self.shares)

    def _unit_costs(self, options: FilterOptions, level: int, is_pair: bool) -> np.ndarray:
        key = options, level, is_pair
        if key not in self._costs:
            self._costs[key] = np.array([particle_work(unit, *key) for unit in self.units.values()])
        return self._costs[key]

    @property
    def has_had_its_trial(self) -> bool:
        return self.work * self._slowness > _TRIAL_SHARE * self._max_work

    def start(self, level: int, is_pair: bool, size: float, forecast: float) -> Term:
        """A new term, of filters with about `size` particles each.

        It begins with a glance, which is often enough to rule its level or size out. `forecast`
        is the work that the whole estimate still needs, as far as is known.
        """
        least = _LEAST_GUIDED_PARTICLES if self.options.guided else _LEAST_PARTICLES
        size = min(max(size, least), _MOST_PARTICLES)
        shape = FilterShape(level, GROUP * math.ceil(size / GROUP), is_pair)
        return self._run(shape, self.options, 3 if is_pair else 6, forecast)

    def reconsider(self, term: Term, rmse: float) -> bool:
        """If this term shows much work ahead, compare the filters at its level. True on a change.

        A coarse level may be unlike the diffusion, so the choice is made again a few times.
        """
        level, goal = term.shape.level, min(rmse**2, term.most_variance / term.least_repeats)
        needed = term.total_variance * term.shape.particles / goal
        is_due = not self._choices or level >= self._choices[-1] + 2
        if not (is_due and len(self._choices) < _MOST_CHOICES and needed > _WORTH_CHOOSING):
            return False
        self._choices.append(level)
        before, self.shares = (self.options, self.shares), np.ones(len(self.units))
        shape = FilterShape(level, _LEAST_PARTICLES, False)
        units = list(self.units.values())
        trials = [self._try(shape, best_blind(units, level))]
        if can_guide(units, level + 2):
            shape = FilterShape(level, _LEAST_GUIDED_PARTICLES, False)
            trials.append(self._try(shape, best_ahead(units)))
            if not any(trial and trial.settling_size < 2.5 * _LEAST_PARTICLES for trial in trials):
                trials.append(self._try(shape, GUIDED_TO_NEXT))
        alive = [trial for trial in trials if trial and trial.is_alive]
        if not alive:
            self.options, self.shares = before
            return False
        # A collapsed filter can be steady too, but it falls short of the others.
        highest = max(trial.logs.sum(axis=1).mean() for trial in alive)

        def price(trial: Term) -> float:
            shortfall = 2 * (highest - trial.logs.sum(axis=1).mean())
            variance = max(trial.total_variance, shortfall if shortfall > 4 else 0.0)
            # Past luck's share, each log unit that it lacks takes e times the particles.
            variance *= math.exp(
                min(max(shortfall / 2 - 2 - math.sqrt(trial.total_variance), 0), 30)
            )
            work = trial.shape.particles * self.cost(level, False, trial.options)
            return variance * work * (1.3 if trial.options.guided else 1)

        best = min(alive, key=price)
        # Effort in proportion to sqrt(variance / cost), but a pilot's small variance may be luck.
        shares = np.sqrt(best.variances / self._unit_costs(best.options, level, False))
        shares = shares / shares.mean() if shares.any() else self.shares
        self.options, self.shares = best.options, (1 + 3 * shares) / 4
        return self.options != before[0] or len(self.units) > 1

    def _try(self, shape: FilterShape, options: FilterOptions) -> Term | None:
        try:
            return self._run(shape, options, _TRIAL_REPEATS, 0.0, purpose=len(self._choices))
        except ModelError:
            return None

    def improve(self, term: Term, particles: float, forecast: float) -> Term:
        """One round towards a settled term with `particles` in all, over all its repeats."""
        size, shape = term.shape.particles, term.shape
        if term.options != self.options or term.shares is not self.shares:
            return self.start(shape.level, shape.is_pair, 0, forecast)
        is_worth_finishing = shape.is_pair or (
            term.filter_variance <= 4 * term.most_variance
            and term.unit_variance <= term.most_variance * size * len(self.units)
            and particles <= _MOST_REPEATS * size
        )
        if term.repeats < term.least_repeats and (
            is_worth_finishing or size >= _EFFICIENT_PARTICLES
        ):
            return self._run(shape, term.options, term.least_repeats, forecast, term)
        if term.is_settled and (particles <= _MOST_REPEATS * size or size >= _EFFICIENT_PARTICLES):
            # A few repeats give only a rough variance, so approach the goal in steps.
            repeats = max(min(particles / size, 1.4 * term.repeats), term.repeats + 2)
            return self._run(shape, term.options, 2 * round(repeats / 2), forecast, term)
        growth = max(term.settling_size, size_for(particles)) / size
        growth **= 0.7  # a lattice's variance falls faster than 1/N
        wanted = size * min(max(growth, 1.25), _GROWTH)
        if term.filter_variance > term.most_variance:
            self._check_it_can_settle(term, wanted)
        elif size >= _MOST_PARTICLES:
            raise work_refusal(self.units, math.inf, self._max_work)
        return self.start(shape.level, shape.is_pair, wanted, forecast)

    def _check_it_can_settle(self, term: Term, next_size: float) -> None:
        """Forecast the size that would do, at the rate at which the variance has been falling."""
        shape, rate = term.shape, 1.0
        first = self._first_unsettled.setdefault((term.options, shape.level, shape.is_pair), term)
        growth, cost = (
            shape.particles / first.shape.particles,
            self.cost(shape.level, shape.is_pair),
        )
        if not (term.is_alive and first.is_alive):
            self._first_unsettled[term.options, shape.level, shape.is_pair] = term
        elif growth >= 32:
            fall = math.log(first.filter_variance / term.filter_variance)
            rate = min(max(fall / math.log(growth), 0.1), 1.0)
        excess = min(term.filter_variance / term.most_variance, 1e20) if term.is_alive else _GROWTH
        size = shape.particles * excess ** (1 / rate)
        is_hopeless = size > _MOST_PARTICLES or size * cost * 20 > self._max_work
        upcoming = 6 * next_size * cost * self._slowness
        is_late = self.has_had_its_trial or upcoming > _TRIAL_SHARE * self._max_work
        if shape.particles >= _MOST_PARTICLES or (is_hopeless and is_late):
            raise collapse_refusal(self.units, term, self._key)

    def _run(
        self,
        shape: FilterShape,
        options: FilterOptions,
        repeats: int,
        forecast: float,
        earlier: Term | None = None,
        purpose: int = 0,
    ) -> Term:
        numbers = range(earlier.repeats if earlier else 0, repeats)
        work = len(numbers) * shape.particles * self.cost(shape.level, shape.is_pair, options)
        needed = self.work + max(work, forecast)
        is_late = (self.work + work) * self._slowness > _TRIAL_SHARE * self._max_work
        if needed > self._max_work and is_late:
            raise work_refusal(self.units, needed, self._max_work)
        self.work += work
        self._bar.say(f"level {shape.level}, about {needed:.1g} steps' work in all")
        guides = [
            self._guides_at(shape.level - m, options) for m in range(shape.members * options.guided)
        ]
        tasks = []
        for unit, ((label, problem), share) in enumerate(
            zip(self.units.items(), self.shares, strict=True)
        ):
            own = FilterShape(
                shape.level, GROUP * math.ceil(shape.particles * share / GROUP), shape.is_pair
            )
            check_steps(problem.series, [own])
            check_memory(problem.state.dimension, [own])
            self.steps += len(numbers) * own.steps(problem.series)
            key = (*self._key, purpose, len(self._choices), unit, shape.particles)
            tables = [each[unit] for each in guides]
            tasks += [Repeat(problem, own, options, (*key, n), tables, label) for n in numbers]
        outcomes = self._pool.map(run_repeat, tasks)
        self.last_death = next((each.death for each in outcomes if each.death), self.last_death)
        logs = np.array([each.logs for each in outcomes]).T.reshape(shape.members, -1, len(numbers))
        logs = np.concatenate([earlier.logs, logs], axis=2) if earlier else logs
        return Term(shape, logs, options, self.shares)

    def _guides_at(self, level: int, options: FilterOptions) -> list[GuideTables]:
        key = level, options.looks_ahead
        if key not in self._guides:
            units = list(self.units.values())
            if 2 * sum(guide_bytes(unit, level) for unit in units) > memory_limit():
                raise OutOfReach(f"level {level} needs a guide that is too large for the memory")
            self.work += sum(guide_work(unit, level) for unit in units)
            build = partial(guide_for, level=level, looks_ahead=options.looks_ahead)
            self._guides[key] = self._pool.map(build, units)
        return self._guides[key]
