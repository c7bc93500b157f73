"""`forecast`: states and observations after the data end."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._data.clock import as_numbers
from .._data.data import Covariates, Data, Observed, Panel
from .._data.dosing import as_records, written_out
from .._data.series import Series
from .._data.tables import ONE_INSTANT, Covariate, Events, checked_covariates, checked_events
from .._model.diffusion import Diffusion
from .._model.doses import ITEMS
from .._support.checks import whole_number, within
from .._support.progress import Bar
from .._support.seeds import Seed, generator
from .agreement import disagreement
from .between import with_unobserved_rows
from .drawing import draw_states
from .draws import check_the_size
from .observing import can_be_observed, observations_of
from .panels import PanelPaths
from .results import Paths
from .sources import Problems, Source, parameters_of
from .units import UnitData, for_each, split, with_their_modes

if TYPE_CHECKING:
    import pandas as pd


@overload
def forecast(model: Source, data: Panel, times: Any, **others: Any) -> PanelPaths: ...  # type: ignore[overload-overlap]


@overload
def forecast(model: Source, data: Observed, times: ArrayLike, **others: Any) -> Paths: ...


def forecast(  # type: ignore[misc]
    model: Source,
    data: "Observed | Panel",
    times: "ArrayLike | Mapping[Any, ArrayLike]",
    *,
    covariates: "Covariates | Mapping[Any, Covariates]" = None,
    events: "pd.DataFrame | Mapping[Any, pd.DataFrame] | None" = None,
    parameter_uncertainty: bool = False,
    draws: int = 2000,
    seed: Seed = None,
    level: int | None = None,
    progress: bool | None = None,
) -> Paths | PanelPaths:
    """Draw the state, and observations of it, at times after the data.

    The data's own covariates and events go on as far as their tables reach. Accumulators are zero
    again after each of `times`. For a panel, `times`, `covariates` and `events` may each be a
    dictionary by unit. The other arguments are those of `smooth`.

    Args:
        times: Sorted numbers, or dates if the data have dates.
        covariates: Future values, as for `Data`. A table takes over from its first time, and a
            constant after the last observation.
        events: Further events, at or after the last observation. After dose records, or for a model
            with `doses`, they are a regimen: `AMT`, and any of `CMT`, `RATE`, `DUR`, `II`, `ADDL`
            and `SS`.

    Returns:
        The paths, with `observations` unless the model has `log_density` and no `observe`.

    Examples:
        >>> ahead = mlpf.forecast(mlpf.models.ou(), [0.3, -0.1, 0.5], times=[2, 2.5], seed=1)
        >>> ahead.mean.shape, ahead.observations.shape[1]
        ((2,), 2)
    """
    parameters = parameters_of(model, level, parameter_uncertainty)
    units, draws = split(parameters.model, data, seed), whole_number("draws", draws, 1)
    futures = {unit.name: _future_times(unit, times) for unit in units}
    check_the_size(draws, sum(map(len, futures.values())))
    scenarios = _by_unit(units, "covariates", covariates), _by_unit(units, "events", events)

    def of_unit(unit: UnitData, shown: Bar) -> Paths:
        past, future = unit.series, futures[unit.name]
        tables = _with_future(
            parameters.model, unit, future, *(each.get(unit.name) for each in scenarios)
        )
        first = len(past.times)
        whole = with_unobserved_rows(parameters.model, tables, past, first, future)
        problems = Problems(
            parameters, whole._replace(doubts=(*tables._doubts, *whole.doubts)), unit.known
        )
        rows = first + np.arange(len(future))
        found = draw_states(problems, first, None, parameters.level, draws, unit.key, shown)
        found = found._replace(doubts=found.doubts + disagreement(found, unit.key))
        observations = None
        if can_be_observed(found):
            observations = observations_of(found, rows, generator(unit.key, "observe"))
        return Paths("Forecast", past, problems, rows, future, found, observations)

    results, doubts = for_each(with_their_modes(parameters, units), of_unit, "forecast", progress)
    return PanelPaths(results, doubts) if isinstance(data, Mapping) else results[None]


def _future_times(unit: UnitData, times: Any) -> np.ndarray:
    with within(unit.label):
        end = unit.series.times[-1]
        future = as_numbers("times", np.atleast_1d(unit.own("times", times)), unit.series.origin)
        if future.ndim != 1 or not len(future) or not np.all(np.diff(future, prepend=end) >= 0):
            raise ValueError(
                f"times must be sorted, and not before the data end, at {end:.15g}; "
                "for the states up to then, use smooth"
            )
    return future


def _by_unit(units: list[UnitData], argument: str, scenario: Any) -> Mapping[Any, Any]:
    """A dictionary of tables is by unit. So is one of dictionaries, which covariates can be."""
    names = [unit.name for unit in units]
    is_by_unit = (
        units[0].label
        and isinstance(scenario, Mapping)
        and all(isinstance(own, Mapping) or hasattr(own, "columns") for own in scenario.values())
    )
    if not is_by_unit:
        return dict.fromkeys(names, scenario)
    for name in scenario.keys() - set(names):
        raise ValueError(f"{argument} has a unit {name!r}, which the data lack")
    return scenario


def _with_future(
    model: Diffusion,
    unit: UnitData,
    future: np.ndarray,
    covariates: Covariates,
    events: "pd.DataFrame | None",
) -> Data:
    tables = copy.copy(unit.tables)
    past, tables._doubts = unit.series, list(tables._doubts)
    for name, new in checked_covariates(covariates, past.origin, tables._doubts).items():
        if name not in tables._covariates or name not in {*past.covariates, *past.constants}:
            raise ValueError(f"the data have no covariate {name!r} to go on with")
        joined = _joined_covariate(past, name, new, future[-1])
        tables._covariates = tables._covariates | {name: joined}
    if events is not None:
        new_events = checked_events(events, past.origin, tables._doubts)
        if tables._doses is None and model.doses is None:
            tables._events = _joined_events(tables._events, new_events, past.times[-1])
        else:
            _add_doses(model, tables, new_events, np.concatenate([past.times, future]), past)
    if model.doses is not None or tables._doses is not None:
        tables._doubts = [each for each in tables._doubts if ONE_INSTANT not in each]
    return tables


def _add_doses(
    model: Diffusion, tables: Data, new: Events, anchors: np.ndarray, past: Series
) -> None:
    """They go where the last did, and have the covariates of their time, unless they say
    otherwise."""
    anchors = np.append(past.timetable.t0, anchors)
    old = tables._doses or written_out(as_records(tables._events), anchors)
    last = old.values[old.values[:, ITEMS.index("EVID")] != 3, ITEMS.index("CMT")]
    new = as_records(new, last[-1] if len(last) else 1.0)
    if model.doses is None and new.values[:, [ITEMS.index("RATE"), ITEMS.index("DUR")]].any():
        raise ValueError(
            "a model with on_event takes a future infusion as the covariate RATE; or give it "
            "doses=..."
        )
    lacking = [name for name in old.names if name not in new.names and name in tables._covariates]
    own = [tables._covariates[name] for name in lacking]
    columns = [each.values[np.searchsorted(each.times, new.times, "right") - 1] for each in own]  # type: ignore[union-attr]
    new = Events(new.times, (*new.names, *lacking), np.column_stack([new.values, *columns]))
    tables._doses = _joined_events(old, written_out(new, anchors), past.times[-1])


def _joined_covariate(past: Series, name: str, new: float | Covariate, end: float) -> Covariate:
    """The data's own table stands until the new one begins, and at least to the data's end."""
    now, holds = past.times[-1], past.holds(name)
    instant = 1e-6 * (end - now or 1.0)
    start = np.array([past.timetable.t0])
    old = past.covariates.get(name) or Covariate(start, np.array([past.constants[name]]))
    if not isinstance(new, Covariate):
        new = Covariate(np.array([now, max(end, now + instant)]), np.full(2, new))
    first = max(new.times[0], now + instant)
    last = max(min(first - instant, old.times[-1]), now)  # at which the old table counts

    def value_at(table: Covariate, time: float) -> float:
        return table.values[table.times <= time][-1] if holds else np.interp(time, *table)

    is_before, is_after = old.times < last, new.times > first
    middle = value_at(old, last), value_at(new, first)
    return Covariate(
        np.concatenate([old.times[is_before], (last, first), new.times[is_after]]),
        np.concatenate([old.values[is_before], middle, new.values[is_after]]),
    )


def _joined_events(old: Events, new: Events, now: float) -> Events:
    if len(new.times) and new.times[0] < now:
        raise ValueError(
            f"a future event is at {new.times[0]:.15g}, before the data end; give it to Data"
        )
    if not len(old.times):
        return new
    if set(old.names) != set(new.names):
        raise ValueError(
            f"future events must have the columns of the data's: {', '.join(old.names)}"
        )
    times = np.append(old.times, new.times)
    values = np.vstack([old.values, new.values[:, [new.names.index(name) for name in old.names]]])
    order = np.argsort(times, kind="stable")
    return Events(times[order], old.names, values[order])
