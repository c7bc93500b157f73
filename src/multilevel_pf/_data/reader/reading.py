"""`read_data`: the one reader, of the library and of the command.

The standard library's `csv` and `datetime` do the parsing. This package decides what they cannot:
which separator, header, columns and decimal mark a file has. Each decision that the file does not
spell out goes into a note, and a file that reads two ways is refused.
"""

import os
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, overload

import numpy as np

from ..._support.checks import within
from ..._support.doubts import warn
from ..._support.printing import printable
from ..data import Data, Interpolation, start_time
from ..tables import Events
from . import columns as column_readers
from . import side_tables
from .notes import Note
from .observations import Unit, find_roles, observed_rows, timed_units, untimed_units
from .table import opened

File = str | os.PathLike[str]
Column = str | int
Columns = Column | Sequence[Column] | None


class Reading(NamedTuple):
    data: Data | dict[str, Data]
    notes: list[Note]
    dates: dict[str, list[str]]  # each unit's as written, if they are; no panel is the unit ""


@overload
def read_data(
    path: File,
    *,
    columns: Columns = ...,
    time_column: Column | None = ...,
    unit_column: None = ...,
    covariate_columns: Columns = ...,
    covariates: File | None = ...,
    events: File | None = ...,
    t0: float | str | datetime | None = ...,
    interpolation: Interpolation = ...,
) -> Data: ...


@overload
def read_data(
    path: File,
    *,
    columns: Columns = ...,
    time_column: Column | None = ...,
    unit_column: Column,
    covariate_columns: Columns = ...,
    covariates: File | None = ...,
    events: File | None = ...,
    t0: float | str | datetime | None = ...,
    interpolation: Interpolation = ...,
) -> dict[str, Data]: ...


def read_data(
    path: File,
    *,
    columns: Columns = None,
    time_column: Column | None = None,
    unit_column: Column | None = None,
    covariate_columns: Columns = None,
    covariates: File | None = None,
    events: File | None = None,
    t0: float | str | datetime | None = None,
    interpolation: Interpolation = "linear",
) -> Data | dict[str, Data]:
    """Read a CSV or TSV file, whatever its encoding, separator and decimal mark.

    A guess that could be wrong gets a `DoubtWarning`, and a file that reads two ways is refused.
    A column is given by its name, or by its position counted from 1.

    Args:
        path: The file of observations.
        columns: The observed columns. Default: `y`; or `y1`, `y2`, ...; or else the only column
            of numbers that has no other use.
        time_column: Sorted numbers or dates. A repeated time is another measurement of one state.
            Default: the rows are one model interval apart.
        unit_column: The column that tells a panel's units apart.
        covariate_columns: Columns that the model reads as `p.name`.
        covariates: A file with a time column and a column for each covariate. If it has the unit
            column, each unit takes its own rows, and constants then need no times.
        events: A file of the same form, with a row for each event.
        t0: The time of the model's `x0`, as for `Data`.
        interpolation: "linear" or "previous", as for `Data`.

    Returns:
        A `Data`; or, with `unit_column`, a dictionary of them by each unit's name as written.

    Raises:
        ValueError: With the file, and the row and column of a bad cell.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "trial.csv")
        ...     _ = path.write_text("id,hour,kg,level\\na,1,70,2.5\\na,4,70,1.5\\nb,2,55,3.1\\n")
        ...     panel = mlpf.read_data(
        ...         path, time_column="hour", unit_column="id", covariate_columns=["kg"]
        ...     )
        >>> list(panel), panel["a"]
        (['a', 'b'], Data(2 observations from 1 to 4, t0=0, covariates: kg))
    """
    data, notes, _ = read_with_notes(
        path,
        columns=columns,
        time_column=time_column,
        unit_column=unit_column,
        covariate_columns=covariate_columns,
        covariates=covariates,
        events=events,
        t0=t0,
        interpolation=interpolation,
    )
    warn(*(note.text for note in notes if note.is_guess))
    return data


def read_with_notes(
    path: File,
    *,
    columns: Columns = None,
    time_column: Column | None = None,
    unit_column: Column | None = None,
    covariate_columns: Columns = None,
    covariates: File | None = None,
    events: File | None = None,
    t0: float | str | datetime | None = None,
    interpolation: Interpolation = "linear",
    is_observed: bool = True,
) -> Reading:
    """`read_data`, for a caller that shows the notes itself.

    Data to simulate at are not observed: the file needs no such column, and `y` is zero.
    """
    observed, asked = _names("columns", columns), _names("covariate_columns", covariate_columns)
    time, unit = _name("time_column", time_column), _name("unit_column", unit_column)
    notes: list[Note] = []
    wanted = [name for name in (*observed, time, unit, *asked) if name is not None]
    with opened(_path("path", path), wanted, notes) as table:
        roles = find_roles(table, observed if is_observed else None, time, unit, asked)
        table = observed_rows(table, roles)
        values = [
            column_readers.numbers(table, index, may_be_missing=True) for index in roles.observed
        ]
        y = np.column_stack(values or [np.zeros(len(table.rows))])
        if roles.time is None:
            times, is_shared = None, covariates is not None or events is not None
            units = untimed_units(table, roles, is_clock_shared=is_shared)
        else:
            times = column_readers.times(table, roles.time)
            units = timed_units(table, roles, times)
        starts = {name: start_time(t0, own.times, own.origin) for name, own in units.items()}
        # The name as it was asked for is the one that the model uses, whatever the header's case.
        indices = {
            table.name(index) if name.isdecimal() else name: index
            for name, index in zip(asked, roles.covariates, strict=True)
        }
        tables = side_tables.covariate_columns(table, indices, units, starts)

    time, unit = ("" if index is None else table.names[index] for index in (roles.time, roles.unit))
    keys = side_tables.Keys(time, unit, times.order if times else "")
    unit_events = _read_side_files(covariates, events, keys, units, tables, notes)

    panel, labels = {}, tuple(printable(table.names[index]) for index in roles.observed)
    for name, (rows, own_times, origin) in units.items():
        with within(f"{path}: unit {name!r}" if name else str(path)):
            panel[name] = data = Data(
                y[rows, 0] if y.shape[1] == 1 else y[rows],
                times=own_times,
                t0=None if t0 is None and origin is None else starts[name],
                covariates=tables[name],
                interpolation=interpolation,
                events=unit_events.get(name),
            )
        # Giving Data the dates and a data frame would load pandas, and double a command's start.
        data._origin, data._columns = origin, labels if all(labels) else ()
    dates = {}
    if roles.time is not None and times and times.dates and times.order != column_readers.SERIAL:
        cells = table.column(roles.time)
        dates = {name: [cells[row] for row in own.rows] for name, own in units.items()}
    return Reading(panel.get("", panel), notes, dates)


def read_schedule(
    count: int,
    *,
    covariates: File | None,
    events: File | None,
    t0: float | str | None,
    interpolation: Interpolation,
) -> Reading:
    """Data to simulate at: `count` rows one interval apart, with covariates and events."""
    notes: list[Note] = []
    tables: dict[str, side_tables.Covariates] = {"": {}}
    units, keys = {"": Unit(np.arange(count), None, None)}, side_tables.Keys("", "", "")
    own = _read_side_files(covariates, events, keys, units, tables, notes).get("")
    data = Data(
        np.zeros(count), t0=t0, covariates=tables[""], interpolation=interpolation, events=own
    )
    return Reading(data, notes, {})


def _read_side_files(
    covariates: File | None,
    events: File | None,
    keys: side_tables.Keys,
    units: dict[str, Unit],
    tables: dict[str, side_tables.Covariates],
    notes: list[Note],
) -> dict[str, Events]:
    """Add to each unit's `tables` of covariates, and return its events."""
    spelt = [keys.time, keys.unit, *list(units)[:100]]
    if covariates is not None:
        with opened(_path("covariates", covariates), [], notes, spelt) as side:
            for name, own in side_tables.covariates_file(side, keys, units).items():
                if twice := own.keys() & tables[name]:
                    raise ValueError(f"covariate {min(twice)} is also a column of the data file")
                tables[name] |= own
    if events is None:
        return {}
    with opened(_path("events", events), [], notes, spelt) as side:
        return side_tables.events_file(side, keys, units)


def _path(argument: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(
            f"{argument} must be a file's path, not {type(given).__name__}; give tables that are "
            "in memory to mlpf.Data, and the names of covariates to covariate_columns"
        )
    return Path(given)


def _name(argument: str, given: object) -> str | None:
    if isinstance(given, bool) or not isinstance(given, str | int | None):
        raise TypeError(f"{argument} takes a column's name or position, not {given!r}")
    return None if given is None else str(given)


def _names(argument: str, given: Columns) -> list[str]:
    several = [given] if isinstance(given, str | int | None) else given
    return [name for each in several if (name := _name(argument, each)) is not None]
