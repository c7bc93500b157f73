"""One unit's data, checked against a model and put in the form that the filters use."""

import copy
import math
import re
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._model.arguments import OCCASION
from .._model.diffusion import Diffusion
from .._model.errors import ModelError
from .._support.checks import finite_number, real_array
from .clock import MOST_TICKS, tick, to_dates
from .data import (
    Data,
    Observed,
    Panel,
    checked_gaps,
    checked_observations,
    column_names,
    forgotten_start,
    is_among,
    unused_times,
)
from .dosing import as_records, dose_times, for_model, is_scheduled, written_out
from .matching import matched
from .occasions import occasion_starts, with_occasions
from .tables import NO_EVENTS, ONE_INSTANT, Covariate, Events, Need
from .timetable import MAX_LEVEL, Timetable, regular_timetable, snapped, timetable

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["MAX_LEVEL", "Series", "as_panel", "as_series", "shown_times", "time_columns"]

_MOST_SHARED_TIMES = 1000  # longer timetables would hold on to much memory


class Series(NamedTuple):
    values: np.ndarray  # (n, m); NaN is missing
    is_scalar: bool  # y had one dimension
    timetable: Timetable
    doubts: tuple[str, ...] = ()
    constants: Mapping[str, float] = {}  # the covariates that do not vary
    covariates: Mapping[str, Covariate] = {}
    is_stepwise: bool | frozenset[str] = False  # of every covariate; or the names of those that are
    events: Events = NO_EVENTS
    origin: datetime | None = None  # the date of time 0
    columns: tuple[str, ...] = ()
    targets: np.ndarray | None = None  # where bridges end; `_problem.observed` fills it in
    needs: tuple[Need, ...] = ()
    measured: tuple[str, ...] = ()  # a measure's own name for each column
    spans: Mapping[str, tuple[float, float]] = {}  # of the covariates that do not cover the data

    @property
    def times(self) -> np.ndarray:
        return self.timetable.times

    @property
    def stamps(self) -> np.ndarray:
        """Where each observation reads its covariates: at its time, or a few ticks before."""
        return self.timetable.stamps

    @property
    def gaps(self) -> np.ndarray:
        return self.timetable.gaps

    @property
    def intervals(self) -> np.ndarray:
        return self.timetable.intervals

    @property
    def labels(self) -> tuple[str, ...]:
        """The names that outputs give to the observed columns."""
        width = self.values.shape[1]
        return self.columns or (("y",) if width == 1 else tuple(f"y{k + 1}" for k in range(width)))

    def holds(self, name: str) -> bool:
        return is_among(name, self.is_stepwise)

    def clock(self, times: np.ndarray) -> np.ndarray:
        """A row for each time: the time itself, then each covariate that varies."""
        columns = [times]
        for name, (knots, values) in self.covariates.items():
            if self.holds(name):
                columns.append(values[np.maximum(np.searchsorted(knots, times, "right") - 1, 0)])
            else:
                columns.append(np.interp(times, knots, values))
        return np.column_stack(columns)

    def context(self, time: float) -> dict[str, float]:
        """What is on `p` at this time, besides the parameters."""
        varying = self.clock(np.array([time]))[0, 1:].tolist() if self.covariates else []
        return {"t": time, **self.constants, **dict(zip(self.covariates, varying, strict=True))}


def time_columns(series: Series, times: np.ndarray) -> dict[str, "np.ndarray | pd.DatetimeIndex"]:
    return {"time": times} | (
        {} if series.origin is None else {"date": to_dates(times, series.origin)}
    )


def shown_times(series: Series, times: np.ndarray) -> np.ndarray:
    return (
        times
        if series.origin is None
        else to_dates(times, series.origin).tz_localize(None).to_numpy()
    )


def as_series(
    model: Diffusion,
    y: Observed,
    times: ArrayLike | None = None,
    t0: float | None = None,
    first: int = 1,
    is_design: bool = False,
) -> Series:
    """Check the data. Messages number the observations from `first`.

    `is_design`, only their times, covariates and events matter.
    """
    if not isinstance(model, Diffusion):
        if isinstance(getattr(model, "model", None), Diffusion):
            raise TypeError("model must be a Diffusion here; for a fit, pass fit.model")
        raise TypeError(f"model must be a Diffusion, such as models.ou(), not {model!r:.80}")
    series = _as_given(model, y, times, t0, first)
    if model.occasion_effects:
        occasion_starts(series)  # which refuses data that have none
    return matched(model, series, is_design)


def _as_given(
    model: Diffusion, y: Observed, times: ArrayLike | None, t0: float | None, first: int
) -> Series:
    if isinstance(y, Data):
        if times is not None or t0 not in (None, y.t0):
            raise ValueError("a Data has its own times and t0, so give those to Data, not here")
        if y.times is not None and not (
            y._covariates or len(y._events.times) or y._needs or y._doses
        ):
            return _without_tables(model, y, y.times)
        series = with_tables(model, y.y, y.times, y.t0, y, stamps=y._stamps)
        own = (each for each in y._doubts if model.doses is None or ONE_INSTANT not in each)
        return series._replace(doubts=(*own, *series.doubts, *_idle_events(series)))
    values = checked_observations(y, first)
    rows, start = values.reshape(len(values), -1), 0.0 if t0 is None else finite_number("t0", t0)
    columns = column_names(y) if model.measure or model._reset_columns else ()
    if times is None:
        schedule = regular_timetable(start, model.interval, len(rows), first > 1)
        return Series(
            rows, values.ndim == 1, schedule, tuple(unused_times(y, False)), columns=columns
        )
    times = real_array("times", times)
    gaps, nothing = checked_gaps(times, start, len(rows), first), np.zeros(0)
    schedule = timetable(start, times, gaps, model.interval, nothing, nothing, first)
    doubts = unused_times(y, True) + (forgotten_start(times) if t0 is None else [])
    return Series(rows, values.ndim == 1, schedule, tuple(doubts), columns=columns)


def _idle_events(series: Series) -> list[str]:
    times = series.events.times
    if not len(times) or times[0] <= series.times[-1]:
        return []
    return [
        f"no event has any effect: the first is at {times[0]:.6g}, after the last observation, "
        f"at {series.times[-1]:.6g}; check that both are in one unit of time"
    ]


@lru_cache(maxsize=1024)
def _shared_timetable(t0: float, interval: float, times: bytes, count: int) -> Timetable:
    own, nothing = np.frombuffer(times).copy(), np.zeros(0)
    return timetable(t0, own, checked_gaps(own, t0, count), interval, nothing, nothing, 1)


def _without_tables(model: Diffusion, data: Data, times: np.ndarray) -> Series:
    """The units of a large panel mostly share their times, and so can share a timetable."""
    count, key = len(data.y), np.asarray(times, float).tobytes()
    share = _shared_timetable if count <= _MOST_SHARED_TIMES else _shared_timetable.__wrapped__
    return Series(
        np.ascontiguousarray(data.y.reshape(count, -1)),
        data.y.ndim == 1,
        share(data.t0, model.interval, key, count),
        tuple(data._doubts),
        is_stepwise=data._is_stepwise,
        origin=data._origin,
        columns=data._columns,
    )


def with_tables(
    model: Diffusion,
    values: np.ndarray,
    times: np.ndarray | None,
    t0: float,
    tables: Data,
    first: int = 1,
    stamps: np.ndarray | None = None,
) -> Series:
    """Observations under the covariates and events of `tables`.

    If `first` is past 1 they continue earlier ones, and events before `t0` have taken place.
    """
    if times is None:
        regular = regular_timetable(t0, model.interval, len(values), first > 1)
        times, gaps = regular.times, regular.gaps
    else:
        gaps = checked_gaps(times, t0, len(values), first)
    anchors, is_stamped = np.append(t0, times), tables._stamps is not None
    stamps = times if is_stamped and stamps is None else stamps
    tables = _for_the_model(model, tables, anchors)

    def aligned(own: np.ndarray) -> np.ndarray:
        return own if is_stamped else snapped(own, anchors)

    events = tables._events._replace(times=aligned(tables._events.times))
    if first == 1 and (events.times < t0 - is_stamped * MOST_TICKS * tick(anchors[0])).any():
        raise ValueError(
            f"there is an event at {events.times[0]:.15g}, before the start t0 = {t0:.15g}; "
            "set t0 earlier, or drop the event"
        )
    constants, covariates, spans, jumps = {}, {}, {}, [np.zeros(0)]
    for name, covariate in tables._covariates.items():
        if not isinstance(covariate, Covariate):
            constants[name] = covariate
            continue
        knots, holds = aligned(covariate.times), is_among(name, tables._is_stepwise)
        covariates[name] = Covariate(knots, covariate.values)
        # A stepwise covariate holds its last value, so only its start can fall short.
        if knots[0] > t0 or (knots[-1] < times[-1] and not holds):
            spans[name] = span = float(knots[0]), math.inf if holds else float(knots[-1])
            if model.measure is None:
                raise lack_of_cover(name, span, t0, times[-1])
            whole = np.unique([t0, *knots, times[-1]])
            covariates[name] = Covariate(whole, np.interp(whole, knots, covariate.values))
        if holds:
            jumps.append(knots[1:][np.diff(covariate.values) != 0])
    series = Series(
        values=np.ascontiguousarray(values.reshape(len(values), -1)),
        is_scalar=values.ndim == 1,
        timetable=timetable(
            t0, times, gaps, model.interval, events.times, np.hstack(jumps), first, stamps
        ),
        constants=constants,
        covariates=covariates,
        is_stepwise=tables._is_stepwise,
        events=events,
        origin=tables._origin,
        columns=tables._columns,
        needs=tables._needs,
        spans=spans,
        doubts=tuple(tables._doubts),
    )
    return with_occasions(series) if model.occasion_effects else series


def _for_the_model(model: Diffusion, data: Data, anchors: np.ndarray) -> Data:
    """With its doses as this model takes them, and with only the doubts that this raises."""
    data, doses = copy.copy(data), data._doses
    held = {name for name in data._covariates if is_among(name, data._is_stepwise)}
    data._doubts = []
    if model.doses is not None:
        rates = [
            name
            for name in data._covariates
            if data._stamps is not None and re.fullmatch(r"RATE(_\d+)?", name)
        ]
        if doses is None and any(np.any(data._covariates[name][1]) for name in rates):  # type: ignore[index]
            raise ValueError(
                "these dose records were read by an earlier release, which kept their infusions "
                "only for on_event; read them again"
            )
        doses = doses or written_out(as_records(data._events), anchors)
        data._covariates = {
            name: own for name, own in data._covariates.items() if name not in rates
        }
        data._needs = tuple(need for need in data._needs if need[1])
    if doses is not None:
        data._events, inflows, data._doubts = for_model(model, doses, anchors)
        data._covariates, held = data._covariates | inflows, held | set(inflows)
    _check_names(model, data)
    if model.doses is not None or model.occasion_effects:
        held = (held | {OCCASION} if model.occasion_effects else held) & set(data._covariates)
        data._is_stepwise = frozenset(held) if 0 < len(held) < len(data._covariates) else bool(held)
    return data


def _check_names(model: Diffusion, data: Data) -> None:
    events = data._events
    times = dose_times(events) if is_scheduled(events) else events.times
    if len(times) and model.on_event is None and model.doses is None:
        raise ValueError(
            "the data have events, but the model has no on_event or doses to say what they do; "
            'give it one, such as doses="gut" or on_event=lambda x, p: x + p.dose'
        )
    effects = {name for names in model._effect_names for name in names}
    for kind, names in (("a covariate", data._covariates), ("an event value", data._events.names)):
        for name in names:
            if name in model.params or name == "t" or name in effects:
                other = (
                    "a parameter"
                    if name in model.params
                    else "an effect"
                    if name in effects
                    else "the time"
                )
                raise ValueError(f"{name!r} names both {kind} and {other}; rename one")


def lack_of_cover(name: str, span: tuple[float, float], start: float, end: float) -> ValueError:
    return ValueError(
        f"covariate {name} does not cover the data: it runs from {span[0]:.15g} to "
        f"{span[1]:.15g}, and is needed from {start:.15g} to {end:.15g}"
    )


def as_panel(
    model: Diffusion,
    data: "Observed | Panel",
    times: ArrayLike | None = None,
    t0: float | None = None,
    is_design: bool = False,
) -> dict[str, Series]:
    """Each unit by its name. Data that are no panel are one unit, with an empty name."""
    if not isinstance(data, Mapping):
        return {"": as_series(model, data, times, t0, 1, is_design)}
    if not data:
        raise ValueError("the panel is empty: it has no units")
    panel = {}
    for name, unit in data.items():
        try:
            panel[f"unit {name!r}"] = as_series(model, unit, times, t0, 1, is_design)
        except ValueError as error:
            kind = ModelError if isinstance(error, ModelError) else ValueError
            raise kind(f"unit {name!r}: {error}") from None
    if model.occasion_effects:  # so that all have as many components
        count = max(len(occasion_starts(each)) for each in panel.values())
        panel = {label: with_occasions(each, count) for label, each in panel.items()}
    return panel
