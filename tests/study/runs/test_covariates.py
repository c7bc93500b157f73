"""A user's covariates and events, from `model_settings` to the stored values."""

import numpy as np
import pytest
from study_plans import DOSED, plan_for, write_dosed_model

import multilevel_pf as mlpf
from multilevel_pf.study.design.config import ConfigError
from multilevel_pf.study.design.datasets import read_dataset
from multilevel_pf.study.design.shared_models import shared_model
from multilevel_pf.study.runs.batches import run_filter
from multilevel_pf.study.runs.file_data import copy_observations
from multilevel_pf.study.runs.simulated_data import simulate_observations


@pytest.fixture(autouse=True)
def in_the_users_folder(tmp_path, monkeypatch):
    write_dosed_model(tmp_path)
    monkeypatch.chdir(tmp_path)


def studied(**changes):
    return plan_for(models=["dosed"], model_settings={"dosed": DOSED | changes}).studied["dosed"]


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
def test_a_stored_data_set_is_filtered_as_the_users_files_are(interpolation):
    own = studied(interpolation=interpolation)
    copy_observations(own.data_file, "stored.csv", **own.reading)
    options = {key: DOSED[key] for key in DOSED.keys() - {"definition", "data"}}
    data = mlpf.read_data("levels.csv", **options, interpolation=interpolation)
    model, settings = shared_model(**own.model), {"level": 2, "particles": 64, "seed": (3,)}
    expected = mlpf.particle_filter(model, data, **settings).running_log_likelihood
    for length, kept in [(12, [0, 1, 4, 9, 11]), (2, [0, 1])]:  # the second ends before a dose
        stored = read_dataset("stored.csv").first(length)
        run = run_filter(model, stored, coupling=None, ess_threshold=0.25, **settings)
        np.testing.assert_allclose(run["log_fine"], expected[kept], rtol=1e-12)


def test_another_data_set_is_simulated_under_the_same_doses(tmp_path):
    (tmp_path / "doses.csv").write_text("hour,dose\n2.5,1000\n")
    own = studied()
    copy_observations(own.data_file, "first.csv", **own.reading)
    job = {"name": "dosed", **own.model, "dataset": 1, "length": 5, "level": 4, "seed": 1}
    simulate_observations("other.csv", ["first.csv"], **job)
    other = read_dataset("other.csv")
    assert (other.times.tolist(), other.t0) == ([1, 2, 3, 4, 5], 0.5)
    assert other.tables == read_dataset("first.csv").tables
    assert other.values[1] < 10
    assert other.values[2] == pytest.approx(1000 * np.exp(-0.5), rel=0.05)


def test_a_diffusion_term_that_reads_only_covariates_is_constant():
    assert (studied().beta, studied().dimension) == (2, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"events": "absent.csv"}, "there is no file absent.csv"),
        ({"data": None}, "covariate_columns needs a `data` file"),
        ({"t0": -5}, "covariate heat does not cover the data"),
        ({"covariate_columns": None}, "model dosed: .*kg"),
        ({"definition": "ou"}, "a built-in model reads no covariates"),
        ({"interpolation": "cubic"}, "interpolation"),
    ],
)
def test_a_fault_is_named_before_any_job(changes, message):
    with pytest.raises(ConfigError, match=message):
        studied(**changes)
