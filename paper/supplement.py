# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %%
# Built as the article is: see article.py.
# ruff: noqa: E501, F401, F821
import math

import pandas as pd

from multilevel_pf.study.analysis.fits import bound_slope
from multilevel_pf.study.analysis.labels import COSTS, ESTIMATORS, MULTILEVEL
from multilevel_pf.study.analysis.readings import AVERAGED
from multilevel_pf.study.analysis.verdicts import MARGIN, MEAN_MARGIN
from multilevel_pf.study.comparison.designs import METHODS
from multilevel_pf.study.comparison.results import CURVE_TARGETS
from multilevel_pf.study.report.findings import (
    digits,
    duration,
    figure_of,
    listed,
    percent,
    ratio_of,
    reach_of,
    span,
)
from multilevel_pf.study.report.markup import number, pipe_table
from multilevel_pf.study.report.tables import case_of
from multilevel_pf.study.runs.reruns import LARGEST_L, RUNS

n, finest = found.last_n, found.setting("max_level")
times = ample["models"]["ou"]["settings"]["particle_multiplier"]
NEAR = 0.1


def table_by(corner, rows, column, label, cell):
    """A row for each value of `column`, and a column for each model."""
    groups = rows.groupby(column, sort=False)
    return found.by_model(corner, [(label.format(key), own) for key, own in groups], cell)


def by_slope(rows):
    return rows.set_index(["model", "estimator"])


exact = found.rows("references", dataset=0, level=math.inf).pivot(
    index=["model", "n"], columns="source", values="log_likelihood"
)
kalman_gap = (exact.grid - exact.kalman).abs().max()

# %% [markdown]
# # Supplement to the replication
#
# This is the detail behind [the article](article.md), which defines the terms. Only the article gives verdicts;
# what is measured here at other settings explains them. Brackets are 95% intervals from
# {{ config.bootstrap_samples }} bootstrap resamples of the repetitions, and ± marks a band. A level L is *resolved* if the
# logarithm of its estimate has an MSE under 1.
#
# 1. [The design](#the-design)
# 2. [Misprints](#misprints)
# 3. [The rule](#the-rule)
# 4. [Each filter at its best](#each-filter-at-its-best)
# 5. [Further data sets](#further-data-sets)
# 6. [Variance rates](#variance-rates)
# 7. [Equal particles at each level](#equal-particles-at-each-level)
# 8. [Cost slopes](#cost-slopes)
# 9. [Ample particles](#ample-particles)
# 10. [Other readings of the error](#other-readings-of-the-error)
# 11. [CPU time](#cpu-time)
# 12. [Bias and sign](#bias-and-sign)
# 13. [The conjecture on n](#the-conjecture-on-n)
# 14. [Reproducing this](#reproducing-this)
#
# ## The design
#
# {{ found.text("table2.md") }}
#
# Here, Tables 1 to 3 and Figures 1 and 2 are our versions of those in the paper {{ cite("jasra2016") }}. Observations are δ (`interval`) apart and have the density
# G(y; x). The function φ is that of the companion paper {{ cite("jasra2015") }}, and plays no part in the likelihood.
#
# Level l of the multilevel filter has N<sub>l</sub> = ⌊N<sub>0</sub> h<sub>l</sub><sup>(β+2)/4</sup>⌋
# particles. Where b is constant, the strong rate β is 2 and N<sub>0</sub> = 4<sup>L</sup>L. Otherwise
# β is 1 and N<sub>0</sub> = 2<sup>9L/4</sup>. A filter resamples when its effective sample size (ESS)
# is low, and a pair goes by its coarse member's. A pair resamples the same index with probability
# p<sub>l</sub>(n), the largest that its two sets of weights allow.
#
# For a scalar state, the Euler kernel can be put on a grid, squared l times, and filtered by
# quadrature. That gives each p<sup>l</sup>, and by extrapolation p. On OU and GBM, its log p is within
# {{ digits(kalman_gap) }} of the Kalman filter's.
#
# | Left open by the paper | Our choice | Config key |
# | --- | --- | --- |
# | The plain filter's particles | {{ found.setting("plain_particle_factor") }} × 4<sup>L</sup>, from N ∝ ε<sup>−2</sup> | `plain_particle_factor` |
# | Observations | One data set a model, simulated from seed {{ found.setting("seed") }} at level {{ found.setting("data_level") }} (exactly, for OU and GBM) | `seed`, `data_level` |
# | Langevin's observations | Daily log returns of the S&P 500 from 2011-08-03 on, scaled to unit variance; the companion paper {{ cite("jasra2015") }} uses that index | `model_settings` |
# | Cost | {{ COSTS[config.cost] }}, of both members of a pair | `cost` |
# | The level-9 truth of Langevin and NLM | {{ found.setting("reference", "repetitions") }} filters of {{ found.setting("reference", "particles") }} particles, averaged on the natural scale | `reference` |
# | Figure 1's "sample variance" | N<sub>l</sub> times it, from the runs with L = {{ finest }}. The variance itself falls like h<sub>l</sub><sup>β/2</sup> / N<sub>l</sub>, which is not the stated rate | |
# | Figure 1's n | {{ listed(found.rows("coupling_points").n.unique()) }} | `variance_at` |
# | Resampling | Multinomial, with the paper's {{ found.setting("coupling") }} coupling and its ESS threshold of {{ found.setting("ess_threshold") }} N | `coupling`, `ess_threshold` |
# | The factor c<sup>n</sup> | 1 / p, so that errors are relative | |
#
# ## Misprints
#
# None of these affects the paper's argument, but the first and the last break an implementation
# that follows the text.
#
# | Printed | We use | Why |
# | --- | --- | --- |
# | The coarse step's noise is √h<sub>l−1</sub> (ξ + ξ′) | √h<sub>l</sub> (ξ + ξ′) | Otherwise it has twice its variance |
# | The step is 2<sup>−l</sup> in the examples | δ 2<sup>−l</sup> | Observations are δ apart |
# | The multilevel identity sums to L − 1 | To L | It must telescope to level L |
# | The bias is O(h<sub>L</sub><sup>−1</sup>) | O(h<sub>L</sub>) | It falls with the step |
# | Table 2's caption calls NLM's density log-normal | Laplace | As the text says |
# | The examples lack dt, and Langevin has σW<sub>t</sub> | a dt + b dW | As in the general model |
# | The estimate is the product of the means of G | Of Σ W G, with W the carried weights | The printed form holds only if every step resamples |

# %%
claims = {
    "The level-9 truth": (found.setting("reference", "scored"), found.setting("reference", "level"))
    == ("pf", 9)
}

table3 = found.slope_verdicts()
scored = found.rows("slopes", dataset=0, truth="scored")
literal = by_slope(scored.query("n == @n and fit == 'all'"))
bands = {
    "bootstrap": literal.apply(reach_of, axis=1, name="slope"),
    "reruns": table3.apply(reach_of, axis=1),
}
paper = found.values("ample_slopes", "paper_slope", fit="literal")
outside = {name: ((literal.slope - paper).abs() - reach > 0).sum() for name, reach in bands.items()}
bands_table = found.by_slope(
    {
        "Our slope less the paper's": literal.slope - paper,
        "Band by the bootstrap (±)": bands["bootstrap"],
        "Band by the reruns (±)": bands["reruns"],
    }
)
whole = found.rows("slope_gaps").set_index("model")
whole_cells = {
    "Ours from the paper's": lambda row: figure_of(row, "gap"),
    "The paper's from our median": lambda row: number(row.from_median),
    "Band": lambda row: number(row.reach),
}
whole_table = found.by_model(
    "Distance between three slopes",
    [(title, whole.assign(title=title).reset_index()) for title in whole_cells],
    lambda row: whole_cells[row.title](row),
)

# %% [markdown]
# ## The rule
#
# A band is our value ± √2 times the half-width of its 95% interval. That of a cost ratio is taken on
# the scale of logarithms. The margin of {{ MARGIN }} is the same for every rate and slope, and is {{ MEAN_MARGIN }} for the
# unbiased estimator's mean. In `verdicts.csv` the three outcomes are called *replicated*, *not replicated* and
# *not resolved*. With this many bands, one or two may miss by chance.
#
# The bootstrap fails for a slope over every L. The MSE at a small L hangs on rare, huge estimates, and
# resampling cannot draw one that the sample lacks. So we ran L = 1 to {{ LARGEST_L }} another
# {{ RUNS }} times, with {{ found.setting("repetitions") }} repetitions each. A replicate of the slope
# takes the MSE of one of those reruns at each such L, and a bootstrap replicate at the others. The
# bands come out {{ span(bands.reruns / bands.bootstrap, 1) }} times as wide. By the bootstrap alone
# {{ outside.bootstrap }} slopes would differ from the paper's, and not {{ outside.reruns }}. Some curves
# are still unresolved at L = {{ LARGEST_L + 1 }}, so their bands may remain too narrow.
#
# {{ bands_table }}
#
# **The table as a whole.** Two sets of slopes are as far apart as their mean absolute difference. Ours is
# {{ figure_of(whole.loc["all"], "gap") }} from the paper's. That alone would overstate the evidence, since two runs of ours are
# typically {{ number(whole.between_runs["all"]) }} apart. So the verdict measures from the median of our replicates, and its band is the
# distance within which 95% of them lie.
#
# {{ whole_table }}

# %%
points = found.rows("cost_points", n=n)
claims = {
    "The bootstrap fails for a slope over every L": (bands["reruns"] / bands["bootstrap"]).median()
    > 1.25,
    "Some curves are still unresolved": not points[points.L == LARGEST_L + 1].resolved.all(),
}

designs, settings = found.rows("comparison_designs"), comparisons[0]["settings"]
designs_table = pipe_table(
    [
        "Model",
        "Error",
        "Design",
        "Levels",
        "Particles",
        "Runs",
        "Error reached",
        "Steps",
        "CPU seconds",
    ],
    [
        [
            found.title(row.model),
            percent(row.target),
            METHODS[row.method],
            span([row.coarsest, row.finest], 0),
            str(row.particles).replace(" ", ", "),
            str(row.repetitions),
            figure_of(row, "rmse") if row.measured else "projected",
            digits(row.steps),
            digits(row.cpu_seconds),
        ]
        for _, row in designs.iterrows()
    ],
)
gains_table = found.by_model(
    "The best PF's cost over that of",
    [
        (f"{METHODS[method]}: {COSTS[cost]}, error {percent(target)}", rows)
        for (method, cost, target), rows in found.rows("comparison_ratios").groupby(
            ["method", "cost", "target"], sort=False
        )
    ],
    lambda row: ratio_of(row) + "†" * (not row.measured),
)


def break_even_of(error):
    if error == 0:
        return f"under {percent(CURVE_TARGETS[-1])}"
    return f"{percent(error)} or more" if error == CURVE_TARGETS[0] else percent(error)


break_even_table = found.by_model(
    "Largest error at which it takes fewer steps",
    [(METHODS[name], rows) for name, rows in found.rows("comparison_break_even").groupby("method")],
    lambda row: "{} [{}, {}]".format(*map(break_even_of, row[["target", "ci_low", "ci_high"]])),
)
checked = designs[designs.measured]
worst = checked.loc[checked.variance_over_predicted.idxmax()]

# %% [markdown]
# ## Each filter at its best
#
# **The designs.** A target error ε allows a level L whose squared bias, (r − 1)² with r = p<sup>L</sup> / p, is under ε². The
# non-negative estimate is close to log-normal {{ cite("berard2013") }}, so its log may then have the variance
# log(1 + (ε² − (r − 1)²) / r²). The pilots are the study's multilevel runs with L = {{ finest }}, which share no random numbers
# with these runs. They give V<sub>l</sub>, N times the variance of the log of each plain filter and of each pair's ratio. Past their
# levels, the bias is halved at each level, and V<sub>l</sub> falls at the theory's rate.
#
# The best designs have N<sub>l</sub> in proportion to √(V<sub>l</sub> / C<sub>l</sub>), where C<sub>l</sub> is a particle's steps
# {{ cite("giles2008") }}, and the levels that make the total least. The best MLPF has at least one pair, and no filter of under
# {{ settings.least_particles }} particles. The paper's design has the first L whose counts reach the target, with all the counts
# then cut until they just do. No filter has a guide or quasi-random noise.
#
# **The runs.** A design was run up to {{ settings.repetitions }} times, within {{ settings.seconds }} seconds by a fixed model of the
# cost. If that allowed fewer than {{ settings.least_repetitions }} runs, it was only timed, and its variance is projected from the
# pilots, with the design chosen again in each bootstrap resample. The designs of one target took turns on one core. No run lands exactly on its target, so each cost below is scaled by
# the variance found over the variance allowed.
#
# {{ designs_table }}
#
# The measured variances are {{ span(checked.variance_over_predicted, 1) }} times the pilots'. The largest is that of OU's plain filter, whose
# measured points therefore lie above the projected lines. A design is chosen on noisy pilots, which favours one whose pilot was lucky.
# The designs minimise steps; in CPU time each side could do a little better.
#
# **The gains.** These are on the data of the replication. A † marks a projected variance.
#
# {{ gains_table }}
#
# **Other targets.** The pilots project the gain to smaller errors.
#
# {{ found.image("comparison", "The plain filter's steps over the multilevel filter's, against the target error") }}
#
# *The gain in steps against the target. Lines are projected, with 95% intervals, and points are measured.*
#
# {{ break_even_table }}

# %%
claims = {
    "The largest is that of OU's plain filter": (worst.model, worst.method) == ("ou", "plain")
}

survey = found.rows("survey_settings").set_index("model")
shared = survey.loc["ou"]
projection = found.rows("survey_projection", cost="steps")
rate_checks = found.rows("survey_rate_check").eval("gap = rate - projected")
rate_checks["covered"] = rate_checks.projected.between(rate_checks.ci_low, rate_checks.ci_high)
rate_checks = rate_checks.groupby("model", as_index=False).agg(
    gap=("gap", "mean"), covered=("covered", "sum")
)
unbiased_spread = found.rows("survey_gain_spread", method="unbiased")


def with_text(rows, cell):
    return rows.assign(text=rows.apply(cell, axis=1))


projection_table = found.by_model(
    "",
    [
        (
            "Measured gain over projected",
            with_text(
                projection.assign(
                    value=projection.over_projected,
                    ci_low=projection.over_low,
                    ci_high=projection.over_high,
                ),
                ratio_of,
            ),
        ),
        ("Intervals that hold the projected gain", with_text(projection, lambda r: str(r.covered))),
        ("Measured rate less projected", with_text(rate_checks, lambda r: number(r.gap))),
        (
            "Intervals that hold the projected rate",
            with_text(rate_checks, lambda r: str(r.covered)),
        ),
        (
            "The unbiased estimator's gain, projected",
            with_text(
                unbiased_spread,
                lambda r: f"{digits(r['median'])} ({digits(r.q05)} to {digits(r.q95)})",
            ),
        ),
    ],
    lambda row: row.text,
)
SOURCES = {
    "simulated": "Drawn from the model",
    "misspecified": "Drawn with the fitted constants",
    "study": "The replication's own",
    "study_refitted": "The same, scored with the fitted constants",
}
growth_table = found.by_model(
    f"c at n = {n}: mean, root mean square",
    [(label, found.rows("survey_bias_growth", source=key)) for key, label in SOURCES.items()],
    lambda row: ", ".join(
        number(row[key], 3 if row["size"] < 0.1 else 1)
        for key in ("mean", "size")[: 1 + (row.datasets > 1)]
    ),
)

# %% [markdown]
# ## Further data sets
#
# Each model has {{ shared.datasets }} further data sets, whose seeds were fixed before any was looked at. The grid filter gives their biases up to
# level {{ shared.pilot_level }}. On the first {{ shared.compared }}, {{ shared.pilot_repetitions }} pilot runs measure each V<sub>l</sub>, and the mean of those serves for all the data sets. A projected
# gain or rate therefore varies with the bias alone, which is why the gains of the article's Figure 3 fall in rows, one for each choice of levels. The
# lowest are data sets whose level 0 happens to be nearly right, where level 1 is not.
#
# On those first data sets each design was run {{ shared.repetitions }} times, which tests the projection. The pilots test the projected rate of Figure 1.
#
# {{ projection_table }}
#
# To first order, log p<sup>l</sup> − log p is c h<sub>l</sub>. Fitted to the S&P 500, Langevin's constants are {{ survey.refit.langevin }}. They take away
# only part of its c there, so the model is wrong in more than its constants.
#
# {{ growth_table }}

# %%
langevin_c = found.rows("survey_bias_growth", model="langevin").set_index("source")
claims = {
    "They take away only part of its c there": (
        langevin_c["size"].study
        > langevin_c["size"].study_refitted
        > 2 * langevin_c["size"].simulated
    ),
}

late_cases = found.rows("coupling_rates", measure="difference", n=n, fit="finest")
cases_table = found.by_model(
    f"At n = {n}",
    [("Rate over the finest levels, and its case", late_cases)],
    lambda row: (
        figure_of(row, "rate")
        + ": "
        + case_of(row.ci_low, row.ci_high).replace("beta", "β").replace("gamma", "γ")
    ),
)
rates = found.rows("variance_rates", dataset=0)
by_n = {
    measure: rows.pivot(index="n", columns="model", values="rate")
    for measure, rows in rates.groupby("measure")
}
three_scales = rates.pivot(index=["model", "n"], columns="measure", values="rate").reset_index()
rates_table = table_by(
    "Rate over all levels",
    three_scales,
    "n",
    "n = {}",
    lambda row: " / ".join(number(row[key]) for key in ("difference", "own_level", "log_ratio")),
)
level_0 = found.level_errors(0)
level_0_table = table_by(
    "log p<sup>0</sup> − log p",
    level_0[level_0.n.isin(found.rows("coupling_points").n)],
    "n",
    "n = {}",
    lambda row: number(row.error),
)
others = found.rows("variance_rates", measure="difference").query("dataset > 0")
other_ou = others[others.model == "ou"]
others_table = table_by(
    "Rate (log p<sup>0</sup> − log p)",
    others,
    "dataset",
    "Data set {}",
    lambda row: f"{number(row.rate)} ({number(row.level_0_error)})",
)
gbm_settled = by_n["difference"].gbm.loc[50:]
crowding = found.rows("particle_effect", model="gbm").iloc[0]

# %% [markdown]
# ## Variance rates
#
# Each cell has three rates: of Figure 1's variance, of the same with each level divided by its own
# p<sup>l</sup> and not by p, and of the variance of log(fine / coarse).
#
# {{ rates_table }}
#
# **The first observations.** Until a pair has resampled, its rate is the strong rate β. Resampling then
# halves it. For GBM that comes late: the rate is still {{ number(by_n.difference.gbm[10]) }} at n = 10,
# and {{ span(gbm_settled) }} from n = 50 on. The paper does not say which n it compared, so the article
# judges "the same at every n" from n = 100 on.
#
# **The data.** A level's variance scales with the square of its likelihood. Where p<sup>0</sup> is far
# below p the fit is flattened, and where it is above, steepened.
#
# {{ level_0_table }}
#
# So OU's {{ number(by_n.difference.ou[100]) }} at n = 100 belongs to its data set. On
# {{ other_ou | length }} others, with n = {{ found.setting("other_datasets", "observations") }} and L up to
# {{ found.setting("other_datasets", "max_level") }}, the rate is {{ span(other_ou.rate) }}, and rises with
# log p<sup>0</sup> − log p. NLM's {{ number(by_n.difference.nlm[100]) }} at n = 100 is near the paper's
# 0.5 only through the same effect: on each level's own scale it is {{ number(by_n.own_level.nlm[100]) }}.
# A rate above the theory's contradicts nothing, since the theory gives a bound.
#
# {{ others_table }}
#
# **The particles.** For GBM at level {{ crowding.level }} and n = {{ n }}, 1 − p<sub>l</sub>(n) is
# {{ figure_of(crowding) }} times larger with {{ crowding.few }} pairs than with {{ crowding.many }}.
# N<sub>l</sub> falls with l, so this too can flatten a fit.
#
# {{ found.image("figure1_log_ratio", "Variance of the log ratio against the step") }}
#
# *Figure 1 for log(fine / coarse).*
#
# {{ found.image("figure1_decoupling", "Probability of resampling apart against the step") }}
#
# *Figure 1 for 1 − p<sub>l</sub>(n), the chance that a pair resamples different particles.*
#
# In Table 1 the measured variance rate takes the place of β, and γ = 1 is the rate at which a particle's
# cost grows. It classes the models at n = 100, where the Euler bias and single repetitions weigh less. At the article's
# n, the same rule gives the row that follows it.
#
# {{ found.text("table1.md") }}
#
# {{ cases_table }}

# %%
claims = {
    "its rate is the strong rate β": all(
        abs(by_n["difference"][m.name][1] - m.design["beta"]) < 0.5 for m in found.models
    ),
    "For GBM that comes late": by_n["difference"].gbm[10] > 0.75 > gbm_settled.max(),
    "rises with log p<sup>0</sup> − log p": other_ou.rate.corr(other_ou.level_0_error) > 0.8,
    "is near the paper's 0.5 only through the same effect": (
        by_n["own_level"].nlm[100] > 0.5 + MARGIN > by_n["difference"].nlm[100] > 0.5 - MARGIN
    ),
    "times larger with": crowding.ci_low > 1,
}

fixed = found.rows("survey_fixed_rates")
fixed = fixed.assign(
    case=[f"n = {k}, N = {size}" for k, size in zip(fixed.n, fixed.particles, strict=True)]
)
fixed_tables = {
    (measure, fit): table_by(
        title,
        fixed[(fixed.measure == measure) & (fixed.fit == fit)],
        "case",
        "{}",
        lambda row: figure_of(row, "rate"),
    )
    for measure, fit, title in (
        ("difference", "finest", "Fine − coarse, finest levels"),
        ("log_ratio", "finest", "log(fine / coarse), finest levels"),
        ("log_ratio", "all", "log(fine / coarse), all levels"),
    )
}

# %% [markdown]
# ## Equal particles at each level
#
# The paper's theorem bounds the variance of fine − coarse by a constant times h<sub>l</sub><sup>β/2</sup> / N. Here every level has the same N.
# If the variance is in proportion to 1 / N, the curves for one n coincide.
#
# {{ found.image("survey_fixed", "Variance of a level's difference against the step, with equal particles") }}
#
# *N times the variance, with 95% intervals.*
#
# {{ fixed_tables.values() | join("\n\n") }}

# %%
resolved = scored[scored.fit == "resolved"]
last_resolved = by_slope(resolved[resolved.n == n])
checks = found.rows("checks", condition=f"n = {n}, resolved L")
checks = by_slope(checks.assign(estimator=checks.claim.str.removeprefix("slope_")))
refits = found.rows("log_variance_slopes", condition=f"n = {n}, resolved L")
refits = by_slope(refits.assign(estimator=refits.claim.str.removeprefix("slope_")))
resolved_table = found.by_slope(
    {
        "Paper": paper.map(lambda slope: number(slope, 3)),
        f"Resolved L, n = {n}": checks.apply(
            lambda row: f"{number(row.value)} ± {number(reach_of(row))}", axis=1
        ),
        "Points": refits.points.astype(str),
        "By the variance of the log": refits.apply(figure_of, axis=1, name="slope"),
    }
)
agreeing = resolved[resolved.outcome == "agrees"].n.value_counts()
small_table = table_by(
    f"PF at n = {n}: relative MSE (MSE of the log)",
    points[points.estimator == "pf"],
    "L",
    "L = {}",
    lambda row: f"{digits(row.mse)} ({digits(row.mse_of_log)})",
)

elsewhere = found.rows("slopes", truth="scored", fit="resolved").query("dataset > 0")
spread = (
    elsewhere.assign(error=(elsewhere.ci_high - elsewhere.ci_low) / (2 * 1.96))
    .groupby(["n", "estimator", "model"], as_index=False, sort=False)
    .agg(
        sets=("slope", "count"), sd=("slope", "std"), error=("error", "mean"), span=("slope", span)
    )
)
spread_table = table_by(
    "Resolved slopes (data sets that have one)",
    spread.assign(
        label=[f"{ESTIMATORS[e]}, n = {k}" for e, k in zip(spread.estimator, spread.n, strict=True)]
    ),
    "label",
    "{}",
    lambda row: f"{row.span} ({row.sets})",
)
compared = spread.dropna(subset="sd")

by_truth = found.rows("slopes", dataset=0).query("truth != 'scored'")
by_truth = by_truth.pivot(index=["model", "estimator", "n", "fit"], columns="truth", values="slope")
moved = (by_truth.particle - by_truth.exact).abs()
reference = found.rows("checks", claim="reference", condition=f"n = {n}").set_index("model")
level_9 = found.level_errors(9).query("n == @n").set_index("model").error

# %% [markdown]
# ## Cost slopes
#
# {{ found.text("table3.md") }}
#
# {{ found.image("figure2_n100", "Cost against error at n = 100") }}
#
# *Figure 2 at n = 100.*
#
# {{ found.image("figure2_n10", "Cost against error at n = 10") }}
#
# *Figure 2 at n = 10, where nearly every L is resolved.*
#
# **The unresolved L.** A relative MSE near 1 can hide estimates that are too small by hundreds of orders of
# magnitude, as the MSE of the log shows.
#
# {{ small_table }}
#
# **Leaving them out.** Over the resolved L at n = {{ n }}, {{ (checks.outcome == "agrees").sum() }} of the twelve slopes agree with the paper's, and
# {{ (checks.outcome == "open").sum() }} are too uncertain. Only Langevin's biased estimator differs, by
# {{ number((checks.value - paper).abs().langevin.biased) }}. At n = 100, {{ agreeing[100] }} agree, and at n = 10, {{ agreeing[10] }}. The paper fits neither these L
# nor those n. Its multilevel slopes of −1 and −1.25 are limits: over L = 5 to 8, its bound gives
# {{ number(bound_slope(2, range(5, 9))) }} and {{ number(bound_slope(1, range(5, 9))) }}.
#
# A resolved fit can still start at an L whose error is large, where skew and the Euler bias tilt it. The last
# column has neither: it fits the same points to the variance of the log of the non-negative estimate.
#
# {{ resolved_table }}
#
# **Other data.** We repeated the fits on {{ found.setting("other_datasets", "count") }} more simulated data
# sets a model. The median standard deviation of a slope between data sets is
# {{ number(compared.sd.median()) }}. The median standard error within one, which is part of that, is
# {{ number(compared.error.median()) }}.
#
# {{ spread_table }}
#
# **The truth.** Like the paper, we score Langevin and NLM against a particle filter at level 9. At n = {{ n }}
# its log is off by {{ figure_of(reference.loc["langevin"]) }} and {{ figure_of(reference.loc["nlm"]) }}, with t
# intervals, and that level's own bias is {{ number(level_9.langevin, 3) }} and {{ number(level_9.nlm, 3) }}.
# With the exact value in its place, no slope of Table 3 moves by more than {{ number(moved.max()) }}.

# %%
claims = {
    "where nearly every L is resolved": found.rows("cost_points", n=10).resolved.mean() > 0.75,
    "hundreds of orders of magnitude": (
        points.query("estimator == 'pf' and mse < 1.1").mse_of_log.max() ** 0.5 > 200 * math.log(10)
    ),
    "Only Langevin's biased estimator differs": (
        list(checks[checks.outcome == "differs"].index) == [("langevin", "biased")]
    ),
}

ample_points = found.rows("ample")
ample_points = ample_points.assign(
    label=[
        f"{ESTIMATORS[e]}, L = {k}"
        for e, k in zip(ample_points.estimator, ample_points.L, strict=True)
    ]
)
ample_measured = ample_points[ample_points.measured]
bias_table = table_by(
    "Squared Euler bias, (p<sup>L</sup> / p − 1)²",
    ample_points[ample_points.estimator == "pf"],
    "L",
    "L = {}",
    lambda row: digits(row.squared_bias),
)
variance_table = table_by(
    "Variance: measured (projected)",
    ample_points,
    "label",
    "{}",
    lambda row: (
        f"{digits(row.variance) if row.measured else ''} ({digits(row.projected_variance)})".strip()
    ),
)
fits = {fit: by_slope(rows) for fit, rows in found.rows("ample_slopes").groupby("fit")}
ample_table = found.by_slope(
    {
        title: fits[fit].apply(figure_of, axis=1, name="slope")
        for fit, title in {
            "measured": "Measured",
            "projected": "Projected",
            "without_bias": "No Euler bias",
        }.items()
    }
)
gap_table = found.by_slope(
    {
        "Ours less the paper's": fits["literal"].slope - paper,
        "Too few particles": fits["literal"].slope - fits["projected"].slope,
        "Euler bias": fits["projected"].slope - fits["without_bias"].slope,
        "The rest": fits["without_bias"].slope - paper,
    }
)

# %% [markdown]
# ## Ample particles
#
# These runs have {{ times }} times the particles, which we call *ample*, and are scored against the exact p. The relative MSE is the
# squared Euler bias plus the variance below. That variance is the mean square of (estimate − p<sup>L</sup>) / p,
# so the biased estimator's own bias is part of it.
#
# {{ found.image("ample", "Cost against mean squared error with ample particles") }}
#
# *Figure 2 with ample particles. Points are measured, and dashed lines projected. On the dotted line, the plain
# filter's error is all Euler bias.*
#
# {{ bias_table }}
#
# The projection is first-order in 1 / N. From the runs with L = {{ finest }} and the paper's particles, we take
# N times the variance of each filter's term: fine − coarse for the unbiased estimator, log(fine / coarse) for the
# biased one, and the log of the estimate for the plain filter. We divide each by its new N and add them up. A
# variance of logs is then multiplied by (p<sup>L</sup> / p)².
#
# {{ variance_table }}
#
# Where both are known, the measured variance is {{ span(ample_measured.variance / ample_measured.projected_variance, 1) }} times the projected one.
# The projected slopes use the measured MSE wherever there is one. Their intervals cover sampling error only, and
# are narrow where the exact bias dominates. With no Euler bias, the error is the variance relative to p<sup>L</sup>.
#
# {{ ample_table }}
#
# Each gap to the paper is the sum of three parts: what ample particles change, what removing the bias then
# changes, and the rest.
#
# {{ gap_table }}

# %%
readings = found.rows("readings").merge(paper.reset_index())
readings = readings.assign(near=(readings.slope - readings.paper_slope).abs() <= NEAR)
best = (
    readings.groupby(["error", "n", "truth", "cost", "regressor"])
    .near.sum()
    .groupby(["error", "n"])
    .max()
)
columns = {k: "Averaged over n" if k == AVERAGED else f"n = {k}" for k in readings.n.unique()}
readings_table = pipe_table(
    ["Error measure", *columns.values()],
    [[error, *(str(best[error, k]) for k in columns)] for error in readings.error.unique()],
)

advantages = found.rows("checks").query("claim.str.startswith('advantage')")
advantage_table = found.by_model(
    "PF's cost over that of",
    [
        (f"{ESTIMATORS[name]}, {unit}, {condition}", own)
        for cost, unit in COSTS.items()
        for name in MULTILEVEL
        for condition, own in found.rows("checks", claim=f"advantage_{name}_{cost}").groupby(
            "condition", sort=False
        )
    ],
    figure_of,
)
lost = advantages[advantages.outcome == "differs"]

signs = found.rows("signs", n=n).merge(
    points.query("estimator == 'biased'")[["model", "L", "resolved"]]
)
signs_table = table_by(
    "Negative; relative bias",
    signs,
    "L",
    "L = {}",
    lambda row: f"{row.negative:.0%}; {figure_of(row, 'bias') if row.resolved else 'unresolved'}",
)

late = {
    claim: found.values("checks", "value", claim=claim, condition="n ≥ 100")
    for claim in ("growth_plain", "growth_pairs")
}
late_log = found.values("log_ratio_growth", "exponent", condition="n ≥ 100")
log_growth = found.rows("log_ratio_growth").rename(columns={"exponent": "value"})
growth_table = found.by_model(
    "Exponent of n",
    [
        (f"{title}, {condition}", own)
        for title, rows in {
            "Level 0": found.rows("checks", claim="growth_plain"),
            "Pairs, fine − coarse": found.rows("checks", claim="growth_pairs"),
            "Pairs, log(fine / coarse)": log_growth,
        }.items()
        for condition, own in rows.groupby("condition")
    ],
    figure_of,
)

# %% [markdown]
# ## Other readings of the error
#
# Could the paper mean something else by its MSE? The table counts the slopes, of twelve, that come within
# {{ NEAR }} of the paper's, over every L and with its particles. Each count is the best over the truth (the
# paper's or the exact one), the cost (Euler steps or CPU time) and the direction of the regression. The log of
# the unbiased estimate is that of its absolute value. The last column averages the error over the n that a run
# keeps.
#
# {{ readings_table }}
#
# No reading gives the whole table. Each does best at n = 10, where the particles suffice.
#
# ## CPU time
#
# This section is of the paper's own comparison. It makes no claim about CPU time, which depends on the code and the machine. Weighting and resampling
# cost the same at every level, and the multilevel filter has most of its particles where steps are few, so Euler
# steps understate its time. A run is timed whole, and its time up to a smaller n is taken in proportion.
#
# Each ratio is at the least MSE that both filters reach. A cost is read from a line through the last three
# resolved points, or two if there are no more.
#
# {{ advantage_table }}
#
# The plain filter is clearly the cheaper in one case: OU at n = 100, against the unbiased estimator, in CPU time.
# There p<sup>0</sup> lies well above p, and the unbiased estimator inherits the coarse levels' larger variance.
#
# ## Bias and sign
#
# The table gives, at n = {{ n }}, how often the unbiased estimator is negative, and the other's bias relative to
# p<sup>L</sup>. That bias is measured as the mean difference between the two, which cancels most of their noise.
#
# {{ signs_table }}
#
# ## The conjecture on n
#
# The paper conjectures, and leaves to future work, that N<sub>l</sub> must grow linearly with n. We fit
# N<sub>l</sub> times the variance of each level's term, relative to the exact p<sup>l</sup>, to a power of n. For
# the pairs we average the exponent over the levels.
#
# {{ growth_table }}
#
# From n = 100 on, level 0 grows linearly in every model. The pairs' differences do not always: their exponent is
# {{ number(late.growth_pairs.gbm) }} for GBM and {{ number(late.growth_pairs.langevin) }} for Langevin, where a fit
# from n = 10 on hides it. GBM's log ratio grows as fast, so its pairs are still drifting apart from their identical
# start. That cannot last, since the variance of a difference is at most twice the sum of its members'. Langevin's
# log ratio grows linearly, so its pairs stay close. It is their means, p<sup>l</sup> and p<sup>l−1</sup>, that
# part, and then shared noise cancels in a ratio but no longer in a difference.

# %%
claims = {
    "No reading gives the whole table": best.max() < 12,
    "Each does best at n = 10": (best.xs("10", level="n") == best.groupby("error").max()).all(),
    "in one case: OU at n = 100, against the unbiased estimator, in CPU time": (
        lost[["model", "condition", "claim"]].to_numpy().tolist()
        == [["ou", "n = 100", "advantage_unbiased_cpu_seconds"]]
    ),
    "lies well above p": level_0.query("model == 'ou' and n == 100").error.item() > 1,
    "level 0 grows linearly in every model": (late["growth_plain"] - 1).abs().max() <= MARGIN,
    "The pairs' differences do not": late["growth_pairs"][["gbm", "langevin"]].min() > 1 + MARGIN,
    "a fit from n = 10 on hides it": (
        abs(found.values("checks", "value", claim="growth_pairs", condition="n ≥ 10").langevin - 1)
        <= MARGIN
    ),
    "GBM's log ratio grows as fast": abs(late_log.gbm - late["growth_pairs"].gbm) <= MARGIN,
    "Langevin's log ratio grows linearly": abs(late_log.langevin - 1) <= MARGIN,
}


def recorded(design, key):
    return [item for model in design["models"].values() for item in model["provenance"][key]]


versions = pd.DataFrame(recorded(found.design, "versions") + recorded(ample, "versions"))
fair_seconds = sum(sum(cell["cpu_seconds"]) for each in comparisons for cell in each["cells"])
fair_cpus = [part["cpu"] for each in comparisons for part in each["provenance"]]

# %% [markdown]
# ## Reproducing this
#
# The repository holds the code, under the MIT licence, and [the runs](runs/README.md). `make reproduce` rebuilds
# both pages and their figures from those, `make check` replays a sample of them from their seeds, and `make paper`
# recomputes them all. The paper's design took {{ duration(found.design.cpu_seconds) }} of CPU time, and the ample
# particles {{ duration(ample.cpu_seconds) }}, on
# {{ listed((recorded(found.design, "cpu") + recorded(ample, "cpu")) | unique) }}, with Python
# {{ listed(versions.python.unique()) }}, NumPy {{ listed(versions.numpy.unique()) }} and Numba
# {{ listed(versions.numba.unique()) }}. The comparison of each filter at its best took {{ duration(fair_seconds) }}, on
# {{ listed(fair_cpus | unique) }}. The filters for the further data sets, and for the other counts of particles, took {{ duration(survey.cpu_seconds.sum()) }}.
#
# ## References
#
# {{ references() }}
