"""The README repeats headline results by hand. They must be those of figures/paper/."""

import pandas as pd
import pytest
from commands import ROOT

from multilevel_pf.study.analysis.labels import ESTIMATORS, paper_title
from multilevel_pf.study.report.markup import number

README = (ROOT / "README.md").read_text("utf-8").splitlines()
MODELS = ["ou", "gbm", "langevin", "nlm"]
MARKS = {
    "replicated": "✓",
    "replicated under conditions": "(✓)",
    "not replicated": "✗",
    "not resolved": "?",
}


def cells_after(label):
    (line,) = (line for line in README if line.startswith(f"| {label}"))
    return [cell.strip() for cell in line.split("|")[2:-1]]


@pytest.mark.parametrize("model", MODELS)
def test_the_slopes(model):
    table = pd.read_csv(ROOT / "figures/paper/table3.csv", index_col=["model", "n", "fit"])
    columns = [
        (1000, "all", "paper_slope"),
        (1000, "all", "slope"),
        (1000, "resolved", "slope"),
        (10, "resolved", "slope"),
    ]
    expected = []
    for n, fit, column in columns:
        slopes = table.sort_index().loc[model, n, fit].set_index("estimator")[column]
        expected.append(" / ".join(number(slopes[name], 2) for name in ESTIMATORS))
    assert cells_after(f"{paper_title(model)} |") == expected


@pytest.mark.parametrize(
    ("label", "claims"),
    [
        ("Variance rate", ["variance_rate", "decoupling_rate"]),
        ("The rate is the same", ["same_rate"]),
        ("The three cost slopes", [f"slope_{name}" for name in ESTIMATORS]),
        ("Both estimators beat", ["advantage_unbiased_steps", "advantage_biased_steps"]),
        ("The unbiased one", ["unbiased"]),
        ("A level-9 filter", ["reference"]),
        ("Variance grows", ["growth_plain", "growth_pairs"]),
    ],
)
def test_the_verdicts(label, claims):
    table = pd.read_csv(ROOT / "figures/paper/verdicts.csv", index_col=["model", "claim"])
    marks = table["verdict"].map(MARKS)
    expected = [" ".join(marks.get((model, claim), "–") for claim in claims) for model in MODELS]
    assert cells_after(label) == expected
