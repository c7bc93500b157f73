"""The picture of a predictive check."""

from collections.abc import Mapping, Sequence

import numpy as np

from .style import (
    AS_TEXT,
    BLUE,
    GREY,
    LEGEND,
    ORANGE,
    Panels,
    label_time,
    panels,
    spans_decades,
    use_log_axis,
)


def draw_check(
    rows: Mapping[str, np.ndarray],
    times: np.ndarray,
    values: np.ndarray,
    labels: Sequence[str],
    ax: Panels | None,
) -> Panels:
    """`rows` are the check's table. `times` and `values` are the data."""
    result, axes = panels(ax, len(labels), 1, (8.0, 3.6 if len(labels) == 1 else 2.6), share_x=True)
    for column, own in enumerate(axes):
        size = 2.5 if len(times) < 500 else 1.0
        own.plot(
            times, values[:, column], "o", color=GREY, alpha=0.35, ms=size, mew=0, label="data"
        )
        for share in np.unique(rows["quantile"]):
            is_own = (rows["column"] == column) & (rows["quantile"] == share)
            time, low, high, observed = (
                rows[k][is_own] for k in ("time", "low", "high", "observed")
            )
            is_middle = share == 0.5
            colour, name = (ORANGE, "median") if is_middle else (BLUE, "other quantiles")
            fill, width = (own.fill_between, 0) if len(time) > 1 else (own.vlines, 12)
            fill(time, low, high, color=colour, alpha=0.22, lw=width, label=f"{name}: 95% band")
            own.plot(
                time,
                observed,
                ".-" if is_middle else ".--",
                color=colour,
                lw=1.2,
                label="observed " + name,
            )
        is_outside = rows["is_outside"] & (rows["column"] == column)
        outside = rows["time"][is_outside], rows["observed"][is_outside]
        own.plot(*outside, "o", color="black", mfc="none", ms=8, label="outside its band")
        if spans_decades(values[:, column]):
            use_log_axis(own, values[:, column])
        own.set_ylabel(labels[column], **AS_TEXT)
        label_time(own, times)
    handles, names = axes[0].get_legend_handles_labels()
    entries = dict(zip(names, handles, strict=True))
    entries["data"] = entries.pop("data")
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3} if ax is None else {}
    axes[0].legend(entries.values(), entries, **LEGEND, **place)  # type: ignore[call-overload]
    return result
