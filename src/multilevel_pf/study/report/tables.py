"""The paper's three tables."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from ..._model.loading import load_model
from ..analysis.fits import FINEST_LEVELS, LEAST_RESOLVED_LEVELS
from ..analysis.labels import COSTS, ESTIMATORS, ShownModel, typical_n
from ..analysis.table_files import write_csv, write_text
from .expressions import expression_of
from .markup import Cell, Code, Formula, Table, number, with_interval

# The paper's Table 1: the case, K(eps) and the cost C(eps).
_CASES = {
    "beta > gamma": (
        Formula("β > γ", r"\beta>\gamma"),
        Formula("O(1)", r"\mathcal{O}(1)"),
        Formula("O(ε⁻²)", r"\mathcal{O}(\varepsilon^{-2})"),
    ),
    "beta = gamma": (
        Formula("β = γ", r"\beta=\gamma"),
        Formula("O(−log ε)", r"\mathcal{O}(-\log\varepsilon)"),
        Formula("O(ε⁻² (log ε)²)", r"\mathcal{O}(\varepsilon^{-2}(\log\varepsilon)^2)"),
    ),
    "beta < gamma": (
        Formula("β < γ", r"\beta<\gamma"),
        Formula("O(ε^((β−γ)/2))", r"\mathcal{O}(\varepsilon^{(\beta-\gamma)/2})"),
        Formula("O(ε^(−2+β−γ))", r"\mathcal{O}(\varepsilon^{-2+\beta-\gamma})"),
    ),
}


def write_tables(
    folder: str | Path, shown: Sequence[ShownModel], rates: Mapping[str, pd.DataFrame], cost: str
) -> None:
    """table1, table2 and table3, each as .csv, .md and .tex."""
    slopes = rates["cost_slopes"]
    tables = {
        "table1": cases_table(shown, rates["coupling_rates"]),
        "table2": models_table(shown),
        "table3": (slopes.round(3), slopes_table(shown, slopes, cost)),
    }
    for name, (frame, table) in tables.items():
        write_csv(Path(folder, f"{name}.csv"), frame)
        write_text(Path(folder, f"{name}.md"), table.markdown())
        write_text(Path(folder, f"{name}.tex"), table.tex())


def case_of(low: float, high: float) -> str | None:
    """The case that an interval for the variance rate falls in. The cost rate gamma is 1."""
    if math.isnan(low):
        return None
    return "beta > gamma" if low > 1 else "beta < gamma" if high < 1 else "beta = gamma"


def cases_table(shown: Sequence[ShownModel], rates: pd.DataFrame) -> tuple[pd.DataFrame, Table]:
    rates = rates[(rates["measure"] == "difference") & (rates["fit"] == "finest")]
    records, members = [], {case: list[str]() for case in _CASES}
    for entry in shown:
        own = rates[rates["model"] == entry.name].set_index("n")
        n = typical_n(own.index.tolist())
        rate, low, high = own.loc[[n], ["rate", "ci_low", "ci_high"]].to_numpy()[0]
        case = case_of(low, high)
        records.append((case, entry.name, n, rate, low, high))
        if case:
            members[case].append(f"{entry.title} {with_interval(rate, low, high)}")
    measured = pd.DataFrame(records, columns=["case", "model", "n", "rate", "ci_low", "ci_high"])
    cases = pd.DataFrame(
        [(case, cells[1].text, cells[2].text) for case, cells in _CASES.items()],
        columns=["case", "K", "cost"],
    )
    frame = cases.merge(measured.dropna().astype({"n": "Int64"}), how="left", on="case").round(3)

    header: list[Cell] = [
        "Case",
        Formula("K(ε)", r"K(\varepsilon)"),
        Formula("C(ε)", r"\mathcal{C}(\varepsilon)"),
        "Measured variance rate",
    ]
    rows: list[list[Cell]] = [
        [*cells, "; ".join(members[case]) or "no model"] for case, cells in _CASES.items()
    ]
    at = " or ".join(map(str, sorted(set(measured["n"]))))
    caption = (
        "Table 1. The three cases of multilevel Monte Carlo: the factor K on the particle count, "
        "and the total cost C. A model is placed by the rate at which the variance of its level "
        f"differences falls, at n = {at}, over the finest levels (at most {FINEST_LEVELS}). It is "
        "in the middle case if the 95% interval holds the cost rate, 1."
    )
    return frame, Table(header, rows, caption)


def models_table(shown: Sequence[ShownModel]) -> tuple[pd.DataFrame, Table]:
    records = []
    for entry in shown:
        model = load_model(entry.design["definition"], entry.design["constants"])
        start = "random" if callable(model._x0) else model._x0
        constants = {**model.params, "x0": start, "interval": model.interval}
        records.append(
            {
                "model": entry.name,
                "drift": expression_of(model.drift) if model.drift else "0",
                "diffusion": expression_of(model.diffusion) if model.diffusion else "0",
                "log_density": expression_of(density)
                if (density := model.measure or model.log_density)
                else "",
                "phi": expression_of(model.phi) if model.phi else "x",
                "constants": ", ".join(f"{k}={_rounded(value)}" for k, value in constants.items()),
            }
        )
    header: list[Cell] = [
        "Example",
        Formula("a(x)", "a(x)"),
        Formula("b(x)", "b(x)"),
        Formula("log G(y; x)", r"\log G(y;x)"),
        Formula("φ(x)", r"\varphi(x)"),
        "Constants",
    ]
    rows: list[list[Cell]] = [
        [entry.title, *map(Code, list(record.values())[1:])]
        for entry, record in zip(shown, records, strict=True)
    ]
    caption = "Table 2. Model settings, read from the models' definitions."
    return pd.DataFrame(records), Table(header, rows, caption)


def _rounded(constant: object) -> str:
    if isinstance(constant, tuple):
        return f"({', '.join(map(_rounded, constant))})"
    return f"{constant:.4g}" if isinstance(constant, float) else str(constant)


def slopes_table(shown: Sequence[ShownModel], slopes: pd.DataFrame, cost: str) -> Table:
    """As in the paper, a column for each estimator."""
    rows: list[list[Cell]] = []
    for entry in shown:
        block = []
        if entry.paper_slopes:
            block.append(["paper", *(number(entry.paper_slopes[name], 3) for name in ESTIMATORS)])
        own = slopes[slopes["model"] == entry.name]
        for n in sorted(set(own["n"]), reverse=True):
            for fit in ("all", "resolved"):
                fitted = own[(own["n"] == n) & (own["fit"] == fit)].set_index("estimator")
                values = fitted.loc[list(ESTIMATORS), ["slope", "ci_low", "ci_high"]].to_numpy()
                cells = [with_interval(*row) for row in values]
                block.append([f"n = {n}, {fit}", *cells])
        rows += [[entry.title if index == 0 else "", *row] for index, row in enumerate(block)]
    caption = (
        f"Table 3. Cost rate: the slope of log cost ({COSTS[cost]}) on log MSE, with its 95% "
        "bootstrap interval. All: fitted over every L. Resolved: over the L from which on the "
        "mean squared error of the log-likelihood stays under 1, or none if those are fewer than "
        f"{LEAST_RESOLVED_LEVELS}."
    )
    return Table(["Example", "Fit", *ESTIMATORS.values()], rows, caption)
