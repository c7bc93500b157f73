"""A table of dose records as a panel."""

from collections.abc import Mapping

import numpy as np

from ..._support.checks import within
from ..data import start_time
from . import side_tables
from .doses import Form, unit_data
from .nonmem import DoseTable
from .notes import Note, doubt
from .observations import Unit
from .request import Reading, Request, column_names, one_column, place_of
from .side_tables import read_side_files
from .sources import opened


def read_doses(request: Request) -> Reading:
    if request.events is not None:
        raise ValueError("dose records hold their own events, so do not give events as well")
    names = [
        one_column(field, getattr(request, field))
        for field in ("unit_column", "time_column", "columns")
    ]
    notes: list[Note] = []
    with opened("path", request.path, [names[1] or "TIME", names[2] or "DV"], notes) as table:
        doses = DoseTable(table, *names)
        records, rates = doses.records, doses.rates()
        units = {name: rows for name, rows in doses.units.items() if records.column[rows].any()}
        if not units:
            raise ValueError("no row is an observation")
        if idle := [name for name in doses.units if name not in units]:
            text = f"left out {len(idle)} unit(s) with no observation, such as {idle[0]!r}"
            table.notes.append(doubt(text))
        cells = doses.covariates(
            column_names("covariate_columns", request.covariate_columns), units
        )
        needs = doses.needs(cells)
    others: dict[str, side_tables.Covariates] = {name: {} for name in units}
    keys = side_tables.Keys(names[1] or "TIME", names[0] or "ID", "")
    timed = {name: Unit(rows, records.times[rows], None) for name, rows in units.items()}
    read_side_files(request.covariates, None, keys, timed, others, notes)
    extra = list(next(iter(others.values())))
    for name in {*extra} & {*cells, *rates}:
        raise ValueError(f"covariate {name} is also a column of the data file")
    given = request.interpolation or "previous"
    kinds: dict[str, str] = dict.fromkeys(
        [*cells, *extra], "previous" if isinstance(given, Mapping) else given
    )
    for name, kind in given.items() if isinstance(given, Mapping) else ():
        kinds[name.upper() if name.upper() in cells else name] = kind
    varying = frozenset(
        name
        for name, own in cells.items()
        if any(np.nanmin(own[rows]) < np.nanmax(own[rows]) for rows in units.values())
    )
    repeated = varying if records.item("ADDL").any() else frozenset()
    kinds |= dict.fromkeys(rates, "previous")
    form = Form(len(doses.labels), doses.labels, rates, varying, repeated, kinds, needs)
    t0, panel = None if request.t0 is None else start_time(request.t0, None, None), {}
    for name, rows in units.items():
        with within(place_of(request, name)):
            own = {key: values[rows] for key, values in cells.items()}
            panel[name] = unit_data(records.at(rows), own, others[name], form, t0)
    return Reading(panel, notes, {})
