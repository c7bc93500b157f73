"""How an accuracy is reached.

Pairs climb the levels until their differences show a small enough bias. The cheapest design for
what they measured is then run until its standard error is small enough.
"""

import math
from itertools import pairwise

import numpy as np

from .._data.timetable import MAX_LEVEL
from .._filters.repeats import describe
from .._filters.results import Estimate
from .._model.diffusion import ModelError
from .design import Design, Ending, allocate, endings, priced_designs
from .probe import hidden_feature
from .refusals import bias_refusal
from .sampler import Sampler, size_for
from .terms import Term

_DIFFERENCE_ERRORS = 0.25, 0.6  # of the RMSE: enough to judge a bias by the last two differences
_UNSTABLE_LEVELS = 8  # below this, a NaN may be the fault of a long step, so go finer
_DEAD_PARTICLES, _DEAD_LEVEL = 2**13, 4  # a likelihood is zero if all die even here


class Search:
    """After `run`, `doubts` holds the warnings, and `design` the levels that were used."""

    def __init__(self, sampler: Sampler, rmse: float) -> None:
        self._sampler, self._rmse = sampler, rmse
        self.pairs: dict[int, Term] = {}
        self._failed_level = 0
        self._doubts: dict[str, str] = {}
        self.design: Design | None = None

    @property
    def doubts(self) -> list[str]:
        return list(self._doubts.values())

    def run(self, level: int | None) -> Estimate:
        sampler = self._sampler
        plain = None if level is None else self._first_plain_term(level)
        if level is None:
            self.climb()
        elif plain is not None:
            self.design = Design(level, Ending(level, False, 0.0, 0.0))
        if self.design is None:
            self._doubts["death"] = sampler.last_death
            return Estimate(-math.inf, math.inf, math.inf, sampler.steps, "every particle died")
        return self._carry_out(self.design, plain)

    def _first_plain_term(self, level: int) -> Term | None:
        sampler = self._sampler
        term = sampler.start(level, False, 0, 0.0)
        if sampler.reconsider(term, self._rmse):
            term = sampler.start(level, False, 0, 0.0)
        while term.is_lost:
            if term.shape.particles >= _DEAD_PARTICLES:
                return None
            term = sampler.improve(term, 0, 0)
        return term

    def climb(self) -> None:
        """Add finer pairs until a design is accurate enough, or every particle always dies."""
        sampler, pairs, size = self._sampler, self.pairs, 0.0
        for top in range(1, MAX_LEVEL + 1):
            try:
                forecast = self._least_work(pairs[top - 1]) if top - 1 in pairs else 0.0
                pairs[top] = sampler.start(top, True, size, forecast)
                if sampler.reconsider(pairs[top], self._rmse):
                    pairs[top] = sampler.start(top, True, 0, 0.0)
                design = self._examine(top)
            except ModelError as error:
                if top > _UNSTABLE_LEVELS:
                    raise
                self._pass_over(top, error)
                continue
            if design is not None and not self._steps_over_a_feature(top):
                self.design = design
                return
            if top >= _DEAD_LEVEL and np.isneginf(pairs[top].logs).all(axis=(0, 2)).any():
                return
            self._check_convergence(top)
            size = min(pairs[top].shape.particles, pairs[top].settling_size)
        raise bias_refusal(MAX_LEVEL, pairs[MAX_LEVEL].value)

    def _pass_over(self, top: int, error: ModelError) -> None:
        self.pairs.clear()
        self._failed_level = top
        if "exploded" not in str(error):  # which is to be expected of a long step
            self._doubts["NaN"] = (
                f"the levels below {top} were passed over, since the model gave NaN; finer steps "
                f"make that rarer, but may not end it: {error}"
            )

    def _steps_over_a_feature(self, top: int) -> bool:
        if doubt := hidden_feature(self._sampler.units, top, self._sampler.options, self._rmse):
            self._doubts["feature"] = doubt
        return doubt is not None

    def _check_convergence(self, top: int) -> None:
        """Past the trial, differences that do not shrink would only double the work each level."""
        terms = [self.pairs.get(level) for level in range(top - 3, top + 1)]
        if top <= _UNSTABLE_LEVELS or not self._sampler.has_had_its_trial or not all(terms):
            return
        sizes = [abs(term.value) for term in terms if term and abs(term.value) > 3 * term.error]
        if len(sizes) == len(terms) and all(b > 0.85 * a for a, b in pairwise(sizes)):
            raise bias_refusal(top, self.pairs[top].value)

    def _least_work(self, pair: Term) -> float:
        """What the plain filter alone will take, even at level 0."""
        variance = pair.total_variance * pair.shape.particles
        is_telling = pair.is_settled and pair.options == self._sampler.options
        return variance / self._rmse**2 * self._sampler.cost(0, False) if is_telling else 0.0

    def _examine(self, top: int) -> Design | None:
        """Sharpen the last two differences until they show whether level `top` is fine enough."""
        sampler, pairs, rmse = self._sampler, self.pairs, self._rmse
        while True:
            last = pairs[top]
            if last.is_torn:
                return None
            if not last.is_alive:
                if last.is_lost and last.shape.particles >= _DEAD_PARTICLES:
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
            forecast = self._least_work(last) + particles * sampler.cost(level, True)
            pairs[level] = sampler.improve(term, particles, forecast)

    def _plain_term(self, design: Design, variance_goal: float) -> Term:
        pilot = self.pairs[max(self.pairs)]
        size = size_for(pilot.total_variance * pilot.shape.particles / variance_goal)
        size = min(max(size, pilot.settling_size), 4 * pilot.shape.particles)
        return design.head_start(self.pairs) or self._sampler.start(
            design.coarsest, False, size, self._least_work(pilot)
        )

    def _carry_out(self, design: Design, plain: Term | None) -> Estimate:
        """Give more particles to the terms that lack them, until the standard error is small."""
        sampler, variance_goal = self._sampler, design.ending.variance_goal(self._rmse)
        terms = [plain or self._plain_term(design, variance_goal)]
        terms += [self.pairs[level] for level in design.pair_factors]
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
                shortfalls = [n / t.particles_spent for n, t in zip(needed, terms, strict=True)]
                index = int(np.argmax(shortfalls))
                particles, forecast = needed[index], float(np.dot(needed, costs))
            terms[index] = sampler.improve(terms[index], particles, forecast)
        return Estimate(
            log_likelihood=sum(k * term.value for k, term in zip(factors, terms, strict=True)),
            std_error=math.sqrt(variance),
            bias=design.ending.typical_bias,
            cost=sampler.steps,
            design=self._describe(terms, design),
        )

    def _describe(self, terms: list[Term], design: Design) -> str:
        parts = [
            f"{term.repeats} x {term.shape.particles} "
            f"{'pairs' if term.shape.is_pair else 'particles'} at level {term.shape.level}"
            for term in terms
        ]
        notes = [describe(terms[0].options)]
        if (units := len(self._sampler.units)) > 1:
            notes.append(f"for each of {units} units, on average")
        if self._failed_level:
            notes.append(f"levels below {self._failed_level} passed over, for NaN or explosions")
        ending = ", extrapolated" if design.ending.is_extrapolated else ""
        return f"{'; '.join(notes)}: {', '.join(parts)}{ending}"
