"""A cause is planted in made-up runs, and the measurement that is meant to show it must."""

import numpy as np
from known_study import assert_within_errors, edit_table, evidence_of, write_study

NOISE = 1e-6


def evidence_after(folder, **changes):
    write_study(folder, noise=NOISE)
    for table, change in changes.items():
        edit_table(folder, table, change)
    return evidence_of(folder)


def late_growth(evidence):
    """Of the log ratio's variance, and of the difference's."""
    pairs = evidence["checks"].query("claim == 'growth_pairs'")
    tables = evidence["log_ratio_growth"], pairs
    return (table.query("condition == 'n ≥ 100'").iloc[0] for table in tables)


def test_pairs_that_drift_apart(tmp_path):
    def widen_pairs(runs):
        widened = runs["log_coarse"] + np.sqrt(runs["n"]) * (runs["log_fine"] - runs["log_coarse"])
        runs["log_fine"] = widened.fillna(runs["log_fine"])

    log_ratio, difference = late_growth(evidence_after(tmp_path, runs=widen_pairs))
    assert_within_errors(log_ratio, "exponent", 2)
    assert_within_errors(difference, "value", 2)


def test_levels_whose_means_part(tmp_path):
    def lower_the_coarse(runs):
        runs["log_coarse"] -= 2e-3 * runs["n"]

    log_ratio, difference = late_growth(evidence_after(tmp_path, runs=lower_the_coarse))
    assert_within_errors(log_ratio, "exponent", 1)
    assert difference["outcome"] == "differs"


def test_coarse_levels_far_below_the_truth_flatten_only_figure_1s_rate(tmp_path):
    def shortfall(rows):
        return np.log(2) / 2 * np.maximum(6 - rows["level"], 0)  # the variance halves at each level

    def lower_runs(runs):
        for column in ("log_fine", "log_coarse"):
            runs[column] -= shortfall(runs)

    def lower_references(references):
        references["log_likelihood"] -= shortfall(references)

    evidence = evidence_after(tmp_path, runs=lower_runs, references=lower_references)
    rates = evidence["variance_rates"].query("n == 1000").set_index("measure")
    for measure, exact in {"difference": 0, "own_level": 1, "log_ratio": 1}.items():
        assert_within_errors(rates.loc[measure], "rate", exact)
    assert np.allclose(rates["level_0_error"], -3 * np.log(2))


def test_a_slope_tilted_by_bias_comes_back_in_the_readings_that_ignore_it(tmp_path):
    def add_a_constant_bias(runs):
        runs["log_fine"] += (runs["method"] == "pf") * np.sqrt(NOISE * runs["n"] / 4**4)

    evidence = evidence_after(tmp_path, runs=add_a_constant_bias)
    refit = evidence["log_variance_slopes"].query("claim == 'slope_pf'").iloc[0]
    assert_within_errors(refit, "slope", -1.5)

    readings = evidence["readings"].query("estimator == 'pf' and n == '1000'")
    by_variance = readings["error"] == "variance of the log"
    # Both directions of regression, both costs and both truths.
    assert len(readings[by_variance]) == 8
    assert np.allclose(
        readings[by_variance]["slope"], -1.5, atol=refit["ci_high"] - refit["ci_low"]
    )
    assert (readings[~by_variance]["slope"] < -1.8).all()
