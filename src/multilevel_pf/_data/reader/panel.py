"""A `Data` for each unit of a table that has been checked as a whole."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._support.checks import within
from ..data import Data, Interpolation, is_late_start
from ..tables import NO_EVENTS, Covariate, Events
from .groups import Groups
from .request import Request, place_of

Covariates = dict[str, float | Covariate]


class Parts(NamedTuple):
    """`y` and `times` have the rows of all `groups` in turn. The lists have an item for each."""

    groups: Groups
    y: np.ndarray
    times: np.ndarray | None
    starts: Iterable[float | None]
    covariates: Iterable[Covariates]
    events: Iterable[Events | None]


def panel_of(
    request: Request, parts: Parts, interpolation: Interpolation, **shared: Any
) -> dict[str, Data]:
    """`shared` are further attributes of all.

    Making a `Data` checks its parts again, which would take most of the time for a large panel. So
    a unit is a copy of the first with its own parts, unless those might be refused or doubted.
    """
    groups, y, times = parts[:3]
    firsts = is_late = [0.0] * len(groups.names)
    if times is not None:
        longest = groups.reduced(np.maximum, groups.gaps(times))
        firsts = times[groups.firsts].tolist()
        is_late = is_late_start(times[groups.firsts], longest).tolist()
    kinds = interpolation.values() if isinstance(interpolation, Mapping) else [interpolation]
    panel, can_copy, like = {}, "next" not in kinds, dict[str, Any]()
    rows = zip(groups.names, groups.slices, firsts, is_late, *parts[3:], strict=False)
    for name, own, first, is_doubted, t0, covariates, events in rows:
        own_times = None if times is None else times[own]
        if like and (times is None or ((t0 or 0.0) <= first and not (is_doubted and t0 is None))):
            data = panel[name] = object.__new__(Data)
            data.__dict__ = like.copy()
            data.y, data.times, data.t0, data._doubts = y[own], own_times, t0 or 0.0, []
            data._covariates, data._events = covariates, events or NO_EVENTS
            continue
        with within(place_of(request, name)):
            data = panel[name] = Data(
                y[own],
                times=own_times,
                t0=t0,
                covariates=covariates,
                interpolation=interpolation,
                events=events,
            )
        vars(data).update(shared)
        like = vars(data) if can_copy else {}
    return panel
