"""The article's references, its PDF, and its copy in the README."""

import shutil
from itertools import pairwise

import pytest
from known_study import ROOT

from multilevel_pf.study.report.bibliography import Bibliography
from multilevel_pf.study.report.pdf import write_pdf
from multilevel_pf.study.report.readme import update_readme

PAPER = ROOT / "paper"


def test_works_are_numbered_as_they_are_cited():
    works = Bibliography(PAPER / "references.bib")
    assert [works.cite("berard2013"), works.cite("giles2008", "berard2013")] == ["[1]", "[2, 1]"]
    first, second = works.references().splitlines()
    assert first.startswith("1. J. Bérard, P. Del Moral and A. Doucet. A Lognormal")
    assert "*Operations Research* 56, 607–617, 2008. [doi:10.1287/opre.1070.0496]" in second
    with pytest.raises(KeyError, match="no entry 'nobody'"):
        works.cite("nobody")


def pdf_of(markdown, output):
    write_pdf(markdown, PAPER / "article.typ", PAPER / "metadata.yaml", output)
    return output.read_bytes()


@pytest.mark.parametrize("name", ["article", "supplement"])
def test_a_committed_pdf_is_that_of_the_committed_text(name, tmp_path):
    assert pdf_of(PAPER / f"{name}.md", tmp_path / "a.pdf") == (PAPER / f"{name}.pdf").read_bytes()


def test_the_article_is_short_and_numbers_its_tables():
    blocks = (PAPER / "article.md").read_text("utf-8").split("\n\n")
    captions = [after for block, after in pairwise(blocks) if block.startswith("|")]
    assert [text[:8] for text in captions] == [f"*Table {k + 1}" for k in range(len(captions))]
    assert sum(len(block.split()) for block in blocks if not block.startswith("|")) <= 2500


def test_text_is_never_taken_for_typst_and_nothing_is_dropped(tmp_path):
    source, output = tmp_path / "a.md", tmp_path / "a.pdf"
    source.write_text('# T\n\n#panic("x") $ @a \\\\ "q" x<sub>l<sup>2</sup></sub>\n')
    assert pdf_of(source, output).startswith(b"%PDF")
    source.write_text("# T\n\n> a quotation\n")
    with pytest.raises(ValueError, match="cannot set blockquote"):
        pdf_of(source, output)


def test_the_readme_follows_the_finding(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "README.md", "README.md")
    (tmp_path / "a.md").write_text("It works.\n")
    update_readme("a.md", "README.md", "copy.md")
    changed = (tmp_path / "README.md").read_text("utf-8")
    assert "-->\n\nIt works.\n\n<!-- End" in changed
    assert (
        changed.split("<!-- End")[1] == (ROOT / "README.md").read_text("utf-8").split("<!-- End")[1]
    )

    with pytest.raises(ValueError, match="lost the comments"):
        update_readme("a.md", "a.md", "copy.md")
