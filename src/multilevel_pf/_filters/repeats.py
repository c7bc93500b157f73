"""Many independent filters, of which only the final log-likelihoods are wanted."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.diffusion import ModelError
from .._support.checks import within
from .._support.seeds import Key
from .guide import GuideTables, guide_bytes
from .leading import leading_component
from .options import FilterOptions, FilterShape, memory_limit
from .problem import Problem
from .running import RunningFilter

# The filters that the library chooses among when it is asked for a likelihood. A guide that looks
# far ahead is best by far while the model is nearly linear, and worst when it is not.
BLIND = FilterOptions(quasi_random=True, reports_means=False)
GUIDED_AHEAD = FilterOptions(quasi_random=True, reports_means=False, guided=True, looks_ahead=True)
GUIDED_TO_NEXT = FilterOptions(quasi_random=True, reports_means=False, guided=True)
# Under a good guide the weights stay even. A vector state then loses more by resampling, which
# parts its pairs, than it gains from a lattice.
GUIDED_SELDOM_RESAMPLED = FilterOptions(
    0.3, "sorted", guided=True, reports_means=False, looks_ahead=True, is_systematic=True
)
_MOST_GUIDED_COMPONENTS = 24  # past this a guided step takes long to compile


def can_guide(units: Sequence[Problem], level: int) -> bool:
    is_small = all(unit.state.dimension <= _MOST_GUIDED_COMPONENTS for unit in units)
    return is_small and 4 * sum(guide_bytes(unit, level) for unit in units) < memory_limit()


def best_blind(units: Sequence[Problem], level: int) -> FilterOptions:
    return replace(BLIND, sort_by=leading_component(units[0], level))


def best_ahead(units: Sequence[Problem]) -> FilterOptions:
    return GUIDED_AHEAD if units[0].state.dimension == 1 else GUIDED_SELDOM_RESAMPLED


def describe(options: FilterOptions) -> str:
    parts = ["quasi-random"] * options.quasi_random
    if options.sort_by is not None:
        parts.append(f"sorted by x[{options.sort_by}]")
    if options.guided:
        parts.append("guided by " + ("all later data" if options.looks_ahead else "the next datum"))
    return ", ".join(parts)


def particle_work(problem: Problem, options: FilterOptions, level: int, is_pair: bool) -> float:
    """One particle's work, in Euler steps. A model, not a timing, so that a seed replays."""
    steps = problem.series.timetable.total_intervals * 2**level * (1.25 if is_pair else 1)
    each = (9 + 3 * problem.state.dimension) / problem.code.step_cost
    weights = (problem.course.count * each + 40 * problem.has_random_start) * (1 + is_pair)
    return (steps + weights) * (1.8 if options.guided else 1)


class Repeat(NamedTuple):
    problem: Problem
    shape: FilterShape
    options: FilterOptions
    key: Key
    guides: Sequence[GuideTables] | None = None
    label: str = ""  # the unit, for messages


class Outcome(NamedTuple):
    logs: np.ndarray  # for each member
    death: str


def run_repeat(repeat: Repeat) -> Outcome:
    running = RunningFilter(*repeat[:-1])
    prefix = repeat.label and f"{repeat.label}: "
    with within(repeat.label):
        logs = running.take(repeat.problem).log_likelihood[:, -1].copy()
    return Outcome(logs, running.deaths and prefix + running.deaths.get(0, "") or "")


def logs_or_nan(repeat: Repeat) -> np.ndarray:
    """Each member's log-likelihood, or NaN for all if the model gave NaN or exploded."""
    try:
        record = RunningFilter(*repeat[:-1]).try_to_take(repeat.problem)
    except ModelError:  # from x0
        record = None
    if record is None:
        return np.full(repeat.shape.members, math.nan)
    return record.log_likelihood[:, -1]
