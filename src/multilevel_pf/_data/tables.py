"""Covariates and events, checked and put in arrays."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from .._model.doses import compartment_code
from .._support.checks import attribute_name, finite_number, real_array
from .clock import as_numbers, rounding
from .indexes import as_pandas, doubts_of_row_labels
from .names import LAYOUT_ADVICE, dose_items, is_surely_time, may_be_unit


class Covariate(NamedTuple):
    times: np.ndarray  # increasing
    values: np.ndarray


class Events(NamedTuple):
    times: np.ndarray  # sorted; several events may share one
    names: tuple[str, ...]
    values: np.ndarray  # (events, names)


# Names on p that a model must read one of; whether that is for its density; and else the doubt.
Need = tuple[tuple[str, ...], bool, str]

ONE_INSTANT = "each row of the events is one instant event"
NO_EVENTS = Events(np.zeros(0), (), np.zeros((0, 0)))


def _by_time(label: str, table: Any, doubts: list[str]) -> Any:
    """The table, indexed by its time column if it has one and its rows are merely numbered."""
    index = table.index
    if index.name is not None or index.dtype.kind not in "iu" or not len(index):
        return table
    is_range, is_frame = type(index).__name__ == "RangeIndex", hasattr(table, "columns")
    columns = table.items() if is_frame else ()
    names = [name for name, own in columns if is_surely_time(name) or own.dtype.kind in "mM"]
    if len(names) == 1 and names[0] != "t" and table[names[0]].tolist() == index.tolist():
        return table
    if len(names) == 1 and is_range:
        return table.set_index(names[0])
    if names:
        doubts.append(
            f"the times of {label} are taken from its index, and not from its column "
            f"{names[0]!r}; to use that, give table.set_index({names[0]!r})"
        )
    elif is_range and (index.start, index.step) == (0, 1):
        cure = "table.set_index(column)" if is_frame else "pd.Series(values, index=times)"
        doubts.append(
            f"{label} is indexed by row number, and those numbers are taken as its times; "
            f"give {cure}"
        )
    elif is_frame:
        doubts += doubts_of_row_labels(label, table)
    return table


def checked_covariates(
    given: Any, origin: datetime | None, doubts: list[str]
) -> dict[str, float | Covariate]:
    """Any doubts about them are added to `doubts`."""
    if (given := as_pandas(given)) is None:
        return {}
    if not (isinstance(given, Mapping) or hasattr(given, "columns")):
        raise TypeError(
            "covariates must be a DataFrame indexed by time, or a dictionary of numbers and "
            f"Series, not {type(given).__name__}"
        )
    is_frame = hasattr(given, "columns")
    given = _by_time("the table of covariates", given, doubts) if is_frame else given
    return {
        name: _covariate(f"covariate {name}", given[name], origin, [] if is_frame else doubts)
        for name in _checked_names("covariate", list(given.keys()))
    }


def _covariate(
    label: str, given: Any, origin: datetime | None, doubts: list[str]
) -> float | Covariate:
    if isinstance(given, Covariate):
        return given
    if np.ndim(given) == 0:
        return finite_number(label, given.item() if hasattr(given, "item") else given)
    if not hasattr(given, "dropna") or np.ndim(given) != 1:
        raise TypeError(
            f"{label} must be a number, or a Series indexed by time: pd.Series(values, index=times)"
        )
    times, values = _sorted_table(label, _by_time(label, given, doubts).dropna(), origin)
    if not len(times):
        raise ValueError(f"{label} is empty, or NaN at every time")
    if len(times) == 1 < len(given):
        return float(values[0])
    for index in np.flatnonzero(np.diff(times) == 0)[:1]:
        raise ValueError(f"{label} has two values at time {times[index]:.15g}")
    return Covariate(times, values)


def held_back(covariate: Covariate, t0: float) -> Covariate:
    """As one that holds each value until the next. A value begins just after the time before it,
    but far enough from that not to be rounded to it."""
    times = covariate.times
    gap = np.full(len(times) - 1, times[-1] - min(times[0], t0))
    return covariate._replace(
        times=np.append(min(times[0], t0), times[:-1] + 4 * rounding(times[:-1], gap))
    )


def checked_events(given: Any, origin: datetime | None, doubts: list[str]) -> Events:
    if (given := as_pandas(given)) is None or isinstance(given, Events):
        return given or NO_EVENTS
    if not hasattr(given, "columns"):
        raise TypeError(
            "events must be a DataFrame indexed by time, such as "
            f'pd.DataFrame({{"dose": [120.0]}}, index=[10.3]), not {type(given).__name__}'
        )
    given = _by_time("the table of events", given, doubts)
    names = _checked_names("event value", list(given.columns))
    for name in (name for name in names if name.upper() == "CMT"):
        given = given.assign(**{name: list(map(compartment_code, given[name]))})
    times, values = _sorted_table("events", given, origin)
    doubts += doubts_of_events(names, values)
    return Events(times, names, values)


def doubts_of_events(names: tuple[str, ...], values: np.ndarray) -> list[str]:
    """Columns that say a row is something other than one event for this unit."""
    columns = dict(zip(names, values.T, strict=True))
    doubts = [
        f"column {name!r} of the events seems to tell units apart, but every row is applied; "
        "give each unit its own rows"
        for name in names
        if may_be_unit(name) and len(set(columns[name])) > 1
    ]
    # In a table of plain doses, these two are 1 throughout.
    plain = {"evid": 1, "mdv": 1}
    if items := [
        name
        for name in dose_items(names)
        if name.lower() != "amt" and np.any(columns[name] != plain.get(name.lower(), 0))
    ]:
        doubts.append(
            f"{ONE_INSTANT}, whatever {' and '.join(items)} may "
            f"say; if these are NONMEM's dose records, {LAYOUT_ADVICE}"
        )
    return doubts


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
