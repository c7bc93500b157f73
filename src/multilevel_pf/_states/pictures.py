"""What a picture of paths shows: which bands, at which times, and over which data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._data.series import shown_times
from .._plots.states import BAND_SHARES, Line, Track

if TYPE_CHECKING:
    from .results import Paths

_HORIZONS_SHOWN, _LEAST_SHOWN = 3, 30  # of the data before a forecast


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


def layout(units: Sequence["Paths"]) -> dict[str, int | None]:
    """Each panel's label, with the column of the data that it shows. The likeliest come first."""
    first = units[0]
    if first.observations is not None:
        observed = {name: column for column, name in enumerate(first._observed_labels)}
        return observed | dict.fromkeys(first.names)
    data, means = (np.vstack(each) for each in zip(*map(_beside_the_data, units), strict=True))
    over: dict[str, int | None] = {}
    alone: dict[str, int | None] = {}
    for column, label in enumerate(first._observed_labels):
        rest = {
            name: mean for name, mean in zip(first.names, means.T, strict=True) if name not in over
        }
        name = _measured_by(data[:, column], rest)
        (over if name else alone)[name or label] = column
    return over | {name: None for name in first.names if name not in over} | alone


def _measured_by(column: np.ndarray, means: dict[str, np.ndarray]) -> str | None:
    """The component, if any, that lies among these data, and nearer than their own mean."""
    is_seen = ~np.isnan(column)
    if not (means and is_seen.any()):
        return None
    gaps = {name: (mean - column)[is_seen] for name, mean in means.items()}
    name = min(gaps, key=lambda name: np.mean(gaps[name] ** 2))
    gap, spread = gaps[name], column[is_seen].std() or np.abs(column[is_seen]).mean() / 2
    is_among = abs(gap.mean()) <= max(spread / 4, 3 * gap.std() / len(gap) ** 0.5)
    return name if is_among and np.mean(gap**2) <= spread**2 else None


def chosen(panels: dict[str, int | None], names: str | list[str] | None) -> dict[str, int | None]:
    names = [names] if isinstance(names, str) else names or list(panels)
    if unknown := set(names) - set(panels):
        raise ValueError(f"there is no {min(unknown)!r} to draw; give some of {', '.join(panels)}")
    return {name: panels[name] for name in names}


def tracks(paths: "Paths", panels: dict[str, int | None]) -> list[Track]:
    series, recent, found = paths._series, _recent(paths), []
    finer = (paths._finer and paths._finer()) or paths
    for label, column in panels.items():
        bands = data = None
        if label in paths.names:
            place = paths.names.index(label)
            # An accumulator's data are totals, which its value between them would only hide.
            own = paths if place in paths._accumulators else finer
            quantiles = np.atleast_3d(own.quantile(BAND_SHARES))[..., place]
            bands = Line(shown_times(series, own.times), quantiles)
        elif paths.observations is not None:
            draws = np.atleast_3d(paths.observations)[..., column or 0]
            quantiles = np.quantile(draws, BAND_SHARES, axis=0, method="hazen")
            bands = Line(shown_times(series, paths.times), quantiles)
        if column is not None:
            data = Line(shown_times(series, series.times[recent]), series.values[recent, column])
        is_ahead = paths.times[-1] > series.times[-1]
        end = shown_times(series, series.times[-1:])[0] if is_ahead else None
        found.append(Track(label, bands, data, end))
    return found
