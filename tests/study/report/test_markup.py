import html

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from multilevel_pf.study.analysis.table_files import write_csv
from multilevel_pf.study.report.markup import Code, Formula, Table, number


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.text(alphabet="ab1_*`|<>[]()&$\\#!", min_size=1))
def test_any_cell_renders_as_its_own_text(text):
    page = MarkdownIt().enable("table").render(Table(["name"], [[text]]).markdown())
    cell = page.split("<td>")[1].split("</td>")[0]
    assert "<" not in cell
    assert html.unescape(cell) == text


def test_tex_escapes_text_and_keeps_formulas():
    tex = Table(["a_b & 5%", Formula("β", r"\beta")], [["−1", Code("θ**2")]]).tex()
    assert r"a\_b \& 5\% & $\beta$ \\" in tex
    assert r"$-$1 & \texttt{\textbackslash{}u03b8**2} \\" in tex


def test_numbers_have_a_true_minus_and_no_negative_zero():
    assert [number(x) for x in (-1.234, -0.001, np.nan)] == ["−1.23", "0.00", "none"]


def test_the_last_bits_of_a_number_do_not_reach_the_file(tmp_path):
    values = np.random.default_rng(0).lognormal(0, 10, 1000)
    for name, factor in (("a", 1), ("b", 1 + 1e-13)):
        write_csv(tmp_path / name, pd.DataFrame({"value": values * factor}))
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert np.allclose(pd.read_csv(tmp_path / "a")["value"], values, rtol=5e-4, atol=0)
