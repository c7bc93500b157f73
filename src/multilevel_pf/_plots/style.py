"""The colours, the panels and the saving that every picture shares."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from .._support.files import atomic_write

# Okabe and Ito's, which the colour-blind can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#555555"
# A dollar sign in a user's name is not the start of a formula, whatever their matplotlibrc says.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
LEGEND = {"fontsize": "small", "edgecolor": "none", "handlelength": 1.2, "columnspacing": 1.0}

Panels = Axes | np.ndarray


def panels(
    given: Panels | None, count: int, columns: int, size: tuple[float, float], share_x: bool = False
) -> tuple[Panels, list[Axes]]:
    """What to return to the user, and the axes to draw on. With too few given, the first are drawn.

    `size` is that of one panel, in inches.
    """
    if given is not None:
        axes = list(np.ravel(np.array(given, dtype=object)))
        if not axes or not all(isinstance(each, Axes) for each in axes):
            raise TypeError(f"ax must be Matplotlib axes, or an array of them, not {given!r}")
        return given, axes[:count]
    from matplotlib import pyplot  # so that pyplot.show() and notebooks see the figure

    rows = math.ceil(count / columns)
    whole = size[0] * columns + 0.4, size[1] * rows + 0.6
    _, grid = pyplot.subplots(rows, columns, figsize=whole, sharex=share_x, layout="constrained")
    flat = list(np.ravel(grid))
    for index, own in enumerate(flat):
        own.spines[["top", "right"]].set_visible(False)
        own.set_visible(index < count)
    return grid, flat[:count]


def panels_in_blocks(
    blocks: list[tuple[int, int, float]], width: float
) -> tuple[list[Axes], list[Axes]]:
    """Each block has a count, the most columns, and a row's height. Its lowest axes come second."""
    from matplotlib import pyplot

    rows = [math.ceil(count / most) for count, most, _ in blocks]
    heights = [n * height + 0.4 for n, (*_, height) in zip(rows, blocks, strict=True)]
    figure = pyplot.figure(figsize=(width, sum(heights) + 0.3), layout="constrained")
    outer, axes, lowest = figure.add_gridspec(len(blocks), height_ratios=heights), list[Axes](), []
    for place, (n, (count, *_)) in enumerate(zip(rows, blocks, strict=True)):
        grid = outer[place].subgridspec(n, columns := math.ceil(count / n))
        for k in range(count):
            axes.append(figure.add_subplot(grid[k], sharex=axes[-1] if k else None))
            axes[-1].spines[["top", "right"]].set_visible(False)
        lowest += axes[-columns:]
    return axes, lowest


def spans_decades(values: np.ndarray) -> bool:
    """Whether they are all positive, and the greatest is a hundred times the least."""
    seen = values[~np.isnan(values)]
    return bool(len(seen) and 0 < 100 * seen.min() <= seen.max())


def use_log_axis(axes: Axes, values: np.ndarray) -> None:
    """It ends a little below these values, since a curve or a band may go down to 0."""
    top, positive = axes.dataLim.y1, values[values > 0]
    axes.set_yscale("log")
    if len(positive):
        axes.set_ylim(positive.min() / 3, 1.5 * max(top, positive.max()))


def label_time(axes: Axes, times: np.ndarray) -> None:
    if times.dtype.kind == "M":
        most = max(int(1.3 * axes.bbox.width / axes.figure.dpi), 6)  # or the labels would touch
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=most))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel("date" if times.dtype.kind == "M" else "time")


def save(drawn: Figure | Panels, path: str | os.PathLike[str]) -> None:
    """Write a figure, or the one that holds these axes, in the format of the path's ending."""
    figure = drawn if isinstance(drawn, Figure) else np.ravel(np.array(drawn, object))[0].figure
    with atomic_write(path) as target, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format=Path(path).suffix[1:].lower(), dpi=150)
