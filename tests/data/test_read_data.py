"""`read_data` on whole problems: panels, covariates, events, and which guesses get a warning."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import ROOT
from numpy.testing import assert_array_equal

import multilevel_pf as mlpf
from multilevel_pf._data.reader.reading import read_with_notes
from multilevel_pf._data.reader.request import Request

pytestmark = pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning")
EXAMPLES = ROOT / "examples"
PANEL = "id,t,kg,y\na,1,70,0.5\nb,2,55,0.7\na,3,70,0.6\nb,2,55,0.8\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Read texts as the data, covariates and events files."""
    monkeypatch.chdir(tmp_path)

    def read(content, **options):
        Path("data.csv").write_text(content)
        for name in {"covariates", "events"} & set(options):
            Path(f"{name}.csv").write_text(options[name])
            options[name] = f"{name}.csv"
        return mlpf.read_data("data.csv", **options)

    return read


def assert_same(found, expected):
    np.testing.assert_equal(found.__getstate__(), expected.__getstate__())


def table_of(name):
    """Through text, since older versions of pandas round a long number's last digit."""
    return pd.read_csv(EXAMPLES / name, dtype=str).map(float)


def test_the_examples_read_as_pandas_reads_them_with_no_warning():
    nile, flu, dacca = map(table_of, ("nile.csv", "bsflu.csv", "dacca.csv"))
    assert_same(mlpf.read_data(EXAMPLES / "nile.csv"), mlpf.Data(nile["flow"]))
    assert_same(
        mlpf.read_data(EXAMPLES / "bsflu.csv", columns="B", time_column="day"),
        mlpf.Data(flu["B"], times=flu["day"]),
    )
    covariates = table_of("dacca_covariates.csv").set_index("time")
    assert_same(
        mlpf.read_data(
            EXAMPLES / "dacca.csv",
            time_column="time",
            t0=1891,
            covariates=EXAMPLES / "dacca_covariates.csv",
        ),
        mlpf.Data(dacca["deaths"], times=dacca["time"], t0=1891, covariates=covariates),
    )
    assert len(mlpf.read_data(ROOT / "resources/sp500.csv", columns=["scaled_return"])) > 900


def test_a_panel_has_each_subject_with_its_constants():
    panel = mlpf.read_data(
        EXAMPLES / "theoph.csv",
        time_column="Time",
        unit_column="Subject",
        covariate_columns=["wt", 3],
    )
    assert list(panel) == [str(number) for number in range(1, 13)]
    for subject, rows in table_of("theoph.csv").groupby("Subject"):
        constants = {"wt": rows["Wt"].iloc[0], "Dose": rows["Dose"].iloc[0]}
        expected = mlpf.Data(rows["conc"], times=rows["Time"], covariates=constants)
        assert_same(panel[f"{subject:.0f}"], expected)


def test_units_may_be_interleaved_repeat_a_time_and_have_side_tables_of_their_own(read):
    panel = read(
        PANEL,
        time_column="t",
        unit_column="id",
        covariates="ID,age\nb,40\na,30\n",
        events="dose,time,id\n20,2.5,a\n10,0.5,a\n",
    )
    doses = pd.DataFrame({"dose": [10.0, 20.0]}, index=[0.5, 2.5])
    a, b = pd.Series([0.5, 0.6], name="y"), pd.Series([0.7, 0.8], name="y")
    assert_same(panel["a"], mlpf.Data(a, times=[1, 3], covariates={"age": 30}, events=doses))
    assert_same(panel["b"], mlpf.Data(b, times=[2, 2], covariates={"age": 40}, events=doses[:0]))


def test_shared_dated_tables_go_on_each_units_clock_in_the_datas_date_order(read):
    panel = read(
        "site,day,y\na,31/01/2024,1\na,04/02/2024,2\nb,02/02/2024,3\nb,03/02/2024,4\n",
        time_column="day",
        unit_column="site",
        t0="2024-01-30",
        covariates="date,rain\n2024-02-10,5\n2024-01-20,3\n",
        events="day\n01/02/2024\n",
        interpolation="previous",
    )
    expected = mlpf.Data(
        pd.Series([3, 4], name="y"),
        times=["2024-02-02", "2024-02-03"],
        t0="2024-01-30",
        covariates={"rain": pd.Series([3, 5], index=["2024-01-20", "2024-02-10"])},
        events=pd.DataFrame(index=["2024-02-01"]),
        interpolation="previous",
    )
    assert_same(pickle.loads(pickle.dumps(panel["b"])), expected)
    assert (panel["a"].t0, panel["a"]._events.times.tolist()) == (-1, [1])


@pytest.mark.parametrize(
    ("name", "events"),
    [
        ("Jörg", "id,t\nJo\N{COMBINING DIAERESIS}rg,1\n".encode()),
        ("Jörg", b"# \xff\n" + "id,t\nJörg,1\n".encode()),
        ("Иван", "id,t\nИван,1\n".encode("cp1251")),
    ],
)
def test_a_unit_is_known_in_a_file_of_another_encoding(tmp_path, name, events):
    (tmp_path / "data.csv").write_text(f"id,y\n{name},1\n", "utf-8")
    (tmp_path / "events.csv").write_bytes(events)
    panel, *_ = read_with_notes(
        Request(tmp_path / "data.csv", unit_column=1, events=tmp_path / "events.csv")
    )
    assert panel[name]._events.times.tolist() == [1]


def test_a_covariate_column_is_held_back_to_the_start_with_a_warning(read):
    content, options = "t,heat,y\n1,10,0\n2,20,0\n2,20,1\n", {"covariate_columns": "heat"}
    with pytest.warns(mlpf.DoubtWarning, match="heat keeps its first value"):
        data = read(content, time_column="t", **options)
    assert_array_equal(data._covariates["heat"], [[0, 1, 2], [10, 10, 20]])
    data = read(content, time_column="t", t0=1, **options)
    assert_array_equal(data._covariates["heat"], [[1, 2], [10, 20]])


@pytest.mark.parametrize(
    "content",
    [
        "1\n2\n",
        "# a comment\ny\n1\n2\n",
        "time,y,x\n0.5,1,7\n1.0,2,8\n",
        "month;y\n2024-01;1,0\n2024-02;2,0\n",
    ],
)
def test_an_ordinary_file_warns_of_nothing(read, content):
    assert_array_equal(read(content).y, [1, 2])


@pytest.mark.parametrize(
    ("content", "options", "guess"),
    [
        ("t,y\n1,5\n2,6\n7,8\n", {}, "'t' is not used as the time column"),
        ("t,y\n1,5\n2,6\n", {"events": "t\n1\n"}, "'t' is not used as the time column"),
        ("y\n1\n\n2\n", {}, "skipped row 3"),
        ("t;y\n1;1,234\n", {}, "'1,234' is read as 1.234"),
        ("id,y\na,1\nA,2\n", {"unit_column": "id"}, "'a' and 'A' count as two units"),
        ("id,y\nAnn,1\nAnn.,2\n", {"unit_column": "id"}, "count as two units"),
        (
            "id,y\n1,1\n2,1\n",
            {"unit_column": "id", "events": "who,t\n1,1\n2,1\n"},
            "if 'who' holds the units",
        ),
        ("id,y\na,1\n", {"unit_column": "id", "events": "id,t\nz,1\n"}, "no unit 'z'"),
        ("y\n1\n", {"events": "t,dose,by\n1,5,Ann\n"}, "'by' holds no numbers"),
    ],
)
def test_a_guess_is_one_warning_at_the_callers_line(read, content, options, guess):
    with pytest.warns(mlpf.DoubtWarning, match=guess) as caught:
        read(content, **options)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit_column": None}, "data.csv: row 5.*earlier than the time in row 4.*unit_column"),
        ({"t0": 1.5}, "data.csv: unit 'a': the first time, 1, is before the start"),
        ({"covariate_columns": "t"}, "'t' is asked for twice"),
        ({"covariate_columns": "y", "columns": "kg"}, "row 5, column 'y'.*differs from row 3"),
        ({"covariate_columns": "t", "time_column": None}, "covariate t changes from row to row"),
        ({"covariate_columns": "kg", "covariates": "t,kg\n0,1\n"}, "kg is also a column"),
        ({"covariates": "id,age\na,30\n"}, "covariates.csv: there is no row for unit 'b'"),
        ({"covariates": "id,heat\na,NA\nb,1\n"}, "row 2, column 'heat': 'NA' is missing"),
        ({"covariates": "heat,wind\n0,1\n9,2\n"}, "no time column among 'heat', 'wind'"),
        ({"covariates": "day,year,heat\n0,1,2\n"}, "each of 'day', 'year' could be"),
        ({"covariates": "t\n0\n"}, "no column holds a covariate"),
        ({"covariates": "t,air heat\n0,1\n"}, "'air heat' cannot be written as p."),
        ({"events": "0,1\n2,3\n"}, "events.csv: it needs a header"),
        ({"events": "t,a,a\n1,2,3\n"}, "two columns are named 'a'"),
        ({"events": "t\n2024-01-01\n"}, "its times are dates, but the observations' times are not"),
    ],
)
def test_bad_tables_are_refused_with_the_file_and_the_cause(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(PANEL, **{"time_column": "t", "unit_column": "id"} | options)


def test_names_in_place_of_a_file_are_pointed_to_their_argument():
    with pytest.raises(TypeError, match="covariates must be a file's path.*covariate_columns"):
        mlpf.read_data(EXAMPLES / "bsflu.csv", columns="B", time_column="day", covariates=["C"])
