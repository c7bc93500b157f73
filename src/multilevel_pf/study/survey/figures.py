"""The survey's tables, and its figures: the gain over data sets, and pairs of a fixed size."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analysis.labels import ShownModel
from ..analysis.rates import gather
from ..analysis.summaries import Experiment
from ..analysis.table_files import write_csv
from ..report.plots import ESTIMATOR_STYLES, log2_panels, saved_figure
from .biases import bias_growth_rows
from .factors import factor_rows
from .gains import gain_rows
from .tables import Survey
from .variances import variance_rows

_PROJECTED, _MEASURED, _STUDY = "#56B4E9", "#000000", ESTIMATOR_STYLES["pf"]["color"]
_GOLDEN = (5**0.5 - 1) / 2  # its multiples scatter the points evenly


def draw_survey(
    folder: Path,
    shown: Sequence[ShownModel],
    surveys: Sequence[Survey],
    experiments: Mapping[tuple[str, int], Experiment],
) -> None:
    rows = {}
    for model, survey in zip(shown, surveys, strict=True):
        settings = {key: value for key, value in survey.settings.items() if np.isscalar(value)}
        refit = ", ".join(f"{name} = {value}" for name, value in survey.settings["refit"].items())
        seconds = survey.runs["cpu_seconds"].sum()
        rows[model.name] = [
            ("settings", settings | {"refit": refit, "cpu_seconds": seconds}),
            *gain_rows(survey),
            *variance_rows(survey, model.paper_rate),
            *bias_growth_rows(survey),
            *factor_rows(survey, experiments[model.name, 0]),
        ]
    tables = gather(rows)
    for name, table in tables.items():
        write_csv(folder / f"survey_{name}.csv", table)
    with saved_figure(folder / "survey_gains", 7.2, 3.6) as figure:
        figure.subplots_adjust(left=0.11, right=0.98, bottom=0.08, top=0.89)
        _draw_gains(figure.add_subplot(), shown, tables)
    _draw_fixed(folder / "survey_fixed", shown, tables["fixed"].query("measure == 'difference'"))


def _draw_gains(axes: Axes, shown: Sequence[ShownModel], tables: dict[str, pd.DataFrame]) -> None:
    axes.axhline(1, color="0.4", linewidth=0.9, linestyle="--")
    for place, model in enumerate(shown):
        gains = tables["gains"].query(f"model == {model.name!r} and method == 'best'")["value"]
        own, *drawn = gains
        met = tables["head_to_head"].query(
            f"model == {model.name!r} and dataset > 0 and cost == 'steps'"
        )
        across = place - 0.36 + 0.3 * (_GOLDEN * np.arange(len(drawn)) % 1)
        cloud = axes.plot(across, drawn, ".", color=_PROJECTED, markersize=3.5)
        axes.hlines(np.median(drawn), place - 0.38, place - 0.04, color="#0072B2", linewidth=2)
        star = axes.plot(place - 0.21, own, "*", color=_STUDY, markersize=11, markeredgecolor="w")
        met, across = met.sort_values("value"), place + np.linspace(0.06, 0.36, len(met))
        axes.vlines(across, met["ci_low"], met["ci_high"], color=_MEASURED, linewidth=0.7)
        points = axes.plot(across, met["value"], "o", color=_MEASURED, markersize=3)
    labels = (
        f"{len(drawn)} data sets, projected",
        f"the first {len(met)}, measured",
        "the replication's own, projected",
    )
    axes.legend(
        [*cloud, *points, *star],
        labels,
        ncols=3,
        loc="lower center",
        bbox_to_anchor=(0.46, 1),
        handletextpad=0,
    )
    axes.set_yscale("log", base=2)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_xticks(range(len(shown)), [model.title for model in shown])
    axes.set_ylabel("plain steps / multilevel steps")
    axes.grid(False, axis="x")


def _draw_fixed(stem: Path, shown: Sequence[ShownModel], points: pd.DataFrame) -> None:
    labels = "step $h_l$", "$N$ × variance of (fine − coarse) / p"
    with log2_panels(stem, len(shown), *labels) as panels:
        for axes, model in zip(panels, shown, strict=True):
            axes.set_title(model.title)
            for (n, size), rows in points[points["model"] == model.name].groupby(
                ["n", "particles"]
            ):
                with np.errstate(divide="ignore"):
                    value, low, high = np.log2(rows[["value", "ci_low", "ci_high"]].to_numpy().T)
                (line,) = axes.plot(-rows["level"], value, "o-", label=f"n = {n}, N = {size}")
                axes.vlines(-rows["level"], low, high, color=line.get_color(), linewidth=0.9)
            axes.legend()
