"""One unit's dose records as a `Data`: repeats, infusions, and the order of records at one time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..clock import MOST_TICKS, tick
from ..data import Data
from ..tables import Covariate, Events, Need
from ..timetable import snapped


class Records(NamedTuple):
    """An item of each row. Whatever a row does not have is 0."""

    times: np.ndarray
    column: np.ndarray  # of y, from 1
    value: np.ndarray
    is_dose: np.ndarray
    amount: np.ndarray
    compartment: np.ndarray
    rate: np.ndarray
    additional: np.ndarray
    interval: np.ndarray

    def at(self, rows: np.ndarray) -> "Records":
        return Records(*(item[rows] for item in self))

    @property
    def is_bolus(self) -> np.ndarray:
        return self.is_dose & (self.rate == 0)


class Form(NamedTuple):
    """What all units share, so that they share their compiled code too."""

    width: int
    labels: tuple[str, ...]
    rates: dict[str, int]  # each name's compartment, or 0 for all
    varying: frozenset[str]  # the covariates that change within some unit
    interpolation: dict[str, str]
    needs: tuple[Need, ...]


def _stamps(own: Records, covariates: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each record's time, less a tick for every later one at that time which must be told apart.

    Otherwise, an observation would precede a dose at its time, and a covariate have one value.
    """
    is_tied = np.diff(own.times) == 0
    if not is_tied.any():
        return own.times
    doses_so_far = np.cumsum(own.is_bolus)
    differs = (own.column[1:] > 0) & (doses_so_far[:-1] > 0)
    for values in covariates.values():
        differs |= np.diff(values) != 0
    count = np.append(0, np.cumsum(is_tied & differs))
    ticks = count[np.searchsorted(own.times, own.times, "right") - 1] - count
    if ticks.max() >= MOST_TICKS:
        raise ValueError(f"over {MOST_TICKS} records share the time {own.times[ticks.argmax()]:g}")
    return own.times - ticks * tick(own.times)


def _aligned(times: np.ndarray, own: Records) -> np.ndarray:
    """Three doses 0.1 apart end at the 0.3 of a later record."""
    return snapped(times, np.append(own.times[0], own.times))


def _repeated(own: Records, rows: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The time of each dose and its row. An additional dose follows all records at its time."""
    counts = own.additional[rows].astype(int)
    sources = np.repeat(rows, counts)
    numbers = 1 + np.arange(len(sources)) - np.repeat(np.cumsum(counts) - counts, counts)
    later = _aligned(own.times[sources] + numbers * own.interval[sources], own)
    times, sources = np.append(starts[rows], later), np.append(rows, sources)
    order = np.argsort(times, kind="stable")
    return times[order], sources[order]


def _running_rate(own: Records, compartment: int, t0: float) -> Covariate:
    is_its_own = (own.rate > 0) & ((own.compartment == compartment) | (not compartment))
    starts, rows = _repeated(own, np.flatnonzero(is_its_own), own.times)
    ends = _aligned(starts + own.amount[rows] / own.rate[rows], own)
    knots, places = np.unique(np.concatenate([starts, ends, [t0]]), return_inverse=True)

    def running(sizes: np.ndarray) -> np.ndarray:
        return np.cumsum(np.bincount(places, np.concatenate([sizes, -sizes, [0]]), len(knots)))

    # Rounding in the sum must not leave a trickle.
    return Covariate(knots, np.where(running(np.ones(len(rows))), running(own.rate[rows]), 0.0))


def _covariate(stamps: np.ndarray, values: np.ndarray, t0: float, holds: bool) -> Covariate:
    """Its first and last values reach to the start and the end."""
    known = np.flatnonzero(~np.isnan(values))
    knots = np.concatenate([[min(t0, stamps[0])], stamps[known], stamps[-1:]])
    values = values[np.concatenate([known[:1], known, known[-1:]])]
    is_kept = np.append(np.diff(knots) > 0, True)
    knots, values = knots[is_kept], values[is_kept]
    is_kept = np.append(True, np.diff(values) != 0) | (not holds)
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
    start = min(0.0, float(own.times[0])) if t0 is None else t0
    held = {name: _held(values) for name, values in columns.items() if name in form.varying}
    stamps, seen = _stamps(own, held), np.flatnonzero(own.column)
    covariates: dict[str, float | Covariate] = {}
    for name, values in columns.items():
        holds = form.interpolation[name] == "previous"
        is_constant = name not in form.varying
        covariates[name] = (
            float(np.nanmax(values)) if is_constant else _covariate(stamps, values, start, holds)
        )
    covariates |= {name: _running_rate(own, cmt, start) for name, cmt in form.rates.items()}
    y = np.full((len(seen), form.width), np.nan)
    y[np.arange(len(seen)), own.column[seen] - 1] = own.value[seen]
    times, rows = _repeated(own, np.flatnonzero(own.is_bolus), stamps)
    values = np.column_stack([own.amount[rows], own.compartment[rows]])
    data = Data(
        y[:, 0] if form.width == 1 else y,
        times=own.times[seen],
        t0=t0 if start == 0 else start,
        covariates=covariates | dict(others),
        interpolation=form.interpolation,
        events=Events(times, ("AMT", "CMT"), values),
    )
    data._stamps, data._needs, data._columns = stamps[seen], form.needs, form.labels
    return data
