"""The picture of filter means."""

import textwrap
from collections.abc import Sequence

import numpy as np

from .style import AS_TEXT, BLUE, GREY, Panels, label_time, panels


def draw_means(
    times: np.ndarray,
    observed: Sequence[tuple[str, np.ndarray]],
    names: Sequence[str],
    means: np.ndarray,
    errors: np.ndarray,
    ax: Panels | None,
) -> Panels:
    """A panel for each observed column, then one for each row of `means`."""
    result, axes = panels(ax, len(observed) + len(names), 1, (8.0, 1.9), share_x=True)
    for own, (name, values) in zip(axes, observed, strict=False):
        own.plot(times, values, ".", color=GREY, markersize=4)
        own.set_ylabel(textwrap.fill(name, 22, max_lines=3, placeholder="..."), **AS_TEXT)
    for own, name, mean, error in zip(axes[len(observed) :], names, means, errors, strict=False):
        own.plot(times, mean, ".-", color=BLUE, linewidth=1, markersize=2, label="filter mean")
        own.fill_between(
            times,
            mean - 2 * error,
            mean + 2 * error,
            color=BLUE,
            alpha=0.25,
            linewidth=0,
            label="± 2 Monte Carlo standard errors",
        )
        own.set_ylabel(f"mean of {name}", **AS_TEXT)
    label_time(axes[-1], times)
    handles, labels = axes[-1].get_legend_handles_labels()
    if handles:
        axes[0].legend(
            handles, labels, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False
        )
    return result
