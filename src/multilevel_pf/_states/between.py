"""Times between the observations, as further rows at which nothing is observed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.data import Data
from .._data.matching import with_resets
from .._data.series import Series, with_tables
from .._data.timetable import Timetable, snapped
from .._model.diffusion import Diffusion

_SMOOTH_LINE, _WIDE_GAP = 240, 1 / 60  # points across a picture; a share of its width
_INSTANT = 1e-6  # as a share of that width


class Rows(NamedTuple):
    series: Series
    wanted: np.ndarray  # the row of each time that was asked for
    original: np.ndarray  # the row of each observation
    level: int | None

    def ends(self, lag: int | None) -> np.ndarray | None:
        """For each row, the last whose data it may use. None if every row may use all."""
        rows, original = np.arange(len(self.series.times)), self.original
        if lag is None:
            return None
        last = np.searchsorted(original, rows, "right") - 1 + min(lag, len(rows))
        ends = np.maximum(np.append(0, original)[np.minimum(last + 1, len(original))], rows)
        return None if ends[0] == rows[-1] else ends


def own_rows(series: Series, level: int | None) -> Rows:
    rows = np.arange(len(series.times))
    return Rows(series, rows, rows, level)


def with_unobserved_rows(
    model: Diffusion, tables: Data, series: Series, places: np.ndarray | int, times: np.ndarray
) -> Series:
    """With a row of NaN for each of `times`, before the rows at `places`.

    A row after all the data stands for a future value of every column.
    """
    places = np.broadcast_to(places, len(times))
    values = np.insert(series.values, places, np.nan, axis=0)
    whole = with_tables(
        model,
        values[:, 0] if series.is_scalar else values,
        np.insert(series.times, places, times),
        series.timetable.t0,
        tables,
        stamps=None if tables._stamps is None else np.insert(tables._stamps, places, times),
    )._replace(columns=series.columns, measured=series.measured)
    if not model._reset_columns:
        return whole
    is_ahead = np.insert(np.zeros(len(series.times), bool), places, places == len(series.times))
    return with_resets(model, whole, ~np.isnan(values) | is_ahead[:, None])


def _steps_at(table: Timetable, times: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
    """The start of the leg that holds each time, and the length of its Euler steps."""
    legs = np.clip(np.searchsorted(table.edges, times) - 1, 0, len(table.lengths) - 1)
    counts = np.maximum(np.diff(table.intervals_before)[legs] << level, 1)
    return table.edges[legs], np.where(table.lengths[legs] > 0, table.lengths[legs] / counts, 1.0)


def rows_at(
    model: Diffusion, data: Data, series: Series, times: np.ndarray, level: int | None
) -> Rows:
    """A new row does not zero the accumulators.

    Nor does it change an Euler chain, which would become another model with shorter steps. A time
    within one of its steps gets the state at that step's end, and the steps are counted at level 0.
    """
    table = series.timetable
    if level is not None:
        starts, steps = _steps_at(table, times, level)
        ends = starts + np.ceil((times - starts) / steps - 1e-9) * steps
        times = np.clip(snapped(ends, table.edges), table.t0, series.times[-1])
    times = snapped(times, np.append(table.t0, series.times))
    extra = np.setdiff1d(times, series.times)
    places = np.searchsorted(series.times, extra)
    whole = with_unobserved_rows(model, data, series, places, extra)
    is_original, new = np.insert(np.ones(len(series.times), bool), places, False), whole.timetable
    resets = new.resets.copy()
    resets[new.first_leg[1:-1]] *= is_original[:-1]
    new = replace(new, resets=resets)
    if level is not None:
        steps = _steps_at(table, (new.edges[:-1] + new.edges[1:]) / 2, level)[1]
        counts = np.maximum(np.rint(new.lengths / steps), new.lengths > 0)
        new, level = new.with_counts(counts.astype(np.int64)), 0
    whole = whole._replace(timetable=new, doubts=series.doubts)
    return Rows(whole, np.searchsorted(whole.times, times), np.flatnonzero(is_original), level)


def times_to_draw(series: Series) -> np.ndarray:
    """Besides the observations' own: both sides of each event, and points in each wide gap."""
    table, events = series.timetable, series.events.times
    has_inputs = len(table.lengths) > len(series.times)
    knots = np.unique(np.clip(table.edges if has_inputs else series.times, table.t0, None))
    if not (width := knots[-1] - knots[0]):
        return np.zeros(0)
    grid = np.linspace(knots[0], knots[-1], _SMOOTH_LINE)[1:-1]
    grid = grid[np.diff(knots)[np.searchsorted(knots, grid) - 1] > _WIDE_GAP * width]
    after = events + _INSTANT * width
    own = np.concatenate([knots, grid, after[after < knots[-1]]])
    return np.setdiff1d(snapped(own, np.append(table.t0, series.times)), series.times)
