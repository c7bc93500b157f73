"""Dose records as each unit's `Data`: its covariates, and the order of records at one time."""

from collections.abc import Iterator, Mapping
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np

from ..._model.doses import ITEMS
from ..._support.checks import within
from ..clock import MOST_TICKS, tick
from ..data import Data
from ..dosing import boluses, running_rate, written_out
from ..tables import Covariate, Events, Need
from .groups import Groups
from .panel import Covariates, Parts, panel_of
from .request import Request, place_of


class Records(NamedTuple):
    """An item of each row. Whatever a row does not have is 0."""

    units: np.ndarray  # each one's place among the units
    times: np.ndarray
    column: np.ndarray  # of y, from 1
    value: np.ndarray
    restarts: np.ndarray  # the time of a reset that precedes the row and has no row itself, or NaN
    items: dict[str, np.ndarray]  # the `ITEMS` of a dose or a reset
    covariates: dict[str, np.ndarray]  # with NaN for a blank

    def at(self, rows: np.ndarray) -> "Records":
        tables = ({name: own[rows] for name, own in each.items()} for each in self[5:])
        return Records(*(each[rows] for each in self[:5]), *tables)  # type: ignore[arg-type]

    @property
    def is_dose(self) -> np.ndarray:
        return (self.items["EVID"] == 1) | (self.items["EVID"] == 4)

    @property
    def is_bolus(self) -> np.ndarray:
        return self.is_dose & (self.items["RATE"] == 0) & (self.items["DUR"] == 0)


class Form(NamedTuple):
    """What all units share, so that they share their compiled code too."""

    labels: tuple[str, ...]
    rates: dict[str, int]  # each name's compartment, or 0 for all
    varying: frozenset[str]  # the covariates that change within some unit
    repeated: frozenset[str]  # those that a dose's repeats keep
    interpolation: dict[str, str]
    needs: tuple[Need, ...]


def _stamps(own: Records, groups: Groups, held: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each record's time, less a tick for every later one at that time which must be told apart.

    Otherwise, an observation would precede a dose at its time, and a covariate have one value.
    """
    is_tied = (np.diff(own.times) == 0) & (np.diff(own.units) == 0)
    if not is_tied.any():
        return own.times
    is_instant = own.is_bolus | (own.items["EVID"] >= 3) | (own.items["SS"] > 0)
    before = np.cumsum(is_instant) - is_instant
    differs = ((own.column > 0) & (before > groups.spread(before[groups.firsts])))[1:]
    for values in held.values():
        differs |= np.diff(values) != 0
    count = np.append(0, np.cumsum(is_tied & differs))
    lasts = np.flatnonzero(np.append(~is_tied, True))
    ticks = np.repeat(count[lasts], np.diff(lasts, prepend=-1)) - count
    if ticks.max() >= MOST_TICKS:
        name, time = groups.names[own.units[ticks.argmax()]], own.times[ticks.argmax()]
        raise ValueError(f"unit {name!r}: over {MOST_TICKS} records share the time {time:g}")
    return own.times - ticks * tick(own.times)


def _covariate(stamps: np.ndarray, values: np.ndarray, t0: float, kind: str) -> Covariate:
    """Its first and last values reach to the start and the end."""
    known = np.flatnonzero(~np.isnan(values))
    if kind == "next":  # each value holds from just after the row before
        after = stamps[known[1:] - 1] + tick(stamps[known[1:] - 1])
        stamps = stamps.copy()
        stamps[known[1:]] = np.minimum(after, stamps[known[1:]])
    knots = np.concatenate([[min(t0, stamps[0])], stamps[known], stamps[-1:]])
    values = values[np.concatenate([known[:1], known, known[-1:]])]
    is_kept = np.append(np.diff(knots) > 0, True)
    knots, values = knots[is_kept], values[is_kept]
    is_kept = np.append(True, np.diff(values) != 0) | (kind == "linear")
    return Covariate(knots[is_kept], values[is_kept])


def _held(values: np.ndarray, groups: Groups) -> np.ndarray:
    """Each blank takes the unit's value before it, or else its first."""
    rows, is_blank = np.arange(len(values)), np.isnan(values)
    places = np.where(is_blank, 0, rows)
    places[groups.firsts] = groups.reduced(np.minimum, np.where(is_blank, len(rows), rows))
    return values[np.maximum.accumulate(places)]


def _with_rows_for_restarts(own: Records) -> Records:
    if not len(later := np.flatnonzero(~np.isnan(own.restarts))):
        return own
    own = own.at(np.insert(np.arange(len(own.times)), later, later))
    added = later + np.arange(len(later))
    own.times[added], own.column[added] = own.restarts[added], 0
    for name, values in own.items.items():
        values[added] = 3 * (name == "EVID")
    return own


def _by_unit(events: Events, units: np.ndarray, count: int) -> Iterator[Events]:
    times, names, values = events
    edges = np.searchsorted(units, np.arange(count + 1)).tolist()
    return (Events(times[a:b], names, values[a:b]) for a, b in pairwise(edges))


def dosed_panel(
    request: Request,
    own: Records,
    names: list[str],
    tables: list[Covariates],
    form: Form,
    t0: float | None,
) -> dict[str, Data]:
    """The records are unit after unit. `tables` has each one's covariates from another table."""
    own = _with_rows_for_restarts(own)
    groups, evid = Groups(names, own.units), own.items["EVID"]
    firsts, count = groups.firsts, len(names)
    is_reset = (evid[firsts] >= 3) & (t0 is None)  # a reset in the first row is the start
    evid[firsts[is_reset]] = evid[firsts[is_reset]] == 4
    starts = np.where(is_reset, own.times[firsts], np.minimum(own.times[firsts], 0.0))
    starts = starts if t0 is None else np.full(count, t0)
    held = {name: _held(own.covariates[name], groups) for name in sorted(form.varying)}
    with within(place_of(request, "")):
        stamps = _stamps(own, groups, held)
    seen, rows, kept = np.flatnonzero(own.column), np.flatnonzero(evid), sorted(form.repeated)
    columns = [*(own.items[name] for name in ITEMS), *(held[name] for name in kept)]
    records = Events(
        stamps[rows], (*ITEMS, *kept), np.column_stack([each[rows] for each in columns])
    )
    doses = list(_by_unit(records, own.units[rows], count))
    events = list(_by_unit(boluses(records), own.units[own.is_bolus], count))

    def anchors(unit: int) -> np.ndarray:
        return np.append(own.times[firsts[unit]], own.times[groups.slices[unit]])

    for unit in np.unique(own.units[own.items["ADDL"] > 0]).tolist():
        doses[unit] = written_out(doses[unit], anchors(unit))
        events[unit] = boluses(doses[unit])
    found: list[Covariates] = [{} for _ in names]
    for name, values in own.covariates.items():
        each = groups.reduced(np.fmax, values).tolist()
        if name in form.varying:
            kind, both = form.interpolation[name], zip(groups.slices, starts.tolist(), strict=True)
            each = [_covariate(stamps[part], values[part], start, kind) for part, start in both]
        for table, value in zip(found, each, strict=True):
            table[name] = value
    is_infused = groups.reduced(np.logical_or, own.is_dose & ~own.is_bolus)
    for name, compartment in form.rates.items():
        for unit, table in enumerate(found):
            table[name] = (
                running_rate(doses[unit], compartment, anchors(unit), starts[unit])
                if is_infused[unit]
                else Covariate(starts[unit : unit + 1], np.zeros(1))
            )
    observed, y = Groups(names, own.units[seen]), np.full((len(seen), len(form.labels)), np.nan)
    y[np.arange(len(seen)), own.column[seen] - 1] = own.value[seen]
    # A dose at time 0 shows that the start is meant.
    first_doses = groups.reduced(np.fmin, np.where(evid, own.times, np.inf))
    is_meant = is_reset | (starts != 0) | (first_doses < own.times[seen[observed.firsts]] / 2)
    given = np.where(is_meant, starts, np.array(t0)).tolist()
    held_already = {name: "previous" for name in found[0] if form.interpolation[name] == "next"}
    covariates = (table | others for table, others in zip(found, tables, strict=True))
    parts = Parts(
        observed,
        y if form.labels[1:] else y[:, 0],
        own.times[seen],
        given,
        covariates,
        repeat(None),
    )
    panel = panel_of(
        request, parts, form.interpolation | held_already, _needs=form.needs, _columns=form.labels
    )
    stamps = stamps[seen]
    for unit, (data, part) in enumerate(zip(panel.values(), observed.slices, strict=True)):
        data._stamps, data._events, data._doses = stamps[part], events[unit], doses[unit]
    return panel
