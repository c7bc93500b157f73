"""The article's passages on why a claim fails. Each is empty unless the runs call for it."""

from ..analysis.labels import ESTIMATORS, typical_n
from ..analysis.verdicts import MARGIN, Outcome, Verdict
from .article import CLAIMS, Findings, figure_of, listed, span
from .markup import number, pipe_table


def rates_above_the_claim(found: Findings) -> str:
    claimed = {entry.name: entry.paper_rate for entry in found.models}
    rows = found.rows("verdicts", claim="variance_rate")
    above = rows[rows["value"] > rows["model"].map(claimed) + MARGIN]
    if above.empty:
        return ""
    rates = found.rows("coupling_rates", measure="log_ratio", fit="all")
    rates = rates[rates["model"].isin(above["model"]) & (rates["n"] == typical_n(list(rates["n"])))]
    return (
        f"For {listed(found.titles(above))} the variance falls faster than stated, which does not "
        "contradict the theory: its rate is a bound. The variance of log(fine / coarse) has the "
        f"rate {found.each(rates, lambda row: figure_of(row, 'rate'))}; the next section says why "
        "the two can differ."
    )


def late_resampling(found: Findings) -> str:
    """For a model whose rate is still beta at Figure 1's first n, and beta / 2 from then on."""
    sentences = []
    for entry in found.models:
        rates = found.rows("coupling_rates", model=entry.name, measure="difference", fit="all")
        (first, *later), n = rates["rate"], rates["n"].tolist()
        is_halved = later and all(abs(rate - entry.variance_rate) <= MARGIN for rate in later)
        if is_halved and abs(first - entry.design["beta"]) <= MARGIN:
            sentences.append(
                f"For {found.title(entry.name)} that comes late: the rate is still "
                f"{number(first)} at n = {n[0]}, and {span(later)} from n = {n[1]} on."
            )
    return " ".join(sentences)


def coarse_bias(found: Findings) -> str:
    errors = found.reference_errors("grid", 0)
    errors = errors[errors["n"].isin(found.rows("coupling_points")["n"])]
    if not (errors["error"].abs() > 1).any():
        return ""
    table = found.by_model(
        "log p<sup>0</sup> − log p",
        [(f"n = {n}", rows) for n, rows in errors.groupby("n")],
        lambda row: number(row["error"]),
    )
    return (
        "The data add a second effect. A coarse level's likelihood can be far from the true one, "
        "and its variance scales with its square. Where p<sup>l</sup> is far below p the fit is "
        "flattened, and where it is far above, steepened. The log ratio is free of this."
        f"\n\n{table}"
    )


def particle_effect(found: Findings) -> str:
    rows = found.rows("particle_effect")
    affected = rows[rows["ci_low"] > 1 + MARGIN]
    if affected.empty:
        return ""
    ratios = found.each(
        affected,
        lambda row: (
            f"{figure_of(row)} times larger with {row['few']} pairs than with {row['many']}"
        ),
    )
    return (
        f"The particle count matters too. At level {affected['level'].iloc[0]} and n = "
        f"{found.last_n}, 1 − p<sub>l</sub>(n) is {ratios}. N<sub>l</sub> falls with l, so this "
        "can flatten a fit, that of the log ratio too."
    )


def failed_slopes(found: Findings) -> str:
    lines, nearer, holding = [], 0, 0
    failed = found.rows("verdicts", verdict=Verdict.NOT_REPLICATED)
    refitted = failed.drop(columns=["ci_low", "ci_high"]).merge(found.rows("log_variance_slopes"))
    for _, row in refitted.dropna(subset="slope").iterrows():
        entry, estimator = found.entry(row["model"]), row["claim"].removeprefix("slope_")
        paper = entry.paper_slopes[estimator]
        nearer += abs(row["slope"] - paper) < abs(row["value"] - paper)
        holding += row["ci_low"] <= paper <= row["ci_high"]
        name = f"{found.title(entry.name)}, {ESTIMATORS[estimator]}"
        slopes = map(number, (entry.theory_slope(estimator), paper, row["value"]))
        lines.append([name, row["condition"], str(row["points"]), *slopes, figure_of(row, "slope")])
    if not lines:
        return ""
    header = ["Not replicated", "Fit", "Points", "Theory", "Paper", "Ours", "By variance of log"]
    return (
        "A resolved fit can start at an L whose error is still large. Skew raises the MSE there, "
        "which flattens the line, and a level's bias can tilt it either way. The last column below "
        "has neither: it fits the same points to the variance of the log of the non-negative "
        f"estimate. That brings {nearer} of these {len(lines)} slopes nearer to the paper's, and "
        f"for {holding} of them the interval then holds it. We added this fit after seeing the "
        "results, and no verdict rests on it.\n\n" + pipe_table(header, lines)
    )


def lost_advantage(found: Findings) -> str:
    """A verdict rests on the largest n, and would hide a loss at another."""
    rows = found.rows("checks", outcome=Outcome.DIFFERS)
    rows = rows[rows["claim"].str.startswith("advantage_")]
    if rows.empty:
        return ""
    lines = [
        [CLAIMS[row["claim"]], found.title(row["model"]), row["condition"], figure_of(row)]
        for _, row in rows.iterrows()
    ]
    errors = found.reference_errors("grid", 0)
    above = errors[errors["error"] > 1]
    above = above.assign(condition=[f"n = {n}" for n in above["n"]])
    exposed = rows[rows["claim"].str.contains("_unbiased_")].merge(above, on=["model", "condition"])
    cause = (
        f" For {listed(found.titles(exposed))} the coarse levels' likelihoods lie well above p "
        "there, and the unbiased estimator inherits their larger variance."
    )
    table = pipe_table(["Check", "Example", "At", "Ratio"], lines)
    opening = "The next table has the checks in which the plain filter is the cheaper."
    return f"{opening}{cause if len(exposed) else ''}\n\n{table}"


def faster_growth(found: Findings) -> str:
    """Tells apart the two ways in which a difference's variance can outgrow n."""
    rows = found.rows("checks", claim="growth_pairs", outcome=Outcome.DIFFERS)
    faster = rows[rows["value"] > 1].drop_duplicates("model", keep="last")
    faster = faster.drop(columns=["ci_low", "ci_high"]).merge(found.rows("log_ratio_growth"))
    paragraphs = []
    for _, row in faster.dropna(subset="exponent").iterrows():
        if row["exponent"] > 1 + MARGIN:
            cause = (
                "so the members are still drifting apart, from their identical start. That cannot "
                "last, since the variance of a difference is at most twice the sum of its members'."
            )
        else:
            cause = (
                "so the members stay close. It is their means, p<sup>l</sup> and "
                "p<sup>l−1</sup>, that part as n grows, and then their shared noise no longer "
                "cancels in a difference. It does in a ratio."
            )
        paragraphs.append(
            f"For {found.title(row['model'])} the pairs' exponent is "
            f"{number(row['value'])} over {row['condition']}, so a linear N<sub>l</sub> falls "
            f"short there. That of log(fine / coarse) is {figure_of(row, 'exponent')}, {cause}"
        )
    return "\n\n".join(paragraphs)
