"""The pictures of paths, of forecasts and of residuals."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from .style import (
    AS_TEXT,
    BLUE,
    GREY,
    LEGEND,
    ORANGE,
    Panels,
    label_time,
    panels,
    panels_in_blocks,
    use_log_axis,
)

_MOST_LAGS, _COLUMNS, _MOST_STACKED = 20, 4, 4
BAND_SHARES = 0.05, 0.25, 0.5, 0.75, 0.95


class Line(NamedTuple):
    times: np.ndarray
    values: np.ndarray


class Track(NamedTuple):
    """One panel. `bands` has a row for each of BAND_SHARES, and `new` for the outer two."""

    label: str
    bands: Line | None = None
    data: Line | None = None
    new: Line | None = None  # observations
    middle: str = "median"
    end: Any = None  # of the data, if the bands lie past it
    is_log: bool = False


def _draw_track(axes: Axes, track: Track) -> None:
    if track.new:
        _draw_band(axes, *track.new, ORANGE, 0.15, "90% of new observations")
    if track.bands:
        _draw_fan(axes, *track.bands, track.middle)
    if track.data:
        size = 3.5 if len(track.data.times) < 200 else 1.5
        axes.plot(*track.data, "o", color=GREY, markersize=size, label="data")
    if track.data and track.is_log:
        values = track.data.values
        if track.bands and track.end is not None:  # a forecast may fall below the data, or to 0
            values = np.append(values, np.maximum(track.bands.values[2], np.nanmin(values) / 10))
        use_log_axis(axes, values)
    if track.end is not None:
        axes.axvline(track.end, color=GREY, linewidth=0.6, linestyle=":")
    axes.set_ylabel(track.label, **AS_TEXT)
    label_time(axes, next(filter(None, [track.bands, track.new, track.data])).times)


def _legend_entries(axes: Sequence[Axes]) -> dict[str, Any]:
    return {
        name: handle
        for own in axes
        for handle, name in zip(*own.get_legend_handles_labels(), strict=True)
    }


def _draw_in_a_grid(tracks: Sequence[Track]) -> Panels:
    """Those with data go above the others, and are larger."""
    leading = next((k for k, each in enumerate(tracks) if not each.data), len(tracks))
    blocks = [(leading, _COLUMNS - 1, 2.7), (len(tracks) - leading, _COLUMNS, 1.6)]
    axes, lowest = panels_in_blocks([each for each in blocks if each[0]], 10.0)
    for own, track in zip(axes, tracks, strict=True):
        _draw_track(own, track)
        own.set_xlabel(own.get_xlabel() * (own in lowest))
    _add_a_legend_below(axes)
    return np.array(axes, dtype=object)


def _add_a_legend_below(axes: Sequence[Axes], title: str = "") -> None:
    entries, place = _legend_entries(axes), {"loc": "outside lower center", "ncols": 6}
    axes[0].figure.legend(entries.values(), entries, title=title, **LEGEND, **place)  # type: ignore[call-overload]


def draw_tracks(tracks: Sequence[Track], ax: Panels | None) -> Panels:
    if ax is None and len(tracks) > _MOST_STACKED:
        return _draw_in_a_grid(tracks)
    height = 3.2 if len(tracks) == 1 else 1.9
    result, axes = panels(ax, len(tracks), 1, (8.0, height), share_x=True)
    for own, track in zip(axes, tracks, strict=False):
        _draw_track(own, track)
        if own is not axes[-1] and own.get_shared_x_axes().joined(own, axes[-1]):
            own.set_xlabel("")
    entries = _legend_entries(axes)
    # Above the panel, where a user's own axes may have a title.
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 6} if ax is None else {}
    axes[0].legend(entries.values(), entries, **LEGEND, **place)  # type: ignore[call-overload]
    return result


def _small_panels(ax: Panels | None, units: int, each: int) -> tuple[Panels, list[Axes], int]:
    """With `each` panels side by side for a unit. The number of columns comes last."""
    columns = each * min(max(_COLUMNS // each, 1), units)
    return *panels(ax, units * each, columns, (2.6, 1.9)), columns


def _label_only_the_edges(axes: list[Axes], columns: int, has_one_quantity: bool) -> None:
    for place, own in enumerate(axes):
        if place + columns < len(axes):
            own.set_xlabel("")
        if has_one_quantity and place % columns:
            own.set_ylabel("")


def draw_small_multiples(
    by_unit: Mapping[str, Sequence[Track]], total: int, ax: Panels | None
) -> Panels:
    """`total` counts the units that are left out too."""
    tracks = [(name, track) for name, own in by_unit.items() for track in own]
    each = len(tracks) // max(len(by_unit), 1)
    result, axes, columns = _small_panels(ax, len(by_unit), each)
    for own, (name, track) in zip(axes, tracks, strict=False):
        _draw_track(own, track)
        own.set_title(name, fontsize="medium", **AS_TEXT)
    if ax is None:
        _label_only_the_edges(axes, columns, each == 1)
        _add_a_legend_below(axes, f"{len(by_unit)} of {total} units" * (len(by_unit) < total))
    return result


def _draw_band(
    axes: Axes, times: np.ndarray, edges: np.ndarray, colour: str, shade: float, label: str
) -> None:
    fill, width = (axes.fill_between, 0) if len(times) > 1 else (axes.vlines, 8)
    fill(times, edges[0], edges[-1], color=colour, alpha=shade, linewidth=width, label=label)


def _draw_fan(axes: Axes, times: np.ndarray, quantiles: np.ndarray, middle: str) -> None:
    if not np.array_equal(quantiles[0], quantiles[-1]):
        _draw_band(axes, times, quantiles, BLUE, 0.2, "90%")
        _draw_band(axes, times, quantiles[1:-1], BLUE, 0.35, "50%")
    style, width = "-" if len(times) > 1 else "o", 1.6 if middle == "fitted" else 1
    axes.plot(times, quantiles[2], style, color=BLUE, linewidth=width, label=middle)


def _draw_in_time(axes: Axes, times: np.ndarray, column: np.ndarray, label: str) -> None:
    axes.axhspan(-1.96, 1.96, color=GREY, alpha=0.12, linewidth=0)
    axes.plot(times, column, "o", color=BLUE, markersize=4 if len(times) < 200 else 1.5)
    axes.set_ylabel(f"residual of {label}", **AS_TEXT)
    label_time(axes, times)


def draw_residuals(units: Sequence[Line], labels: Sequence[str], ax: Panels | None) -> Panels:
    """A row for each column of the values: in time, against normal quantiles, and by lag."""
    result, axes = panels(ax, 3 * len(labels), 3, (3.5, 2.8))
    times = np.concatenate([each.times for each in units])
    for index, own in enumerate(axes):
        columns = [each.values[:, index // 3] for each in units]
        column = np.concatenate(columns)
        if index % 3 == 0:
            _draw_in_time(own, times, column, labels[index // 3])
        elif np.count_nonzero(~np.isnan(column)) > 1 and index % 3 == 1:
            _draw_quantiles(own, column)
        elif np.count_nonzero(~np.isnan(column)) > 1:
            _draw_lags(own, columns)
    return result


def draw_residuals_by_unit(
    by_unit: Mapping[str, Line], labels: Sequence[str], ax: Panels | None
) -> Panels:
    result, axes, columns = _small_panels(ax, len(by_unit), len(labels))
    for own, (name, k) in zip(axes, product(by_unit, range(len(labels))), strict=False):
        _draw_in_time(own, by_unit[name].times, by_unit[name].values[:, k], labels[k])
        own.set_title(name, fontsize="medium", **AS_TEXT)
    if ax is None:
        _label_only_the_edges(axes, columns, len(labels) == 1)
    return result


def _draw_quantiles(axes: Axes, column: np.ndarray) -> None:
    ranked = np.sort(column[~np.isnan(column)])
    normal = ndtri((np.arange(len(ranked)) + 0.5) / len(ranked))
    axes.axline((0, 0), slope=1, color=ORANGE, linewidth=1)
    axes.plot(normal, ranked, "o", color=BLUE, markersize=4 if len(ranked) < 200 else 2)
    axes.set(xlabel="normal quantile", ylabel="sorted residual")


def _draw_lags(axes: Axes, columns: Sequence[np.ndarray]) -> None:
    """Only residuals of one unit are paired."""
    longest = max(map(len, columns))
    most = min(_MOST_LAGS, longest // 3 if len(columns) == 1 else longest // 2)
    lags = np.arange(1, max(most, 1) + 1)
    column = np.concatenate([np.append(each, np.full(lags[-1], np.nan)) for each in columns])
    centred, count = np.nan_to_num(column - np.nanmean(column)), np.count_nonzero(~np.isnan(column))
    correlations = [centred[lag:] @ centred[:-lag] / (centred @ centred or 1.0) for lag in lags]
    axes.axhspan(-1.96 / count**0.5, 1.96 / count**0.5, color=GREY, alpha=0.12, linewidth=0)
    axes.vlines(lags, 0, correlations, color=BLUE)
    axes.plot(lags, correlations, "o", color=BLUE, markersize=4)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(xlabel="lag", ylabel="autocorrelation")
    axes.locator_params(axis="x", integer=True)
