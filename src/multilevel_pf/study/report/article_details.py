"""The article's passages whose wording, and not only whose numbers, depends on the results."""

import math
from typing import Any

import pandas as pd

from ..analysis.labels import COSTS, ESTIMATORS
from ..analysis.verdicts import Outcome, Verdict
from .article import Findings, figure_of, listed, span
from .markup import escape_markdown, number, pipe_table

_SLOPE_KEYS = ["model", "estimator", "n", "fit"]


def headline(found: Findings) -> str:
    slopes = found.rows("slopes", dataset=0, truth="scored").dropna(subset="outcome")

    def agreeing(n: int, fit: str) -> str:
        rows = slopes[(slopes["n"] == n) & (slopes["fit"] == fit)]
        return f"{(rows['outcome'] == Outcome.AGREES).sum()} of {len(rows)}"

    literal = slopes[(slopes["n"] == found.last_n) & (slopes["fit"] == "all")]["outcome"]
    checks = found.rows("checks", condition=f"n = {found.last_n}")
    steps = checks[checks["claim"].str.fullmatch("advantage_.*_steps")]["outcome"]
    resolved = (f"{agreeing(n, 'resolved')} at n = {n}" for n in sorted(set(slopes["n"]))[::-1])
    return (
        f"- **Cost slopes.** Fitted over every L at n = {found.last_n}, as the paper describes, "
        f"{agreeing(found.last_n, 'all')} agree with its Table 3, "
        f"{(literal == Outcome.DIFFERS).sum()} differ and {(literal == Outcome.OPEN).sum()} are "
        "too uncertain to tell. Fitted over the L whose error "
        f"the repetitions can resolve, the number that agree is {listed(resolved)}.\n"
        f"- **The advantage.** At n = {found.last_n} a multilevel estimator is clearly cheaper "
        f"than the plain filter, in Euler steps, in {(steps == Outcome.AGREES).sum()} of "
        f"{len(steps)} comparisons, and clearly dearer in {(steps == Outcome.DIFFERS).sum()}.\n"
        f"- **In all**, counting each claim once a model, we find {found.tally()}."
    )


def grid_against_kalman(found: Findings) -> str:
    errors = found.reference_errors("grid", math.inf, against="kalman")
    if errors.empty:
        return ""
    largest = max(errors["error"].abs().max(), 1e-9)
    return (
        f"On {listed(found.titles(errors))} its log p agrees with the Kalman filter's to "
        f"10<sup>{number(math.ceil(math.log10(largest)), 0)}</sup>."
    )


def fragile_slopes(found: Findings) -> str:
    """The first resolved fit that is not open decides, and a later one may contradict it."""
    checks = found.rows("checks", outcome=Outcome.DIFFERS)
    contradicted = checks[checks["condition"].str.contains("resolved")][["model", "claim"]]
    rows = found.rows("verdicts", verdict=Verdict.CONDITIONAL).merge(contradicted.drop_duplicates())
    if rows.empty:
        return ""
    slopes = listed(
        f"{found.title(model)}'s {ESTIMATORS[claim.removeprefix('slope_')]}"
        for model, claim in zip(rows["model"], rows["claim"], strict=True)
    )
    return f"Some agree by the deciding fit, yet differ at a smaller n: {slopes}."


def small_levels(found: Findings) -> str:
    points = found.rows("cost_points", estimator="pf", n=found.last_n)
    plain = found.rows("growth", level=0)
    table = found.by_model(
        f"PF at n = {found.last_n}: relative MSE (MSE of the log)",
        [(f"L = {level}", rows) for level, rows in points.groupby("L")],
        lambda row: f"{_digits(row['mse'])} ({_digits(row['mse_of_log'])})",
    )
    variances = found.each(plain, lambda row: _digits(row["last_variance"]))
    return (
        f"At n = {found.last_n}, N times the relative variance of the level 0 filter is "
        f"{variances}. With fewer particles than that, the log of the estimate is off by 1 or so. "
        "With far fewer, nearly every estimate is close to 0, and rare, huge ones carry the mean. "
        "The sample MSE sits near 1, or jumps with one outlier, whatever the true MSE "
        "is, and a line through such points is not a rate. The bootstrap cannot see the missing "
        f"outliers either, so the intervals of unresolved points are too narrow.\n\n{table}\n"
        "The paper does not give its plain filter's particle count or its data, so it may not "
        "have met this to the same degree."
    )


def other_datasets(found: Findings) -> str:
    slopes = found.rows("slopes", truth="scored", fit="resolved")
    others = slopes[slopes["dataset"] > 0]
    if others.empty:
        return "This scale has no other data sets."
    others = others.assign(error=(others["ci_high"] - others["ci_low"]) / (2 * 1.96))
    spread = others.groupby(_SLOPE_KEYS, as_index=False).agg(
        count=("slope", "count"),
        deviation=("slope", "std"),
        error=("error", "mean"),
        span=("slope", span),
    )
    table = found.by_model(
        "Resolved slopes (data sets that have one)",
        [
            (f"{title}, n = {n}", spread[(spread["estimator"] == name) & (spread["n"] == n)])
            for n in sorted(set(spread["n"]), reverse=True)
            for name, title in ESTIMATORS.items()
        ],
        lambda row: f"{row['span']} ({row['count']})",
    )
    compared = spread.dropna(subset="deviation")
    comparison = (
        f" The median standard deviation of a slope between data sets is "
        f"{number(compared['deviation'].median())}. The median standard error within one, which is "
        f"part of that, is {number(compared['error'].median())}. The verdicts allow for sampling "
        "error only."
        if len(compared)
        else ""
    )
    return (
        f"We repeated the fits on {found.setting('other_datasets', 'count')} more simulated data "
        f"sets a model, with L up to {found.setting('other_datasets', 'max_level')}.{comparison}"
        f"\n\n{table}"
    )


def advantage(found: Findings) -> str:
    sentences = []
    for cost, unit in COSTS.items():
        rows = pd.concat(
            found.rows("checks", claim=f"advantage_{name}_{cost}", condition=f"n = {found.last_n}")
            for name in ("unbiased", "biased")
        )
        ranges = rows.groupby("model", sort=False, as_index=False).agg(
            value=("value", lambda ratios: span(ratios, 1))
        )
        each = found.each(ranges, lambda row: row["value"].replace("none", "unresolved"))
        sentences.append(f"in {unit} are {each}")
    return (
        f"At n = {found.last_n}, the two estimators' ratios {sentences[0]}. Those {sentences[1]}. "
        "Weighting and resampling cost the same at every level, and the multilevel filter has most "
        "of its particles where steps are few, so Euler steps understate its time. CPU time also "
        "depends on the implementation and the machine; the paper makes no claim about it. "
        "A run is timed whole, and its time up to a smaller n is taken in proportion."
    )


def signs(found: Findings) -> str:
    rows = found.rows("signs", n=found.last_n)
    resolved = found.rows("cost_points", estimator="biased", n=found.last_n, resolved=True)
    rows = rows.merge(resolved[["model", "L", "resolved"]], how="left")

    def cell(row: Any) -> str:
        bias = figure_of(row, "bias") if row["resolved"] is True else "unresolved"
        return f"{row['negative']:.0%}; {bias}"

    table = found.by_model(
        "Negative; relative bias", [(f"L = {level}", own) for level, own in rows.groupby("L")], cell
    )
    return (
        f"The table gives, at n = {found.last_n}, how often the unbiased estimator is negative, "
        "and the other's bias relative to p<sup>L</sup>. The bias is measured as the mean "
        f"difference between the two, which cancels most of their noise.\n\n{table}"
    )


def particle_reference(found: Findings) -> str:
    audited = found.rows("checks", claim="reference", condition=f"n = {found.last_n}")
    if audited.empty:
        return "No model here has both a particle reference and an exact one."
    level = found.rows("references", source="pf")["level"].iloc[0]
    bias = found.reference_errors("grid", level)
    bias = bias[(bias["n"] == found.last_n) & bias["model"].isin(audited["model"])]
    both = found.rows("slopes", dataset=0, truth="particle").merge(
        found.rows("slopes", dataset=0, truth="exact"), on=_SLOPE_KEYS, suffixes=("", "_exact")
    )
    lines = []
    for (_, n, fit), rows in both.groupby(["model", "n", "fit"], sort=False):
        pairs = rows.set_index("estimator").loc[list(ESTIMATORS), ["slope", "slope_exact"]]
        cells = (f"{number(left)} / {number(right)}" for left, right in pairs.to_numpy())
        lines.append([found.titles(rows)[0], f"n = {n}, {fit}", *cells])
    header = ["Slope under the particle / exact reference", "Fit", *ESTIMATORS.values()]
    scored = {"pf": "the particle reference", "grid": "the exact value"}
    return (
        f"Where there is no Kalman filter, the paper takes a particle filter at level 9 as the "
        f"truth. Ours is at level {level:g}. At n = {found.last_n} its log is off by "
        f"{found.each(audited, figure_of)}; the level's own bias is "
        f"{found.each(bias, lambda row: number(row['error'], 3))}. It will do if no slope of "
        "Table 3 moves by more than its standard error when the exact value takes its place. "
        f"That is {found.summary('reference')}. The rest of this article scores against "
        f"{scored.get(found.setting('reference', 'scored'), 'either')}.\n\n"
        + pipe_table(header, lines)
    )


def growth_by_level(found: Findings) -> str:
    return found.by_model(
        "Exponent of n, for n ≥ 10",
        [(f"l = {level}", own) for level, own in found.rows("growth").groupby("level")],
        lambda row: figure_of(row, "exponent"),
    )


def recorded_data(found: Findings) -> str:
    known = {
        "resources/sp500.csv": "daily log returns of the S&P 500 from 2011-08-03 on, scaled to "
        "unit variance; the companion paper [2] uses that index"
    }
    return listed(
        f"{escape_markdown(entry.title)}: {known.get(data, escape_markdown(data))}"
        for entry in found.models
        if (data := entry.design["data"]) != "simulated"
    )


def versions(found: Findings) -> str:
    names = {"python": "Python", "numpy": "NumPy", "numba": "Numba"}
    recorded = found.provenance("versions")
    return listed(
        f"{title} {' or '.join(dict.fromkeys(each[name] for each in recorded))}"
        for name, title in names.items()
    )


def _digits(value: float) -> str:
    """Two significant digits, with an exponent only where it is needed."""
    digits, _, exponent = f"{float(f'{value:.2g}'):g}".partition("e")
    return f"{digits} × 10<sup>{number(int(exponent), 0)}</sup>" if exponent else digits
