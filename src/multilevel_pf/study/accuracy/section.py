"""The article's section on this study."""

from pathlib import Path

from ..analysis.labels import paper_title
from ..analysis.table_files import read_csv
from ..report.article import figure_of, span
from ..report.markup import pipe_table
from .results import LEAST_REPEATS, METHODS


def article_section(figures: Path) -> str:
    """Markdown, or nothing at a scale whose folder lacks the study."""
    if not (figures / "accuracy.csv").exists():
        return ""
    points, rates = read_csv(figures / "accuracy.csv"), read_csv(figures / "accuracy_rates.csv")
    models, target = list(dict.fromkeys(points["model"])), points["target"].min()
    header = ["", *map(paper_title, models)]
    finest = points[points["target"] == target].set_index(["method", "model"])
    seconds = finest["cpu_seconds"]

    def time_cell(method: str, model: str) -> str:
        ratio = seconds[method, model] / seconds["estimate", model]
        return f"{seconds[method, model]:.3g}" + (
            "" if method == "estimate" else f" ({ratio:.1f}×)"
        )

    times = [[label, *(time_cell(name, m) for m in models)] for name, label in METHODS.items()]
    by_coupling = rates.set_index(["coupling", "model"])

    def rate_cell(coupling: str, model: str) -> str:
        row = by_coupling.loc[[(coupling, model)]].iloc[0]
        return f"{figure_of(row, 'rate')}; {row['last_variance']:.2g}"

    couplings = [[c, *(rate_cell(c, m) for m in models)] for c in dict.fromkeys(rates["coupling"])]
    ours = finest.loc[["estimate"]]
    first, last = rates["first_level"].min(), rates["last_level"].max()
    return f"""
## Beyond the paper: an accuracy on request

This section is no part of the replication. The library's `estimate` is given an RMSE for the
log-likelihood, and chooses its own levels and particles from pilot runs. It extrapolates over
levels, and for a scalar state it sorts the particles and drives them with a random lattice [3].
Its rivals here are tuned for free, with every level's exact bias: a single level at its best ESS
threshold, and the paper's non-negative estimator at its best L and N<sub>0</sub>.

![CPU time against RMSE, for each model and method]({(figures / "accuracy.png").as_posix()})

Figure 3. CPU time on one core against the error achieved, on the data of the replication. Bars are
95% intervals. A hollow point was run under {LEAST_REPEATS} times, so its RMSE is calculated from
the exact bias and the pilots' variance. The peer's time is a projection: the single level's
time, times the benchmark's ratio of the fastest other package to ours.

Asked for {target:g}, `estimate` achieved {span(ours["rmse"], 3)}, in {ours["repeats"].min()} runs a
model. The CPU seconds at that setting, and their ratio to its own:

{pipe_table(header, times)}
How closely a pair stays together depends on its coupling. *Maximal* is the paper's, *sorted*
resamples both sorted clouds with the same uniforms [4], and *lattice* is `estimate`'s. Each cell is
the rate of the variance of log(fine / coarse) over levels {first} to {last}, then N × that variance
at level {last}.

{pipe_table(header, couplings)}"""
