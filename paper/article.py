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
# The workflow supplies `found`, `config` and `ample`. A text cell is a Jinja template, and the
# `claims` after it stop the build if its words no longer follow from the results.
# ruff: noqa: E501, F401, F821
from multilevel_pf.study.analysis.fits import bound_slope
from multilevel_pf.study.analysis.verdicts import MARGIN
from multilevel_pf.study.report.findings import digits, judged, reach_of, span
from multilevel_pf.study.report.markup import number
from multilevel_pf.study.runs.reruns import LARGEST_L, RUNS

n, finest = found.last_n, found.setting("max_level")
ample_design = ample["models"]["ou"]["settings"]
times, measured_to = ample_design["particle_multiplier"], ample_design["max_level"]
NEAR = 0.1


def outcomes(claim):
    return found.values("verdicts", "outcome", claim=claim).to_dict()


def verdicts_table(corner, claims):
    rows = [(title, found.rows("verdicts", claim=claim)) for claim, title in claims.items()]
    return found.by_model(corner, rows, judged)


def all_agree(claim):
    return set(outcomes(claim).values()) == {"agrees"}


slopes = {
    fit: found.values("ample_slopes", "slope", fit=fit)
    for fit in ("literal", "measured", "projected", "without_bias")
}
paper = found.values("ample_slopes", "paper_slope", fit="literal")
gaps = {fit: (slope - paper).abs() for fit, slope in slopes.items()}
near = {fit: int((gap <= NEAR).sum()) for fit, gap in gaps.items()}
table3 = found.slope_verdicts()
ratios = found.rows("verdicts").query("claim.str.startswith('advantage')")

# %% [markdown]
# # [Re] Multilevel Particle Filters: Normalizing Constant Estimation
#
# **The method of Jasra, Kamatani, Osei and Zhou [1] works: on their four examples, the multilevel
# filters reach the plain filter's accuracy with {{ span(ratios.value, 1) }} times fewer Euler
# steps. Their table of cost slopes, and two of their four variance rates, do not come back from the
# design as we read it, because at {{ n }} observations its coarse levels have too few particles
# and, in some examples, a large discretisation bias.**

# %%
claims = {
    "fewer Euler steps": ratios.value.min() > 1 and "differs" not in set(ratios.outcome),
    "table of cost slopes": "agrees" not in set(table3.outcome) and near["literal"] < 6,
    "two of their four variance rates": [*outcomes("variance_rate").values()].count("differs") == 2,
    "too few particles and, in some examples, a large discretisation bias": (
        gaps["literal"].mean() > gaps["projected"].mean() > gaps["without_bias"].mean()
    ),
}

# %% [markdown]
# ## The method
#
# A diffusion dX = a(X) dt + b(X) dW is observed with noise at n times, and the aim is the likelihood
# p of those observations. *Level* l replaces the diffusion by 2<sup>l</sup> Euler steps between
# observations, each of relative length h<sub>l</sub> = 2<sup>−l</sup>. Its likelihood p<sup>l</sup>
# tends to p, and their difference is the *Euler bias*. A plain particle filter (PF) at level L
# estimates p<sup>L</sup> without bias.
#
# The multilevel particle filter (MLPF) runs a plain filter at level 0 and, for each l = 1, …, L, a
# pair of filters at levels l (*fine*) and l − 1 (*coarse*). A pair shares its Brownian increments
# and resamples the same particles as often as it can. Its two estimates stay close, so the costly,
# fine levels need few particles. The paper combines the levels in two ways:
#
# - **unbiased**: PF<sub>0</sub> + Σ (fine − coarse), which can be negative;
# - **biased**: PF<sub>0</sub> × Π (fine / coarse), which cannot.
#
# It proves that a mean squared error (MSE) of ε² then costs at most O(ε<sup>−2.5</sup>), against
# O(ε<sup>−3</sup>) for the plain filter. Its examples are an Ornstein–Uhlenbeck process (OU),
# geometric Brownian motion (GBM), a Langevin diffusion and a model with non-linear noise (NLM).
#
# **Our runs.** We wrote the method from the paper's text, and ran its design: L = 1 to {{ finest }},
# n = {{ n }}, {{ found.setting("repetitions") }} repetitions and its multilevel particle counts. We
# have neither the authors' code nor their data. We simulated three data sets, and use S&P 500 returns
# for Langevin. The paper gives no particle count for the plain filter, so we take 4<sup>L</sup>.
# A filter on a fine grid gives us each p<sup>l</sup>, and p, without sampling error. The
# [supplement](supplement.md) has the models, our other choices and the paper's misprints.
#
# **One rule for every claim.** We judge each claim once, at n = {{ n }} and over all levels. The
# paper's number and ours each come from one run, so we give ours a *band* that should hold a second,
# independent run 19 times in 20: √2 times the width of a 95% interval. A claim **differs** if the
# band misses the paper's number. It **agrees** if the band holds that number and is at most
# ±{{ MARGIN }}, half the distance between the rates that the paper tells apart. Otherwise it is
# **too uncertain** to tell. We read "about" a value, and "no change", as within
# {{ MARGIN }}. Intervals come from a bootstrap
# of the repetitions and, for the cost slopes, from {{ RUNS }} further runs of L = 1 to
# {{ LARGEST_L }}. They do not cover a change of data set. We set this rule after the full-scale
# results were known.

# %%
claims = {
    "ran its design": (finest, n, found.setting("repetitions")) == (8, 1000, 100)
    and (found.setting("coupling"), found.setting("ess_threshold")) == ("maximal", 0.25),
    "We simulated three data sets, and use S&P 500 returns for Langevin": (
        [model.design["data"] for model in found.models]
        == ["simulated", "simulated", "resources/sp500.csv", "simulated"]
    ),
    "so we take 4<sup>L</sup>": found.setting("plain_particle_factor") == 1,
}

rates_table = verdicts_table(
    f"At n = {n}",
    {
        "variance_rate": "Rate of the variance",
        "decoupling_rate": "Rate of the chance of resampling apart",
        "same_rate": "Change in the variance's rate since n = 100",
    },
)
level_0 = found.level_errors(0).query("n == @n").set_index("model").error
log_ratio = found.values("variance_rates", "rate", dataset=0, n=n, measure="log_ratio")
early = found.values("variance_rates", "rate", dataset=0, n=100, measure="difference")

# %% [markdown]
# ## Figure 1: how closely a pair stays together
#
# {{ found.image("figure1", "Variance of a level's difference against the step, for each model") }}
#
# *Figure 1. The variance of fine − coarse, relative to p, against the step. The paper says only
# "sample variance". We multiply it by the level's particle count N<sub>l</sub>, which falls with l and
# would otherwise hide the rate. Bars are 95% intervals, and a line's slope is its rate.*
#
# The paper reports that this variance falls like a power of h<sub>l</sub>, with a rate of about 1 for OU
# and Langevin and 0.5 for GBM and NLM, whatever n is. It gives the same rates for the chance that a pair
# resamples different particles.
#
# {{ rates_table }}
#
# That chance has the stated rate in all four models. The variance has it for OU and GBM, but for
# Langevin and NLM the fitted line is nearly flat. The cause is the Euler bias, and not the coupling.
# After {{ n }} observations, log p<sup>0</sup> − log p is {{ number(level_0.langevin, 1) }} for
# Langevin and {{ number(level_0.nlm, 1) }} for NLM. The coarsest pairs estimate a tiny number, and so
# have a tiny variance: see the drop at the right of those two panels. The variance of
# log(fine / coarse) does not depend on that scale, and has the rates
# {{ number(log_ratio.langevin) }} and {{ number(log_ratio.nlm) }}. At n = 100, where less bias has
# built up, the variance itself has {{ number(early.langevin) }} and {{ number(early.nlm) }}.

# %%
flat = ["langevin", "nlm"]
claims = {
    "since n = 100": found.rows("verdicts", claim="same_rate")
    .condition.str.contains("= 100 ")
    .all(),
    "has the stated rate in all four models": all_agree("decoupling_rate"),
    "The variance has it for OU and GBM": outcomes("variance_rate")
    == {"ou": "agrees", "gbm": "agrees", "langevin": "differs", "nlm": "differs"},
    "nearly flat": found.values("verdicts", "value", claim="variance_rate")[flat].abs().max()
    < MARGIN,
    "The cause is the Euler bias, and not the coupling": level_0[flat].max() < -5
    and all(log_ratio[m.name] > m.paper_rate - MARGIN for m in found.models),
    "the drop at the right": all(
        own.value.iloc[0] < own.value.iloc[1] / 10
        for own in (found.rows("coupling_points", model=m, measure="difference", n=n) for m in flat)
    ),
    "where less bias has built up": (
        found.level_errors(0).query("n == 100").set_index("model").error[flat] > level_0[flat] / 3
    ).all(),
}

advantage_table = verdicts_table(
    f"At n = {n}",
    {
        "advantage_unbiased_steps": "PF's cost over the unbiased MLPF's",
        "advantage_biased_steps": "PF's cost over the biased MLPF's",
        "unbiased": f"Mean of the unbiased MLPF over p<sup>{finest}</sup>",
    },
)

# %% [markdown]
# ## Figure 2: cost against error
#
# {{ found.image("figure2", "Cost against mean squared error, for each model and estimator") }}
#
# *Figure 2. Cost against the MSE of the estimate over p, with a point for each L and 95% intervals.
# A point is hollow, or unresolved, where the log of the estimate has an MSE of 1 or more. A hollow ▷
# lies off the scale.*
#
# The paper's main claim is that both multilevel estimators are clearly cheaper than the plain filter.
# We compare costs at the least error that both reach, and the claim agrees if the whole band lies
# above 1.
#
# {{ advantage_table }}
#
# The advantage agrees in {{ (ratios.outcome == "agrees").sum() }} of the {{ ratios | length }} comparisons, and
# differs in none. The unbiased estimator is unbiased, as far as we can measure.

# %%
claims = {
    "differs in none": "differs" not in set(ratios.outcome),
    "The unbiased estimator is unbiased": all_agree("unbiased"),
}

slopes_table = found.by_slope(
    {
        "Paper": paper.map(lambda slope: number(slope, 3)),
        "Ours, same design": table3.apply(judged, axis=1),
        f"Ample particles, measured (L ≤ {measured_to})": slopes["measured"],
        f"Ample particles, projected (L ≤ {finest})": slopes["projected"],
        "The same, without Euler bias": slopes["without_bias"],
    }
)
reach = table3.apply(reach_of, axis=1)
differing = table3[table3.outcome == "differs"]
literal = found.rows("slopes", dataset=0, truth="scored", n=n, fit="all")
bootstrap_reach = literal.set_index(["model", "estimator"]).apply(reach_of, axis=1, name="slope")
by_bootstrap = (gaps["literal"] - bootstrap_reach > 0).sum()


def estimators_apart(slope):
    return (slope.xs("unbiased", level=1) - slope.xs("biased", level=1)).abs()


# %% [markdown]
# ## The twelve slopes
#
# The paper's Table 3 gives the slope of log cost on log MSE, over all L. Its theory predicts −1.5 for
# the plain filter. For the multilevel ones it predicts −1 (OU, Langevin) or −1.25 (GBM, NLM), but
# only in the limit: over L = 5 to 8, its bound gives {{ number(bound_slope(2, range(5, 9))) }} and
# {{ number(bound_slope(1, range(5, 9))) }}.
#
# {{ slopes_table }}
#
# By the paper's design, none of our slopes agrees, {{ differing | length }} differ and
# {{ (table3.outcome == "open").sum() }} are too uncertain to tell. Those that differ all belong to the
# biased estimator. The bands, of up to ±{{ number(reach.max(), 1) }}, are a finding in themselves:
# this design cannot fix most of these slopes even to one decimal. Without the further runs, the
# bootstrap's narrower bands would make {{ by_bootstrap }} differ. The last three columns, with
# {{ times }} times the particles, are explained next and carry no verdict.

# %%
claims = {
    "none of our slopes agrees": "agrees" not in set(table3.outcome),
    "Those that differ all belong to the biased estimator": set(differing.claim)
    == {"slope_biased"},
    "cannot fix most of these slopes even to one decimal": reach.median() > 0.1,
    "the bootstrap's narrower bands": (bootstrap_reach - reach).max() < 0,
}

needed = found.values("growth", "last_variance", level=0)
plain = found.rows("cost_points", estimator="pf", n=n)
points = found.rows("ample")
measured = points[points.measured]
forecast = measured.variance / measured.projected_variance
bias_share = (measured.squared_bias / measured.mse).groupby(measured.model).median()
langevin = found.rows("ample", model="langevin", estimator="pf").set_index("L").squared_bias
mean_gap = {fit: gap.mean() for fit, gap in gaps.items()}


def share(before, after):
    return f"{(mean_gap[before] - mean_gap.get(after, 0)) / mean_gap['literal']:.0%}"


# %% [markdown]
# ## Why they differ
#
# **Too few particles.** With N particles and {{ n }} observations, a plain filter's relative variance
# is about V / N, where V is {{ digits(needed.min()) }} to {{ digits(needed.max()) }} in these
# examples. Up to L = 4, ours has at most {{ 4 ** 4 }} particles. Nearly every estimate is then close to
# 0, and a rare, huge one carries the mean. The sample MSE stays near 1, or leaps with one outlier,
# whatever the true MSE is. That is the foot of each curve in Figure 2, and a line through it is not a
# rate.
#
# The authors seem not to have met this. Their two multilevel slopes agree to
# {{ number(estimators_apart(paper).max()) }} in every model, as they do when errors are small at every
# L. Ours are {{ span(estimators_apart(slopes.literal)) }} apart.
#
# We tested this explanation with a design fixed beforehand: the same data, L = 1 to {{ measured_to }},
# and {{ times }} times the particles in every filter, which we call *ample*. The grid filter splits
# each MSE into a squared Euler bias and a variance. For L = {{ measured_to + 1 }} to {{ finest }} we *project* the MSE, by
# adding the exact bias to the variances of our L = {{ finest }} runs, scaled to the new particle
# counts. Where we can compare the two, the measured variance is
# {{ span(forecast, 1) }} times the projected one.
#
# {{ found.image("ample", "Cost against mean squared error with ample particles") }}
#
# *Figure 3. Figure 2 with {{ times }} times the particles. Solid points are measured, and hollow ones
# projected. Where the plain filter's points lie on the dotted line, its error is all Euler bias.*
#
# The foot is gone. The projected multilevel slopes are now within
# {{ number(estimators_apart(slopes.projected).max()) }} of each other, and
# {{ near.projected }} of the twelve are within {{ NEAR }} of the paper's, against {{ near.literal }}
# before. The measured slopes cover only the coarse half of the paper's range. Just {{ near.measured }}
# of them are that near, and Langevin's are further off than before.
#
# **Euler bias.** Particles cannot remove the bias, which is now most of the measured MSE in every
# model but GBM. It bends Langevin's curve most. A likelihood cannot fall short by more than 100%, so the
# squared bias levels off below 1: it is {{ number(langevin[1]) }} at L = 1, and still
# {{ number(langevin[3]) }} at L = 3. Cost rises while the error hardly falls, and the fit steepens. Scoring
# each estimate against its own level's p<sup>L</sup> takes this out, and then {{ near.without_bias }}
# of the twelve slopes are within {{ NEAR }} of the paper's.
#
# **The balance.** On average our slopes are {{ number(mean_gap.literal) }} from the paper's. Ample
# particles cut that, in projection, to {{ number(mean_gap.projected) }}, and removing the bias to
# {{ number(mean_gap.without_bias) }}. So about {{ share("literal", "projected") }} of the gap is too
# few particles, {{ share("projected", "without_bias") }} is Euler bias, and
# {{ share("without_bias", None) }} is unexplained. These shares are rough, since the first gap is
# itself so uncertain. Nor do they show what the authors ran: other data would have another bias, and
# a shorter series would need fewer particles.

# %%
claims = {
    "ours has at most": needed.min() > 4**4,
    "That is the foot of each curve": not plain[plain.L <= 4].resolved.any(),
    "Their two multilevel slopes agree": estimators_apart(paper).max() < 0.02,
    "as they do when errors are small at every L": estimators_apart(slopes["projected"]).max()
    < NEAR,
    "Langevin's are further off than before": (gaps["measured"] - gaps["literal"]).langevin.min()
    > 0,
    "The foot is gone": (measured.variance < 1).all(),
    "most of the measured MSE in every model but GBM": bias_share.drop("gbm").min()
    > 0.5
    > bias_share.gbm,
    "It bends Langevin's curve most": (
        (slopes["projected"] - slopes["without_bias"]).abs().groupby("model").mean().idxmax()
        == "langevin"
    ),
    "levels off below 1": 0.9 < langevin[1] < 1,
    "the fit steepens": (slopes["projected"] < slopes["without_bias"]).langevin.all(),
}

in_time = found.rows("checks", condition=f"n = {n}").query("claim.str.endswith('cpu_seconds')")
negative = found.rows("signs", n=n).set_index(["L", "model"]).negative

# %% [markdown]
# ## What to take from it
#
# - **Multilevel pays when the error must be small.** The gain above is at the finest levels, and it
#   is largest where the diffusion term is constant (OU, Langevin). In CPU time it is smaller,
#   {{ span(in_time.value, 1) }} times, since weighting and resampling cost the same at every level.
# - **The paper's particle counts are proportions, and not a recipe.** Multiply them until the log of
#   the estimate varies by well under 1 between repeats. Here, that takes thousands of particles at
#   level 0.
# - **Check the Euler bias on the whole series.** It builds up with n. A step that is harmless for ten
#   observations can put the log-likelihood of a thousand off by 10 or more.
# - **Use the biased estimator if you need a logarithm.** The unbiased one was negative in up to
#   {{ "{:.0%}".format(negative.max()) }} of repetitions at some L, though never at L = {{ finest }}.
#
# None of this tests the paper's theorems, which are bounds at a fixed n. `make reproduce` rebuilds
# this page from the stored runs, and stops if a checked sentence no longer follows from them.
#
# ## Reference
#
# 1. A. Jasra, K. Kamatani, P. P. Osei and Y. Zhou. Multilevel Particle Filters: Normalizing Constant
#    Estimation. [arXiv:1605.04963](https://arxiv.org/abs/1605.04963).

# %%
gain = ratios.groupby("model").value
claims = {
    "largest where the diffusion term is constant (OU, Langevin)": (
        gain.min()[["ou", "langevin"]].min() > gain.max()[["gbm", "nlm"]].max()
    ),
    "In CPU time it is smaller": (in_time.value.to_numpy() < ratios.value.to_numpy()).all(),
    "thousands of particles at level 0": 250 < needed.min() <= needed.max() < 10_000,
    "harmless for ten observations": found.level_errors(0).query("n == 10").error.abs().max() < 1,
    "off by 10 or more": level_0.abs().max() >= 10,
    "though never at L": negative[finest].max() == 0 < negative.max(),
}
