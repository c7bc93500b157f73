"""What the reader is asked for, and what it gives."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from ..data import Data, Interpolation
from .notes import Note
from .sources import Source, title_of

Column = str | int
Columns = Column | Sequence[Column] | None
Start = float | str | datetime | timedelta | None


class Reading(NamedTuple):
    data: Data | dict[str, Data]
    notes: list[Note]
    dates: Callable[[str], list[str]] = lambda unit: []  # as written, if they are. "" is no panel


class Request(NamedTuple):
    """The arguments of `read_data`."""

    path: Source
    columns: Columns = None
    time_column: Columns = None
    unit_column: Column | None = None
    covariate_columns: Columns = None
    covariates: "Source | None" = None
    events: "Source | None" = None
    t0: Start = None
    interpolation: Interpolation | None = None
    layout: str | None = None
    sheet: str | None = None
    measured: tuple[str, ...] = ()  # a model's columns: the default, if the table has them all


def place_of(request: Request, unit: str) -> str:
    return title_of("path", request.path) + (unit and f": unit {unit!r}")


def one_column(argument: str, given: Columns) -> str | None:
    name, *others = column_names(argument, given) or [None]  # type: ignore[list-item]
    if others:
        raise ValueError(f"for dose records, {argument} takes one column; DVID parts observations")
    return name


def column_name(argument: str, given: object) -> str | None:
    if isinstance(given, bool) or not isinstance(given, str | int | None):
        raise TypeError(f"{argument} takes a column's name or position, not {given!r}")
    return None if given is None else str(given)


def column_names(argument: str, given: Columns) -> list[str]:
    several = [given] if isinstance(given, str | int | None) else given
    return [name for each in several if (name := column_name(argument, each)) is not None]
