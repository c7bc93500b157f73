import math

import numpy as np
import pytest

from multilevel_pf import exact_log_likelihood, models
from multilevel_pf.study.accuracy import measure
from multilevel_pf.study.accuracy.figure import draw_accuracy
from multilevel_pf.study.accuracy.results import METHODS, cost_points, peer_factor, variance_rates
from multilevel_pf.study.accuracy.tuning import best_multilevel, best_plain
from multilevel_pf.study.analysis.table_files import read_csv
from multilevel_pf.study.design.datasets import Dataset, write_dataset
from multilevel_pf.study.runs.formats import read_json, write_json

PEERS = {"ou": {"ours": {"0": 3, "8": 0.5}, "a": {"0": 12, "8": 9}, "b": {"0": 30, "8": 5}}}


def test_the_plain_filter_is_tuned_over_levels_and_thresholds():
    variances, costs = {0.25: 64.0, 1.0: 16.0}, {0.25: [1, 2, 4], 1.0: [3, 4, 9]}
    tuned = best_plain(0.5, [0.6, 0.25, 0.0], variances, costs)
    assert tuned[:4] == (86 * 4, 1, [86], 1.0)  # 16 / (0.25 - 0.0625) = 85.3


def test_the_multilevel_filter_keeps_the_papers_ratios():
    tuned = best_multilevel(0.5, [2, 1, 0, 0], [8, 2, 1, 1], [1, 1, 1, 1], beta=2)
    assert tuned.particles == [64, 32, 16]
    assert tuned.expected_rmse == pytest.approx(math.hypot(0.5, 0.125))


@pytest.mark.parametrize(("level", "factor"), [(0, 4), (8, 10), (9, 10)])
def test_the_fastest_peer_depends_on_the_level(level, factor):
    assert peer_factor(PEERS["ou"], level) == pytest.approx(factor)


def test_a_rival_with_few_runs_is_not_given_a_measured_error():
    point = {"method": "multilevel", "target": 0.1, "tuned": {"expected_rmse": 0.11}}
    runs = [point | {"values": [4.0, 6.0] * k, "seconds": [2.0] * 2 * k} for k in (1, 8)]
    table = cost_points([{"model": "ou", "exact": 5.0, "points": runs}], PEERS)
    assert table["rmse"].tolist() == [0.11, 1.0]
    assert table["ci_low"].isna().tolist() == [True, False]


def test_a_known_variance_rate():
    draws = np.random.default_rng(0).normal(size=50)
    pilots = [{"level": k, "values": draws * 2.0**-k, "variance": 1.0} for k in range(1, 7)]
    rates = variance_rates([{"model": "ou", "log_ratios": {"sorted": pilots}}])
    assert rates.loc[0, "rate"] == pytest.approx(2)
    assert rates.loc[0, "ci_low"] < 2 < rates.loc[0, "ci_high"]


def test_from_data_to_the_figure_and_its_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(measure, "REPEATS", 16)
    monkeypatch.setattr(measure, "TARGETS", (0.4, 0.2))
    y = np.sin(np.arange(8.0))
    write_dataset(tmp_path / "y.csv", Dataset(y))
    write_json(tmp_path / "peers.json", {"nanoseconds_a_step": PEERS})
    measure.measure_model(tmp_path / "y.csv", tmp_path / "ou.json", "ou", seed=1)
    assert read_json(tmp_path / "ou.json")["exact"] == exact_log_likelihood(models.ou(), y)
    draw_accuracy(tmp_path, [tmp_path / "ou.json"], tmp_path / "peers.json")
    points = read_csv(tmp_path / "accuracy.csv")
    assert len(points) == len(METHODS) * len(measure.TARGETS)
    assert (points[["rmse", "cpu_seconds"]] > 0).all(axis=None)
    assert list(read_csv(tmp_path / "accuracy_rates.csv")["coupling"]) == list(measure.COUPLINGS)
    assert (tmp_path / "accuracy.png").exists()
