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
# The workflow supplies `found`, `config`, `ample`, `comparisons`, `cite` and `references`. A text
# cell is a Jinja template, and the `claims` after it stop the build if its words no longer follow
# from the results.
# ruff: noqa: E501, F401, F821
from multilevel_pf.study.analysis.labels import ESTIMATORS
from multilevel_pf.study.analysis.verdicts import MARGIN
from multilevel_pf.study.report.findings import digits, figure_of, judged, percent, ratio_of, span
from multilevel_pf.study.report.markup import number

n, finest = found.last_n, found.setting("max_level")
times = ample["models"]["ou"]["settings"]["particle_multiplier"]
level_0 = found.level_errors(0).query("n == @n").set_index("model").error
NEAR = 0.1


def outcomes(claim):
    return found.values("verdicts", "outcome", claim=claim).to_dict()


def written(rows, cell):
    return rows.assign(text=rows.apply(cell, axis=1))


def all_agree(claim):
    return set(outcomes(claim).values()) == {"agrees"}


def of_the_survey(setting):
    (value,) = set(found.values("survey_settings", setting))
    return value


drawn, compared = of_the_survey("datasets"), of_the_survey("compared")


# %% [markdown]
# # [Re] Multilevel Particle Filters: Normalizing Constant Estimation
#
# ## 1. Introduction
#
# Prices, populations and drug concentrations are often modelled as a diffusion, dX = a(X) dt + b(X) dW, that is
# observed with noise at n times. To estimate the parameters of such a model, or to compare two models, one needs the
# likelihood p of the observations. It is an integral over all paths of X, and has a closed form only in linear, normal
# cases. The usual remedy is to replace the diffusion by short Euler steps, and to estimate the integral with a particle
# filter. The estimate then has two errors. The steps give it a bias, and the particles give it a variance. Making both
# small is costly, since every particle must take every step.
#
# Jasra, Kamatani, Osei and Zhou {{ cite("jasra2016") }} apply multilevel Monte Carlo {{ cite("giles2008") }} to this problem: most particles take long
# steps, and a few take short ones to correct the bias. They prove that a mean squared error (MSE) of ε² then costs at most
# O(ε<sup>−2.5</sup>), against O(ε<sup>−3</sup>) for a plain filter, and they illustrate this on four models.
#
# We reimplemented the method from their text, and repeated their experiments at full scale (Section 3). We then asked
# a question that the paper leaves open: how much does the method save, if each filter is tuned for the accuracy that
# a user asks for (Section 4)? The [supplement](supplement.md) has the models, the choices that we had to make, and the paper's misprints.
#
# ## 2. The method, and how we judge it
#
# *Level* l replaces the diffusion by 2<sup>l</sup> Euler steps between observations, each of relative length
# h<sub>l</sub> = 2<sup>−l</sup>. Its likelihood p<sup>l</sup> differs from p by the *Euler bias*. A plain particle
# filter (PF) at level L estimates p<sup>L</sup> without bias.
#
# The multilevel particle filter (MLPF) {{ cite("jasra2015") }} runs a plain filter at level 0 and, for each l = 1, …, L, a *pair* of
# filters at levels l (*fine*) and l − 1 (*coarse*). The members of a pair share their Brownian increments, and resample
# the same particles as often as they can. Their estimates therefore stay close, so the fine levels need few particles.
# The paper combines the levels in two ways:
#
# - the *unbiased* estimator is PF<sub>0</sub> + Σ (fine − coarse), which can be negative;
# - the *biased* estimator is PF<sub>0</sub> × Π (fine / coarse), which cannot.
#
# The four models are an Ornstein–Uhlenbeck process (OU), geometric Brownian motion (GBM), a Langevin diffusion, and a
# model with non-linear noise (NLM). We ran the paper's design: L = 1 to {{ finest }}, n = {{ n }}, {{ found.setting("repetitions") }} repetitions, and its
# particle counts for the MLPF. It gives no count for the plain filter, so we take 4<sup>L</sup>. Cost is the number of
# Euler steps. Since the states are scalar, a filter on a fine grid gives us p and each p<sup>l</sup> without sampling error.
#
# We searched GitHub for the authors' code and data, found neither, and did not write to them. Our copy of the paper has
# the figures' captions but not their pictures. We simulated three data sets, and use S&P 500 returns for Langevin. To see
# what depends on the data, we also simulated {{ drawn }} *further data sets* from each model, and computed their exact biases.
#
# The paper's numbers and ours each come from one run. So we give ours a *band* that should hold a second, independent
# run on the same data 19 times in 20; it is √2 times as wide as a 95% interval. A rate or a slope **agrees** if its whole
# band lies within {{ MARGIN }} of the paper's number, which is half the distance between the rates that the paper tells apart. Failing that,
# it **differs** if the band misses that number, and is otherwise **too uncertain**. We set this rule after the results were known.

# %%
claims = {
    "We ran the paper's design": (finest, n, found.setting("repetitions")) == (8, 1000, 100)
    and (found.setting("coupling"), found.setting("ess_threshold")) == ("maximal", 0.25),
    "We simulated three data sets, and use S&P 500 returns for Langevin": (
        [model.design["data"] for model in found.models]
        == ["simulated", "simulated", "resources/sp500.csv", "simulated"]
    ),
    "so we take 4<sup>L</sup>": found.setting("plain_particle_factor") == 1,
}

rate_spread = found.rows("survey_rate_spread").set_index("model", drop=False)
fixed = found.rows("survey_fixed_rates", measure="difference", fit="finest", n=100)
fixed = fixed[fixed.particles == fixed.particles.max()]
rates_table = found.by_model(
    "",
    [
        ("The paper's rate", written(rate_spread, lambda row: digits(row.paper))),
        *(
            (title, written(found.rows("verdicts", claim=claim), judged))
            for claim, title in {
                "decoupling_rate": "Chance of resampling apart",
                "variance_rate": "Variance of fine − coarse",
                "same_rate": "… its change since n = 100",
            }.items()
        ),
        ("… on further data sets", written(rate_spread, lambda row: span([row.q05, row.q95]))),
        ("… with equal particles", written(fixed, lambda row: figure_of(row, "rate"))),
    ],
    lambda row: row.text,
)

# %% [markdown]
# ## 3. The replication
#
# Figures 1 and 2, and Table 3, have the same numbers as in the paper.
#
# ### How closely a pair stays together
#
# The paper reports that the variance of fine − coarse falls like a power of h<sub>l</sub>, whatever n is. That power, or
# *rate*, is about 1 for OU and Langevin, and 0.5 for GBM and NLM. It gives the same rates for the chance that the members
# of a pair resample different particles.
#
# {{ found.image("figure1", "Variance of a level's difference against the step, for each model") }}
#
# *Figure 1. The variance of (fine − coarse) / p against the step, with 95% intervals. We multiply it by the level's
# particle count, which would otherwise hide the rate.*
#
# {{ rates_table }}
#
# *Table 1. Rates at n = {{ n }}, with their bands. On the further data sets, the 5% and 95% points; and with equal particles, at n = 100, 95% intervals.*
#
# The chance of resampling apart has the stated rate in all four models (Table 1). On our data, the variance has it only
# for GBM. OU's is somewhat steeper, which a bound allows, and for Langevin and NLM the fitted line is nearly flat. In those
# two, log p<sup>0</sup> − log p is {{ number(level_0.langevin, 1) }} and {{ number(level_0.nlm, 1) }} after {{ n }} observations. The coarsest pairs then estimate a tiny number, and so
# have a tiny variance.
#
# So the rate in Figure 1 depends on the data. We projected it for each further data set, from that set's exact biases and from
# measured variances of log(fine / coarse). The paper's rate is within the range of these for every model but GBM, where
# all are just under it. The differences on our own data are thus no evidence against the paper's rates.
#
# Figure 1 cannot test the paper's theorem either, since its particle count falls with the level. With {{ fixed.particles.max() }} particles at every
# level and n = 100, the variance falls over the finest levels at least as fast as the theorem says.

# %%
flat = ["langevin", "nlm"]
claims = {
    "since n = 100": found.rows("verdicts", claim="same_rate")
    .condition.str.contains("= 100 ")
    .all(),
    "has the stated rate in all four models": all_agree("decoupling_rate"),
    "the variance has it only for GBM": outcomes("variance_rate")
    == {"ou": "differs", "gbm": "agrees", "langevin": "differs", "nlm": "differs"},
    "somewhat steeper": 1 < found.values("verdicts", "value", claim="variance_rate").ou < 1.5,
    "nearly flat": found.values("verdicts", "value", claim="variance_rate")[flat].abs().max()
    < MARGIN,
    "have a tiny variance": all(
        own.value.iloc[0] < own.value.iloc[1] / 10
        for own in (found.rows("coupling_points", model=m, measure="difference", n=n) for m in flat)
    ),
    "for every model but GBM": list(
        rate_spread.index[~rate_spread.paper.between(rate_spread.q05, rate_spread.q95)]
    )
    == ["gbm"],
    "all are just under it": rate_spread.below_paper.gbm == 1
    and rate_spread.q05.gbm > rate_spread.paper.gbm - 0.1,
    "at least as fast as the theorem says": (
        fixed.set_index("model").ci_high >= rate_spread.paper
    ).all(),
}

factors = found.rows("survey_factors").query("measured or factor == 16")
agreeing = (factors.outcome == "agrees").groupby(factors.factor).sum()
advantage_table = found.by_model(
    "",
    [
        (
            f"{estimator.capitalize()}, {factor} × 4<sup>L</sup>" + "†" * (factor == 16),
            factors[(factors.claim == f"advantage_{estimator}") & (factors.factor == factor)],
        )
        for estimator in ("unbiased", "biased")
        for factor in (1, 4, 16)
    ],
    judged,
)

# %% [markdown]
# ### Cost against error
#
# The paper's main claim is that both multilevel estimators are clearly cheaper than its plain filter (Figure 2). We compare
# their costs at the least error that both reach. The claim agrees if the whole band of that ratio lies above 1.
#
# {{ found.image("figure2", "Cost against mean squared error, for each model and estimator") }}
#
# *Figure 2. Cost against the MSE of estimate / p, with a point for each L and 95% intervals. A point is hollow where the
# logarithm of the estimate has an MSE of 1 or more, and a ▷ lies off the scale.*
#
# {{ advantage_table }}
#
# *Table 2. The plain filter's cost over each multilevel estimator's, with bands, at three counts of its particles. Above 1, the
# multilevel filter is the cheaper. A † marks a projection from measured variances. At 4 × 4<sup>L</sup>, L goes up to {{ finest - 1 }}.*
#
# With our count for the plain filter, the claim agrees in {{ agreeing[1] }} of the 8 comparisons, and differs in none (Table 2). With 4 and 16
# times as many particles it agrees in {{ agreeing[4] }} and {{ agreeing[16] }}. So it holds for OU and Langevin at every count, and for GBM and NLM it rests on a number
# that the paper does not give. The unbiased estimator's mean is within {{ percent((found.values("verdicts", "value", claim="unbiased") - 1).abs().max()) }} of p<sup>{{ finest }}</sup> in every model, which is within its sampling error.

# %%
claims = {
    "differs in none": "differs" not in set(factors[factors.factor == 1].outcome),
    "it holds for OU and Langevin at every count": (
        (factors.outcome == "agrees").groupby(factors.model).all().to_dict()
        == {"ou": True, "gbm": False, "langevin": True, "nlm": False}
    ),
    "which is within its sampling error": all_agree("unbiased"),
}

slopes = {
    fit: found.values("ample_slopes", "slope", fit=fit)
    for fit in ("literal", "projected", "without_bias")
}
paper = found.values("ample_slopes", "paper_slope", fit="literal")
gaps = {fit: (slope - paper).abs() for fit, slope in slopes.items()}
model_gaps = {fit: gap.groupby("model").mean() for fit, gap in gaps.items()}
near = int((gaps["without_bias"] <= NEAR).sum())
theory = {(m.name, e): m.theory_slope(e) for m in found.models for e in ESTIMATORS}
theory_near = sum(abs(slope - paper[key]) <= NEAR for key, slope in theory.items())
table3, whole = found.slope_verdicts(), found.rows("slope_gaps").set_index("model")
slopes_table = found.by_model(
    "",
    [
        (
            f"{title}: {whose}",
            table3.xs(estimator, level=1)
            .assign(paper=paper.xs(estimator, level=1), whose=whose)
            .reset_index(),
        )
        for estimator, title in ESTIMATORS.items()
        for whose in ("paper", "ours")
    ],
    lambda row: number(row.paper, 3) if row.whose == "paper" else judged(row),
)
needed = found.values("growth", "last_variance", level=0)
plain = found.rows("cost_points", estimator="pf", n=n)
langevin = found.rows("ample", model="langevin", estimator="pf").set_index("L").squared_bias

# %% [markdown]
# ### The slopes of cost on error
#
# The paper fits a line to each curve of Figure 2. Its theory predicts a slope of −1.5 for the plain filter. For the
# multilevel ones it predicts, in the limit, −1 for OU and Langevin, and −1.25 for GBM and NLM.
#
# {{ slopes_table }}
#
# *Table 3. The slope of log cost on log MSE, over all L.*
#
# None of our slopes agrees: {{ (table3.outcome == "differs").sum() }} differ and {{ (table3.outcome == "open").sum() }} are too uncertain (Table 3). Taken as a whole, the table differs. The paper's
# slopes lie on average {{ number(whole.from_median["all"]) }} from our median ones, whereas a run of ours lies within {{ number(whole.reach["all"]) }}, 19 times in 20. There are two causes.
#
# The first is too few particles. With N particles, the logarithm of a plain filter's estimate is close to normal {{ cite("berard2013") }},
# with a variance of V / N. Here V is {{ digits(needed.min()) }} to {{ digits(needed.max()) }}, and up to L = 4 our plain filter has at most {{ 4 ** 4 }} particles. Nearly every estimate
# is then close to 0, and the sample MSE stays near 1, or leaps with one outlier. Those are the hollow points of Figure 2. With
# {{ times }} times the particles, partly measured and partly projected, the mean gap to the paper's slopes falls from at least {{ number(model_gaps.literal.drop("langevin").min()) }} to
# at most {{ number(model_gaps.projected.drop("langevin").max()) }} for OU, GBM and NLM.
#
# The second cause is the Euler bias, which matters for Langevin. A likelihood cannot fall short by more than 100%, so the squared
# relative bias levels off: it is {{ number(langevin[1]) }} at L = 1, and still {{ number(langevin[3]) }} at L = 3. Cost then rises while the error hardly falls. With both causes
# removed, {{ near }} of the twelve slopes are within {{ NEAR }} of the paper's. That says little about what the authors ran, since {{ theory_near }} of the
# theory's own slopes are as near.

# %%
claims = {
    "None of our slopes agrees": "agrees" not in set(table3.outcome),
    "the table differs": whole.outcome["all"] == "differs",
    "our plain filter has at most": needed.min() > 4**4,
    "Those are the hollow points": not plain[plain.L <= 4].resolved.any(),
    "the mean gap to the paper's slopes falls": (
        (model_gaps["projected"] < model_gaps["literal"] / 2).drop("langevin").all()
    ),
    "which matters for Langevin": model_gaps["projected"].langevin
    - model_gaps["without_bias"].langevin
    > model_gaps["literal"].langevin / 2,
    "levels off": 0.9 < langevin[1] < 1,
    "That says little": theory_near >= near - 1,
}

target = found.rows("comparison_ratios").target.max()


def gains(method, cost="steps"):
    return found.rows("comparison_ratios", method=method, target=target, cost=cost)


def on_our_data(method):
    return found.rows("survey_head_to_head", dataset=0, method=method, cost="steps")


def gain_cell(row):
    if "median" in row:
        return f"{digits(row['median'])} ({digits(row.q05)} to {digits(row.q95)})"
    return ratio_of(row) + "†" * (not row.get("measured", True))


gains_table = found.by_model(
    "",
    [
        (f"{compared} further data sets", found.rows("survey_projection", cost="steps")),
        ("The same, in CPU time", found.rows("survey_projection", cost="cpu_seconds")),
        (f"All {drawn}, projected", found.rows("survey_gain_spread", method="best")),
        ("The data of Section 3", gains("best")),
        ("… with the paper's proportions", gains("paper")),
        ("… with the unbiased estimator", on_our_data("unbiased")),
        ("… with the sorted coupling", on_our_data("sorted")),
    ],
    gain_cell,
)
measured, in_time = (
    found.rows("survey_projection", cost=cost).set_index("model")
    for cost in ("steps", "cpu_seconds")
)
projected = found.rows("survey_gain_spread", method="best").set_index("model")
best, as_in_the_paper = (gains(method).set_index("model") for method in ("best", "paper"))
growth = found.rows("survey_bias_growth", model="langevin").set_index("source")
met = found.rows("survey_head_to_head", method="best", cost="steps")

# %% [markdown]
# ## 4. Each filter at its best
#
# The paper ties the plain filter's level to its particle count, which gives it shorter steps than its error needs. A user
# would choose the two separately. We therefore fix a target, a root MSE of {{ percent(target) }} of p, and give each filter the levels and
# particle counts that reach it with the fewest steps {{ cite("hajiali2014") }}. The *gain* is the plain filter's cost over that of the biased multilevel estimator.
#
# The designs are chosen from the exact biases, and from the variances in separate *pilot runs*. Both filters get those free, which a
# user would not. The multilevel filter must keep at least one pair, so its gain can be below 1. We ran both designs on the first
# {{ compared }} further data sets, and projected the gain on all {{ drawn }}.
#
# {{ found.image("survey_gains", "The gain on each data set, for each model") }}
#
# *Figure 3. The gain on each data set. A bar is a median, and a measured gain has its 95% interval.*
#
# {{ gains_table }}
#
# *Table 4. Gains, with 95% intervals. The first two rows are geometric means, and the third has medians, with 5% and 95% points.
# A † marks a projected variance. The sorted coupling pairs particles by rank when it resamples; the paper does not use it.*
#
# The gain differs about as much between data sets as between models (Figure 3), since it follows the level that a data set's Euler
# bias calls for. GBM's level 0 is already close enough, so every finer level is wasted. On average the gain is {{ digits(measured.value.min()) }} to {{ digits(measured.value.max()) }} in
# steps, and in CPU time no model shows a clear gain (Table 4). The projection is fair, except for OU, where the measured gains
# are {{ percent(measured.over_projected.ou) }} of it. With the paper's own levels and proportions, the multilevel filter is the cheaper for Langevin alone.
#
# Langevin's gain on the S&P 500 is higher than on any of its simulated data sets. A likely reason is that the model is wrong for
# those returns. To first order, the bias of log p is a sum of n terms, whose mean is zero only if the model drew the data. On simulated
# data it indeed grows like n to the power {{ figure_of(growth.loc["simulated"], "exponent") }}. If we draw the data with constants that were fitted to the S&P 500, and
# score them with the paper's, the power is {{ figure_of(growth.loc["misspecified"], "exponent") }}. That accounts for {{ percent(growth["mean"].misspecified / growth["mean"].study) }} of the bias on the real returns.

# %%
claims = {
    "a root MSE of": of_the_survey("target") == target,
    "about as much between data sets as between models": (
        (projected.q95 / projected.q05).drop("gbm").median()
        > (projected["median"].max() / projected["median"].min()) / 2
    ),
    "it follows the level that a data set's Euler bias calls for": (
        met.value.corr(met.plain_level, method="spearman") > 0.7
    ),
    "every finer level is wasted": (met[met.model == "gbm"].plain_level == 0).all(),
    "no model shows a clear gain": (in_time.ci_low < 1).all(),
    "The projection is fair, except for OU": list(
        measured.index[(measured.over_low > 1) | (measured.over_high < 1)]
    )
    == ["ou"],
    "for Langevin alone": list(as_in_the_paper.index[as_in_the_paper.ci_low > 1]) == ["langevin"],
    "higher than on any of its simulated data sets": projected.above_study.langevin == 0,
    "it indeed grows like": growth.ci_low.simulated < 0.5 < growth.ci_high.simulated
    and growth.ci_low.misspecified > growth.ci_high.simulated,
}
negative = found.rows("signs", n=n).negative

# %% [markdown]
# ## 5. Conclusions
#
# The paper's main claim replicates for OU and Langevin: its multilevel estimators are cheaper than a plain filter whose level is tied to its particle
# count. For GBM and NLM that depends on the count. Its variance rates are in keeping with ours, once the data may vary. Its table of slopes does not
# replicate, since its design, as we read it, has too few particles for {{ n }} observations. Against a plain filter that is tuned too, the
# gain is small. For a user, we draw three lessons.
#
# - Measure the Euler bias first, on the whole series. A step that is harmless for ten observations can put the
#   log-likelihood of a thousand off by 10 or more. If a coarse level will do, use a plain filter.
# - Treat the paper's particle counts as proportions. Choose the coarsest level too, and multiply the counts until the
#   logarithm of the estimate varies by well under 1.
# - The unbiased estimator was negative in up to {{ "{:.0%}".format(negative.max()) }} of repetitions at some L. Where a logarithm is needed, use the biased one.
#
# Every number here is read from stored runs. `make reproduce` rebuilds this article from them, and stops if a checked sentence
# no longer follows.
#
# ## References
#
# {{ references() }}

# %%
claims = {
    "harmless for ten observations": found.level_errors(0).query("n == 10").error.abs().max() < 1,
    "off by 10 or more": level_0.abs().max() >= 10,
}
