import pandas as pd
import pytest
from known_study import write_study

from multilevel_pf.study.analysis.rates import fit_rates
from multilevel_pf.study.report.tables import case_of, write_tables


def tables_of(folder, **options):
    shown, experiments = write_study(folder, **options)
    rates = fit_rates(shown, experiments, variance_at=[10, 100], cost="steps")
    write_tables(folder, shown, rates, "steps")


def test_table3_has_both_fits_at_each_n_beside_the_paper(tmp_path):
    tables_of(tmp_path, noise=1)
    table = pd.read_csv(tmp_path / "table3.csv")
    assert ",".join(table) == "model,estimator,n,fit,slope,ci_low,ci_high,paper_slope"
    table = table.set_index(["estimator", "n", "fit"])
    assert len(table) == 3 * 3 * 2
    assert table.loc[("pf", 10, "resolved"), "paper_slope"] == -1.532
    assert table.loc[("pf", 10, "resolved"), "slope"] == pytest.approx(-1.5, abs=0.25)
    # The variance of the log is 1000 / 4^L: under 1 for two levels at most.
    assert pd.isna(table.loc[("pf", 1000, "resolved"), "slope"])
    text = (tmp_path / "table3.md").read_text(encoding="utf-8")
    assert "| OU | paper | −1.532 | −1.125 | −1.119 |" in text
    assert "n = 1000, resolved | none | none | none |" in text


def test_an_own_model_has_its_name_as_text_and_no_paper_value(tmp_path):
    tables_of(tmp_path, name="my_model_2", rate=0.3)
    assert pd.read_csv(tmp_path / "table3.csv")["paper_slope"].isna().all()
    for table in ("table1", "table2", "table3"):
        for form in ("md", "tex"):
            text = (tmp_path / f"{table}.{form}").read_text(encoding="utf-8")
            assert r"my\_model\_2" in text
            assert "paper" not in text
            assert form == "md" or text.isascii()
    cases = pd.read_csv(tmp_path / "table1.csv").set_index("case")["model"]
    assert cases.dropna().to_dict() == {"beta < gamma": "my_model_2"}


def test_a_model_is_in_the_middle_case_if_its_interval_holds_one():
    intervals = [(1.1, 1.5), (0.9, 1.5), (0.5, 0.9), (float("nan"),) * 2]
    expected = ["beta > gamma", "beta = gamma", "beta < gamma", None]
    assert [case_of(*ends) for ends in intervals] == expected
