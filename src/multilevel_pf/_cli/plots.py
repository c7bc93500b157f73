"""The plots of `mlpf filter` and `mlpf diagnose`."""

import textwrap
import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._filters.diagnostics import LevelSummary, Rate, Rates
from .console import printable
from .inputs import Problem
from .output import writing

_BLUE, _ORANGE, _GREY = "#0072B2", "#D55E00", "#666666"
# A dollar sign in a user's name is not the start of a formula, whatever their matplotlibrc says.
_AS_TEXT: dict = {"parse_math": False, "usetex": False}


def save(figure: Figure, path: str) -> None:
    with writing(path) as target, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format=Path(path).suffix[1:].lower(), dpi=150)


def draw_filter(problem: Problem, means: np.ndarray, errors: np.ndarray) -> Figure:
    """A panel for each observed column, then one for each component of phi."""
    times, data = problem.series.times, problem.data
    means, errors = means.reshape(len(times), -1), errors.reshape(len(times), -1)
    observed, filtered = len(data.columns), means.shape[1]
    figure = Figure(figsize=(9, 1 + 1.9 * (observed + filtered)), layout="constrained")
    panels = figure.subplots(observed + filtered, sharex=True)
    for panel, name, values in zip(panels, data.columns, problem.series.values.T, strict=False):
        panel.plot(times, values, ".", color=_GREY, markersize=4)
        panel.set_ylabel(_wrapped(name, 22), **_AS_TEXT)
    symbol = "x" if problem.model.phi is None else "φ"
    for number, (panel, mean, error) in enumerate(
        zip(panels[observed:], means.T, errors.T, strict=True), start=1
    ):
        panel.plot(times, mean, ".-", color=_BLUE, linewidth=1, markersize=2, label="filter mean")
        panel.fill_between(
            times,
            mean - 2 * error,
            mean + 2 * error,
            color=_BLUE,
            alpha=0.25,
            linewidth=0,
            label="± 2 Monte Carlo standard errors",
        )
        panel.set_ylabel(f"mean of {symbol}{number if filtered > 1 else ''}")
    panels[-1].set_xlabel(f"days since {data.dates[0]}" if data.dates else "time")
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(_wrapped(problem.label, 90), **_AS_TEXT)
    return figure


def draw_diagnosis(title: str, levels: list[LevelSummary], rates: Rates, repeats: int) -> Figure:
    level, mean, error, variance, kurtosis, consistency, cost = np.array(levels[1:]).T
    figure = Figure(figsize=(11, 6.2), layout="constrained")
    panels = figure.subplot_mosaic("aabbcc;dddeee")
    variance_error = variance * np.sqrt(np.maximum(kurtosis - 1, 0) / repeats)
    _draw_rate(panels["a"], level, np.abs(mean), error, rates.alpha, "α", -1)
    _draw_rate(panels["b"], level, variance, variance_error, rates.beta, "β", -1)
    _draw_rate(panels["c"], level, cost, 0 * cost, rates.gamma, "γ", 1)
    panels["d"].plot(level, kurtosis, "o", color=_BLUE)
    panels["d"].axhline(3, color=_GREY, linestyle=":", label="a normal difference")
    panels["d"].set_ylim(0, 1.3 * np.nanmax([3, *kurtosis]))
    panels["d"].legend(loc="upper left")
    panels["e"].plot(level, consistency, "o", color=_BLUE)
    panels["e"].axhspan(-3, 3, color=_GREY, alpha=0.15, linewidth=0, label="within chance")
    panels["e"].margins(y=0.25)
    panels["e"].legend(loc="upper left")
    labels = [
        "|mean| of D, ± 2 s.e.",
        "variance of D, ± 2 s.e.",
        "cost of a pair (Euler steps)",
        "kurtosis of D",
        "consistency (standard errors)",
    ]
    for panel, label in zip(panels.values(), labels, strict=True):
        panel.set(xlabel="level", ylabel=label, xlim=(0.5, level[-1] + 0.5))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.suptitle(
        _wrapped(title, 110) + "\nD = log(fine likelihood / coarse likelihood)", **_AS_TEXT
    )
    return figure


def _draw_rate(
    panel: Axes,
    levels: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    rate: Rate,
    symbol: str,
    direction: int,
) -> None:
    """Values on a log2 axis with their fitted line. Those left out of the fit are hollow."""
    shown = np.isfinite(values) & (values > 0)
    if not shown.any():
        panel.set_title("zero or undefined at every level")
        return
    levels, values, errors = levels[shown], values[shown], np.nan_to_num(errors[shown])
    fitted = np.isin(levels, rate.levels)
    panel.set_yscale("log", base=2)
    panel.set_ylim(values.min() / 4, 2 * (values + 2 * errors).max())
    panel.errorbar(levels, values, 2 * errors, fmt="o", color=_BLUE, markerfacecolor="white")
    panel.plot(levels[fitted], values[fitted], "o", color=_BLUE, zorder=3)
    if not rate.levels:
        panel.set_title(f"{symbol} is not resolved")
        return
    offsets = direction * rate.value * (levels - levels[fitted].mean())
    panel.plot(levels, 2 ** (np.log2(values[fitted]).mean() + offsets), color=_ORANGE, linewidth=1)
    error = f" ± {rate.std_error:.2f}" if rate.std_error else ""
    panel.set_title(f"{symbol} = {rate.value:.2f}{error}")


def _wrapped(name: str, width: int) -> str:
    return textwrap.fill(printable(name), width, max_lines=3, placeholder="...")
