"""The pictures of a fit and of a posterior."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import PchipInterpolator

from .style import AS_TEXT, BLUE, GREY, ORANGE, Panels, panels

_CUT, _DEPTH = 1.92, 3.5  # log units below the maximum: a 95% interval's ends, and the axis's
_MOST_PAIRED = 8


def draw_profiles(
    labels: Sequence[str],
    estimates: np.ndarray,
    errors: np.ndarray,
    profiles: Sequence[tuple[tuple[float, float], np.ndarray, np.ndarray] | None],
    ax: Panels | None,
) -> Panels:
    """A profile is an interval, values of the parameter, and their drops below the maximum."""
    result, axes = panels(
        ax, len(labels), min(len(labels), 3 if len(labels) <= 9 else 5), (3.1, 2.6)
    )
    for own, label, estimate, error, profile in zip(
        axes, labels, estimates, errors, profiles, strict=False
    ):
        if math.isfinite(error):
            z = np.linspace(-2.3, 2.3, 101)
            own.plot(
                estimate + error * z,
                -(z**2) / 2,
                "--",
                color=GREY,
                linewidth=1,
                label="from the standard error",
            )
        if profile is not None:
            _draw_profile(own, estimate, *profile)
        own.axhline(-_CUT, color=ORANGE, linewidth=1, label="95%")
        own.set_xlabel(label, **AS_TEXT)
        own.set_ylim(-_DEPTH, 0.3)
        own.xaxis.set_major_locator(MaxNLocator(4))
    axes[0].set_ylabel("relative log-likelihood")
    axes[0].legend(loc="lower center", frameon=False, fontsize="x-small")
    return result


def _draw_profile(
    axes: Axes,
    estimate: float,
    interval: tuple[float, float],
    values: np.ndarray,
    drops: np.ndarray,
) -> None:
    values, first = np.unique(values[drops < 3 * _DEPTH], return_index=True)
    drops = np.maximum(drops[drops < 3 * _DEPTH][first], 0)
    axes.plot(values, -drops, "o", color=BLUE, markersize=3)
    if len(values) > 1:  # the signed root is nearly straight, so a few points show it
        smooth = np.linspace(values[0], values[-1], 200)
        roots = PchipInterpolator(values, np.sign(values - estimate) * np.sqrt(drops))(smooth)
        axes.plot(smooth, -(roots**2), color=BLUE, label="profile")
    axes.axvspan(*np.clip(interval, *axes.get_xlim()), color=BLUE, alpha=0.08, linewidth=0)


def draw_posterior(labels: Sequence[str], draws: np.ndarray, ax: Panels | None) -> Panels:
    d = len(labels)
    has_pairs = 1 < d <= _MOST_PAIRED and (ax is None or np.shape(ax) == (d, d))  # type: ignore[arg-type]
    # Few draws in many bins would show peaks that are only noise.
    count = min(round(2.5 * len(np.unique(draws[:, 0])) ** (1 / 3)), 40)
    edges = list(
        np.linspace(np.quantile(draws, 0.001, 0), np.quantile(draws, 0.999, 0), count + 1).T
    )
    if not has_pairs:
        result, axes = panels(ax, d, min(d, 5), (3.0, 2.4))
        for own, label, column, bins in zip(axes, labels, draws.T, edges, strict=False):
            _draw_marginal(own, column, bins)
            own.set_xlabel(label, **AS_TEXT)
        _name_interval(axes[0])
        return result
    result, axes = panels(ax, d * d, d, (2.2, 2.0))
    shades = LinearSegmentedColormap.from_list("shades", ["white", BLUE])
    for index, own in enumerate(axes):
        row, column = divmod(index, d)
        own.set_visible(column <= row)
        if column == row:
            _draw_marginal(own, draws[:, row], edges[row])
        elif column < row:
            own.hist2d(
                draws[:, column],
                draws[:, row],
                (edges[column], edges[row]),
                cmap=shades,
                rasterized=True,
            )
            own.set_ylabel(labels[row] * (column == 0), **AS_TEXT)
            own.yaxis.set_major_locator(MaxNLocator(4))
        own.set_xlabel(labels[column] * (row == d - 1), **AS_TEXT)
        own.xaxis.set_major_locator(MaxNLocator(4))
        own.tick_params(labelbottom=row == d - 1, labelleft=column == 0)
    _name_interval(axes[0])
    return result


def _name_interval(axes: Axes) -> None:
    axes.legend(
        handles=axes.lines[-1:],
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
        frameon=False,
        fontsize="x-small",
    )


def _draw_marginal(axes: Axes, draws: np.ndarray, edges: np.ndarray) -> None:
    axes.stairs(
        np.histogram(draws, edges, density=True)[0], edges, fill=True, color=BLUE, alpha=0.6
    )
    for value in np.quantile(draws, [0.025, 0.975]):
        axes.axvline(value, color=ORANGE, linewidth=1, label="95%")
    axes.set(xlim=edges[[0, -1]], yticks=[])
    axes.spines[["left", "top", "right"]].set_visible(False)
