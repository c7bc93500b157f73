"""A table of dose records as a panel."""

from collections.abc import Mapping
from itertools import compress

import numpy as np

from ..data import start_time
from .doses import Form, dosed_panel
from .groups import Groups
from .nonmem import DoseTable
from .notes import Note, doubt
from .observations import Clocks
from .panel import Covariates
from .request import Reading, Request, column_names, one_column
from .side_tables import Keys, read_side_files
from .sources import opened


def read_doses(request: Request) -> Reading:
    if request.events is not None:
        raise ValueError("dose records hold their own events, so do not give events as well")
    names = [
        one_column(field, getattr(request, field))
        for field in ("unit_column", "time_column", "columns")
    ]
    notes: list[Note] = []
    wanted, unit_names = [names[1] or "TIME", names[2] or "DV"], [names[0] or "ID"]
    with opened("path", request.path, wanted, notes, unit_names, sheet=request.sheet) as table:
        doses = DoseTable(table, *names)
        records, rates, groups = doses.records, doses.rates(), doses.groups
        is_kept = groups.reduced(np.logical_or, groups.arranged(records.column > 0))
        if not is_kept.any():
            raise ValueError("no row is an observation")
        for unit in np.flatnonzero(~is_kept)[:1]:
            text = f"left out {np.sum(~is_kept)} unit(s) with no observation, such as "
            table.notes.append(doubt(text + repr(groups.names[unit])))
        asked = column_names("covariate_columns", request.covariate_columns)
        records = records._replace(covariates=doses.covariates(asked, is_kept))
        needs, labels = doses.needs(records.covariates), doses.labels
    del doses, table
    if not (groups.is_contiguous and is_kept.all()):
        records = records.at(groups.order[groups.spread(is_kept)])
        records = records._replace(units=(np.cumsum(is_kept) - 1)[records.units])
        groups = Groups(list(compress(groups.names, is_kept)), records.units)
    cells, others = records.covariates, [Covariates() for _ in groups.names]
    keys = Keys(wanted[0], names[0] or "ID", "")
    read_side_files(request.covariates, None, keys, Clocks(groups), others, notes)
    extra = list(others[0])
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
        if (groups.reduced(np.fmin, own) < groups.reduced(np.fmax, own)).any()
    )
    repeated = varying if records.items["ADDL"].any() else frozenset()
    kinds |= dict.fromkeys(rates, "previous")
    form = Form(labels, rates, varying, repeated, kinds, needs)
    t0 = None if request.t0 is None else start_time(request.t0, None, None)
    return Reading(dosed_panel(request, records, groups.names, others, form, t0), notes)
