import matplotlib
import numpy as np
from known_study import read_study, write_study

from multilevel_pf.study.analysis.rates import fit_rates
from multilevel_pf.study.analysis.table_files import read_csv
from multilevel_pf.study.report.plots import draw_cost, draw_coupling


def draw(folder, study, n=None):
    rates = fit_rates(*study, variance_at=[10, 100], cost="steps")
    coupling = rates["coupling_points"], rates["coupling_rates"]
    draw_coupling(folder / "figure1", study[0], *coupling, "log_ratio")
    draw_cost(folder / "figure2", study[0], rates["cost_points"], rates["cost_slopes"], "steps", n)
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_figures_are_the_same_whatever_the_date_and_the_users_settings(tmp_path, monkeypatch):
    study = write_study(tmp_path, name="my_model", repetitions=10, noise=0.1)
    first = draw(tmp_path / "a", study, n=100)
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1")
    with matplotlib.rc_context({"font.family": "serif", "savefig.bbox": "tight"}):
        assert draw(tmp_path / "b", read_study(tmp_path), n=100) == first
    assert len(first) == 6
    points = read_csv(tmp_path / "a" / "figure2.csv")
    assert set(points["n"]) == {100}
    assert set(points["resolved"]) == {False, True}


def test_filters_that_died_are_drawn_as_unresolved(tmp_path):
    write_study(tmp_path, repetitions=10)
    runs = read_csv(tmp_path / "runs.csv")
    runs.loc[runs["repetition"] == 0, ["log_fine", "log_coarse"]] = -np.inf
    runs.to_csv(tmp_path / "runs.csv", index=False)
    draw(tmp_path / "figures", read_study(tmp_path))
    points = read_csv(tmp_path / "figures" / "figure2.csv")
    assert not points["resolved"].any()
    assert np.allclose(points["mse"], 0.1, atol=1e-3)
    assert read_csv(tmp_path / "figures" / "figure1.csv")["value"].isna().all()
