"""`smooth`: the hidden state, given the data."""

from collections.abc import Mapping
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._compiler.identity.shipping import KeptModel
from .._data.clock import as_numbers, rounding
from .._data.data import Observed, Panel
from .._support.checks import whole_number, within
from .._support.progress import Bar
from .._support.seeds import Seed
from .between import Rows, own_rows, rows_at, times_to_draw
from .drawing import draw_states
from .draws import check_the_size
from .panels import PanelPaths
from .results import Paths
from .sources import Parameters, Problems, Source, parameters_of
from .units import UnitData, for_each, split, with_their_modes

_DRAWS_IN_A_PICTURE = 600


@overload
def smooth(model: Source, data: Panel, **others: Any) -> PanelPaths: ...  # type: ignore[overload-overlap]


@overload
def smooth(model: Source, data: Observed, **others: Any) -> Paths: ...


def smooth(  # type: ignore[misc]
    model: Source,
    data: "Observed | Panel",
    *,
    times: "ArrayLike | Mapping[Any, ArrayLike] | None" = None,
    lag: int | None = None,
    parameter_uncertainty: bool = False,
    draws: int = 1000,
    seed: Seed = None,
    level: int | None = None,
    progress: bool | None = None,
) -> Paths | PanelPaths:
    """Draw paths of the hidden state, given all the data.

    Args:
        model: A diffusion, a fit, or a posterior, whose uncertainty is then carried along.
        data: A `Data`, observations, or a dictionary of those: a panel.
        times: Sorted numbers or dates, from `t0` to the last observation. Default: the
            observations' times. Each unit of a panel takes those within its own span, or give a
            dictionary by unit.
        lag: Use only this many observations past each time. 0 gives the filter.
        parameter_uncertainty: For a fit: give each path its own parameters, drawn from the
            estimates' error.
        draws: How many independent draws each time should be worth. With the default, a 95%
            quantile is good to about 0.07 standard deviations.
        seed: A whole number, a tuple of them, or a NumPy Generator.
        level: The Euler chain with 2^level steps an interval. Default: the level that a fit or a
            posterior was made with, or else the diffusion itself.
        progress: Whether a long call shows its progress. Default: in terminals and notebooks.

    Returns:
        The paths, with their means and quantiles. A panel gives those of each unit, by name.

    Examples:
        >>> states = mlpf.smooth(mlpf.models.ou(), [0.3, -0.1, 0.5], times=[0.2, 1.2], seed=1)
        >>> states.mean.shape, all(states.quantile(0.05) < states.quantile(0.95))
        ((2,), True)
    """
    parameters = parameters_of(model, level, parameter_uncertainty)
    units, draws = split(parameters.model, data, seed), whole_number("draws", draws, 1)
    lag = None if lag is None else whole_number("lag", lag, 0)
    wanted = {} if times is None else _times_by_unit(units, times)
    check_the_size(draws, sum(len(wanted.get(each.name, each.series.times)) for each in units))
    kept = KeptModel(parameters.model) if times is None else None

    def of_unit(unit: UnitData, shown: Bar) -> Paths:
        if kept is None:
            rows = _rows(parameters, unit, wanted[unit.name])
            return _paths(parameters, unit, rows, wanted[unit.name], lag, draws, shown)
        rows = own_rows(unit.series, parameters.level)
        paths = _paths(parameters, unit, rows, unit.series.times.copy(), lag, draws, shown)
        paths._finer = partial(_for_a_picture, parameters, kept, unit, lag, draws)
        return paths

    results, doubts = for_each(with_their_modes(parameters, units), of_unit, "smooth", progress)
    return PanelPaths(results, doubts) if isinstance(data, Mapping) else results[None]


def _times_by_unit(units: list[UnitData], times: Any) -> dict[Any, np.ndarray]:
    """Times that a panel shares need only lie within some unit's span."""
    is_shared = bool(units[0].label) and not isinstance(times, Mapping)
    found, is_used = {}, np.zeros(np.size(times) if is_shared else 0, bool)
    for unit in units:
        with within(unit.label):
            own = as_numbers("times", np.atleast_1d(unit.own("times", times)), unit.series.origin)
            if own.ndim != 1 or not len(own) or not (np.diff(own, prepend=own[0]) >= 0).all():
                raise ValueError(
                    "times must be a sorted list of numbers or dates, with none missing"
                )
            start, end = unit.series.timetable.t0, unit.series.times[-1]
            is_inside = np.abs(own - np.clip(own, start, end)) <= rounding(end, end - start)
            if not (is_inside.any() if is_shared else is_inside.all()):
                raise ValueError(
                    f"times must be from t0 = {start:.15g} to the last observation, at {end:.15g}, "
                    f"but one is {own[~is_inside][0]:.15g}; for later ones, use forecast"
                )
        found[unit.name], is_used = own[is_inside], is_used | is_inside if is_shared else is_used
    if not is_used.all():
        raise ValueError(
            f"the time {np.atleast_1d(times)[~is_used][0]} is outside every unit's data; for later "
            "times, use forecast"
        )
    return found


def _rows(parameters: Parameters, unit: UnitData, times: np.ndarray) -> Rows:
    times = np.clip(times, unit.series.timetable.t0, unit.series.times[-1])
    return rows_at(parameters.model, unit.tables, unit.series, times, parameters.level)


def _paths(
    parameters: Parameters,
    unit: UnitData,
    rows: Rows,
    times: np.ndarray,
    lag: int | None,
    draws: int,
    shown: Bar,
) -> Paths:
    title = (
        "Smoothed states" if lag is None else f"States at lag {lag}" if lag else "Filtered states"
    )
    problems = Problems(parameters, rows.series, unit.known)
    found = draw_states(problems, 0, rows.ends(lag), rows.level, draws, unit.key, shown)
    return Paths(title, unit.series, problems, rows.wanted, times, found.at(rows.wanted))


def _for_a_picture(
    parameters: Parameters, kept: KeptModel, unit: UnitData, lag: int | None, draws: int
) -> Paths | None:
    """None if straight lines between the observations will do."""
    if not len(extra := times_to_draw(unit.series)):
        return None
    parameters = parameters._replace(model=kept.model)
    rows = _rows(parameters, unit, extra)
    rows = rows._replace(wanted=np.arange(len(rows.series.times)))
    draws = min(draws, _DRAWS_IN_A_PICTURE)
    with np.errstate(all="ignore"):
        return _paths(parameters, unit, rows, rows.series.times, lag, draws, Bar("smooth", False))
