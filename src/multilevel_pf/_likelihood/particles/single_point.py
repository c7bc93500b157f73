"""Tuning for a log-likelihood: the cheapest design whose bias is small, and then its run."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._filters.results import Estimate
from ..._filters.running import RunningFilter
from ..._problem.units import Units
from ..._support.progress import Bar
from ..._support.seeds import Key
from ..._support.workers import Pool
from ...kernels.lowlevel import GROUP
from ..settings import (
    BIAS_SHARE,
    LATTICE_RATE,
    LEAST_REPEATS,
    LOST_SHARE,
    MOST_GROWTH,
    PILOT_SHARE,
    PREDICTED_BIAS_SHARE,
)
from .bias import BiasRule, Difference, Ending
from .choice import Needs
from .designs import Design, allocate, priced_designs
from .refusals import bias_refusal
from .runner import size_for
from .terms import Term
from .tuner import Tuner
from .unreached import MOST_NUMBERS, missed_gain

_DEAD_PARTICLES, _DEAD_LEVEL = 2**13, 4  # a likelihood is zero if all die even here
_STALLED = 0.85  # of the difference before: one that shrinks no faster is not converging
_BELIEVED = 0.5  # of the variance that was seen before
_HOPE = 1.5  # extrapolation is worth working towards if it would be this many times cheaper
_SAVING = 4.0  # half the variance of a difference, or one more level, saves a quarter of the work
# Of the error asked for. A difference that is known so well is not what stops a design.
_SHARP = 0.1


class _EveryParticleDied(Exception):
    pass


class LikelihoodTuner(Tuner):
    def __init__(
        self,
        units: Units,
        level: int | None,
        rmse: float,
        key: Key,
        max_work: float,
        pool: Pool,
        bar: Bar,
    ) -> None:
        super().__init__(units, level, Needs(rmse, LOST_SHARE * rmse), key, max_work, pool, bar)
        self._rmse, self.pairs = rmse, dict[int, Term]()

    def estimate(self) -> Estimate:
        try:
            if self.fixed_level is None:
                first = self.first_level(PREDICTED_BIAS_SHARE * self._rmse)
                self.has_a_filter_for(max(first, 1))
                return self.climb(max(first - 1, 2), self._judge)
            self.choose(self.fixed_level)
            while self.pilot.always_dies:
                self.pilot = self._revived(self.pilot)
            return self._run(Design(self.fixed_level, Ending(self.fixed_level)))
        except _EveryParticleDied:
            self.doubts["death"] = self.runner.last_death
            return Estimate(-math.inf, math.inf, math.inf, self.runner.steps, "every particle died")

    def _revived(self, term: Term) -> Term:
        if term.always_dies and term.shape.particles >= _DEAD_PARTICLES:
            raise _EveryParticleDied
        return self.runner.improve(term, 0, 0)

    def _cost(self, level: int, is_pair: bool) -> float:
        return self.runner.cost(self.method, level, is_pair)

    def _least_work(self, term: Term) -> float:
        """What the plain filter alone will take, even at the level below."""
        particles = term.total_variance * term.shape.particles / self._rmse**2
        is_steady = term.filter_variance <= term.most_variance
        return particles * self._cost(max(term.shape.level - 1, 0), False) if is_steady else 0.0

    def _judge(self, top: int) -> Estimate | None:
        """Measure the last two differences, for as long as that saves more than it costs."""
        self._add_pairs(top)
        while (unsettled := self._unsettled(top)) is not None:
            forecast = self._least_work(self.pairs[top])
            if unsettled:
                self.pairs[unsettled[0]] = self.runner.improve(
                    self.pairs[unsettled[0]], 0, forecast
                )
                continue
            work, design = min(self._designs(top), default=(math.inf, None))
            blurred, further = self._next_measurement(top, work)
            if design is not None and (work < further or not self._can_save(design)):
                if not self.can_stop(self._rule(top), self._rmse):
                    break
                return self._checked(self._run(design), design, top)
            if blurred is None:
                break
            self.pairs[blurred] = self.runner.doubled(self.pairs[blurred], forecast)
        self._check_convergence(top)
        return None

    def _next_measurement(self, top: int, best_work: float) -> tuple[int | None, float]:
        """The level whose difference to measure better, or None for a finer one. And the work that
        the best design so far must need, for that to be worth doing."""
        rule = self._rule(top)
        last, before = rule.last, rule.before or rule.last
        hoped = Ending(top, True, 0.0, BIAS_SHARE * self._rmse)
        prices = priced_designs([hoped], self.pairs, self.pilot, self._rmse, self._cost)
        may_extrapolate = _HOPE * min(prices, default=(math.inf,))[0] < best_work < math.inf
        if may_extrapolate:
            # A finer pair gives the same precision for about the same work, and leaves less bias.
            remainder = rule.extrapolated()
            is_last = 2 * last.error >= before.error
            should_climb = remainder.bias > max(hoped.bias_error, remainder.bias_error)
        else:
            is_last = math.hypot(*last) >= math.hypot(before.value / 2, before.error / 4)
            should_climb = (last if is_last else before).stands_out
        level, saving = top if is_last else top - 1, _HOPE if may_extrapolate else _SAVING
        pair = self.pairs[level]
        if should_climb or pair.error < _SHARP * self._rmse:
            return None, saving * pair.shape.particles * pair.least_repeats * self._cost(
                top + 1, True
            )
        return level, saving * pair.particles_spent * self._cost(level, True)

    def _add_pairs(self, top: int) -> None:
        self.pairs = {k: each for k, each in self.pairs.items() if each.method == self.method}
        below = self.pairs.get(top - 1)
        if below and below.is_settled:
            size, forecast = float(below.shape.particles), self._least_work(below)
        else:
            worth = PILOT_SHARE * self.needs.particles(self.pilot) / LEAST_REPEATS["pair"]
            size = min(worth, MOST_GROWTH * self.pilot.shape.particles)
            forecast = self._least_work(self.pilot)
        for level in (top, top - 1):
            if level not in self.pairs:
                self.pairs[level] = self.runner.pilot(self.method, level, True, size, forecast)

    def _correction(self, ending: Ending) -> float:
        if self.fixed_level is not None:
            return 0.0
        return float(self.forecast.correction(ending)[0])

    def _rule(self, top: int) -> BiasRule:
        """On the differences of levels that have had their forecast bias taken off."""
        differences = {}
        for level, pair in self.pairs.items():
            if level >= top - 1 or pair.is_settled:
                corrections = self._correction(Ending(level)) - self._correction(Ending(level - 1))
                differences[level] = Difference(np.array([pair.value + corrections]), pair.error)
        return self.bias_rule(differences)

    def _endings(self, top: int) -> list[Ending]:
        """A bias is never taken as less than the forecast may leave, or than the particles lost."""
        forecast, found = self.forecast, []
        for ending in self._rule(top).endings():
            loss = self.pairs[top].losses[int(ending.level < top)].sum(axis=0).mean()
            own = ending._replace(bias=ending.bias + loss)
            if own.is_close_enough(self._rmse):
                own = own._replace(bias=max(ending.bias, forecast.left_by(ending, top)) + loss)
            found.append(own)
        return found

    def _designs(self, top: int) -> list[tuple[float, Design]]:
        close = [ending for ending in self._endings(top) if ending.is_close_enough(self._rmse)]
        return list(priced_designs(close, self.pairs, self.pilot, self._rmse, self._cost))

    def _can_save(self, design: Design) -> bool:
        """Whether knowing more of the bias might allow a coarser level."""
        below = Ending(design.ending.level - 1)
        if below.level < 1:
            return False
        return self.forecast.left_by(below) < BIAS_SHARE * self._rmse

    def _unsettled(self, top: int) -> list[int] | None:
        """Which of the last two differences are not yet settled. None if `top` is too coarse."""
        last, before = self.pairs[top], self.pairs[top - 1]
        if last.loss > self.needs.most_loss:
            self.pass_over(top)
            return None
        if not last.is_alive and not last.has_parted:
            is_hopeless = last.always_dies and last.shape.particles >= _DEAD_PARTICLES
            if is_hopeless and top >= _DEAD_LEVEL and last.member(0).always_dies:
                raise _EveryParticleDied
            return None if is_hopeless or last.losses.any() else [top]
        if last.has_parted or not before.is_usable:
            return None
        if all(each.bias - 2 * each.bias_error > self._rmse for each in self._endings(top)):
            return None
        return [level for level in (top, top - 1) if not self.pairs[level].is_settled]

    def _checked(self, found: Estimate, design: Design, top: int) -> Estimate | None:
        """A level past the pairs must lie about as far from them as their differences predicted."""
        if design.ending.level <= top:
            return found
        own, left = self.pairs[top].member(0), self._rule(top).summed(top)
        predicted = 2 * (left.bias + left.bias_error)
        noise = 3 * math.hypot(own.error, found.std_error) + own.total_variance / own.repeats
        gap = found.log_likelihood - own.value - self._correction(Ending(top))
        return found if abs(gap) <= predicted + noise else None

    def _check_convergence(self, top: int) -> None:
        """Past the trial, differences that do not shrink would only double the work each level."""
        terms = [self.pairs[level] for level in range(top - 3, top + 1) if level in self.pairs]
        if top > self.stepping.unstable_levels and self.runner.is_past_its_trial():
            sizes = [abs(term.value) for term in terms if abs(term.value) > 3 * term.error]
            if len(sizes) == 4 and all(b > _STALLED * a for a, b in pairwise(sizes)):
                raise bias_refusal(top, self.pairs[top].value)

    def _plain_term(self, design: Design, variance_goal: float) -> Term:
        pilot = self.pairs[max(self.pairs)] if self.pairs else self.pilot
        size = max(
            size_for(pilot.total_variance * pilot.shape.particles / variance_goal),
            pilot.settling_size,
        )
        found = design.head_start(self.pairs, self.pilot)
        if found is not None and (found.method == self.method or found is not self.pilot):
            return found
        size = min(size, MOST_GROWTH * pilot.shape.particles)
        return self.runner.pilot(self.method, design.coarsest, False, size, self._least_work(pilot))

    def _variance(self, term: Term) -> float:
        """Weights have long tails, so a few repeats can look far steadier than they are.

        The plain term is therefore not taken as much better than the last pair's members were.
        """
        if term.shape.is_pair or not self.pairs:
            return term.error**2
        seen = self.pairs[max(self.pairs)]
        gain = seen.shape.particles / term.shape.particles
        power = LATTICE_RATE if term.method.options.quasi_random else 1
        return max(term.error**2, _BELIEVED * seen.total_variance * gain**power / term.repeats)

    def _run(self, design: Design) -> Estimate:
        """Give more particles to the terms that lack them, until the standard error is small."""
        runner, goal = self.runner, design.ending.variance_goal(self._rmse)
        factors = np.array([1, *design.pair_factors.values()])
        terms = [self._plain_term(design, goal), *(self.pairs[k] for k in design.pair_factors)]
        costs = [self._cost(term.shape.level, term.shape.is_pair) for term in terms]
        while True:
            variances = factors**2 * np.array([self._variance(term) for term in terms])
            spent = np.array([term.particles_spent for term in terms])
            if unsettled := [index for index, term in enumerate(terms) if not term.is_settled]:
                index, forecast = unsettled[0], 0.0
                particles = variances[index] * spent[index] / goal
            elif variances.sum() <= goal:
                break
            else:
                needed = allocate((variances * spent).tolist(), costs, goal)
                index = int(np.argmax(needed / spent))
                particles, forecast = needed[index], float(np.dot(needed, costs))
            terms[index] = runner.improve(terms[index], particles, forecast)
        value, error = float(factors @ [term.value for term in terms]), math.sqrt(variances.sum())
        value, bias = value + self._correction(design.ending), design.ending.typical_bias
        bias += self._unreached_bias(terms[0])
        return Estimate(value, error, bias, runner.steps, self._describe(terms, design))

    def _unreached_bias(self, term: Term) -> float:
        """What paths too rare for any of the particles to take may add to the log-likelihood."""
        units, total = self.runner.units, 0.0
        if not units.templates[0].code.counts or not units.templates[0].code.weighed:
            return total
        guides = self.runner.guides(term.method, term.shape)
        for (label, problem), own in zip(units.items(), guides, strict=True):
            count = problem.course.count
            most = GROUP * math.ceil(MOST_NUMBERS / (count * (problem.state.dimension + 2) * GROUP))
            shape = replace(term.shape, particles=min(term.shape.particles, most))
            running = RunningFilter(problem, shape, term.method.options, (*self.runner.key, 0), own)
            history = running.keep_history(count)
            running.take(problem)
            gain, place = missed_gain(problem, history)
            # By chance alone, some run gains about the log of the number of observations.
            if gain > math.log(term.particles_spent * count):
                total += gain - math.log(term.particles_spent)
                self.doubts["unreached"] = (
                    f"no particle has {place}{label and f' of {label}'}, though the data there "
                    f"would be {gain:.0f} log units likelier so; if the process can get there at "
                    "all, the log-likelihood may be far too low; look for parameters under which "
                    "it dies out too soon, or for an outlier"
                )
        return total

    def _describe(self, terms: list[Term], design: Design) -> str:
        parts = [
            f"{term.repeats} x {term.shape.particles} "
            f"{'pairs' if term.shape.is_pair else 'particles'} at level {term.shape.level}"
            for term in terms
        ]
        units = len(self.runner.units)
        notes = [self.method.describe(), *[f"for each of {units} units, on average"] * (units > 1)]
        ending = ", extrapolated" if design.ending.is_extrapolated else ""
        return f"{'; '.join(notes)}: {', '.join(parts)}{ending}"
