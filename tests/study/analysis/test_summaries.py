import numpy as np
import pandas as pd
import pytest
from known_study import read_study, write_study

from multilevel_pf.study.analysis.summaries import Runs, interval


def runs_of(fine, coarse, samples=2000):
    return Runs(fine, coarse, coarse, np.ones(len(fine)), {}, (1,), samples)


def test_the_bootstrap_has_the_sample_statistics_and_their_errors():
    values = np.random.default_rng(0).normal(1e6, 2, 400)
    runs = runs_of(values[None, :, None], np.empty((0, 400, 1)))
    mean, variance = runs.mean(values), runs.variance(values)
    assert mean[0] == pytest.approx(values.mean())
    assert variance[0] == pytest.approx(values.var(ddof=1))
    # 2000 replicates give a standard deviation to 1.6%, and a 95% width to about 2.2%.
    assert mean[1:].std() == pytest.approx(values.std() / 20, rel=0.06)
    assert interval(mean).half_width == pytest.approx(1.96 * values.std() / 20, rel=0.08)


def test_both_estimators_follow_their_formulas_far_below_underflow():
    fine, coarse = np.log([[[1.0]], [[2.0]]]) - 1300, np.log([[[4.0]]]) - 1300
    runs = runs_of(fine, coarse)
    assert runs.relative_estimate("unbiased", np.array([-1300])).item() == pytest.approx(-1)
    assert runs.relative_estimate("biased", np.array([-1300])).item() == pytest.approx(0.5)
    assert runs.relative_estimate("unbiased", np.zeros(1)).item() == 0
    assert runs.is_negative().item()


def test_an_undefined_estimate_has_no_interval():
    assert np.isnan(interval(np.array([np.nan, 1, 2]))).all()
    assert interval(np.array([1, np.inf, np.nan, 1])) == (1, 1, 1)


def test_the_order_of_the_rows_does_not_matter_and_a_name_stays_text(tmp_path):
    _, before = write_study(tmp_path, name="nan", repetitions=5)
    for file in (tmp_path / "runs.csv", tmp_path / "references.csv"):
        pd.read_csv(file, dtype=str, na_filter=False)[::-1].to_csv(file, index=False)
    _, after = read_study(tmp_path)
    assert np.array_equal(after["nan", 0].truth, before["nan", 0].truth)
    for level, runs in before["nan", 0].multilevel.items():
        assert np.array_equal(after["nan", 0].multilevel[level].log_fine, runs.log_fine)
