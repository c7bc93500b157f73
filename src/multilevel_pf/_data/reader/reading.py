"""`read_data`: the one reader, of the library and of the command.

pandas, openpyxl and the standard library do the parsing. This package decides what they cannot:
which separator, header, columns and decimal mark a file has. Each decision that the file does not
spell out goes into a note, and a file that reads two ways is refused.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat
from typing import Any, Literal, overload

import numpy as np

from ..._support.doubts import warn
from ..._support.printing import printable
from ..data import Data, Interpolation
from ..names import LAYOUT_ADVICE, dose_items, fold
from .covariates import covariate_columns
from .dose_panel import read_doses
from .groups import Groups
from .notes import Note, doubt
from .numbers import numbers
from .observations import (
    Clocks,
    Roles,
    find_roles,
    observed_rows,
    starts_of,
    timed_units,
    untimed_units,
)
from .panel import Covariates, Parts, panel_of
from .request import Column, Columns, Reading, Request, Start, column_name, column_names
from .side_tables import Keys, read_side_files
from .sources import Source, opened
from .table import Table
from .times import SERIAL, times, with_clock


class _Default(str):
    """A released default, which can still be told from the same value given on purpose."""


_LINEAR: Any = _Default("linear")


@overload
def read_data(path: Source, *, layout: Literal["nonmem"], **others: Any) -> dict[str, Data]: ...


@overload
def read_data(path: Source, *, unit_column: Column, **others: Any) -> dict[str, Data]: ...


@overload
def read_data(path: Source, **others: Any) -> Data: ...


def read_data(  # type: ignore[misc]
    path: Source,
    *,
    columns: Columns = None,
    time_column: Columns = None,
    unit_column: Column | None = None,
    covariate_columns: Columns = None,
    covariates: "Source | None" = None,
    events: "Source | None" = None,
    t0: Start = None,
    interpolation: Interpolation = _LINEAR,
    layout: Literal["nonmem"] | None = None,
    sheet: str | None = None,
) -> Data | dict[str, Data]:
    """Read a DataFrame, an .xlsx workbook, or a CSV file of any encoding and separator.

    A guess that could be wrong gets a `DoubtWarning`, and a file that reads two ways is refused.
    A column is given by its name, or by its position counted from 1.

    Args:
        path: The table of observations: a file's path, a DataFrame, or any frame with `to_pandas`.
        columns: The observed columns. Default: `y`; or `y1`, `y2`, ...; or else the only column
            of numbers that has no other use.
        time_column: Sorted numbers, dates or durations; or two columns, a date and a time of day.
            A repeated time is another measurement of one state. Default: a DataFrame's index of
            dates; or else the rows are one model interval apart.
        unit_column: The column that tells a panel's units apart.
        covariate_columns: Columns that the model reads as `p.name`.
        covariates: A table with a time column and a column for each covariate. If it has the unit
            column, each unit takes its own rows, and constants then need no times.
        events: A table of the same form, with a row for each event.
        t0: The time of the model's `x0`, as for `Data`.
        interpolation: As for `Data`. Default: "linear", or "previous" for dose records.
        layout: "nonmem" for dose records, with the columns ID, TIME, DV, AMT, EVID and so on.
            A dose is an event with `p.AMT` and `p.CMT`, an infusion is `p.RATE`, and other
            columns are covariates.
        sheet: The name of a workbook's sheet. Default: the first visible one that is not empty.

    Returns:
        A `Data`; or, with `unit_column` or `layout`, a dictionary of them by each unit's name.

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
    names = columns, time_column, unit_column, covariate_columns
    given = None if interpolation is _LINEAR else interpolation
    request = Request(path, *names, covariates, events, t0, given, layout, sheet)
    data, notes, _ = read_with_notes(request)
    warn(*(note.text for note in notes if note.is_guess))
    return data


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Rows hold no cycles, and searching a million of them for some takes a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collecting()
def read_with_notes(request: Request, is_observed: bool = True) -> Reading:
    """`read_data`, for a caller that shows the notes itself.

    Data to simulate at are not observed: the file needs no such column, and `y` is zero.
    """
    if not isinstance(request.sheet, str | None):
        raise TypeError(f"sheet takes a sheet's name, not {request.sheet!r}")
    if request.layout is None:
        return _read_plain(request, is_observed)
    if str(request.layout).lower() != "nonmem":
        raise ValueError(f"layout must be 'nonmem' or None, not {request.layout!r}")
    return read_doses(request)


def _roles(table: Table, request: Request, is_observed: bool) -> tuple[Table, Roles]:
    """The table comes back with its date and its time of day in one column."""
    observed = column_names("columns", request.columns) if is_observed else None
    if observed == [] and set(request.measured) <= set(table.names):
        observed = list(request.measured)
    asked = column_names("covariate_columns", request.covariate_columns)
    time, *clock = column_names("time_column", request.time_column) or [None]  # type: ignore[list-item]
    if len(clock) > 1:
        raise TypeError("time_column takes one column, or two: a date and a time of day")
    unit, hint = column_name("unit_column", request.unit_column), ""
    if items := [name for name in dose_items(table.names) if fold(name) not in map(fold, asked)]:
        hint = f"with {', '.join(items)}, these look like NONMEM's dose records; {LAYOUT_ADVICE}"
        table.notes.append(doubt(f"every row is taken as an observation, but {hint}"))
    try:
        roles = find_roles(table, observed, time, unit, asked)
    except ValueError as error:
        raise ValueError(f"{error}{hint and '; '}{hint}") from None
    table = observed_rows(table.unmerged(roles.observed), roles)
    if roles.time is not None:
        other = table.find(clock[0]) if clock else None
        table = with_clock(table, roles.time, other, roles.covariates)
    return table, roles


def _read_plain(request: Request, is_observed: bool) -> Reading:
    covariates, events, t0 = request.covariates, request.events, request.t0
    notes: list[Note] = []
    asked = column_names("covariate_columns", request.covariate_columns)
    wanted = [
        name
        for field in Request._fields[1:5]
        for name in column_names(field, getattr(request, field))
    ]
    labels = column_names("unit_column", request.unit_column)
    with opened("path", request.path, wanted, notes, labels, sheet=request.sheet) as table:
        table, roles = _roles(table, request, is_observed)
        values = [numbers(table, index, may_be_missing=True) for index in roles.observed]
        y = np.column_stack(values) if values[1:] else values[0] if values else np.zeros(len(table))
        del values
        if roles.time is None:
            found, is_shared = None, covariates is not None or events is not None
            clocks = untimed_units(table, roles, is_clock_shared=is_shared)
        else:
            clocks = timed_units(table, roles, found := times(table, roles.time))
        groups, starts = clocks.groups, starts_of(clocks, t0)
        # The name as it was asked for is the one that the model uses, whatever the header's case.
        indices = {
            table.name(index) if name.isdecimal() else name: index
            for name, index in zip(asked, roles.covariates, strict=True)
        }
        tables = covariate_columns(table, indices, clocks, starts)
    time, unit = ("" if index is None else table.names[index] for index in (roles.time, roles.unit))
    keys = Keys(time, unit, found.order if found else "")
    own_events = read_side_files(covariates, events, keys, clocks, tables, notes)
    names = tuple(printable(table.names[index]) for index in roles.observed)
    given = repeat(None) if t0 is None and not clocks.origins else starts.tolist()
    parts = Parts(groups, groups.arranged(y), clocks.times, given, tables, own_events)
    panel = panel_of(request, parts, request.interpolation or "linear", _columns=names * all(names))
    # Giving Data the dates would load pandas, and double a command's start.
    for data, origin in zip(panel.values(), clocks.origins or (), strict=False):
        data._origin = origin
    reading = Reading(panel.get("", panel), notes)
    if roles.time is None or not clocks.origins or keys.date_order == SERIAL:
        return reading
    written = table.columns[roles.time]
    return reading._replace(dates=lambda unit: written.at(groups.rows[unit]).cells)


def read_schedule(
    count: int,
    *,
    covariates: "Source | None",
    events: "Source | None",
    t0: float | str | None,
    interpolation: Interpolation,
) -> Reading:
    """Data to simulate at: `count` rows one interval apart, with covariates and events."""
    notes: list[Note] = []
    tables: list[Covariates] = [{}]
    clocks = Clocks(Groups([""], np.zeros(count, np.intp)))
    (own,) = read_side_files(covariates, events, Keys("", "", ""), clocks, tables, notes)
    data = Data(
        np.zeros(count), t0=t0, covariates=tables[0], interpolation=interpolation, events=own
    )
    return Reading(data, notes)
