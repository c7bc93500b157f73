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
# The results of any scale. The workflow supplies `found` and `config`.
# ruff: noqa: E501, F401, F821
from multilevel_pf.study.report.findings import judged

verdicts = found.rows("verdicts")
by_claim = [(f"`{claim}`", rows) for claim, rows in verdicts.groupby("claim", sort=False)]

# %% [markdown]
# # Results of the `{{ config.scale }}` scale
#
# These runs have up to {{ found.last_n }} observations, L = 1 to {{ found.setting("max_level") }} and
# {{ found.setting("repetitions") }} repetitions. The article in `paper/` explains each figure, and the
# rule behind the verdicts. Here the bands come from the bootstrap alone, which understates the scatter
# of a slope through unresolved points.
#
# {{ found.by_model("Claim", by_claim, judged) }}
#
# {{ found.image("figure1", "Variance of a level's difference against the step") }}
#
# {{ found.image("figure2", "Cost against mean squared error") }}
#
# {{ found.text("table1.md") }}
#
# {{ found.text("table2.md") }}
#
# {{ found.text("table3.md") }}
