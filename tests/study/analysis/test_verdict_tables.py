import numpy as np
from known_study import read_study, write_study

from multilevel_pf.study.analysis.table_files import read_csv
from multilevel_pf.study.analysis.verdict_tables import weigh_evidence


def weigh(study):
    return weigh_evidence(*study, variance_at=[10, 100, 1000], cost="steps")


def verdicts_of(study):
    return weigh(study)["verdicts"].set_index("claim")["verdict"]


def test_true_claims_are_replicated_and_false_ones_are_not(tmp_path):
    verdicts = verdicts_of(write_study(tmp_path))
    # Made-up multilevel runs are a thousand times slower a step, and have slope -1, not -1.12.
    false = verdicts.index.str.contains("cpu_seconds|slope_unbiased|slope_biased")
    assert len(verdicts) == 14
    assert set(verdicts[false]) == {"not replicated"}
    assert set(verdicts[~false]) == {"replicated"}


def test_a_wrong_rate_and_a_poor_reference_are_found(tmp_path):
    verdicts = verdicts_of(write_study(tmp_path, rate=0.5, offset=0.01))
    assert set(verdicts[["variance_rate", "decoupling_rate", "reference"]]) == {"not replicated"}
    assert verdicts["same_rate"] == "replicated"


def test_a_slope_hidden_by_noise_is_replicated_only_where_resolved(tmp_path):
    row = weigh(write_study(tmp_path, noise=0.3))["verdicts"].set_index("claim").loc["slope_pf"]
    assert row["verdict"] == "replicated under conditions"
    assert "resolved" in row["condition"]


def test_too_few_repetitions_resolve_nothing(tmp_path):
    verdicts = verdicts_of(write_study(tmp_path, repetitions=4))
    assert verdicts["slope_pf"] == "not resolved"


def test_a_bias_and_negative_estimates_are_found(tmp_path):
    write_study(tmp_path)
    runs = read_csv(tmp_path / "runs.csv")
    # In a quarter of the runs, 1 + (1 - 4) = -2 and 1 * (1 / 4) stand in for 1.
    runs.loc[(runs["level"] == 1) & (runs["repetition"] < 25), "log_coarse"] += np.log(4)
    runs.to_csv(tmp_path / "runs.csv", index=False)
    evidence = weigh(read_study(tmp_path))
    assert evidence["verdicts"].set_index("claim")["verdict"]["unbiased"] == "not replicated"
    assert set(evidence["signs"]["negative"]) == {0.25}
    assert np.allclose(evidence["signs"]["bias"], 2.25 / 4, atol=0.02)
