"""What the article's notebook reads: the files that the rules built, and phrases made of them."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..analysis.labels import (
    COSTS,
    ESTIMATORS,
    ShownModel,
    paper_title,
    read_published,
    read_shown_models,
)
from ..analysis.table_files import read_csv
from ..analysis.verdicts import Outcome, Verdict
from ..runs.formats import read_json
from .markup import escape_markdown, number, pipe_table, with_interval
from .tables import slopes_table

CLAIMS = {
    "variance_rate": "1\\. Variance rate about 1 (OU, Langevin) or 0.5 (GBM, NLM)",
    "decoupling_rate": "1\\. The same rate from 1 − p<sub>l</sub>(n)",
    "same_rate": "2\\. The rate is the same at every n (its change)",
    **{f"slope_{name}": f"3\\. Cost slope, {title}" for name, title in ESTIMATORS.items()},
    **{
        f"advantage_{name}_{cost}": f"4\\. {ESTIMATORS[name]} beats PF in {unit} (cost ratio)"
        for cost, unit in COSTS.items()
        for name in ("unbiased", "biased")
    },
    "unbiased": "5\\. Unbiased for level L (mean over exact value)",
    "reference": "6\\. The particle reference will do (error of its log)",
    "growth_plain": "7\\. Variance linear in n, level 0 (exponent)",
    "growth_pairs": "7\\. Variance linear in n, coupled levels (mean exponent)",
}
MARKS = {Outcome.AGREES.value: " ✓", Outcome.DIFFERS.value: " ✗", Outcome.OPEN.value: " ?", "": ""}


def listed(words: Iterable[object], otherwise: str = "none") -> str:
    *others, last = [str(word) for word in words] or [otherwise]
    return f"{', '.join(others)} and {last}" if others else last


def span(values: Iterable[float], decimals: int = 2) -> str:
    """The range of those that are numbers."""
    numbers = sorted(value for value in values if not math.isnan(value)) or [math.nan]
    low, high = number(numbers[0], decimals), number(numbers[-1], decimals)
    return low if low == high else f"{low} to {high}"


def duration(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.1f} seconds"


def figure_of(row: Any, name: str = "value") -> str:
    """A row's value and interval, with the decimals that the interval's width calls for."""
    value, width = row[name], row["ci_high"] - row["ci_low"]
    if max(abs(row["ci_low"]), abs(row["ci_high"])) >= 1e4:
        return f"{value:.1e} [{row['ci_low']:.1e}, {row['ci_high']:.1e}]".replace("-", "−")
    decimals = 3 if width < 0.1 else 1 if width > 5 else 2
    return with_interval(value, row["ci_low"], row["ci_high"], decimals)


class Findings:
    """One scale's results. A table goes by its file's name, as in `findings.rows("signs")`."""

    def __init__(self, results: str | Path, figures: str | Path, published: str | Path) -> None:
        self.figures = Path(figures)
        self.design = read_json(Path(results, "design.json"))
        self.models = read_shown_models(Path(results, "design.json"), published)
        present = {entry.design["built_in"] for entry in self.models}
        in_paper = read_published(published)["cost_slope"]
        self.missing = [paper_title(name) for name in in_paper if name not in present]
        files = [
            Path(results, "references.csv"),
            self.figures / "verdicts.csv",
            *Path(results, "rates").glob("*.csv"),
            *Path(results, "evidence").glob("*.csv"),
        ]
        self._tables = {file.stem: read_csv(file) for file in files}
        self.last_n = max(entry.design["observations"] for entry in self.models)

    def rows(self, table: str, **conditions: Any) -> pd.DataFrame:
        rows = self._tables[table]
        for column, value in conditions.items():
            rows = rows[rows[column] == value]
        return rows

    def reference_errors(self, source: str, level: float, against: str = "grid") -> pd.DataFrame:
        """A reference's log-likelihood less that of the diffusion, by model and n."""
        rows = self.rows("references", dataset=0, source=source, level=level).merge(
            self.rows("references", dataset=0, source=against, level=math.inf),
            on=["model", "n"],
            suffixes=("", "_exact"),
        )
        return rows.assign(error=rows["log_likelihood"] - rows["log_likelihood_exact"])

    def setting(self, *keys: str) -> str:
        """A value of the config; several, should the models have been run with different ones."""
        values = [entry.design["settings"] for entry in self.models]
        for key in keys:
            values = [value[key] for value in values]
        return " or ".join(dict.fromkeys(map(str, values)))

    def provenance(self, key: str) -> list[Any]:
        found = [item for entry in self.models for item in entry.design["provenance"][key]]
        return [item for index, item in enumerate(found) if item not in found[:index]]

    def entry(self, model: str) -> ShownModel:
        return next(entry for entry in self.models if entry.name == model)

    def title(self, model: str) -> str:
        return escape_markdown(self.entry(model).title)

    def titles(self, rows: pd.DataFrame) -> list[str]:
        """Of the models that appear in `rows`."""
        names = set(rows["model"])
        return [escape_markdown(entry.title) for entry in self.models if entry.name in names]

    def each(self, rows: pd.DataFrame, phrase: Callable[[Any], str]) -> str:
        """As in "0.9 (OU) and 0.8 (GBM)", from a row for each model."""
        return listed(f"{phrase(row)} ({self.title(row['model'])})" for _, row in rows.iterrows())

    def summary(self, claim: str) -> str:
        """As in "replicated for OU and GBM; not resolved for NLM"."""
        groups = {v: self.titles(self.rows("verdicts", claim=claim, verdict=v)) for v in Verdict}
        parts = [f"{verdict} for {listed(titles)}" for verdict, titles in groups.items() if titles]
        return "; ".join(parts) or "not tested on these models"

    def tally(self, prefix: str = "") -> str:
        """As in "3 replicated and 1 not resolved", over the claims whose key starts so."""
        rows = self.rows("verdicts")
        counts = rows[rows["claim"].str.startswith(prefix)]["verdict"].value_counts()
        return listed(f"{counts[verdict]} {verdict}" for verdict in Verdict if verdict in counts)

    def image(self, name: str, description: str) -> str:
        return f"![{description}]({(self.figures / name).as_posix()}.png)"

    def built_table(self, name: str) -> str:
        return (self.figures / f"{name}.md").read_text(encoding="utf-8")

    def by_model(
        self, corner: str, rows: Sequence[tuple[str, pd.DataFrame]], cell: Callable[[Any], str]
    ) -> str:
        """A table with a column for each model. Each labelled frame has at most a row a model."""

        def entry_cell(frame: pd.DataFrame, entry: ShownModel) -> str:
            own = frame[frame["model"] == entry.name]
            return cell(own.iloc[0]) if len(own) else "–"

        header = [corner, *(escape_markdown(entry.title) for entry in self.models)]
        lines = [
            [label, *(entry_cell(frame, entry) for entry in self.models)]
            for label, frame in rows
            if len(frame)
        ]
        return pipe_table(header, lines)

    def verdicts_table(self) -> str:
        def cell(row: Any) -> str:
            return f"**{row['verdict']}**<br>{figure_of(row)}<br><sub>{row['condition']}</sub>"

        rows = [(title, self.rows("verdicts", claim=claim)) for claim, title in CLAIMS.items()]
        return self.by_model("Claim (figure)", rows, cell)

    def checks_table(self, *prefixes: str) -> str:
        """Every check behind the claims whose key starts with one of `prefixes`."""
        rows = [
            (f"{title}: {condition}", self.rows("checks", claim=claim, condition=condition))
            for claim, title in CLAIMS.items()
            if claim.startswith(prefixes)
            for condition in self.rows("checks", claim=claim)["condition"].unique()
        ]
        return self.by_model("Check", rows, lambda row: figure_of(row) + MARKS[row["outcome"]])

    def marked_table3(self, cost: str) -> str:
        keys = ["model", "estimator", "n", "fit"]
        judged = self.rows("slopes", dataset=0, truth="scored")
        outcomes = judged["outcome"].where(judged["slope"].notna()).fillna("")
        marks = judged[keys].assign(mark=outcomes.map(MARKS))
        return slopes_table(self.models, self.rows("cost_slopes").merge(marks), cost).markdown()
