import pandas as pd
import pytest
from known_study import PUBLISHED, write_study

from multilevel_pf.study.report.findings import Findings, digits, judged, listed, span


@pytest.mark.parametrize(
    ("words", "phrase"), [("", "none"), ("a", "a"), ("ab", "a and b"), ("abc", "a, b and c")]
)
def test_lists_read_as_english(words, phrase):
    assert listed(words) == phrase


def test_a_span_skips_what_is_missing():
    spans = [span(values) for values in ([2, float("nan"), -1], [1, 1.001], [])]
    assert spans == ["−1.00 to 2.00", "1.00", "none"]


def test_two_digits():
    assert [digits(x) for x in (3270, 0.0123, 3.26e-5)] == ["3300", "0.012", "3.3×10<sup>−5</sup>"]


def test_a_verdict_is_shown_with_its_band_and_not_its_interval():
    row = pd.Series({"claim": "slope_pf", "value": -1, "ci_low": -1.5, "ci_high": -0.9})
    row["outcome"] = "open"
    assert judged(row) == "−1.00 ± 0.42 **too uncertain**"


def test_a_selection_must_be_one_row_a_model(tmp_path):
    write_study(tmp_path, repetitions=2)
    files = [tmp_path / "references.csv"]
    found = Findings(tmp_path / "design.json", PUBLISHED, files, figures="f", document="p/a.md")
    assert found.values("references", "level", source="pf", n=10).to_dict() == {"ou": 9}
    for conditions in ({"source": "pf"}, {"source": "none"}):
        with pytest.raises(ValueError, match="does not pick one row"):
            found.values("references", "level", **conditions)
    assert found.image("x", "text") == "![text](../f/x.png)"
