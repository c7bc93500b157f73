"""The study's figure, and the tables behind it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.labels import paper_title
from ..analysis.table_files import write_csv
from ..report.plots import ESTIMATOR_STYLES, log2_panels
from ..runs.formats import read_json
from .results import METHODS, cost_points, variance_rates

_STYLES: dict[str, dict[str, Any]] = {
    "estimate": {"color": "#000000", "marker": "D"},
    "multilevel": ESTIMATOR_STYLES["biased"],
    "plain": ESTIMATOR_STYLES["pf"],
    "peer": {"color": "#CC79A7", "marker": "v"},
}


def draw_accuracy(folder: Path, measurements: Sequence[str], peer_costs: str) -> None:
    records = [read_json(path) for path in measurements]
    points = cost_points(records, read_json(peer_costs)["nanoseconds_a_step"])
    write_csv(folder / "accuracy.csv", points)
    write_csv(folder / "accuracy_rates.csv", variance_rates(records))
    x_label = "RMSE of the log-likelihood (hollow: calculated)"
    with log2_panels(folder / "accuracy", len(records), x_label, "CPU seconds") as panels:
        for axes, record in zip(panels, records, strict=True):
            axes.set_title(f"{paper_title(record['model'])}, n = {record['observations']}")
            for method, label in METHODS.items():
                rows = points[(points["model"] == record["model"]) & (points["method"] == method)]
                x, y, low, high = (
                    np.log2(rows[name].to_numpy())
                    for name in ("rmse", "cpu_seconds", "ci_low", "ci_high")
                )
                style, is_calculated = _STYLES[method], np.isnan(low)
                axes.plot(x, y, ":" if method == "peer" else "-", label=label, **style)
                axes.hlines(y, low, high, color=style["color"], linewidth=0.9)
                axes.plot(x[is_calculated], y[is_calculated], ls="", mfc="white", **style)
            low, high = axes.get_ylim()
            axes.set_ylim(low, high + 0.25 * (high - low))
            axes.legend(loc="upper right", ncols=2)
