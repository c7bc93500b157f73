"""The kinds of filter that the tuner chooses among, and a model of their work."""

from dataclasses import replace
from typing import NamedTuple

from ..._compiler.steps.scales import Scale
from ..._compiler.steps.schemes import EULER, SPLIT
from ..._filters.options import FilterOptions
from ..._problem.problem import Problem

# A guide that looks far ahead is best by far while the model is nearly linear, and worst when not.
BOOTSTRAP = FilterOptions(quasi_random=True, reports_means=False)
GUIDED_TO_NEXT = replace(BOOTSTRAP, guided=True)
GUIDED_AHEAD = replace(GUIDED_TO_NEXT, looks_ahead=True)
# Under a good guide the weights stay even. A vector state then loses more by resampling, which
# parts its pairs, than it gains from a lattice.
GUIDED_SELDOM_RESAMPLED = replace(
    GUIDED_AHEAD, quasi_random=False, ess_threshold=0.3, coupling="sorted", is_systematic=True
)

# In Euler steps of the simplest model, as measured.
_WEIGHT_WORK, _WEIGHT_WORK_BY_COMPONENT, _RANDOM_START_WORK = 9, 3, 40
_GUIDED_FACTOR = 1.8
GUIDE_PARTICLES = 128  # building a guide is about as much work as so many


class Method(NamedTuple):
    options: FilterOptions = BOOTSTRAP
    scales: tuple[Scale, ...] = ()
    shares: tuple[float, ...] = (1.0,)  # of the particles, for each unit

    @property
    def stored_name(self) -> str:
        """What checkpoints call this method. Changing it discards the work that they hold."""
        own = self.options
        name = (
            f"Method(options=FilterOptions(ess_threshold={own.ess_threshold}, "
            f"coupling='{own.coupling}', guided={own.guided}, quasi_random={own.quasi_random}, "
            f"reports_means={own.reports_means}, looks_ahead={own.looks_ahead}, "
            f"blind_period={own.unguided_period}, is_systematic={own.is_systematic}, "
            f"is_split={own.scheme.is_split}, sort_by={own.sort_by}), scales={self.scales}, "
            f"shares={self.shares})"
        )
        return name if own.scheme in (EULER, SPLIT) else f"{name}, {own.scheme.name}"

    def describe(self) -> str:
        options = self.options
        parts = [options.scheme.description] * options.scheme.is_split + [
            "quasi-random"
        ] * options.quasi_random
        if self.scales:
            parts.append(
                ", ".join(f"{each.link} scale for x[{each.component}]" for each in self.scales)
            )
        if options.sort_by is not None:
            parts.append(f"sorted by x[{options.sort_by}]")
        if options.guided:
            parts.append(
                "guided by " + ("all later data" if options.looks_ahead else "the next datum")
            )
        return ", ".join(parts)


def keeping_paths(options: FilterOptions) -> FilterOptions:
    """A lattice resamples at every observation, which loses paths."""
    return replace(options, quasi_random=False, is_systematic=True, ess_threshold=0.5, sort_by=None)


def particle_work(problem: Problem, options: FilterOptions, level: int, is_pair: bool) -> float:
    """One particle's work, in the model's Euler steps. No clock is read, so that a seed replays."""
    code, table = problem.code, problem.series.timetable
    steps = (table.total_intervals << level) * (1.5 if is_pair else 1)
    step = problem.step_cost(options.scheme)
    weight = _WEIGHT_WORK + _WEIGHT_WORK_BY_COMPONENT * problem.state.dimension
    weights = problem.course.count * weight + _RANDOM_START_WORK * problem.has_random_start
    work = (steps * step + weights * (1 + is_pair)) / code.natural.step_cost
    return work * (_GUIDED_FACTOR if options.guided else 1)
