"""The picture of how the level differences behave."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .style import BLUE, GREY, ORANGE, Panels, panels

if TYPE_CHECKING:
    from .._filters.diagnostics import LevelSummary, Rate, Rates


def draw_diagnosis(
    levels: "Sequence[LevelSummary]", rates: "Rates", repeats: int, ax: Panels | None
) -> Panels:
    level, mean, error, variance, kurtosis, consistency, cost = np.array(levels[1:]).T
    variance_error = variance * np.sqrt(np.maximum(kurtosis - 1, 0) / repeats)
    drawings: dict[str, Callable[[Axes], None]] = {
        "|mean difference|, ± 2 s.e.": lambda own: _draw_rate(
            own, level, np.abs(mean), error, rates.alpha, "α", -1
        ),
        "variance, ± 2 s.e.": lambda own: _draw_rate(
            own, level, variance, variance_error, rates.beta, "β", -1
        ),
        "cost of a pair (Euler steps)": lambda own: _draw_rate(
            own, level, cost, 0 * cost, rates.gamma, "γ", 1
        ),
        "kurtosis": lambda own: _draw_kurtosis(own, level, kurtosis),
        "consistency (standard errors)": lambda own: _draw_consistency(own, level, consistency),
    }
    result, axes = panels(ax, len(drawings), 3, (3.5, 3.0))
    for own, (label, draw) in zip(axes, drawings.items(), strict=False):
        draw(own)
        own.set(xlabel="level", ylabel=label, xlim=(0.5, level[-1] + 0.5))
        own.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return result


def _draw_kurtosis(axes: Axes, levels: np.ndarray, kurtosis: np.ndarray) -> None:
    axes.plot(levels, kurtosis, "o", color=BLUE)
    axes.axhline(3, color=GREY, linestyle=":", label="a normal difference")
    axes.set_ylim(0, 1.3 * np.nanmax([3, *kurtosis]))
    axes.legend(loc="upper left", frameon=False)


def _draw_consistency(axes: Axes, levels: np.ndarray, consistency: np.ndarray) -> None:
    axes.plot(levels, consistency, "o", color=BLUE)
    axes.axhspan(-3, 3, color=GREY, alpha=0.15, linewidth=0, label="within chance")
    axes.margins(y=0.25)
    axes.legend(loc="upper left", frameon=False)


def _draw_rate(
    axes: Axes,
    levels: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    rate: "Rate",
    symbol: str,
    direction: int,
) -> None:
    """Values on a log2 axis with their fitted line. Those left out of the fit are hollow."""
    shown = np.isfinite(values) & (values > 0)
    if not shown.any():
        axes.set_title("zero or undefined at every level")
        return
    levels, values, errors = levels[shown], values[shown], np.nan_to_num(errors[shown])
    fitted = np.isin(levels, rate.levels)
    axes.set_yscale("log", base=2)
    axes.set_ylim(values.min() / 4, 2 * (values + 2 * errors).max())
    axes.errorbar(levels, values, 2 * errors, fmt="o", color=BLUE, markerfacecolor="white")
    axes.plot(levels[fitted], values[fitted], "o", color=BLUE, zorder=3)
    if not rate.levels:
        axes.set_title(f"{symbol} is not resolved")
        return
    offsets = direction * rate.value * (levels - levels[fitted].mean())
    axes.plot(levels, 2 ** (np.log2(values[fitted]).mean() + offsets), color=ORANGE, linewidth=1)
    error = f" ± {rate.std_error:.2f}" if rate.std_error else ""
    axes.set_title(f"{symbol} = {rate.value:.2f}{error}")
