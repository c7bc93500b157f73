"""A cause is planted in made-up runs. The article must name it, and no other."""

import numpy as np
import pytest
from known_study import TRUTH, N, write_findings, write_study

from multilevel_pf.study.analysis.table_files import read_csv
from multilevel_pf.study.report import article_causes as causes
from multilevel_pf.study.report.article_details import fragile_slopes

NOISE = 1e-6


def findings_after(folder, change, table="runs", **options):
    write_study(folder, noise=NOISE, **options)
    rows = read_csv(folder / f"{table}.csv")
    change(rows)
    rows.to_csv(folder / f"{table}.csv", index=False)
    return write_findings(folder)


def widen_pairs(runs, factor):
    """Multiply log(fine / coarse) by `factor`."""
    widened = runs["log_coarse"] + factor * (runs["log_fine"] - runs["log_coarse"])
    runs["log_fine"] = widened.fillna(runs["log_fine"])


def assert_within_errors(row, name, exact):
    """Within two half-widths of the 95% interval, which is four standard errors."""
    assert row[name] == pytest.approx(exact, abs=row["ci_high"] - row["ci_low"])


def late_growth(found):
    return found.rows("log_ratio_growth", condition="n ≥ 100").iloc[0]


def test_claims_that_hold_get_no_causes(tmp_path):
    write_study(tmp_path)
    found = write_findings(tmp_path)
    passages = (
        causes.rates_above_the_claim,
        causes.late_resampling,
        causes.coarse_bias,
        causes.particle_effect,
        causes.faster_growth,
        fragile_slopes,
    )
    assert {passage(found) for passage in passages} == {""}
    assert "PF" not in causes.failed_slopes(found).replace("MLPF", "")


def test_pairs_that_drift_apart(tmp_path):
    found = findings_after(tmp_path, lambda runs: widen_pairs(runs, np.sqrt(runs["n"])))
    assert_within_errors(late_growth(found), "exponent", 2)
    assert "still drifting apart" in causes.faster_growth(found)
    assert "stay close" not in causes.faster_growth(found)


def test_levels_whose_means_part(tmp_path):
    def lower_the_coarse(runs):
        runs["log_coarse"] -= 2e-3 * runs["n"]

    found = findings_after(tmp_path, lower_the_coarse)
    assert_within_errors(late_growth(found), "exponent", 1)
    assert "stay close" in causes.faster_growth(found)
    assert "drifting" not in causes.faster_growth(found)


def test_a_rate_that_halves_late(tmp_path):
    def square_the_rate_at_first(runs):
        widen_pairs(runs, np.where(runs["n"] <= 10, 0.5 ** (runs["level"] / 2), 1))

    passage = causes.late_resampling(findings_after(tmp_path, square_the_rate_at_first))
    assert "For OU that comes late" in passage
    assert "from n = 100 on" in passage


def test_a_slope_tilted_by_bias_comes_back_without_it(tmp_path):
    def add_a_constant_bias(runs):
        runs["log_fine"] += (runs["method"] == "pf") * np.sqrt(NOISE * runs["n"] / 4**4)

    found = findings_after(tmp_path, add_a_constant_bias)
    refit = found.rows("log_variance_slopes", claim="slope_pf", condition="n = 1000, resolved L")
    assert_within_errors(refit.iloc[0], "slope", -1.5)
    assert "| OU, PF | n = 1000, resolved L | 6 | −1.50 | −1.53 |" in causes.failed_slopes(found)


def test_a_slope_that_agrees_only_at_the_largest_n_is_named(tmp_path):
    def spoil_the_first_level_and_small_n(runs):
        is_plain = runs["method"] == "pf"
        runs.loc[is_plain & (runs["n"] == 1000) & (runs["L"] == 1), "log_fine"] -= 9
        runs.loc[is_plain & (runs["n"] == 100), "log_fine"] += 1e-3

    found = findings_after(tmp_path, spoil_the_first_level_and_small_n)
    assert fragile_slopes(found).endswith("differ at a smaller n: OU's PF.")


@pytest.mark.parametrize("excess", [0, 2])
def test_a_lost_advantage_is_put_down_to_coarse_levels_only_if_they_lie_above(tmp_path, excess):
    def raise_level_0(references):
        references.loc[references["level"] == 0, "log_likelihood"] = TRUTH + excess

    passage = causes.lost_advantage(findings_after(tmp_path, raise_level_0, "references"))
    # Made-up multilevel runs lose in CPU time, with both estimators, at every n but the first.
    assert passage.count("CPU seconds") == 2 * len(N[1:])
    assert ("lie well above p" in passage) == bool(excess)
