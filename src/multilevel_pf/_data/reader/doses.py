"""One unit's dose records as a `Data`: its covariates, and the order of records at one time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._model.doses import ITEMS
from ..clock import MOST_TICKS, tick
from ..data import Data
from ..dosing import boluses, running_rate, written_out
from ..tables import Covariate, Events, Need


class Records(NamedTuple):
    """An item of each row. Whatever a row does not have is 0."""

    times: np.ndarray
    column: np.ndarray  # of y, from 1
    value: np.ndarray
    items: np.ndarray  # the `ITEMS` of a dose or a reset
    restarts: (
        np.ndarray
    )  # the time of a reset that precedes the row and has none of its own, or NaN

    def at(self, rows: np.ndarray) -> "Records":
        return Records(*(each[rows] for each in self))

    def item(self, name: str) -> np.ndarray:
        return self.items[:, ITEMS.index(name)]

    @property
    def is_dose(self) -> np.ndarray:
        return np.isin(self.item("EVID"), (1, 4))

    @property
    def is_bolus(self) -> np.ndarray:
        return self.is_dose & (self.item("RATE") == 0) & (self.item("DUR") == 0)


class Form(NamedTuple):
    """What all units share, so that they share their compiled code too."""

    width: int
    labels: tuple[str, ...]
    rates: dict[str, int]  # each name's compartment, or 0 for all
    varying: frozenset[str]  # the covariates that change within some unit
    repeated: frozenset[str]  # those that a dose's repeats keep
    interpolation: dict[str, str]
    needs: tuple[Need, ...]


def _stamps(own: Records, covariates: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each record's time, less a tick for every later one at that time which must be told apart.

    Otherwise, an observation would precede a dose at its time, and a covariate have one value.
    """
    is_tied = np.diff(own.times) == 0
    if not is_tied.any():
        return own.times
    is_instant = own.is_bolus | (own.item("EVID") >= 3) | (own.item("SS") > 0)
    differs = (own.column[1:] > 0) & (np.cumsum(is_instant)[:-1] > 0)
    for values in covariates.values():
        differs |= np.diff(values) != 0
    count = np.append(0, np.cumsum(is_tied & differs))
    ticks = count[np.searchsorted(own.times, own.times, "right") - 1] - count
    if ticks.max() >= MOST_TICKS:
        raise ValueError(f"over {MOST_TICKS} records share the time {own.times[ticks.argmax()]:g}")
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


def _held(values: np.ndarray) -> np.ndarray:
    is_known = ~np.isnan(values)
    places = np.where(is_known, np.arange(len(values)), np.argmax(is_known))
    return values[np.maximum.accumulate(places)]


def unit_data(
    own: Records,
    columns: Mapping[str, np.ndarray],
    others: Mapping[str, float | Covariate],
    form: Form,
    t0: float | None,
) -> Data:
    """`columns` hold covariates, with NaN for a blank. `others` are from another table."""
    if len(later := np.flatnonzero(~np.isnan(own.restarts))):
        order = np.insert(np.arange(len(own.times)), later, later)
        own, columns = own.at(order), {name: values[order] for name, values in columns.items()}
        added = later + np.arange(len(later))
        own.times[added], own.column[added], own.items[added] = own.restarts[added], 0, 0.0
        own.item("EVID")[added] = 3
    if t0 is None and own.item("EVID")[0] >= 3:  # a reset in the first row is the start
        t0, own = float(own.times[0]), own._replace(items=own.items.copy())
        own.item("EVID")[0] = own.item("EVID")[0] == 4
    start = min(0.0, float(own.times[0])) if t0 is None else t0
    held = {name: _held(values) for name, values in columns.items() if name in form.varying}
    stamps, seen = _stamps(own, held), np.flatnonzero(own.column)
    covariates: dict[str, float | Covariate] = {
        name: _covariate(stamps, values, start, form.interpolation[name])
        if name in form.varying
        else float(np.nanmax(values))
        for name, values in columns.items()
    }
    rows, kept = np.flatnonzero(own.item("EVID")), sorted(form.repeated)
    table = np.column_stack([own.items, *(held[name] for name in kept)])
    records = Events(stamps[rows], (*ITEMS, *kept), table[rows])
    anchors = np.append(own.times[0], own.times)
    doses = written_out(records, anchors)
    covariates |= {
        name: running_rate(doses, cmt, anchors, start) for name, cmt in form.rates.items()
    }
    y = np.full((len(seen), form.width), np.nan)
    y[np.arange(len(seen)), own.column[seen] - 1] = own.value[seen]
    held_already = {name: "previous" for name in covariates if form.interpolation[name] == "next"}
    data = Data(
        y[:, 0] if form.width == 1 else y,
        times=own.times[seen],
        # A dose at time 0 shows that the start is meant.
        t0=start if start or len(rows) and own.times[rows[0]] < own.times[seen[0]] / 2 else t0,
        covariates=covariates | dict(others),
        interpolation=form.interpolation | held_already,
    )
    data._stamps, data._needs, data._columns = stamps[seen], form.needs, form.labels
    data._events, data._doses = boluses(doses), doses
    return data
