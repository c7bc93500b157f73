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
more = found.rows("survey_factors", factor=4, measured=True, claim="advantage_biased")
tuned = found.rows("survey_projection", cost="steps")
(target,) = set(found.values("survey_settings", "target"))

# %% [markdown]
# In the paper's own comparison, a plain particle filter takes {{ digits(as_published.min()) }} to {{ digits(as_published.max()) }} times the Euler steps of the multilevel one, though for two of
# its four models that rests on a particle count which it does not give. When each filter is tuned for an error of {{ percent(target) }} in the likelihood, that
# factor averages {{ digits(tuned.value.min()) }} to {{ digits(tuned.value.max()) }} by model, and depends much on the data set. The paper's table of cost slopes does not replicate, mainly
# because its design has too few particles for {{ found.last_n }} observations.

# %%
claims = {
    "for two of its four models": (more.outcome != "agrees").sum() == 2,
    "depends much on the data set": (
        found.rows("survey_gain_spread", method="best").eval("q95 / q05").median() > 2
    ),
    "does not replicate": found.values("slope_gaps", "outcome")["all"] == "differs",
}
