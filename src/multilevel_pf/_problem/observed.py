"""Exact observations, as the targets that the state must pass through."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._data.series import Series
from .._model.diffusion import Diffusion
from .._support.checks import within
from .._support.printing import counted

if TYPE_CHECKING:
    from .problem import Problem
    from .units import Units

_ROUNDING = 1e-12  # relative: two values that differ by no more are one
_STRETCH = 128  # observations. A longer stretch needs larger filters, and a shorter saves nothing
_DRAWS = 64  # of a start, to see which components are random


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(first - second) > _ROUNDING * np.maximum(np.abs(first), np.abs(second))


def _check_the_width(model: Diffusion, width: int) -> None:
    exact, given = counted(len(model._described.observed), "component"), counted(width, "column")
    if width < len(model._described.observed):
        raise ValueError(f"observed names {exact}, but y has only {given}")
    if width > len(model._described.observed) and not (model.log_density or model.measure):
        raise ValueError(
            f"y has {given}, but observed names only {exact}; leave the other columns out, or "
            "give the model a log_density for them"
        )


def _merged(series: Series, values: np.ndarray, names: list[str]) -> np.ndarray:
    """With all that is known at one time in the first row of that time."""
    firsts = np.maximum.accumulate(np.where(series.gaps > 0, np.arange(len(values)), 0))
    targets = np.full_like(values, np.nan)
    for k, name in enumerate(names):
        rows = np.flatnonzero(~np.isnan(values[:, k]))
        is_repeat = np.diff(firsts[rows], prepend=-1) == 0
        column = values[rows, k]
        for place in np.flatnonzero(is_repeat & _differ(column, np.roll(column, 1)))[:1]:
            before, row = rows[place - 1 : place + 1]
            raise ValueError(
                f"observations {before + 1} and {row + 1} are both at time {series.times[row]:.15g}"
                f", but give {name} as {values[before, k]:.15g} and {values[row, k]:.15g}; a "
                "component that is observed without error has one value at a time, so drop one "
                "row, or model the error in log_density"
            )
        targets[firsts[rows[~is_repeat]], k] = column[~is_repeat]
    return targets


def with_targets(model: Diffusion, panel: Mapping[str, Series]) -> dict[str, Series]:
    """A value that is certain beforehand has no density, and so is no target: one that is
    repeated, or one at t0 of a component that `x0` fixes."""
    first = next(iter(panel.values()))
    draws = model._draw_start(0, _DRAWS, model._p_with(first.context(first.timetable.t0)))
    form = model._form_of(draws[0].item() if draws.ndim == 1 else tuple(draws[0]))
    observed = list(model._observed(form.dimension))
    is_fixed = np.ptp(draws.reshape(_DRAWS, -1)[:, observed], axis=0) == 0
    names, found = [form.labels[c] for c in observed], {}
    for label, series in panel.items():
        targets = series.values[:, : len(observed)].copy()
        with within(label):
            if series.values.shape[1] != len(observed):
                _check_the_width(model, series.values.shape[1])
            if not series.gaps[1:].all():
                targets = _merged(series, targets, names)
        if not series.gaps[0]:
            targets[0, is_fixed] = np.nan
        found[label] = series._replace(targets=targets)
    return found


def starts_on_a_target(series: Series) -> bool:
    targets = series.targets
    return targets is not None and not series.gaps[0] and not np.isnan(targets[0]).all()


def ends_of_stretches(problem: "Problem") -> list[int]:
    """Rows that end parts of the series whose likelihoods are independent factors.

    Where the whole state is observed a filter starts afresh. Averaging each part over the repeats
    on its own keeps the filter's size from growing with the length of the series.
    """
    targets, last = problem.series.targets, problem.course.count - 1
    if targets is None or targets.shape[1] < problem.state.dimension:
        return [last]
    known = np.flatnonzero(~np.isnan(targets[:last]).any(axis=1))
    return [*known[np.diff(known // _STRETCH, prepend=0) > 0].tolist(), last]


def target_rows(series: Series) -> np.ndarray:
    """For each exact value, the row that has it as a target; or -1 if it has no density."""
    assert series.targets is not None
    count, width = series.targets.shape
    firsts = np.maximum.accumulate(np.where(series.gaps > 0, np.arange(count), 0))
    is_seen = ~np.isnan(series.values[:, :width])
    seen_before = np.cumsum(is_seen, axis=0) - is_seen
    is_new = is_seen & (seen_before == seen_before[firsts]) & ~np.isnan(series.targets[firsts])
    return np.where(is_new, firsts[:, None], -1)


def scored_values(series: Series) -> np.ndarray:
    """The observations that the likelihood is a density of, with NaN for the others."""
    if series.targets is None or series.gaps.all():
        return series.values
    values = series.values.copy()
    values[:, : series.targets.shape[1]][target_rows(series) < 0] = np.nan
    return values


def _check_the_start(problem: "Problem", series: Series, cure: str) -> None:
    assert series.targets is not None
    observed, at_t0 = problem.code.observed, np.flatnonzero(np.cumsum(series.gaps) == 0)
    values = np.where(np.isnan(series.targets[0]), series.values[at_t0, : len(observed)], np.nan)
    if np.isnan(values).all():
        return
    start = problem.for_series(series).draw_start(0, 2)[observed, 0]
    for row, k in np.argwhere(_differ(values, start))[:1]:
        raise ValueError(
            f"observation {row + 1} is at the start, t0 = {series.timetable.t0:.15g}, and gives "
            f"{problem.state.labels[observed[k]]} as {values[row, k]:.15g}, but "
            + cure.format(x0=f"{start[k]:.15g}")
        )


def check_the_starts(units: "Units", places: np.ndarray | None = None) -> None:
    """An exact value at t0 must be x0's own; and stay so when the parameters at `places` change."""
    cure = "x0 has {x0}; make them equal, or set t0 earlier"
    if places is not None:
        cure = "a free parameter moves x0 off that value; fix it, or drop the observation"
        units = units.with_values(places, units.point[places] * (1 - 1e-6) + 1e-9)
    for label, series, group in zip(units.labels, units.series, units.group_of, strict=True):
        if series.targets is not None and not series.gaps[0]:
            with within(label):
                _check_the_start(units.templates[group], series, cure)
