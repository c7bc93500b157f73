"""Made-up runs whose MSE is known at any number of particles."""

import numpy as np
import pytest
from known_study import assert_within_errors, edit_table, read_study, write_study

from multilevel_pf.study.analysis.diagnosis import diagnose

NOISE, TIMES, REPETITIONS = 1e-4, 64, 800
LEVELS = np.arange(1, 7)


def level_error(level):
    return -0.2 * 0.5**level


def studies(folder, repetitions=REPETITIONS):
    def bias_runs(runs):
        runs["log_fine"] += level_error(runs["level"])
        runs["log_coarse"] += level_error(runs["level"] - 1)

    def bias_references(references):
        references["log_likelihood"] += level_error(references["level"])

    for name, options in {"few": {}, "many": {"times": TIMES, "largest": 3}}.items():
        write_study(folder / name, noise=NOISE, repetitions=repetitions, **options)
        edit_table(folder / name, "runs", bias_runs)
        edit_table(folder / name, "references", bias_references)
    return *read_study(folder / "few"), *read_study(folder / "many")


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return diagnose(*studies(tmp_path_factory.mktemp("diagnosis")))


def exact_parts(estimator):
    """p^L / p, the variance relative to p^L, and the cost. Each level's log variance is given."""
    by_particle = 1000 * NOISE / (TIMES * 4.0**LEVELS)
    weight = 2 - 0.5**LEVELS
    if estimator == "pf":
        return np.exp(level_error(LEVELS)), by_particle, 8.0**LEVELS
    return np.exp(level_error(LEVELS)), by_particle * weight, 4.0**LEVELS / weight


@pytest.mark.parametrize("estimator", ["pf", "biased"])
def test_the_mse_is_split_and_projected(tables, estimator):
    points = tables["points"].query("estimator == @estimator")
    ratio, variance, cost = exact_parts(estimator)
    assert list(points["measured"]) == [True] * 3 + [False] * 3
    assert points["cost"].to_numpy() == pytest.approx(TIMES * 1000 * cost)
    assert points["squared_bias"].to_numpy() == pytest.approx((ratio - 1) ** 2)
    for column in ("variance", "projected_variance"):
        four_errors = 4 * np.sqrt(2 / REPETITIONS)
        assert points[column].to_numpy() == pytest.approx(ratio**2 * variance, rel=four_errors)


@pytest.mark.parametrize("estimator", ["pf", "biased"])
def test_each_slope_is_that_of_the_exact_errors(tables, estimator):
    slopes = tables["slopes"].query("estimator == @estimator").set_index("fit")
    ratio, variance, cost = exact_parts(estimator)
    mse = (ratio - 1) ** 2 + ratio**2 * variance
    for fit, errors in {"measured": mse[:3], "projected": mse, "without_bias": variance}.items():
        exact = np.polyfit(np.log(errors), np.log(cost[: len(errors)]), 1)[0]
        assert_within_errors(slopes.loc[fit], "slope", exact)


def test_the_unbiased_estimators_projection_matches_its_runs(tables):
    points = tables["points"].query("estimator == 'unbiased' and measured")
    ratios = points["variance"] / points["projected_variance"]
    assert ratios.to_numpy() == pytest.approx(1, abs=4 * np.sqrt(4 / REPETITIONS))


def test_ample_runs_of_other_data_are_refused(tmp_path):
    def shift(references):
        references["log_likelihood"] += 1

    few = studies(tmp_path, repetitions=3)[:2]
    edit_table(tmp_path / "many", "references", shift)
    with pytest.raises(ValueError, match="ample runs of ou differ .* in the model or its data"):
        diagnose(*few, *read_study(tmp_path / "many"))
