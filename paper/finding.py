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
# The README's account of the replication. It is built as the article is: see article.py.
# ruff: noqa: E501, F401, F821
from multilevel_pf.study.report.findings import digits, percent

as_published = found.values("verdicts", "value", claim="advantage_biased_steps")
target = found.rows("comparison_ratios").target.max()
best = found.values("comparison_ratios", "value", method="best", target=target, cost="steps")

# %% [markdown]
# In the paper's own comparison, a plain particle filter takes {{ digits(as_published.min()) }} to {{ digits(as_published.max()) }} times the Euler steps of the multilevel one, so its main
# claim replicates. When each filter is tuned for an error of {{ percent(target) }} in the likelihood, that factor is {{ digits(best.min()) }} to {{ digits(best.max()) }} on our four data sets, and is
# largest where long steps bias the likelihood most. The paper's table of cost slopes does not replicate, mainly because its design has
# too few particles for {{ found.last_n }} observations.

# %%
biases = found.level_errors(2).query("n == @found.last_n").set_index("model").error.abs()
claims = {
    "its main claim replicates": as_published.min() > 1,
    "largest where long steps bias the likelihood most": best.idxmax() == biases.idxmax(),
    "does not replicate": found.values("slope_gaps", "outcome")["all"] == "differs",
}
