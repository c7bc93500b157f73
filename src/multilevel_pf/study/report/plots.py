"""Figures 1 and 2 and their companions, drawn from the tables of `rates`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..._support.files import atomic_write
from ..analysis.fits import FINEST_LEVELS
from ..analysis.labels import COSTS, ESTIMATORS, ShownModel
from ..analysis.table_files import write_csv
from .markup import number

# Okabe and Ito's colour-blind-safe palette.
ESTIMATOR_STYLES = {
    "pf": {"color": "#D55E00", "marker": "o"},
    "unbiased": {"color": "#0072B2", "marker": "s"},
    "biased": {"color": "#009E73", "marker": "^"},
}
_MEASURE_LABELS = {
    "difference": "$N_l$ × variance of (fine − coarse) / p",
    "log_ratio": "$N_l$ × variance of log(fine / coarse)",
    "decoupling": "$1 - p_l(n)$",
}
_STYLE = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "0.93",
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "text.parse_math": False,  # a model's name stays text
    "pdf.fonttype": 42,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MSE_COLUMNS = ("mse", "ci_low", "ci_high")
_PANEL_INCHES = (4.7, 3.7)
# An unresolved MSE can be astronomically large. Beyond this it is drawn at the edge.
_LARGEST_MSE = 2.0**12


def draw_coupling(
    stem: Path, shown: Sequence[ShownModel], points: pd.DataFrame, rates: pd.DataFrame, measure: str
) -> None:
    """Figure 1, or the same for another measure of the coupling."""
    points, rates = (table[table["measure"] == measure] for table in (points, rates))
    wide = rates.pivot(index=["model", "n"], columns="fit", values="rate").add_prefix("rate_")
    points = points.drop(columns="measure").join(wide, on=["model", "n"])
    write_csv(stem.with_suffix(".csv"), points)
    with log2_panels(stem, len(shown), "step $h_l$", _MEASURE_LABELS[measure]) as panels:
        for axes, model in zip(panels, shown, strict=True):
            axes.set_title(model.title)
            _coupling_panel(axes, model, points[points["model"] == model.name])


def draw_cost(
    stem: Path,
    shown: Sequence[ShownModel],
    points: pd.DataFrame,
    slopes: pd.DataFrame,
    cost: str,
    n: int | None = None,
) -> None:
    """Figure 2, at `n` or at a model's last observation, whichever comes first."""
    points = points[points["n"] == points.groupby("model")["n"].transform("max").clip(upper=n)]
    keys = ["model", "estimator", "n"]
    wide = slopes.pivot(index=keys, columns="fit", values="slope").add_prefix("slope_")
    points = points.join(wide, on=keys)
    write_csv(stem.with_suffix(".csv"), points)
    x_label = "relative MSE" + ("" if points["resolved"].all() else " (hollow: unresolved)")
    with log2_panels(stem, len(shown), x_label, f"cost ({COSTS[cost]})") as panels:
        for axes, model in zip(panels, shown, strict=True):
            own = points[points["model"] == model.name]
            axes.set_title(f"{model.title}, n = {own['n'].iloc[0]}")
            _cost_panel(axes, model, own)


def draw_diagnosis(stem: Path, shown: Sequence[ShownModel], points: pd.DataFrame) -> None:
    """Figure 2 with ample particles, beside the squared bias that no particles remove."""
    x_label = "relative MSE (points: measured; dashes: projected)"
    with log2_panels(stem, len(shown), x_label, f"cost ({COSTS['steps']})") as panels:
        for axes, model in zip(panels, shown, strict=True):
            axes.set_title(f"{model.title}, n = {model.design['observations']}")
            own = points[points["model"] == model.name]
            for estimator, title in ESTIMATORS.items():
                rows, style = own[own["estimator"] == estimator], ESTIMATOR_STYLES[estimator]
                colour, marker = style["color"], style["marker"]
                x, low, high, y = (_log2(rows[key]) for key in (*_MSE_COLUMNS, "cost"))
                measured = rows["measured"].to_numpy()
                axes.hlines(y, low, high, color=colour, linewidth=0.9)
                axes.plot(x, y, "--", color=colour, linewidth=0.9)
                axes.plot(x[measured], y[measured], color=colour, marker=marker, label=title)
            plain = own[own["estimator"] == "pf"]
            limits = axes.get_xlim()
            bias = _log2(plain["squared_bias"]), _log2(plain["cost"])
            axes.plot(*bias, ":", color="0.2", linewidth=1.6, label="PF's squared bias", zorder=4)
            axes.set_xlim(min(limits[0], np.nanmin(bias[0]) - 1), limits[1])
            axes.legend(loc="lower left")


def _coupling_panel(axes: Axes, model: ShownModel, points: pd.DataFrame) -> None:
    shown = sorted(set(points["n"]))
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(shown)))
    for index, (n, colour) in enumerate(zip(shown, colours, strict=True)):
        rows = points[points["n"] == n]
        x, y = -rows["level"].to_numpy(), _log2(rows["value"])
        finest, overall = (number(rows[f"rate_{fit}"].iloc[0]) for fit in ("finest", "all"))
        label = f"n = {n}: {overall} ({finest})"
        axes.plot(x, y, color=colour, marker="os^Dv"[index % 5], label=label)
        axes.vlines(x, _log2(rows["ci_low"]), _log2(rows["ci_high"]), color=colour, linewidth=0.9)

    # The guide runs just below the lowest point, where it hides nothing.
    rate, x = model.variance_rate, -points["level"].to_numpy()
    heights = _log2(points["value"]) - rate * x
    if np.isfinite(heights).any():
        ends = np.array([x.min(), x.max()])
        guide = np.nanmin(heights) - 1 + rate * ends
        axes.plot(ends, guide, "--", color="0.4", label=f"theory: {rate:g}")
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.4 * (high - low), high)
    finest_count = min(FINEST_LEVELS, points["level"].max())
    axes.legend(loc="lower right", title=f"rate, all levels ({finest_count} finest)", ncols=2)


def _cost_panel(axes: Axes, model: ShownModel, points: pd.DataFrame) -> None:
    handles = []
    for estimator, title in ESTIMATORS.items():
        rows, style = points[points["estimator"] == estimator], ESTIMATOR_STYLES[estimator]
        colour, marker = style["color"], style["marker"]
        x, low, high = (_log2(rows[key].clip(upper=_LARGEST_MSE)) for key in _MSE_COLUMNS)
        y, resolved = _log2(rows["cost"]), rows["resolved"].to_numpy()
        axes.hlines(y, low, high, color=colour, linewidth=0.9, alpha=np.where(resolved, 1, 0.35))
        axes.plot(x, y, color=colour, linewidth=0.6, alpha=0.35)
        axes.plot(x[resolved], y[resolved], color=colour, marker=marker, zorder=3)
        beyond = rows["mse"].to_numpy() > _LARGEST_MSE
        for kept, shape in ((~resolved & ~beyond, marker), (beyond, ">")):
            axes.plot(x[kept], y[kept], shape, color=colour, markerfacecolor="white")
        if estimator != "biased":
            span = np.array([0, min(4.0, len(rows) - 1.0) * 2])
            guide = y[-1] + model.theory_slope(estimator) * span
            axes.plot(x[-1] + span, guide, "--", color=colour, linewidth=0.9, zorder=1)
        slope, overall = (number(rows[f"slope_{fit}"].iloc[0]) for fit in ("resolved", "all"))
        label = f"{title}: {overall} ({slope})"
        handles.append(Line2D([], [], color=colour, marker=marker, label=label))

    theory = ", ".join(number(model.theory_slope(name)) for name in ("pf", "unbiased"))
    handles.append(Line2D([], [], color="0.4", linestyle="--", label=f"theory: {theory}"))
    low_end, high_end = axes.get_ylim()
    axes.set_ylim(low_end, high_end + 0.28 * (high_end - low_end))
    axes.legend(handles=handles, loc="upper right", title="slope, all L (resolved L)")


@contextmanager
def saved_figure(stem: Path, width: float, height: float) -> Iterator[Figure]:
    """Saved as PDF and PNG on leaving."""
    # "default" sets a user's own matplotlibrc aside, which would change the committed files.
    with matplotlib.style.context(["default", _STYLE]):
        yield (figure := Figure(figsize=(width, height)))
        for suffix, metadata in ((".pdf", {"CreationDate": None}), (".png", {"Software": None})):
            with atomic_write(stem.with_suffix(suffix)) as temporary:
                figure.savefig(temporary, dpi=130, metadata=metadata)


@contextmanager
def log2_panels(stem: Path, count: int, x_label: str, y_label: str) -> Iterator[list[Axes]]:
    """Axes for base-2 logarithms."""
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    width, height = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows
    with saved_figure(stem, width, height) as figure:
        # Fixed margins, and linear axes with relabelled ticks, draw several times faster.
        margins = {"left": 0.7 / width, "right": 1 - 0.15 / width, "wspace": 0.2}
        margins |= {"bottom": 0.55 / height, "top": 1 - 0.35 / height, "hspace": 0.3}
        figure.subplots_adjust(**margins)
        panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
        for axes in panels:
            axes.set_xlabel(x_label, parse_math=True)
            axes.set_ylabel(y_label, parse_math=True)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
                axis.set_major_formatter(FuncFormatter(_power_of_two))
        yield panels


def _power_of_two(exponent: float, _position: object) -> str:
    if exponent != round(exponent):
        return f"{2**exponent:.3g}"
    return "2" + str(round(exponent)).translate(_SUPERSCRIPTS)


def _log2(values: pd.Series) -> np.ndarray:
    """NaN, which is not drawn, for a value of zero."""
    return np.log2(values.where(values > 0).to_numpy(float))
