"""The workflow's promises, on the smoke scale. One file, so that one smoke run serves them all."""

import json
import os
import re
import shutil
import signal
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from study_plans import DOSED, write_dosed_model
from workflow_runs import SMOKE, Checkout

import multilevel_pf as mlpf
from multilevel_pf.study.comparison.runs import replay_faults
from multilevel_pf.study.design.datasets import read_dataset
from multilevel_pf.study.design.seeds import stream_key
from multilevel_pf.study.runs import check
from multilevel_pf.study.runs.archive import read_archive, write_archive
from multilevel_pf.study.runs.formats import read_json
from multilevel_pf.study.survey import archive as survey

TIDY = "results/smoke/runs.csv.gz"
FIGURES = [f"figure{n}.{form}" for n in (1, 2) for form in ("pdf", "png", "csv")]
TABLES = [f"table{n}.{form}" for n in (1, 2, 3) for form in ("csv", "md", "tex")]


@pytest.fixture(scope="module")
def smoke(tmp_path_factory):
    checkout = Checkout.fresh(tmp_path_factory.mktemp("smoke"))
    checkout.printed = checkout.snakemake("--cores", "2", *SMOKE)
    return checkout


@pytest.fixture
def fresh(smoke, tmp_path):
    """Copied from the smoke run's sources, which have its compiled code beside them."""
    return Checkout.fresh(tmp_path / "fresh", smoke.folder)


@pytest.fixture
def finished(smoke, tmp_path):
    return smoke.copy(tmp_path / "finished")


def batch_times(checkout):
    return {
        path: path.stat().st_mtime_ns
        for path in checkout.folder.glob("results/**/*-L*/[0-9]*.json")
    }


def assert_same_runs(runs, smoke, query):
    pd.testing.assert_frame_equal(
        runs.query(query).reset_index(drop=True),
        smoke.runs().query(query).reset_index(drop=True),
        check_exact=True,
    )


def test_every_figure_table_and_log_is_written(smoke):
    for name in FIGURES + TABLES:
        assert (smoke.folder / "figures/smoke" / name).stat().st_size > 0
    logs = [path.read_text() for path in smoke.folder.glob("logs/**/*.log")]
    assert len(logs) > len(batch_times(smoke)) == 4 * 2 * 4 + 2
    assert all("finished in" in log for log in logs)


def test_a_run_prints_its_progress_and_ends_by_naming_the_figures(smoke):
    lines = smoke.printed.splitlines()
    assert "rule simulate:" not in smoke.printed
    assert "(100%) done" in lines[-3]
    assert [line.split()[-1] for line in lines[-2:]] == [
        f"figures/smoke/figure{n}.png" for n in (1, 2)
    ]
    (log,) = smoke.folder.glob(".snakemake/log/*.log")
    assert log.read_text().count("rule simulate:") == 32


def test_any_scale_gets_a_page_of_its_results_and_a_failed_job_says_why(finished):
    arguments = "figures/smoke/article.html", "--cores", "1", *SMOKE
    finished.snakemake(*arguments)
    page = (finished.folder / "figures/smoke/article.html").read_text()
    assert "Results of the <code>smoke</code> scale" in page
    assert page.count("data:image/png") == 2

    finished.append("paper/results.py", '\n# %%\nclaims = {"Table 3": found.last_n > 50}\n')
    assert '"Table 3" does not follow from the results' in finished.snakemake(*arguments, status=1)


def test_the_scheduler_wakes_only_when_a_job_ends(fresh):
    # The two jobs at L = 6 outlast the second after which a timer would wake it.
    longer = "--config", "models=[ou]", "max_level=6", "observations=1000", "repetitions=12"
    output = fresh.snakemake("runs", "--cores", "1", "--verbose", *SMOKE, *longer)
    assert 0 < output.count("Resources before job selection") <= output.count("Finished jobid")


def test_the_tidy_table_holds_the_librarys_multilevel_filter(smoke):
    rows = smoke.runs().query("model == 'nlm' and method == 'mlpf' and L == 4 and repetition == 7")
    y = read_dataset(smoke.folder / "results/smoke/nlm/data0/observations.csv").values
    particles, seed = [512, 304, 181, 107, 64], stream_key(1, "nlm", 0, "mlpf", 4, 7)
    for n in (10, 50):
        result = mlpf.multilevel_filter(mlpf.models.nlm(), y[:n], particles=particles, seed=seed)
        at_n = rows[rows.n == n]
        assert at_n.log_fine.sum() - at_n.log_coarse.sum() == pytest.approx(
            result.log_likelihood, abs=1e-8
        )
        assert at_n.steps.sum() == result.cost


def test_the_comparisons_measured_designs_reach_their_target(smoke):
    designs = pd.read_csv(smoke.folder / "figures/smoke/comparison_designs.csv")
    measured = designs.query("measured")
    assert set(measured.target) == {0.2} < set(designs.target)
    assert len(measured) >= 8
    assert designs[~designs.measured].rmse.isna().all()
    # Each variance has 19 degrees of freedom, and a model's designs share their pilots.
    error = np.sqrt(2 / 19 * (1 / len(measured) + 1 / 4))
    assert np.log(measured.variance_over_predicted).mean() == pytest.approx(0, abs=4 * error)
    assert np.log(measured.rmse / 0.2).mean() == pytest.approx(0, abs=2 * error)

    ratios = pd.read_csv(smoke.folder / "figures/smoke/comparison_ratios.csv")
    own = ratios.query("model == 'ou' and method == 'best' and cost == 'steps' and measured")
    steps = measured.query("model == 'ou'").set_index("method").steps
    assert own.value.item() == pytest.approx(steps.plain / steps.best, 2e-3)


def test_a_comparison_replays_unless_it_was_altered(smoke):
    archive = read_archive(smoke.folder / "results/smoke/ou.tar.xz")
    stored = read_json(smoke.folder / "results/smoke/ou/comparison.json")
    assert list(replay_faults(archive, stored)) == []
    stored["cells"][0]["log_fine"] = np.add(stored["cells"][0]["log_fine"], 3e-8).tolist()
    stored["cells"][-1]["particles"][0] += 1
    changed_run, changed_design = replay_faults(archive, stored)
    assert "log_fine is stored as" in changed_run
    assert "but the pilots give" in changed_design


def test_a_survey_gives_its_tables_and_replays_unless_it_was_altered(finished):
    finished.snakemake("survey", "--cores", "2", *SMOKE, "--config", "models=[ou,langevin]")
    gains = pd.read_csv(finished.folder / "figures/smoke/survey_gains.csv")
    assert set(gains.dataset) == {0, 1, 2, 3}
    met = pd.read_csv(finished.folder / "figures/smoke/survey_head_to_head.csv")
    errors = met.query("cost == 'steps' and method == 'best'").rmse
    # Each variance has 19 degrees of freedom, and each model's pilots 30.
    error = np.sqrt(2 / 19 / len(errors) + 2 / 30 / 2) / 2
    assert np.log(errors / 0.2).mean() == pytest.approx(0, abs=4 * error)

    results = finished.folder / "results/smoke"
    found = survey.read_survey(read_archive(results / "ou.tar.xz"), results / "ou/survey.tar.xz")
    assert list(survey.replay_faults(found)) == []
    altered = replace(
        found,
        runs=found.runs.assign(log_fine=found.runs.log_fine + 3e-8),
        biases=found.biases.assign(bias_1=found.biases.bias_1 + 1e-4),
    )
    faults = " ".join(survey.replay_faults(altered))
    assert "log_fine is stored as" in faults
    assert "from those stored" in faults


def test_each_model_is_scored_against_one_reference(smoke):
    table = pd.read_csv(smoke.folder / "results/smoke/references.csv").query("n == 50")
    scored = table[table.scored]
    assert list(zip(scored.model, scored.source, strict=True)) == [
        ("ou", "kalman"),
        ("gbm", "kalman"),
        ("langevin", "grid"),
        ("nlm", "grid"),
    ]
    particle = table.query("source == 'pf'").merge(
        table.query("source == 'grid'"), on=["model", "level"]
    )
    assert list(particle.model) == ["langevin", "nlm"]
    # Four repetitions: Student's t with 3 degrees of freedom passes 13 once in a thousand.
    errors = (particle.log_likelihood_x - particle.log_likelihood_y) / particle.std_error_x
    assert errors.abs().max() < 13


def test_one_core_and_other_batches_give_identical_results(smoke, fresh):
    files = ["results/smoke/references.csv", "figures/smoke/table3.csv"]
    fresh.snakemake(*files, "--cores", "1", *SMOKE, "--config", "batch_size=11", "models=[nlm]")
    assert len(batch_times(fresh)) > sum("nlm" in path.parts for path in batch_times(smoke))
    assert_same_runs(fresh.runs(), smoke, "model == 'nlm'")
    for file in files:
        lines = (smoke.folder / file).read_text().splitlines()
        expected = [line for line in lines if line.startswith(("model,", "nlm,"))]
        assert (fresh.folder / file).read_text().splitlines() == expected


def test_a_cluster_executor_gives_the_local_results(smoke, fresh):
    submit = fresh.folder / "submit"
    submit.write_text('#!/bin/sh\necho "$1 $2" >> submitted\nsh "$3" > /dev/null 2>&1\necho $$\n')
    submit.chmod(0o755)
    # Each cluster job starts a Python of its own, so there is one of each kind.
    batch, exact = (f"results/smoke/ou/data0/{n}.json" for n in ("mlpf-L2/0-19", "exact"))
    fresh.snakemake(
        *(batch, exact, "--executor", "cluster-generic", "--jobs", "8"),
        *("--cluster-generic-submit-cmd", "./submit {resources.mem_mb} {resources.runtime}"),
        *("--seconds-between-status-checks", "1", *SMOKE),
    )
    there, here = (
        pd.DataFrame(read_json(run.folder / batch)["runs"]).drop(columns="cpu_seconds")
        for run in (fresh, smoke)
    )
    pd.testing.assert_frame_equal(there, here, check_exact=True)
    assert read_json(fresh.folder / exact) == read_json(smoke.folder / exact)
    assert sorted((fresh.folder / "submitted").read_text().splitlines()) == ["1001 6", "2000 30"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_run_keeps_out_a_second_and_once_stopped_resumes_with_nothing_lost(smoke, fresh, how):
    # The reference starts first and cannot finish, so the signal always meets a running job.
    arguments = (TIDY, "--cores", "2", *SMOKE, "--config", "models=[nlm]")
    process = fresh.start(
        "-m",
        "snakemake",
        *arguments,
        "reference={repetitions: 999999}",
        "batch_size=999999",
        "job_seconds=1e9",
    )
    try:
        while len(list(fresh.folder.glob("results/**/*pf-L*/0*.json"))) < 8:
            assert process.poll() is None, process.communicate()[0]
            time.sleep(0.05)
        if how == signal.SIGKILL:
            refusal = fresh.snakemake(*arguments, status=2).splitlines()[-1]
            assert f"another run (process {process.pid}) is writing results/smoke" in refusal
        os.killpg(process.pid, how)
        process.communicate(timeout=120)
    finally:
        process.kill()
    before = batch_times(fresh)
    fresh.snakemake(*arguments)
    # A job that had written its file, but was not yet recorded as done, is made again.
    assert len(before.items() & batch_times(fresh).items()) >= 6
    assert_same_runs(fresh.runs(), smoke, "model == 'nlm'")


def test_raising_the_level_and_the_repetitions_keeps_the_runs(smoke, finished):
    before = batch_times(finished)
    finished.snakemake(
        TIDY, "--cores", "2", *SMOKE, "--config", "models=[ou]", "max_level=5", "repetitions=23"
    )
    assert before.items() < batch_times(finished).items()
    runs = finished.runs()
    assert runs.groupby("L").repetition.nunique().to_dict() == dict.fromkeys(range(1, 6), 23)
    assert_same_runs(runs, smoke, "model == 'ou' and L <= 4 and repetition < 20")

    finished.snakemake(TIDY, "--cores", "2", *SMOKE, "--config", "models=[ou]", "repetitions=5")
    assert finished.runs().repetition.max() == 4


def test_resizing_the_jobs_of_a_finished_run_does_nothing(finished):
    assert finished.planned(*SMOKE, "--config", "batch_size=1", "job_seconds=1")[0] == set()


def test_a_changed_setting_reruns_what_it_affects(finished):
    changes = ("model_settings={gbm: {constants: {sigma: 0.3}}}", "coupling=sorted")
    files, _ = finished.planned(*SMOKE, "--config", *changes)
    made = {
        str(path.relative_to(finished.folder))
        for path in finished.folder.glob("results/*/*/data0/**/*.*")
    }
    assert files & made == {file for file in made if "/gbm/" in file or "/mlpf-" in file}


def test_a_changed_source_file_reruns_what_it_affects(finished):
    finished.append("src/multilevel_pf/study/report/plots.py", "# edited\n")
    files, _ = finished.planned(*SMOKE)
    assert "figures/smoke/figure2.png" in files
    assert not [file for file in files if file.startswith("results/")]

    finished.append("src/multilevel_pf/_exact/grid.py", "# edited\n")
    rules = finished.planned(*SMOKE)[1]
    assert (rules["exact_reference"], rules["simulate"], rules["particle_reference"]) == (4, 0, 0)

    finished.append("src/multilevel_pf/kernels/noise.py", "# edited\n")
    assert finished.planned(*SMOKE)[1]["simulate"] == 32


def test_a_bad_config_gets_one_message_before_any_job(fresh):
    output = fresh.snakemake("--cores", "1", "--config", "repetitons=5", status=2)
    assert (
        output.splitlines()[-1]
        == "Error in the config: unknown key 'repetitons'; did you mean 'repetitions'?"
    )
    assert "Traceback" not in output
    assert not (fresh.folder / "results").exists()


def test_the_report_shows_the_figures(finished):
    finished.snakemake(*SMOKE, "--report", "report.html")
    assert "figure2" in (finished.folder / "report.html").read_text()


def test_the_paper_scale_plans_every_run_and_its_storage(fresh):
    files, rules = fresh.planned("all", "store", "--configfile", "config/paper.yaml")
    assert {"paper/runs/nlm.tar.xz", "figures/paper/table3.csv"} <= files
    assert {"paper/runs/reruns/nlm.json", "results/paper/nlm/comparison.json"} <= files
    assert [file for file in files if re.search(r"nlm/data0/mlpf-L8/\d+-99.json", file)]
    assert rules["particle_reference"] == 2 * 4


def test_the_ample_scale_is_stored_beside_the_papers(fresh):
    files, _ = fresh.planned("store", "--configfile", "config/ample.yaml")
    assert {file for file in files if file.startswith("paper/")} == {
        f"paper/runs/ample/{model}.tar.xz" for model in ("ou", "gbm", "langevin", "nlm")
    }


@pytest.fixture
def stored(smoke, fresh):
    """A checkout whose paper/runs/ holds one model."""
    shutil.copy(smoke.folder / "results/smoke/ou.tar.xz", fresh.folder / "paper/runs")
    return fresh


def test_the_default_run_redraws_the_paper_scale_without_simulating_it(stored):
    files, _ = stored.planned()
    assert {"figures/quick/figure1.pdf", "figures/paper/figure1.pdf"} <= files
    assert not [file for file in files if re.match("paper/runs/|results/paper/ou", file)]


def test_a_corrupted_stored_run_fails_the_check(stored):
    path = stored.folder / "paper/runs/ou.tar.xz"
    archive = read_archive(path)
    assert list(check.replay_faults(archive)) == []

    _, row = list(check.sample_runs(archive))[-1]
    value = row["log_fine_20"]
    altered = archive.files["data0/runs.csv"].replace(value, f"{float(value) + 3e-8:.9f}")
    write_archive(path, replace(archive, files={**archive.files, "data0/runs.csv": altered}))
    output = stored.python("workflow/check.py", "--cores", "1", status=1)
    assert f"repetition {row['repetition']}: log_fine at n=20 is stored as" in output


def test_an_archive_records_how_it_was_made(smoke):
    design = json.loads((smoke.folder / "results/smoke/design.json").read_text())
    assert [model["beta"] for model in design["models"].values()] == [2, 1, 2, 1]
    provenance = design["models"]["gbm"]["provenance"]
    assert provenance["versions"][0]["numpy"] == np.__version__
    assert 0 < provenance["wall_seconds"] <= provenance["job_seconds"] + 0.01


def test_a_users_models_and_data_give_the_same_figures(fresh):
    write_dosed_model(fresh.folder)
    changes = {
        "models": ["cir", "oscillator", "dosed"],
        "model_settings": {"dosed": DOSED},
        "max_level": 3,
        "repetitions": 10,
        "reference": {"level": 4, "particles": 1024},
    }
    (fresh.folder / "changes.json").write_text(json.dumps(changes))
    own = ("--configfile", "config/own-model.yaml", "changes.json")
    fresh.snakemake("--cores", "2", *own)
    for name in FIGURES + TABLES:
        assert (fresh.folder / "figures/mine" / name).stat().st_size > 0
    assert set(pd.read_csv(fresh.folder / "figures/mine/table3.csv").model) == {*changes["models"]}
    used = read_dataset(fresh.folder / "results/mine/cir/data0/observations.csv").values
    np.testing.assert_array_equal(used, pd.read_csv(fresh.folder / "examples/cir.csv").y[:50])

    fresh.append("examples/cir.py", "# edited\n")
    fresh.append("doses.csv", "9,1\n")
    files, _ = fresh.planned(*own)
    assert {file.split("/")[2] for file in files if "-L" in file} == {"cir", "dosed"}
