"""Draws of the state from many independent filters.

One filter's paths all descend from a few early particles, but those of independent filters share
none. So each filter gives about as many paths as it has distinct ones at its worst time, and more
are added until every time has enough. No transition density is needed, and the cost is linear.
"""

import math
from typing import NamedTuple

import numpy as np

from .._filters.options import FilterShape
from .._filters.running import RunningFilter
from .._likelihood.particles.methods import particle_work
from .._likelihood.particles.states import StatesTuner
from .._model.errors import ModelError
from .._problem.problem import Problem
from .._sampling.weights import systematic_picks
from .._support.memory import memory_limit
from .._support.progress import Bar
from .._support.seeds import Key, generator
from ..kernels.lowlevel import GROUP
from .ancestry import founders_of, lagged, squared_counts, whole_paths
from .draws import Draws, check_the_size
from .sources import Problems

_MOST_WORK = 1e11  # for the simplest model: a minute or two
_MOST_HISTORY_BYTES = 2**30
_MOST_BIAS = 0.1  # in standard deviations
_MOST_TRIES = 6
_MOST_LOST = 0.1  # of the particles, to NaN, in a filter for one draw of the parameters
_FEW = 5  # effective particles
_ECONOMICAL, _FEW_LINES = 512, 1.8  # particles; and effective paths from one filter
_LEAST_PARTED = 6  # filters whose paths part, so that their disagreement can be measured


class FilterDraws(NamedTuple):
    problem: Problem
    states: np.ndarray  # (rows, d, picks)
    squares: np.ndarray  # for each row: the sum of the squared counts of equal draws
    log_likelihood: float
    ess: np.ndarray


class IndependentFilters:
    """The arguments are those of `draw_states`."""

    def __init__(
        self,
        problems: Problems,
        first: int,
        ends: np.ndarray | None,
        level: int | None,
        key: Key,
        bar: Bar,
    ) -> None:
        self._problems, self._first, self._ends = problems, first, ends
        self._counts_founders = problems.remembers_its_start
        self._replaced = 0  # draws of the parameters at which no filter survives
        self._parted_by: int | None = None  # the component by which paths part, once they do
        self._key, self._bar, self._rng, self._runs = key, bar, generator(key, "picks"), 0
        purpose = {"has_lag": ends is not None, "is_uncertain": problems.is_uncertain}
        tuner = StatesTuner(problems.units, level, key, bar, rows=slice(first, None), **purpose)
        self._plan, self._tuner = tuner.plan(), tuner
        level = self._plan.level
        self._levels_differ = any(tuner.level_at(own, level) != level for own in problems.extremes)

    def draw(self, wanted: int) -> Draws:
        central, plan = self._plan.problem, self._plan
        count, d = central.course.count, central.state.dimension
        budget = (
            _MOST_WORK
            / central.code.step_cost
            / particle_work(central, plan.options, plan.level, False)
        )
        room = min(_MOST_HISTORY_BYTES, memory_limit() / 2)
        most = max(min(room / (count * (8 * d + 20)), budget / 16), 2 * GROUP)
        size: float = plan.particles
        if not self._problems.is_uncertain:  # one filter may do, if few paths will be lost
            if plan.is_nearly_exact:
                size = max(size, wanted)
            elif self._first or self._ends is not None:
                size = max(size, 1.25 * wanted)
        while True:
            size = GROUP * math.ceil(min(size, most) / GROUP)
            filters, ess, size = self._gather(int(size), wanted, budget, most)
            is_biased = not self._problems.is_uncertain and _bias(filters) > _MOST_BIAS
            is_thin = np.median([each.ess.min() for each in filters]) < _FEW
            if not (is_biased or is_thin) or size >= most or size * len(filters) > budget / 2:
                return Draws(
                    [(each.problem, each.problem.as_written(each.states)) for each in filters],
                    ess,
                    plan.doubts + self._doubts(filters, ess, wanted, is_biased or is_thin),
                )
            size *= 4

    def _gather(
        self, size: int, wanted: int, budget: float, largest: float
    ) -> tuple[list[FilterDraws], np.ndarray, int]:
        """Enough filters, their effective draws at each time, and the particles of each."""
        most = max(int(min(wanted, budget / size)), 1)
        if self._problems.is_uncertain:  # the parameters' draws must be many too
            count, self._replaced = max(min(wanted // 2, most), 1), 0
            filters = self._filters(
                self._problems.spread(self._plan.problem, count),
                size,
                math.ceil(wanted / count),
            )
            return filters, _effective(filters), size
        filters = self._filters([self._plan.problem], size, size)
        each = _low(_effective(filters))
        if each < min(size / 4, wanted) and largest >= _ECONOMICAL and self._start_parting():
            return self._gather(max(size, _ECONOMICAL), wanted, budget, largest)
        if 4 * size <= min(_ECONOMICAL, largest) and _FEW_LINES < each < wanted / 32:
            # Paths survive in proportion to the size, and a larger filter is cheaper by the step.
            return self._gather(4 * size, wanted, budget, largest)
        picks = size if each > size / 3 else math.ceil(3 * each)
        filters = filters if picks == size else self._filters([self._plan.problem], size, picks)
        least = min(_LEAST_PARTED if self._parted_by is not None else 1, most)
        rows, d, _ = filters[0].states.shape
        # Paths repeat one another, so several times as many are kept as are wanted.
        check_the_size(picks * round(np.clip(wanted / each, least, most)), rows * d)
        filters += self._filters([self._plan.problem] * (least - 1), size, picks)
        while _low(ess := self._worth(filters)) < 0.95 * wanted and len(filters) < most:
            self._bar.say(f"{ess.min():.0f} of {wanted} effective draws")
            more = min(
                math.ceil(0.8 * len(filters) * (wanted / _low(ess) - 1)),
                4 * len(filters),
                most - len(filters),
            )
            check_the_size(picks * (len(filters) + more), rows * d)
            filters += self._filters([self._plan.problem] * more, size, picks)
        return filters, ess, size

    def _start_parting(self) -> bool:
        """Whether paths now part, and did not before."""
        if self._parted_by is None and self._ends is None and not self._first:
            self._parted_by = self._problems.only_memory
            return self._parted_by is not None
        return False

    def _worth(self, filters: list[FilterDraws]) -> np.ndarray:
        """Paths that parted are less independent than they look, if the state forgets slowly.
        How far the filters' means disagree shows by what factor."""
        ess = _effective(filters)
        if self._parted_by is None or len(filters) < 2:
            return ess
        own = [each.states[:, self._parted_by] for each in filters]
        between = np.var([each.mean(axis=1) for each in own], axis=0, ddof=1)
        variances = between + np.mean([each.var(axis=1) for each in own], axis=0)
        is_hidden = variances > (1e-9 * own[0][:, 0]) ** 2  # an exact observation leaves rounding
        ratios = (ess * between / len(filters) / variances)[is_hidden]
        return ess / max(ratios.mean(), 1.0) if len(ratios) else ess

    def _filters(self, problems: list[Problem], size: int, picks: int) -> list[FilterDraws]:
        return [self._surviving(problem, size, picks) for problem in problems]

    def _surviving(self, problem: Problem, size: int, picks: int) -> FilterDraws:
        """A filter that dies is run again with more particles. The steps were chosen for the
        central parameters, so others may get shorter ones."""
        plan, is_central = self._plan, problem is self._plan.problem
        is_checked = self._levels_differ and not is_central
        level = self._tuner.level_at(problem.point, plan.level) if is_checked else plan.level
        for again in range(_MOST_TRIES):
            if level is None:
                break
            finer = min(again, 2) * (plan.options.scheme.is_split and not is_central)
            if found := self._filter(
                problem, FilterShape(level + finer, size << again, False), picks
            ):
                return found
        if is_central:
            raise ModelError(
                "every particle dies: the model can hardly give these data; run estimate to see "
                "where"
            )
        self._replaced += 1
        return self._surviving(self._plan.problem, size, picks)

    def _filter(self, problem: Problem, shape: FilterShape, picks: int) -> FilterDraws | None:
        plan, size, self._runs = self._plan, shape.particles, self._runs + 1
        guides = plan.guides if problem is plan.problem else None
        running = RunningFilter(problem, shape, plan.options, (*self._key, 1, self._runs), guides)
        history = running.keep_history(problem.course.count)
        record = running.take(problem)
        if running.deaths or (problem is not plan.problem and running.lost[0] > _MOST_LOST):
            return None
        if self._ends is None:
            (chosen,) = systematic_picks(history.log_weights[-1], picks, self._rng)
            has_resampled = record.ess[0] < plan.options.ess_threshold * size
            by, jumps = self._parted_by, problem.code.has_jumps
            parting = None if by is None else (by, jumps, self._rng)
            states, indices, rows = whole_paths(
                history, has_resampled, self._first, chosen, parting
            )
        else:
            states, indices = lagged(history, self._ends, picks, self._rng)
            rows = np.arange(len(indices))
        if self._counts_founders:
            squares = squared_counts(founders_of(history, indices[rows]))
        else:
            squares = squared_counts(indices)[rows]
        return FilterDraws(
            problem, states, squares, record.log_likelihood[0, -1], record.ess[0].copy()
        )

    def _doubts(
        self, filters: list[FilterDraws], ess: np.ndarray, wanted: int, is_poor: bool
    ) -> list[str]:
        times = self._problems.central.series.times
        if self._replaced > len(filters) / 100:
            return [
                f"the filter fails at {self._replaced / len(filters):.0%} of the parameters' "
                "draws, so central values stand in for those, and the bands may be too narrow; "
                "bound the parameters more tightly, or give narrower priors"
            ]
        if is_poor:
            sizes = np.median([each.ess for each in filters], axis=0)
            return [
                f"too few distinct particles stand behind the bands: a filter keeps "
                f"{sizes.min():.1f} at time {times[sizes.argmin()]:.6g}, so they may be "
                "misplaced; look there for an outlier, or for parameters far from the data"
            ]
        if ess.min() < wanted / 4:
            return [
                f"too few distinct particles stand behind the bands: {ess.min():.0f} at time "
                f"{times[self._first + ess.argmin()]:.6g}, so they are rough there; average runs "
                "with several seeds, or use a shorter series"
            ]
        return []


def _effective(filters: list[FilterDraws]) -> np.ndarray:
    return sum(each.states.shape[2] for each in filters) ** 2 / np.sum(
        [i.squares for i in filters], axis=0
    )


def _low(ess: np.ndarray) -> float:
    """One outlier's time may fall somewhat short: it would otherwise set the whole cost."""
    return float(min(np.quantile(ess, 0.02, method="lower"), 3 * ess.min()))


def _bias(filters: list[FilterDraws]) -> float:
    """Filters count equally, where their likelihoods should weigh them. To first order, that moves
    a mean by its covariance with their logs, which is small if the state forgets its past."""
    if len(filters) < 16:
        return 0.0
    logs = np.array([each.log_likelihood for each in filters])
    means = np.array([each.states.mean(axis=2) for each in filters])
    variances = means.var(axis=0) + np.mean([each.states.var(axis=2) for each in filters], axis=0)
    products = (logs - logs.mean())[:, None, None] * (means - means.mean(axis=0))
    squares = products.mean(axis=0) ** 2 - 3 * products.var(axis=0) / len(filters)
    scale = variances + 1e-20 * means.mean(axis=0) ** 2 + 1e-300
    return math.sqrt(max((squares / scale).mean(axis=0).max(), 0))
