"""What a picture of paths shows: which bands, at which times, and over which data."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._data.series import shown_times
from .._model.errors import ModelError
from .._plots.states import BAND_SHARES, Line, Track
from .._plots.style import spans_decades
from .observing import observations_of

if TYPE_CHECKING:
    from .results import Paths

_HORIZONS_SHOWN, _LEAST_SHOWN = 3, 30  # of the data before a forecast
_NEW_BY_MEASURE, _NEW_BY_OBSERVE = 3000, 400  # draws for a band. The second are slow
_SAME_CURVE = 0.05  # of its height


def _recent(paths: "Paths") -> slice:
    """The data to draw. A long past would squeeze a forecast's fan into a sliver."""
    past, times = paths._series.times, paths.times
    if times[0] < past[-1]:
        return slice(None)
    start = past[-1] - _HORIZONS_SHOWN * (times[-1] - past[-1])
    return slice(min(int(np.searchsorted(past, start)), max(len(past) - _LEAST_SHOWN, 0)), None)


def _beside_the_data(paths: "Paths") -> tuple[np.ndarray, np.ndarray]:
    """The observations within the paths' span, and the mean state at each."""
    series, means = paths._series, paths.mean.reshape(len(paths.times), -1)
    if np.array_equal(paths.times, series.times):
        return series.values, means
    is_inside = (series.times >= paths.times[0]) & (series.times <= paths.times[-1])
    own = [np.interp(series.times[is_inside], paths.times, mean) for mean in means.T]
    return series.values[is_inside], np.column_stack(own)


class Panel(NamedTuple):
    """A state, a column of the data, or the one over the other."""

    state: int | None
    column: int | None
    is_log: bool = False


def layout(units: Sequence["Paths"]) -> dict[str, Panel]:
    """By label. The measured columns come first, unless nothing says what was fitted to them."""
    first = units[0]
    data = np.vstack([each._series.values for each in units])
    if first._is_fitted:
        return {name: Panel(k, k, spans_decades(data[:, k])) for k, name in enumerate(first.names)}
    states = {name: Panel(c, None) for c, name in enumerate(first.names)}
    has_curves = first.observations is not None or first._fitted_if_known is not None
    may_share = not (first._has_measure and has_curves) and first.observations is None
    leading, bare = dict[str, Panel](), dict[str, Panel]()
    for column, label in enumerate(first._observed_labels):
        name = _measured_by(units, column, list(states)) if may_share else None
        state = states.pop(name).state if name else None
        panel = Panel(state, column, spans_decades(data[:, column]))
        (leading if name or has_curves else bare)[name or label] = panel
    return leading | states | bare


def _measured_by(units: Sequence["Paths"], column: int, names: list[str]) -> str | None:
    """The state, if any, that lies among this column's data, and nearer than their own mean."""
    data, means = (np.vstack(each) for each in zip(*map(_beside_the_data, units), strict=True))
    values, is_seen = data[:, column], ~np.isnan(data[:, column])
    if not (names and is_seen.any()):
        return None
    gaps = {name: (means[:, units[0].names.index(name)] - values)[is_seen] for name in names}
    name = min(gaps, key=lambda name: np.mean(gaps[name] ** 2))
    gap, spread = gaps[name], values[is_seen].std() or np.abs(values[is_seen]).mean() / 2
    is_among = abs(gap.mean()) <= max(spread / 4, 3 * gap.std() / len(gap) ** 0.5)
    if fitted := units[0]._fitted_if_known:
        curve = np.atleast_2d(fitted.mean.T)[column]
        state = np.atleast_2d(units[0].mean.T)[units[0].names.index(name)]
        return name if np.abs(curve - state).max() <= _SAME_CURVE * np.abs(curve).max() else None
    return name if is_among and np.mean(gap**2) <= spread**2 else None


def chosen(panels: dict[str, Panel], names: str | list[str] | None) -> dict[str, Panel]:
    names = [names] if isinstance(names, str) else names or list(panels)
    if unknown := set(names) - set(panels):
        raise ValueError(f"there is no {min(unknown)!r} to draw; give some of {', '.join(panels)}")
    return {name: panels[name] for name in names}


def _new_observations(paths: "Paths") -> np.ndarray | None:
    """(2, times, columns): the edges of their band."""
    drawn = paths.observations
    if paths._source is not None:
        found, rows = paths._source
        wanted = _NEW_BY_MEASURE if paths._has_measure else _NEW_BY_OBSERVE
        share = wanted / len(paths.paths)
        batches = [
            (problem, x[..., np.arange(math.ceil(share * x.shape[2])) % x.shape[2]])
            for problem, x in found.batches
        ]
        with suppress(ModelError):  # it need not be defined between the observations
            drawn = observations_of(
                found._replace(batches=batches), rows, np.random.default_rng(0), True
            )
    if drawn is None:
        return None
    edges = BAND_SHARES[0], BAND_SHARES[-1]
    return np.quantile(np.atleast_3d(drawn), edges, axis=0, method="hazen")


def tracks(paths: "Paths", panels: dict[str, Panel]) -> list[Track]:
    series, recent, found = paths._series, _recent(paths), []
    finer = (paths._finer and paths._finer()) or paths
    # An accumulator's data are totals, which its value between them would only hide.
    measured = paths if paths._accumulators or finer._fitted_if_known is None else finer
    has_data = any(each.column is not None for each in panels.values())
    new = _new_observations(measured) if has_data else None
    is_ahead = paths.times[-1] > series.times[-1]
    end = shown_times(series, series.times[-1:])[0] if is_ahead else None
    for label, (state, column, is_log) in panels.items():
        track, rows = Track(label, end=end, is_log=is_log), np.ones(len(measured.times), bool)
        if column is not None:
            if paths._accumulators and np.array_equal(paths.times, series.times):
                rows = ~np.isnan(series.values[:, column])
            times = shown_times(series, measured.times[rows])
            data = Line(shown_times(series, series.times[recent]), series.values[recent, column])
            track = track._replace(
                data=data, new=None if new is None else Line(times, new[:, rows, column])
            )
            if state is None and (fitted := measured._fitted_if_known):
                quantiles = np.atleast_3d(fitted.quantile(BAND_SHARES))[:, rows, column]
                track = track._replace(
                    bands=Line(times, quantiles), middle="fitted", label=series.labels[column]
                )
        if state is not None:
            own = paths if state in paths._accumulators else finer
            quantiles = np.atleast_3d(own.quantile(BAND_SHARES))[..., state]
            track = track._replace(bands=Line(shown_times(series, own.times), quantiles))
        found.append(track)
    return found
