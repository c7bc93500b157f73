"""Runs the repeats that the tuner asks for, within the budget."""

import math
from functools import partial

import numpy as np

from ..._compiler.steps.scales import Scale
from ..._filters.options import FilterShape, check_memory, check_steps
from ..._filters.repeats import Repeat, run_repeat
from ..._gaussian.filter import Record
from ..._gaussian.guide import GuideTables, guide_bytes, guide_for
from ..._gaussian.modes import PathModes, find_path_modes
from ..._problem.problem import Problem
from ..._support.memory import check_bytes, memory_limit
from ..._support.progress import Bar
from ..._support.seeds import Key
from ..._support.workers import Pool
from ...kernels.lowlevel import GROUP
from ..refusals import OutOfReach
from ..settings import (
    CACHED_PARTICLES,
    LATTICE_RATE,
    LEAST_PARTICLES,
    MOST_GROWTH,
    MOST_PARTICLES,
    MOST_REPEATS,
    PILOT_REPEATS,
    TRIAL_SHARE,
    USUAL_REPEATS,
)
from .methods import GUIDE_PARTICLES, Method, particle_work
from .refusals import collapse_refusal, work_refusal
from .stepping import Stepping
from .terms import Term

_BYTES_PER_UNIT = 40_000  # as measured: its problems, its guides and its repeats


def size_for(particles: float) -> float:
    """The size of filter that spends `particles` in the usual number of repeats."""
    return min(particles / USUAL_REPEATS, CACHED_PARTICLES)


def _guide(level: int, method: Method, own: tuple[Problem, Record]) -> GuideTables:
    return guide_for(own[0], level, method.options.looks_ahead, method.options.scheme, own[1])


class Runner:
    """In a panel, a filter is one for each unit, with its share of the particles."""

    def __init__(self, stepping: Stepping, key: Key, max_work: float, pool: Pool, bar: Bar) -> None:
        self.stepping, self.units_on, units = stepping, stepping.units_on, stepping.units
        needed = _BYTES_PER_UNIT * len(units)
        check_bytes(needed, f"filters for {len(units):,} units need about", "use fewer units")
        self.units, self.key, self.max_work, self.pool, self.bar = units, key, max_work, pool, bar
        self.work, self.steps, self.last_death = 0.0, 0, ""
        self.cause = ""  # of any refusal, if one is known beforehand
        self._slowness = max(each.code.step_cost for each in units.templates)
        self._modes: dict[tuple[Scale, ...], list[PathModes]] = {}
        self._guides: dict[object, list[GuideTables]] = {}
        self._costs: dict[object, np.ndarray] = {}
        self._first_unsettled: dict[object, Term] = {}
        self._batches = 0

    def modes(self, method: Method, level: int) -> list[PathModes]:
        """For each unit. They are found once, at the first level that asks."""
        if method.scales not in self._modes:
            find = partial(find_path_modes, level=level, scheme=method.options.scheme)
            self._modes[method.scales] = self.pool.map(find, self.units_on(method.scales).problems)
        return self._modes[method.scales]

    def guides(self, method: Method, shape: FilterShape) -> list[list[GuideTables]]:
        """For each unit, one for each member; or none, for a bootstrap filter."""
        problems, by_member = self.units_on(method.scales).problems, []
        for level in range(shape.level, shape.level - shape.members * method.options.guided, -1):
            key = method.scales, method.options.looks_ahead, level
            if key not in self._guides:
                if 2 * sum(guide_bytes(each, level) for each in problems) > memory_limit():
                    raise OutOfReach(
                        f"level {level} needs a guide that is too large for the memory"
                    )
                self.work += GUIDE_PARTICLES * self.unit_costs(method, level, False).sum()
                records = (each.record for each in self.modes(method, level))
                both = list(zip(problems, records, strict=True))
                self._guides[key] = self.pool.map(partial(_guide, level, method), both)
            by_member.append(self._guides[key])
        return [[tables[unit] for tables in by_member] for unit in range(len(problems))]

    def unit_costs(self, method: Method, level: int, is_pair: bool) -> np.ndarray:
        key = method.options, level, is_pair
        if (method.scales, key) not in self._costs:
            problems = self.units_on(method.scales).problems
            self._costs[method.scales, key] = np.array([particle_work(p, *key) for p in problems])
        return self._costs[method.scales, key]

    def cost(self, method: Method, level: int, is_pair: bool) -> float:
        """One particle's work, in Euler steps."""
        return float(np.sum(self.unit_costs(method, level, is_pair) * method.shares))

    def is_past_its_trial(self, further_work: float = 0.0) -> bool:
        return (self.work + further_work) * self._slowness > TRIAL_SHARE * self.max_work

    def pilot(
        self, method: Method, level: int, is_pair: bool, size: float = 0, forecast: float = 0
    ) -> Term:
        """A new term, of a few filters with about `size` particles each.

        `forecast` is the work that the whole answer still needs, as far as is known.
        """
        least = LEAST_PARTICLES["guided" if method.options.guided else "bootstrap"]
        size = GROUP * math.ceil(min(max(size, least), MOST_PARTICLES) / GROUP)
        repeats = PILOT_REPEATS["pair" if is_pair else "plain"]
        return self._run(method, FilterShape(level, size, is_pair), repeats, forecast)

    def doubled(self, term: Term, forecast: float) -> Term:
        """With half the variance."""
        shape = term.shape
        if 2 * term.repeats <= MOST_REPEATS or shape.particles >= CACHED_PARTICLES:
            return self._run(term.method, shape, 2 * term.repeats, forecast, term)
        size = 2 * term.particles_spent / term.least_repeats
        larger = self.pilot(term.method, shape.level, shape.is_pair, size, forecast)
        return self._run(term.method, larger.shape, term.least_repeats, forecast, larger)

    def improve(self, term: Term, particles: float, forecast: float) -> Term:
        """One round towards a settled term with `particles` in all, over all its repeats."""
        size, shape, method = term.shape.particles, term.shape, term.method
        can_repeat = particles <= MOST_REPEATS * size or size >= CACHED_PARTICLES
        if method.options.quasi_random and size < CACHED_PARTICLES:  # a larger one may be cheaper
            least = term.least_repeats * size
            afresh = least * max((particles / least) ** (1 / LATTICE_RATE), 2)
            can_repeat &= particles - term.particles_spent < afresh
        if term.is_settled and can_repeat:
            # A few repeats give only a rough variance, so approach the goal in steps.
            repeats = max(min(particles / size, 1.5 * term.repeats), term.repeats + 2)
            return self._run(method, shape, 2 * round(repeats / 2), forecast, term)
        may_settle = term.filter_variance <= 1.3 * term.most_variance or size >= CACHED_PARTICLES
        if term.repeats < term.least_repeats and (shape.is_pair or (may_settle and can_repeat)):
            return self._run(method, shape, term.least_repeats, forecast, term)
        growth = max(term.settling_size, size_for(particles)) / size
        growth **= 1 / LATTICE_RATE if method.options.quasi_random else 1
        wanted = size * min(max(growth, 2), MOST_GROWTH)
        if term.filter_variance > term.most_variance:
            self._check_it_can_settle(term, wanted)
        elif size >= MOST_PARTICLES:
            raise work_refusal(self.units, math.inf, self.max_work, self.cause)
        return self.pilot(method, shape.level, shape.is_pair, wanted, forecast)

    def _check_it_can_settle(self, term: Term, next_size: float) -> None:
        """Forecast the size that would do, at the rate at which the variance has been falling."""
        shape, rate = term.shape, 1.0
        key = term.method, shape.level, shape.is_pair
        first = self._first_unsettled.setdefault(key, term)
        growth = shape.particles / first.shape.particles
        if not (term.is_alive and first.is_alive):
            self._first_unsettled[key] = term
        elif growth >= MOST_GROWTH**2 / 2:
            fall = math.log(first.filter_variance / term.filter_variance)
            rate = min(max(fall / math.log(growth), 0.1), 1.0)
        excess = (
            min(term.filter_variance / term.most_variance, 1e20) if term.is_alive else MOST_GROWTH
        )
        size, cost = shape.particles * excess ** (1 / rate), self.cost(*key)
        is_hopeless = size > MOST_PARTICLES or size * cost * USUAL_REPEATS > self.max_work
        is_late = self.is_past_its_trial(PILOT_REPEATS["plain"] * next_size * cost)
        if shape.particles >= MOST_PARTICLES or (is_hopeless and is_late):
            units = self.units_on(term.method.scales)
            raise collapse_refusal(units, term, self.key, self.cause)

    def _run(
        self,
        method: Method,
        shape: FilterShape,
        repeats: int,
        forecast: float,
        earlier: Term | None = None,
    ) -> Term:
        count = repeats - (earlier.repeats if earlier else 0)
        work = count * shape.particles * self.cost(method, shape.level, shape.is_pair)
        needed = self.work + max(work, forecast)
        if needed > self.max_work and self.is_past_its_trial(work):
            raise work_refusal(self.units, needed, self.max_work, self.cause)
        self.work, self._batches = self.work + work, self._batches + 1
        self.bar.say(f"level {shape.level}, about {needed:.1g} steps' work in all")
        units, guides, tasks = self.units_on(method.scales), self.guides(method, shape), []
        shares = np.broadcast_to(method.shares, len(units))
        for unit, (label, problem) in enumerate(units.items()):
            size = GROUP * math.ceil(shape.particles * shares[unit] / GROUP)
            own = FilterShape(shape.level, size, shape.is_pair)
            check_steps(problem.series, [own])
            check_memory(problem.state.dimension, [own])
            self.steps += count * own.steps(problem.series)
            keys = ((*self.key, self._batches, unit, number) for number in range(count))
            tasks += [
                Repeat(problem, own, method.options, key, guides[unit], label) for key in keys
            ]
        outcomes = self.pool.map(run_repeat, tasks)
        self.last_death = next((each.death for each in outcomes if each.death), self.last_death)
        by_unit = [
            np.array([(each.logs, each.losses) for each in outcomes[first : first + count]])
            for first in range(0, len(outcomes), count)
        ]
        owners = np.repeat(np.arange(len(units)), [each.shape[3] for each in by_unit])
        found = np.moveaxis(np.concatenate(by_unit, axis=3), 0, 3)
        if earlier:
            found = np.concatenate([[earlier.logs, earlier.losses], found], axis=3)
        return Term(shape, found[0], found[1], method, owners)
