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

# %% tags=["parameters"]
# Tables need long lines, and the parameters come before the imports.
# ruff: noqa: E402, E501
results = "../results/paper"
figures = "../figures/paper"
published = "../config/published.yaml"
cost = "steps"
bootstrap_samples = 2000

# %%
from IPython.display import Markdown

from multilevel_pf.study.accuracy.section import article_section
from multilevel_pf.study.analysis import verdicts
from multilevel_pf.study.analysis.fits import FINEST_LEVELS
from multilevel_pf.study.analysis.labels import COSTS
from multilevel_pf.study.report import article_causes as causes
from multilevel_pf.study.report import article_details as details
from multilevel_pf.study.report.article import Findings, duration, figure_of, listed

found = Findings(results, figures, published)
n, finest, margin = found.last_n, found.setting("max_level"), verdicts.MARGIN


def folded(title, body):
    return f"<details><summary>{title}</summary>\n\n{body}\n\n</details>"


def checks(*prefixes):
    return folded("Every check", found.checks_table(*prefixes))


# %% [markdown]
# # [Re] Multilevel Particle Filters: Normalizing Constant Estimation
#
# A replication of the paper of that name by Jasra, Kamatani, Osei and Zhou [1]. They give two
# multilevel estimators of the likelihood of a partially observed diffusion, one unbiased and one
# non-negative, and show that a mean squared error (MSE) of ε² costs O(ε<sup>−2.5</sup>) with
# them, against O(ε<sup>−3</sup>) with a plain particle filter. Their examples are an
# Ornstein–Uhlenbeck process (OU), geometric Brownian motion (GBM), a Langevin diffusion and a model
# with non-linear noise (NLM). L is the finest level of time discretisation.

# %%
absent = f"> **Not in these results: {listed(found.missing)}.**" if found.missing else ""
Markdown(f"""
**Summary.** We wrote the method anew from the paper's text and ran it on
{listed(found.titles(found.rows("verdicts")))}, with L = 1 to {finest}, n = {n} observations and
{found.setting("repetitions")} repetitions. The paper has L = 1 to 8, n = 1000 and 100 repetitions.

{details.headline(found)}

We have neither the authors' data nor their code, and we compare with their text and tables, not
with the points of their figures. A difference may come from a detail that the paper leaves open.
None of this tests the theorems, which are bounds at a fixed n.

{absent}

## Verdicts

{found.verdicts_table()}

Brackets are 95% intervals, from {bootstrap_samples} bootstrap resamples of the repetitions (claim
5 shows ±3 standard errors, and claim 6 a t interval). The small print names the check that decided.

Each claim is checked first as the paper states it, and is *replicated* if that agrees (✓). Otherwise a fixed list of
easier conditions follows, and the first that is not left open (?) decides: *replicated under
conditions* if it agrees, *not replicated* if it differs (✗). If all of those are open, the claim is
*not replicated* if the first check differed, and else *not resolved*. The rules were fixed after
trials at a smaller scale, and before the full-scale results were in. With this many 95% intervals, a few will miss by chance. The
rows on CPU time go beyond the paper, and claim 7 is only a conjecture there.
""")

# %% [markdown]
# ## The method
#
# A diffusion dX = a(X) dt + b(X) dW is observed every δ units of time through a density G(y; x).
# The aim is the likelihood p(y<sub>1:n</sub>). Level l replaces the diffusion by Euler steps of
# length δh<sub>l</sub>, with h<sub>l</sub> = 2<sup>−l</sup>. A plain particle filter (PF) at level
# L estimates that level's likelihood p<sup>L</sup> without bias.
#
# The multilevel particle filter (MLPF) runs a plain filter at level 0 and, for each l = 1, …, L, an
# independent pair of filters at levels l (*fine*) and l − 1 (*coarse*). A pair shares its Brownian
# increments, and resamples the same index with probability p<sub>l</sub>(n), the largest that its
# two sets of weights allow. Its members stay close, so fine levels need few particles. The
# estimators are
#
# - **unbiased**: PF<sub>0</sub> + Σ<sub>l</sub> (fine<sub>l</sub> − coarse<sub>l</sub>), which can
#   be negative;
# - **biased**: PF<sub>0</sub> × Π<sub>l</sub> (fine<sub>l</sub> / coarse<sub>l</sub>), which cannot.
#
# Level l has N<sub>l</sub> = ⌊N<sub>0</sub> h<sub>l</sub><sup>(β+2)/4</sup>⌋ particles. Where b is
# constant, the strong rate β is 2 and N<sub>0</sub> = 4<sup>L</sup>L; otherwise β is 1 and
# N<sub>0</sub> = 2<sup>9L/4</sup>. Resampling halves the rate, so the variance should fall like
# h<sub>l</sub><sup>β/2</sup>: it is β/2 that takes the place of β in Table 1. There γ = 1 is the
# rate at which a particle's cost grows. A filter resamples when its effective sample size (ESS) is
# low; a pair goes by its coarse member's. In Table 2, φ is the function whose filter mean the
# companion paper [2] estimates. It plays no part in the likelihood.
#
# We add an exact reference. For a scalar state, the Euler kernel can be put on a grid, squared l
# times, and filtered by quadrature. That gives each p<sup>l</sup> without sampling error, and by
# extrapolation p itself.

# %%
Markdown(f"""
{details.grid_against_kalman(found)}

{found.built_table("table1")}

{found.built_table("table2")}

## Results

### 1. Variance rates

{found.image("figure1", "Variance of the level difference against the step, for each model")}

Figure 1. The variance of a level's difference, from the runs with L = {finest}. Bars are 95%
intervals.

The paper's text names no n for these rates. We take the one in Figure 1 that is nearest to 100, and
section 2 covers the others. We read "about" as within {margin}, half the distance between the paper's two rates. A rate agrees
if it is that close and its interval is at most ±{2 * margin}. It differs if its whole interval is
further away. The fit is over all levels, then over the {FINEST_LEVELS} finest. By the variance, the
claim is {found.summary("variance_rate")}. By 1 − p<sub>l</sub>(n), it is
{found.summary("decoupling_rate")}. {causes.rates_above_the_claim(found)}

{folded("The same for 1 − p<sub>l</sub>(n)", found.image("figure1_decoupling", "Decoupling rates"))}
{checks("variance_rate", "decoupling_rate")}

### 2. The same rates at every n

Each later n of Figure 1 is compared with the first, and every change must be about 0. The last
resort is the variance of log(fine / coarse). The claim is {found.summary("same_rate")}.

After one observation nothing has been resampled, and theory gives the rate β, not β/2. There we
find {found.each(found.rows("first_observation"), lambda row: figure_of(row, "rate"))}. So the rate
has to change as resampling sets in. {causes.late_resampling(found)}

{causes.coarse_bias(found)}

{causes.particle_effect(found)}

{folded("The same for the log ratio", found.image("figure1_log_ratio", "Log-ratio variance rates"))}
{checks("same_rate")}

### 3. Cost against error

{found.image("figure2", "Cost against mean squared error, for each model and estimator")}

Figure 2. Cost against the MSE of the estimate over p(y<sub>1:n</sub>), a point for each L. Bars are
95% intervals. Hollow points are unresolved, as defined under Table 3; a hollow ▷ lies off the
scale.

{folded("The same at n = 100", found.image("figure2_n100", "Cost against error at n = 100"))}
{folded("The same at n = 10", found.image("figure2_n10", "Cost against error at n = 10"))}

{found.marked_table3(cost)}

The paper's slopes have sampling error too. We take it to equal ours at the smallest n, and add the
two in quadrature. A slope differs (✗) if the paper's lies outside that wider interval, and agrees
(✓) if it lies inside one of at most ±{margin}. The literal fit comes first, then the resolved fits
from the largest n down. Of the slopes, we find {found.tally("slope_")}.
{details.fragile_slopes(found)}
The nearer a slope is to zero, the cheaper is added accuracy.

{causes.failed_slopes(found)}

#### Why small L cannot be resolved

{details.small_levels(found)}

#### How much the slopes owe to one data set

{details.other_datasets(found)}

### 4. The advantage over the plain filter

The figure is the plain filter's cost over the multilevel filter's, at the least MSE that both
reach. Each cost is read from a line through the last three resolved points, or two if there are no
more. The claim agrees if the interval lies above 1; the largest n comes first.

{details.advantage(found)}

{causes.lost_advantage(found)}

{checks("advantage_")}

### 5. Bias and sign

At L = {finest} we compare the mean of the unbiased estimator with the exact p<sup>L</sup>. It
agrees if it is within {verdicts.UNBIASEDNESS_ERRORS} standard errors, and those come to at most
{verdicts.UNBIASEDNESS_PRECISION:.0%}. The claim is {found.summary("unbiased")}.

{details.signs(found)}

{checks("unbiased")}

### 6. A particle filter as the truth

{details.particle_reference(found)}

### 7. Growth with n

The paper conjectures that N<sub>l</sub> must grow linearly with n. We fit N<sub>l</sub> × the
variance of each level's term, relative to the exact p<sup>l</sup>, to a power of n, over n ≥ 10
and then n ≥ 100. The exponent should be about 1. For level 0 the conjecture is
{found.summary("growth_plain")}. For the coupled levels it is {found.summary("growth_pairs")}.

{details.growth_by_level(found)}

{causes.faster_growth(found)}

{checks("growth_")}
""")

# %% [markdown]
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
seed, factor = found.setting("seed"), found.setting("plain_particle_factor")
Markdown(f"""
## Our choices where the paper is silent

| Open | Our choice | Config key |
| --- | --- | --- |
| The plain filter's particles | {factor} × 4<sup>L</sup>, from N ∝ ε<sup>−2</sup> | `plain_particle_factor` |
| Observations | One data set a model, simulated from seed {seed} at level {found.setting("data_level")} (exactly, for OU and GBM) | `seed`, `data_level` |
| Recorded observations | {details.recorded_data(found)} | `model_settings` |
| Cost | {COSTS[cost]}, of both members of a pair | `cost` |
| The particle reference | {found.setting("reference", "repetitions")} filters of {found.setting("reference", "particles")} particles, averaged on the natural scale | `reference` |
| Figure 1's n | {listed(sorted(set(found.rows("coupling_points")["n"])))} | `variance_at` |
| Resampling | Multinomial. The paper fixes the maximal coupling and an ESS under 0.25 N; we use {found.setting("coupling")} and {found.setting("ess_threshold")} N | `coupling`, `ess_threshold` |
| The factor c<sup>n</sup> | 1 / p(y<sub>1:n</sub>), so that errors are relative | |

{article_section(found.figures)}

## Reproducing this

The repository holds the code, under the MIT licence, and every run's raw result. `make reproduce`
rebuilds this page and its figures from those, `make check` replays a sample of them from their
seeds, and `make paper` recomputes them all. The runs took {duration(found.design["cpu_seconds"])}
of CPU time, within {duration(found.design["wall_seconds"])} on the clock, on
{listed(found.provenance("cpu"))}, with {details.versions(found)}.

## References

1. A. Jasra, K. Kamatani, P. P. Osei and Y. Zhou. Multilevel Particle Filters: Normalizing Constant
   Estimation. [arXiv:1605.04963](https://arxiv.org/abs/1605.04963).
2. A. Jasra, K. Kamatani, K. J. H. Law and Y. Zhou. Multilevel Particle Filters.
   [arXiv:1510.04977](https://arxiv.org/abs/1510.04977).
3. M. Gerber and N. Chopin. Sequential Quasi-Monte Carlo.
   [arXiv:1402.4039](https://arxiv.org/abs/1402.4039).
4. M. Ballesio, A. Jasra, E. von Schwerin and R. Tempone. A Wasserstein Coupled Particle Filter for
   Multilevel Estimation. [arXiv:2004.03981](https://arxiv.org/abs/2004.03981).
""")
