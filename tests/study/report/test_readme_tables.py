"""The README repeats the article's conclusion and its slopes. They must be the article's."""

import pandas as pd
import pytest
from commands import ROOT

from multilevel_pf.study.analysis.labels import ESTIMATORS, paper_title
from multilevel_pf.study.report.markup import number

README = (ROOT / "README.md").read_text("utf-8")


def test_the_conclusion():
    conclusion = (ROOT / "paper/article.md").read_text("utf-8").split("**")[1]
    _, _, after_the_citation = " ".join(conclusion.split()).partition(" [1] ")
    assert after_the_citation.count(". ") == 1
    assert after_the_citation in " ".join(README.split())


@pytest.mark.parametrize("model", ["ou", "gbm", "langevin", "nlm"])
def test_the_slopes(model):
    table = pd.read_csv(ROOT / "figures/paper/ample_slopes.csv", index_col="estimator")
    columns = [("literal", "paper_slope")]
    columns += [(fit, "slope") for fit in ("literal", "projected", "without_bias")]
    cells = [paper_title(model)]
    for fit, column in columns:
        slopes = table[(table["model"] == model) & (table["fit"] == fit)][column]
        cells.append(" / ".join(number(slopes[name]) for name in ESTIMATORS))
    assert f"| {' | '.join(cells)} |" in README
