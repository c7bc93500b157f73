"""The article's notebook, executed on made-up runs."""

import re

import pytest
from known_study import PUBLISHED, ROOT, write_findings, write_study

from multilevel_pf.study.report.article import listed, span
from multilevel_pf.study.report.notebook import build_article


def article_of(folder, **options):
    write_study(folder, **options)
    figures = write_findings(folder).figures
    for name in ("1", "1_log_ratio", "1_decoupling", "2", "2_n10", "2_n100"):
        (figures / f"figure{name}.png").write_bytes(b"PNG")
    outputs = {"markdown": folder / "paper" / "a.md", "page": folder / "paper" / "a.html"}
    parameters = {"results": folder, "figures": figures, "published": PUBLISHED}
    sources = ROOT / "paper" / "article.py", ROOT / "paper" / "article.css"
    build_article(*sources, **outputs, parameters=parameters)
    text, page = (path.read_text(encoding="utf-8") for path in outputs.values())
    return " ".join(text.split()), page


def test_the_article_reports_its_runs_and_stands_alone(tmp_path):
    text, page = article_of(tmp_path, datasets=2)
    assert "L = 1 to 6, n = 1000 observations and 100 repetitions" in text
    assert "Not in these results: GBM, Langevin and NLM." in text
    assert "By the variance, the claim is replicated for OU." in text
    assert "falls faster" not in text
    assert "2.0 hours of CPU time" in text
    assert "(../figures/figure1.png)" in text
    assert set(re.findall(r'src="([^"]*)"', page)) == {"data:image/png;base64,UE5H"}
    assert not re.search(r"<script|<link|\bnan\b|\| ---", page)
    assert str(tmp_path) not in text + page


def test_other_runs_give_other_words(tmp_path):
    text, _ = article_of(tmp_path, rate=2, repetitions=30)
    assert "By the variance, the claim is not replicated for OU." in text
    assert "For OU the variance falls faster than stated" in text
    assert "This scale has no other data sets." in text


@pytest.mark.parametrize(
    ("words", "phrase"), [("", "none"), ("a", "a"), ("ab", "a and b"), ("abc", "a, b and c")]
)
def test_lists_read_as_english(words, phrase):
    assert listed(words) == phrase


def test_a_span_skips_what_is_missing():
    assert [span(values) for values in ([2, float("nan"), -1], [1, 1.001], [])] == [
        "−1.00 to 2.00",
        "1.00",
        "none",
    ]
