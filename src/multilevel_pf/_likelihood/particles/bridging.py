"""What bridges need: noise on each observed component, and short steps where it changes quickly."""

import numpy as np

from ..._data.timetable import Timetable
from ..._problem.domain import rates_at, states_at_targets
from ..._problem.problem import Problem
from ..._problem.units import Units
from ..._support.checks import within

_NUDGE = 1e-6  # relative
_MOST_HALVINGS = 40  # of a gap
_LEAST_SPACINGS = 16  # of floats, in the length of a leg


def _check_the_noise(problem: Problem) -> None:
    targets, code = problem.series.targets, problem.code
    assert targets is not None
    is_target = ~np.isnan(targets) & (problem.series.gaps > 0)[:, None]
    is_target &= ~np.isin(code.observed, list(code.counts))
    names, noisy = np.array(problem.state.labels)[code.observed], problem.structure().noisy
    for k in np.flatnonzero(is_target.any(axis=0)):
        if code.observed[k] not in noisy:
            raise ValueError(
                f"{names[k]} is observed without error, but has no noise of its own; that is "
                "possible only in a linear, normal model in which some noise reaches it, so give "
                "it some in diffusion, or give it an error in log_density"
            )
    # A little off the typical state, at which a hidden component may happen to be zero.
    states = states_at_targets(problem)
    states += _NUDGE * (states == 0)
    loadings = np.nan_to_num(rates_at(problem, states).loadings) * is_target[..., None]
    sizes = np.linalg.norm(loadings, axis=2, keepdims=True)
    ranks = np.linalg.matrix_rank(loadings / (sizes + 1e-300), tol=1e-7)
    for row in np.flatnonzero(ranks < is_target.sum(axis=1))[:1]:
        is_silent = is_target[row] & (sizes[row, :, 0] == 0)
        cause = (
            f"{names[is_silent][0]} has no noise at that time"
            if is_silent.any()
            else f"{' and '.join(names[is_target[row]])} are moved by the same noise"
        )
        raise ValueError(
            f"no bridge can end on observation {row + 1}, since {cause}; give each observed "
            "component noise of its own in diffusion, or give one an error in log_density"
        )


def _time_scales(problem: Problem, states: np.ndarray) -> np.ndarray:
    """At each row: how long an observed component takes to change its own noise by its size."""
    sizes, rates = np.linalg.norm(rates_at(problem, states).loadings, axis=2), []
    for k, c in enumerate(problem.code.observed):
        nudged = states.copy()
        nudged[:, c] *= 1 - _NUDGE
        change = np.linalg.norm(rates_at(problem, nudged).loadings[:, k], axis=1) - sizes[:, k]
        rates.append(np.nan_to_num(change / (_NUDGE * states[:, c]), posinf=0.0, neginf=0.0) ** 2)
    return 1 / np.max(rates, axis=0)


@np.errstate(all="ignore")
def _check_the_resolution(problem: Problem) -> None:
    table = problem.series.timetable
    shortest = table.gaps * 0.5**_MOST_HALVINGS + _LEAST_SPACINGS * np.spacing(abs(table.times))
    scales = _time_scales(problem, states_at_targets(problem))
    for row in np.flatnonzero((scales < shortest) & (table.gaps > 0))[:1]:
        raise ValueError(
            f"observation {row + 1} is so close to where the noise vanishes that no step is short "
            "enough to find its density; if it stands for zero, mark it as missing, or give the "
            "component an error in log_density"
        )


def check_for_bridges(units: Units) -> None:
    for label, problem in units.items() if units.model._described.observed else ():
        with within(label):
            _check_the_noise(problem)
            _check_the_resolution(problem)


@np.errstate(all="ignore")
def graded(problem: Problem, table: Timetable) -> Timetable:
    """With legs that halve toward each target near which the noise changes quickly.

    Close to zero, a square-root process has a density that equal steps would hardly ever resolve.
    """
    scales = _time_scales(problem, states_at_targets(problem))[:, None]
    halves = 0.5 ** np.arange(1, _MOST_HALVINGS + 1)
    before, after = np.outer(table.gaps, halves), np.outer(np.append(table.gaps[1:], 0), halves)
    times = table.times[:, None]
    cuts = np.append((times - before)[2 * before > scales], (times + after)[2 * after > scales])
    return table.cut_at(cuts)
