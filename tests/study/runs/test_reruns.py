import numpy as np
import pytest
from study_plans import ROOT

import multilevel_pf as mlpf
from multilevel_pf.study.design.seeds import stream_key
from multilevel_pf.study.runs import check, reruns
from multilevel_pf.study.runs.archive import read_archive
from multilevel_pf.study.runs.formats import read_json


@pytest.fixture(scope="module")
def archive():
    """OU's stored runs, as a study of three repetitions."""
    stored = read_archive(ROOT / "paper/runs/ou.tar.xz")
    stored.manifest["settings"]["repetitions"] = 3
    return stored


def test_a_rerun_is_the_next_block_of_repetitions(archive):
    model, y = mlpf.models.ou(), archive.observations(0).values
    exact = mlpf.exact_log_likelihood(model, y)
    seeds = [stream_key(1, "ou", 0, "mlpf", 3, repetition) for repetition in (6, 7, 8)]
    runs = [mlpf.multilevel_filter(model, y, particles=[192, 96, 48, 24], seed=s) for s in seeds]
    ratios = np.exp([run.log_likelihood - exact for run in runs])
    rows = {row["estimator"]: row for row in reruns.rerun(archive, "mlpf", 3, 2)}
    assert rows.keys() == {"biased", "unbiased"}
    assert rows["biased"]["mean"] == pytest.approx(ratios.mean(), rel=1e-6, abs=0)
    assert rows["biased"]["mean_square"] == pytest.approx(np.mean(ratios**2), rel=1e-6, abs=0)


def test_altered_reruns_fail_the_check(archive, tmp_path, monkeypatch):
    monkeypatch.setattr(reruns, "RUNS", 1)
    monkeypatch.setattr(reruns, "read_archive", lambda _: archive)
    reruns.write_reruns("ou.tar.xz", tmp_path / "ou.json")
    stored = read_json(tmp_path / "ou.json")
    assert len(stored["moments"]) == 3 * reruns.LARGEST_L
    assert list(check.rerun_faults(archive, stored)) == []
    stored["moments"][-1]["mean_square"] *= 1.00001
    (fault,) = check.rerun_faults(archive, stored)
    assert fault.startswith("ou, unbiased, L=4, rerun 1: mean_square is stored as")
