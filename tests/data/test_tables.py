"""Tables from anywhere, and the warnings that keep a misreading from being silent."""

import datetime as dt
import io
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from compiled_values import model
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import multilevel_pf as mlpf
from multilevel_pf._data.reader import workbook

pytestmark = pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning")
DATES = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-03-01"])
SAMPLES = pd.DataFrame(
    {"id": [1, 1, 2], "date": DATES, "y": [1.234, np.nan, 0.1], "fed": [True, False, True]}
)
DOSES = pd.DataFrame({"id": [1, 2], "date": DATES[[0, 2]], "dose": [10, 2.5]})
DOSED = model(on_event=lambda x, p: x + p.dose)


@pytest.fixture
def saved(tmp_path):
    def saved(content, suffix="csv"):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.{suffix}"
        if isinstance(content, str):
            path.write_text(content)
        else:
            (content.to_csv if suffix == "csv" else content.to_excel)(path, index=False)
        return path

    return saved


def state_of(panel):
    return {name: each.__getstate__() for name, each in panel.items()}


@pytest.mark.parametrize("form", ["frame", "indexed", "xlsx"])
def test_a_frame_and_a_workbook_read_as_the_csv_does(saved, form):
    def read(change):
        options = {"unit_column": "id", "covariate_columns": "fed", "t0": 0}
        return mlpf.read_data(change(SAMPLES), time_column="date", events=change(DOSES), **options)

    changes = {"frame": lambda t: t, "indexed": lambda t: t.set_index(["id", "date"])}
    panel = read(changes.get(form, lambda table: saved(table, "xlsx")))
    np.testing.assert_equal(state_of(panel), state_of(read(saved)))
    assert_array_equal(panel["1"]._covariates["fed"], [[0, 1], [1, 0]])
    assert (panel["1"].y[0], panel["2"]._events.values.tolist()) == (1.234, [[2.5]])


def test_an_index_of_times_is_used_or_said_not_to_be():
    y = pd.Series([2.0, 2.1, -1.0], index=DATES)
    rain = pd.DataFrame({"rain": [1, 2]}, index=[-40, 70])
    data = mlpf.read_data(y.to_frame(), covariates=rain)
    assert data.times.tolist() == [0, 1, 60]
    assert_array_equal(data._covariates["rain"], [[-40, 70], [1, 2]])
    for given in (y, mlpf.Data(y), y.set_axis([0.5, 1.0, 9.0])):
        with pytest.warns(mlpf.DoubtWarning, match="index of y holds uneven times"):
            mlpf.estimate(model(), given)
    mlpf.estimate(model(), pd.Series(1.0, pd.bdate_range("2024-01-04", periods=9)))


def test_events_with_a_time_column_happen_at_those_times():
    doses = pd.DataFrame({"time": [0, 12, 24], "dose": 10.0})
    assert mlpf.Data([1, 2], times=[1, 25], events=doses)._events.times.tolist() == [0, 12, 24]
    for events, doubt in [
        (doses.set_axis([3, 4, 9]), "not from its column 'time'"),
        (doses[["dose"]], "indexed by row number"),
        (doses.assign(ID=[1, 1, 2]), "'ID' of the events seems to tell units apart"),
        (doses.assign(time=[60, 70, 80]), "no event has any effect"),
    ]:
        with pytest.warns(mlpf.DoubtWarning, match=doubt):
            mlpf.estimate(DOSED, mlpf.Data([1, 2], times=[1, 25], events=events))


@pytest.mark.parametrize(
    ("name", "doubt"),
    [("Subject", "units are taken from 'Subject'"), ("who", "'who' holds the units")],
)
def test_a_unit_column_under_another_name(saved, name, doubt):
    data, doses = saved("ID,t,y\n1,1,6\n2,1,3\n"), saved(f"{name},t,dose\n1,0,10\n2,0,5\n3,0,7\n")
    with pytest.warns(mlpf.DoubtWarning) as caught:
        panel = mlpf.read_data(data, time_column="t", unit_column="ID", events=doses)
    assert any(doubt in str(each.message) for each in caught)
    assert name == "who" or panel["2"]._events.values.tolist() == [[5]]


def test_each_covariate_has_its_own_interpolation():
    ramp, still = pd.Series([0.0, np.nan, 2.0], index=[0.0, 0.5, 2.0]), lambda x, p: 0.0
    driven = model(drift=lambda x, p: p.a + 10 * p.b, diffusion=still)
    data = mlpf.Data(
        [0.0], times=[2], covariates={"a": ramp, "b": ramp + 1}, interpolation={"b": "previous"}
    )
    exact = stats.norm(2 + 20, 0.2**0.5).logpdf(0)
    assert mlpf.estimate(driven, data).log_likelihood == pytest.approx(exact)
    with pytest.raises(ValueError, match="interpolation names 'c'"):
        mlpf.Data([0.0], covariates={"a": 1}, interpolation={"c": "previous"})


def test_blank_covariate_cells_are_passed_over(saved):
    path = saved("t,y,kg,heat\n0,1,70,5\n2,1,,\n3,1,,8\n4,1,,\n")
    data = mlpf.read_data(path, time_column="t", covariate_columns=["kg", "heat"])
    assert data._covariates["kg"] == 70
    assert_array_equal(data._covariates["heat"], [[0, 3, 4], [5, 8, 8]])


@pytest.mark.parametrize(
    ("text", "column", "days"),
    [
        ("DATE,TIME,y\n2024-03-01,8:00,1\n2024-03-01,14:00,1\n", "DATE", [0, 0.25]),
        ("DATE,TIME,y\n13/03/2024,8:00 AM,1\n14/03/2024,8:00 PM,1\n", "TIME", [0, 1.5]),
        ("on,at,y\n2024-03-01,08:00:00,1\n2024-03-02,02:00:00,1\n", ["on", "at"], [0, 0.75]),
        ("t,y\n2024-10-27 02:30:00 CEST,1\n2024-10-27 02:30:00 CET,1\n", "t", [0, 1 / 24]),
        ("t,y\n2024-01-01 00:00:00 UTC,1\n2024-01-01T13:00+01:00,1\n", "t", [0, 0.5]),
        ("t,y\n0 days 06:00:00,1\n2 days,1\n", "t", [0.25, 2]),
        ("t,y\n1700-01-01,1\n2020-01-01,1\n", "t", [0, 116877]),
    ],
)
def test_ways_to_write_a_time(saved, text, column, days):
    assert_allclose(mlpf.read_data(saved(text), time_column=column, t0=0).times, days)


def test_times_in_memory():
    assert mlpf.Data([1, 2], times=pd.to_timedelta([6, 24], unit="h")).times.tolist() == [0.25, 1]
    data = mlpf.Data([1], times=[dt.timedelta(hours=36)], t0=dt.timedelta(hours=12))
    assert (data.t0, data.times[0]) == (0.5, 1.5)
    for times in (["1600-01-01", "2020-01-01"], pd.to_datetime(["1700-01-01", "2020-01-01"])):
        table = mlpf.simulate(mlpf.models.ou(interval=1e4, theta=1e-5), times=times, level=0)
        assert table["date"].dt.year.tolist() == [int(str(each)[:4]) for each in times]


def test_utc_by_name_agrees_with_z_and_with_no_zone(saved):
    data = saved("time,y\n2024-10-27 01:00:00 UTC,1\n2024-10-27 07:00:00 UTC,5\n")
    for when in ("2024-10-27T04:00:00Z", "2024-10-27 04:00"):
        found = mlpf.read_data(data, time_column="time", events=saved(f"time,dose\n{when},5\n"))
        assert found._events.times.tolist() == [0.125]
    with pytest.raises(ValueError, match="row 2.*IST.*unknown or ambiguous"):
        mlpf.read_data(saved("time,y\n2024-10-27 01:00 IST,1\n"), time_column="time")


def test_a_row_that_is_commented_out_is_no_unit(saved):
    options = {"time_column": "t", "unit_column": "id"}
    with pytest.warns(mlpf.DoubtWarning, match="rows that start with #, from row 3"):
        assert list(mlpf.read_data(saved("id,t,y\n1,1,6\n#1,2,400\n1,3,2\n"), **options)) == ["1"]
    assert list(mlpf.read_data(saved("id,t,y\n#1,1,6\n#2,2,4\n"), **options)) == ["#1", "#2"]


def test_a_model_that_reads_the_time_while_units_count_from_different_dates():
    panel = {k: mlpf.Data([1, 2], times=DATES[k : k + 2]) for k in (0, 1)}
    mlpf.estimate(model(), panel)
    with pytest.warns(mlpf.DoubtWarning, match=r"reads p\.t"):
        mlpf.estimate(replace(model(), drift=lambda x, p: np.sin(p.t) - x), panel)


def test_a_workbook_with_a_title_and_a_second_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Trial 7"], [], ["date", "time", "y"], [dt.date(2024, 1, 1), dt.time(6), 1.5]):
        book.active.append(row)
    book.active.append([dt.date(2024, 1, 2), dt.time(12)])
    book.create_sheet("notes").append(["see"])
    book.save(tmp_path / "trial.xlsx")
    with pytest.warns(mlpf.DoubtWarning) as caught:
        data = mlpf.read_data(tmp_path / "trial.xlsx", time_column="date")
    assert ["only the sheet" in str(each.message) for each in caught] == [True, False]
    assert_array_equal([data.times, data.y], [[0, 1.25], [1.5, np.nan]])
    book.active["C5"] = "=2*C4"
    book.save(tmp_path / "trial.xlsx")
    with pytest.raises(ValueError, match="cell C5 has a formula that was never calculated"):
        mlpf.read_data(tmp_path / "trial.xlsx")


def test_a_workbook_that_is_damaged_or_too_large(saved, monkeypatch):
    path = saved(SAMPLES, "xlsx")
    whole, broken = path.read_bytes(), io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(broken, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name)[: -30 if "sheet1" in name else None])
    for content in (whole[:-200], broken.getvalue()):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="the workbook is damaged"):
            mlpf.read_data(path)
    path.write_bytes(whole)
    monkeypatch.setattr(workbook, "MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to .* past the limit"):
        mlpf.read_data(path)


def test_a_zone_named_by_its_city_counts_the_hour_that_the_clocks_lose():
    def read(*clocks):
        stamps = [f"2024-03-31 {clock} Europe/Paris" for clock in clocks]
        return mlpf.read_data(pd.DataFrame({"when": stamps, "y": 1.0}), time_column="when")

    assert read("01:00", "04:00").times * 24 == pytest.approx([0, 2])
    with pytest.raises(ValueError, match="row 2.*clocks change"):
        read("01:00", "02:30")
