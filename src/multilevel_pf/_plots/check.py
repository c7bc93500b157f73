"""The pictures of a predictive check, and of predictions."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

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

if TYPE_CHECKING:
    import pandas as pd


def _draw_quantiles(axes: Axes, rows: Mapping[str, np.ndarray]) -> None:
    for share in np.unique(rows["quantile"]):
        time, low, high, observed = (
            rows[k][rows["quantile"] == share] for k in ("time", "low", "high", "observed")
        )
        is_middle = share == 0.5
        colour, name = (ORANGE, "median") if is_middle else (BLUE, "other quantiles")
        fill, width = (axes.fill_between, 0) if len(time) > 1 else (axes.vlines, 12)
        fill(time, low, high, color=colour, alpha=0.22, lw=width, label=f"{name}: 95% band")
        axes.plot(
            time,
            observed,
            ".-" if is_middle else ".--",
            color=colour,
            lw=1.2,
            label="observed " + name,
        )
    outside = (rows[k][rows["is_outside"]] for k in ("time", "observed"))
    axes.plot(*outside, "o", color="black", mfc="none", ms=8, label="outside its band")


def draw_check(
    rows: Mapping[str, np.ndarray],
    data: tuple[np.ndarray, np.ndarray, np.ndarray],
    labels: Sequence[str],
    by: str | None,
    is_after_dose: bool,
    ax: Panels | None,
) -> Panels:
    """`rows` are the check's table. `data` are the times, the values and the strata."""
    (times, values, strata), kinds = data, np.unique(data[2]).tolist()
    censored = (
        np.unique(rows["column"][rows["censored_high"] + rows["censored"] > 0])
        if "censored" in rows
        else ()
    )
    shown = [
        (k, is_share, kind)
        for k in range(len(labels))
        for is_share in (False, True)[: 1 + (k in censored)]
        for kind in kinds
    ]
    across = len(kinds) if len(kinds) <= 4 else math.ceil(len(kinds) / math.ceil(len(kinds) / 4))
    size = max(8.0 / across, 2.8), 3.6 if len(shown) == 1 else 2.6
    result, axes = panels(ax, len(shown), across, size, share_x=True)
    for own, (column, is_share, kind) in zip(axes, shown, strict=False):
        is_own = (rows["column"] == column) & (rows["stratum"] == kind)
        some = {name: each[is_own] for name, each in rows.items()}
        seen = values[strata == kind, column]
        if is_share:
            own.fill_between(
                some["time"],
                some["censored_low"],
                some["censored_high"],
                color=BLUE,
                alpha=0.22,
                lw=0,
            )
            own.plot(some["time"], some["censored"], ".-", color=BLUE, lw=1.2)
        else:
            dots = {"color": GREY, "alpha": 0.35, "ms": 2.5 if len(times) < 500 else 1.0, "mew": 0}
            own.plot(times[strata == kind], seen, "o", **dots, label="data")  # type: ignore[arg-type]
            _draw_quantiles(own, some)
            if spans_decades(values[:, column]):
                use_log_axis(own, values[:, column])
        own.set_ylabel("share censored" if is_share else labels[column], **AS_TEXT)
        label_time(own, times)
        if is_after_dose:
            own.set_xlabel("time after dose")
        if by:
            own.set_title(f"{by} = {kind:g}", fontsize="medium", **AS_TEXT)
    handles, names = axes[0].get_legend_handles_labels()
    entries = dict(zip(names, handles, strict=True))
    entries["data"] = entries.pop("data")
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3} if ax is None else {}
    owner = axes[0].figure if by and ax is None else axes[0]
    place = place if owner is axes[0] else {"loc": "outside upper center", "ncols": 3}
    owner.legend(entries.values(), entries, **LEGEND, **place)  # type: ignore[call-overload]
    return result


def draw_predictions(table: "pd.DataFrame", ax: Panels | None) -> Panels:
    """Each column's observations against its two kinds of prediction, with the line where they
    agree."""
    shown = [
        (name, own, kind)
        for name, own in table.groupby("column", sort=False)
        for kind in ("population", "individual")
    ]
    result, axes = panels(ax, len(shown), 2, (3.8, 3.6))
    for own, (name, rows, kind) in zip(axes, shown, strict=False):
        own.plot(rows[kind], rows["observed"], "o", color=BLUE, alpha=0.4, ms=3, mew=0)
        both = rows[["observed", "population", "individual"]].to_numpy()
        own.plot(*[(both.min(), both.max())] * 2, color=GREY, lw=1)
        if spans_decades(both):
            own.set(xscale="log", yscale="log")
        own.set_xlabel(f"{kind} prediction")
        own.set_ylabel(f"observed {name}", **AS_TEXT)
    return result
