"""Covariates and events, checked and put in arrays."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import attribute_name, finite_number, real_array
from .clock import as_numbers


class Covariate(NamedTuple):
    times: np.ndarray  # increasing
    values: np.ndarray


class Events(NamedTuple):
    times: np.ndarray  # sorted; several events may share one
    names: tuple[str, ...]
    values: np.ndarray  # (events, names)


NO_EVENTS = Events(np.zeros(0), (), np.zeros((0, 0)))


def checked_covariates(given: Any, origin: datetime | None) -> dict[str, float | Covariate]:
    if given is None:
        return {}
    if not (isinstance(given, Mapping) or hasattr(given, "columns")):
        raise TypeError(
            "covariates must be a DataFrame indexed by time, or a dictionary of numbers and "
            f"Series, not {type(given).__name__}"
        )
    names = _checked_names("covariate", list(given.keys()))
    return {name: _covariate(f"covariate {name}", given[name], origin) for name in names}


def _covariate(label: str, given: Any, origin: datetime | None) -> float | Covariate:
    if isinstance(given, Covariate):
        return given
    if np.ndim(given) == 0:
        return finite_number(label, given.item() if hasattr(given, "item") else given)
    if not hasattr(given, "to_numpy") or np.ndim(given) != 1:
        raise TypeError(
            f"{label} must be a number, or a Series indexed by time: pd.Series(values, index=times)"
        )
    times, values = _sorted_table(label, given, origin)
    if not len(times):
        raise ValueError(f"{label} is empty")
    for index in np.flatnonzero(np.diff(times) == 0)[:1]:
        raise ValueError(f"{label} has two values at time {times[index]:.15g}")
    return Covariate(times, values)


def checked_events(given: Any, origin: datetime | None) -> Events:
    if given is None or isinstance(given, Events):
        return given or NO_EVENTS
    if not hasattr(given, "columns"):
        raise TypeError(
            "events must be a DataFrame indexed by time, such as "
            f'pd.DataFrame({{"dose": [120.0]}}, index=[10.3]), not {type(given).__name__}'
        )
    names = _checked_names("event value", list(given.columns))
    times, values = _sorted_table("events", given, origin)
    return Events(times, names, values)


def _checked_names(kind: str, names: list[object]) -> tuple[str, ...]:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"two {kind}s are named {name!r}")
    return tuple(attribute_name(kind, name) for name in names)


def _sorted_table(label: str, table: Any, origin: datetime | None) -> tuple[np.ndarray, np.ndarray]:
    times = as_numbers(f"the index of {label}", table.index, origin)
    values = real_array(label, table.to_numpy())
    if not np.isfinite(times).all():
        raise ValueError(f"the index of {label} holds a time that is NaN or infinite")
    for row, *column in np.argwhere(~np.isfinite(values))[:1]:
        what = f"{label}: {table.columns[column[0]]}" if column else label
        raise ValueError(
            f"{what} is {'NaN' if np.isnan(values[row, *column]) else 'infinite'} at time "
            f"{table.index[row]}; fill it in, or drop that row"
        )
    order = np.argsort(times, kind="stable")
    return times[order], values[order]
