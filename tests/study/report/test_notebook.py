import re

import pytest
from jinja2 import UndefinedError
from known_study import ROOT

from multilevel_pf.study.report.notebook import UnsupportedClaimError, execute
from multilevel_pf.study.report.page import write_page

NOTEBOOK = """# %%
double = 2 * rate

# %% [markdown]
# The rate is {{ rate }}, which is
# above one. Twice it is {{ double }}.

# %%
claims = {"which is above one": rate > 1}
"""


def built(folder, source=NOTEBOOK, **variables):
    (folder / "notebook.py").write_text(source)
    return execute(folder / "notebook.py", variables)


def test_numbers_are_inserted_and_the_code_left_out(tmp_path):
    assert built(tmp_path, rate=1.5) == "The rate is 1.5, which is\nabove one. Twice it is 3.0.\n"


def test_a_sentence_that_no_longer_follows_stops_the_build(tmp_path):
    with pytest.raises(UnsupportedClaimError, match='"which is above one" does not follow'):
        built(tmp_path, rate=0.5)


def test_a_check_cannot_outlive_its_sentence(tmp_path):
    with pytest.raises(UnsupportedClaimError, match="does not say it"):
        built(tmp_path, NOTEBOOK.replace("# above one.", "# below one."), rate=1.5)


def test_a_misspelt_number_is_no_blank(tmp_path):
    with pytest.raises(UndefinedError, match="doubel"):
        built(tmp_path, NOTEBOOK.replace("{{ double }}", "{{ doubel }}"), rate=1.5)


def test_a_page_stands_alone(tmp_path):
    (tmp_path / "a.png").write_bytes(b"PNG")
    (tmp_path / "a.css").write_text("")
    (tmp_path / "a.md").write_text("# A & B\n\n![x](a.png) [b](b.md#c) [d](../d.md) **differs**")
    write_page(tmp_path / "a.md", tmp_path / "a.css", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert re.findall(r'(?:src|href|class)="([^"]*)"', page) == [
        "data:image/png;base64,UE5H",
        "b.html#c",
        "../d.md",
        "differs",
    ]
    assert "<title>A &amp; B</title>" in page


def test_the_article_is_ten_minutes_reading():
    lines = (ROOT / "paper/article.md").read_text("utf-8").splitlines()
    prose = " ".join(line for line in lines if not line.startswith("|"))
    assert 500 < len(prose.split()) <= 2500
    assert 0 < sum(line.startswith("| ---") for line in lines) <= 5


def test_the_supplements_contents_lead_to_its_sections():
    page = (ROOT / "paper/supplement.html").read_text("utf-8")
    sections = re.findall(r'<h2 id="([^"]*)"', page)
    assert [*re.findall(r'href="#([^"]*)"', page), "references"] == sections
