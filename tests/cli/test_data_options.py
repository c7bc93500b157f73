"""Covariates, events, panels and the filters' options, held to a Kalman filter."""

import math
from pathlib import Path

import dosed_model
import numpy as np
import pandas as pd
import pytest
from commands import result_of, run, succeed, table_of

import multilevel_pf as mlpf

TABLES = "--covariates push.csv --events doses.csv --t0 1"
PANEL = f"--model dosed.py --time-column time --unit-column id --covariate weight {TABLES}"
WEIGHTS = {"a": 70.0, "=b": 90.0}


@pytest.fixture(autouse=True)
def _files(y):
    Path("dosed.py").write_text("from dosed_model import MODEL as model\n")
    dosed_model.PUSH.rename("push").to_csv("push.csv", index_label="time")
    dosed_model.EVENTS.to_csv("doses.csv", index_label="time")
    pd.concat(
        pd.DataFrame({"id": name, "time": dosed_model.TIMES, "weight": kg, "y": dosed_model.Y})
        for name, kg in WEIGHTS.items()
    ).to_csv("panel.csv", index=False)


def exact(level, *arguments, **options):
    return sum(dosed_model.kalman(level, *arguments, weight=w, **options) for w in WEIGHTS.values())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--level 2", lambda: exact(2)),
        ("--level 1 --interpolation previous", lambda: exact(1, "previous")),
        ("--level 1 --set rates=1,1.1", lambda: exact(1, rates=(1, 1.1))),
        ("--level 1 --set rates[1]=1", lambda: exact(1, rates=(0.8, 1))),
        ("--level 1 --unit =b", lambda: dosed_model.kalman(1, weight=90)),
        ("--level 2 --method pf --guided --quasi-random", lambda: exact(2)),
    ],
)
def test_a_panel_with_covariates_and_events_has_kalmans_likelihood(options, expected):
    found = result_of(f"loglik panel.csv {PANEL} {options} --particles 2000 --seed 1")
    assert abs(found["log_likelihood"] - expected()) < 4 * found["std_error"] < 0.15
    assert found["observations"] == 7 * found["units"]
    assert found["warnings"] == []


def test_diagnose_sums_a_panels_units():
    found = result_of(f"diagnose panel.csv {PANEL} --level 1 --repeats 40 --seed 1")
    for level, expected in zip(found["levels"], [exact(0), exact(1) - exact(0)], strict=True):
        assert abs(level["mean"] - expected) < 4 * level["std_error"]


def test_the_exact_likelihood_of_a_panel_is_the_sum():
    Path("two.csv").write_text("id,y\na,0.5\nb,1\na,0.25\n")
    found = result_of("loglik two.csv --model ou --unit-column id --method exact")
    parts = [mlpf.exact_log_likelihood(mlpf.models.ou(), own) for own in ([0.5, 0.25], [1])]
    assert found["log_likelihood"] == sum(parts)


@pytest.mark.parametrize("option", ["--guided", "--quasi-random"])
def test_each_kind_of_filter_cuts_the_error_on_precise_data(y, option):
    line = "loglik data.csv --model ou --set tau2=0.05 --level 0 --particles 512 --seed 1"
    unguided, found = result_of(line), result_of(f"{line} {option}")
    expected = mlpf.exact_log_likelihood(mlpf.models.ou(tau2=0.05), y, level=0)
    assert abs(found["log_likelihood"] - expected) < 4 * found["std_error"]
    assert found["std_error"] < 0.7 * unguided["std_error"]
    assert option[2:] in found["design"]


def test_filter_names_the_units_and_the_states_and_writes_no_formula():
    table = table_of(f"filter panel.csv {PANEL} --level 1 --particles 500 --seed 1")
    assert list(table)[:4] == ["unit", "time", "mean_level", "mean_total"]
    assert table["unit"].tolist() == ["a"] * 7 + ["'=b"] * 7
    assert table["time"].tolist() == 2 * dosed_model.TIMES.tolist()
    assert table["mean_level"][7] > table["mean_level"][0]


def test_simulate_like_a_file_is_the_librarys_and_reads_back():
    pd.read_csv("panel.csv").drop(columns="y").to_csv("plan.csv", index=False)
    succeed(f"simulate --like plan.csv {PANEL} --level 2 --seed 1 --output new.csv")
    panel = {name: dosed_model.data(weight=kg) for name, kg in WEIGHTS.items()}
    expected = mlpf.simulate(dosed_model.MODEL, like=panel, level=2, seed=1)
    back = mlpf.read_data("new.csv", unit_column=1, time_column=2, covariate_columns="weight")
    np.testing.assert_array_equal(np.hstack([own.y for own in back.values()]), expected["y"])
    assert [own._covariates["weight"] for own in back.values()] == [70, 90]


def test_simulate_takes_covariates_and_events_without_a_data_file():
    pd.read_csv("push.csv").assign(weight=70).to_csv("push.csv", index=False)
    line = f"simulate --model dosed.py {TABLES} --observations 2 --level 2 --seed 1"
    before = table_of(line)
    Path("doses.csv").write_text("t,dose,kept\n2.39,100,1\n")
    assert before["time"].tolist() == pytest.approx([1.7, 2.4])
    assert math.isclose(table_of(line)["level"][1], 100, abs_tol=5)


def test_a_doubt_is_printed_once_for_a_whole_panel_and_names_an_option():
    rows = "".join(f"{unit},{year},0.5\n" for unit in "abc" for year in (101, 102))
    Path("years.csv").write_text("id,year,y\n" + rows)
    for command in ("residuals", "loglik"):
        line = f"{command} years.csv --model ou --time-column year --unit-column id --level 0"
        (warning,) = (own for own in succeed(line).err.splitlines() if "warning" in own)
        assert "; set --t0 to the time" in warning


def test_events_that_are_left_out_are_a_warning():
    Path("doses.csv").write_text("id,time,dose,kept\nA,2,1,1\n")
    (warning,) = result_of(f"loglik panel.csv {PANEL} --level 0")["warnings"]
    assert "no unit 'A'" in warning


def test_an_option_with_no_use_is_pointed_out():
    line = "loglik data.csv --model ou"
    assert "no use for --guided" in succeed(f"{line} --method exact --guided").err
    assert "no use for --coupling" in succeed(f"{line} --method pf --coupling sorted").err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--set rates=1", "rates has 2 items, not 1"),
        ("--set rates[2]=1", "rates has items 0 to 1"),
        ("--unit c", "has no unit 'c'; it has 'a', '=b'"),
        ("--plot means.png", "--plot draws one unit; choose it, as in --unit a"),
        ("--output doses.csv", "already uses that file"),
        ("--t0 -1", "unit 'a': covariate push does not cover the data"),
        ("--model ou", "takes one --model"),
    ],
)
def test_a_bad_option_for_a_panel_is_named(options, cause):
    status, out, err = run(f"filter panel.csv {PANEL} {options}")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
