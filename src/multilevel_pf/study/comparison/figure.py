"""The comparison's tables, and its figure: the plain filter's steps over the multilevel one's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..analysis.labels import ShownModel
from ..analysis.table_files import write_csv
from ..report.plots import ESTIMATOR_STYLES, log2_panels
from .designs import METHODS

_STYLES = {"paper": ESTIMATOR_STYLES["biased"], "best": {"color": "#000000", "marker": "D"}}


def draw_comparison(
    stem: Path, shown: Sequence[ShownModel], tables: dict[str, pd.DataFrame]
) -> None:
    for name, table in tables.items():
        write_csv(stem.with_name(f"{stem.name}_{name}.csv"), table)
    points = tables["ratios"].query("measured and cost == 'steps'")
    labels = "target error (lines: projected; points: measured)", "best PF's steps / MLPF's steps"
    with log2_panels(stem, len(shown), *labels) as panels:
        for axes, model in zip(panels, shown, strict=True):
            axes.set_title(f"{model.title}, n = {model.design['observations']}")
            axes.axhline(0, color="0.4", linewidth=0.9, linestyle="--")
            for method, style in _STYLES.items():
                colour = style["color"]
                x, y, low, high = _log2_columns(tables["curves"], model.name, method)
                axes.plot(x, y, color=colour, label=METHODS[method])
                axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
                x, y, low, high = _log2_columns(points, model.name, method)
                axes.plot(x, y, style["marker"], color=colour)
                axes.vlines(x, low, high, color=colour, linewidth=0.9)
            bottom, top = axes.get_ylim()
            axes.set_ylim(bottom, top + 0.15 * (top - bottom))
            axes.legend(loc="upper right")


def _log2_columns(table: pd.DataFrame, model: str, method: str) -> np.ndarray:
    rows = table[(table["model"] == model) & (table["method"] == method)]
    return np.log2(rows[["target", "value", "ci_low", "ci_high"]].to_numpy(float).T)
