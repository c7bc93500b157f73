"""One table gives one result, whether it comes as a text file, a workbook or a DataFrame."""

import datetime
import re
import warnings
import zipfile
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import multilevel_pf as mlpf
from multilevel_pf._data.reader import sources
from multilevel_pf._data.reader.column import MANY_ROWS

pytestmark = pytest.mark.filterwarnings("error::multilevel_pf.DoubtWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sources")


def workbook(folder, rows, prepare=lambda book: None, edit=lambda part: part):
    """`prepare` changes the book before it is saved, and `edit` each part of the saved file."""
    book, path = openpyxl.Workbook(), folder / "table.xlsx"
    for row in rows:
        book.active.append(row)
    prepare(book)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, edit(part))
    return path


def outcome(source, **options):
    """The data and the warnings, or the refusal; without the source's name and rows' numbers."""

    def plain(text):
        return re.sub(r"rows? \d+", "row", str(text).partition(": ")[2])

    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = mlpf.read_data(source, **options)
        except ValueError as error:
            return plain(error)
    panel = found if isinstance(found, dict) else {"": found}
    said = [plain(each.message) for each in caught]
    return {name: data.__getstate__() for name, data in panel.items()}, said


def fractions(least, most, parts):
    """A whole one is written with no point, which only a text file could show."""
    return st.integers(least, most).map(lambda k: k / parts if k % parts else k // parts)


NUMBERS = fractions(-(10**6), 10**6, 1) | fractions(-(10**6), 10**6, 4)
CELLS = st.one_of(*[NUMBERS] * 6, st.sampled_from([None, "NA", "low", "2,250", "0,5", True]))
DAYS = st.integers(0, 400).map(lambda k: datetime.datetime(2024, 1, 1) + datetime.timedelta(k / 4))


@st.composite
def tables(draw):
    count = draw(st.integers(1, 6))

    def column(cells):
        return draw(st.lists(cells, min_size=count, max_size=count))

    times = column(draw(st.sampled_from([fractions(0, 40, 4), DAYS])))
    return {
        "ID": column(st.sampled_from([1, 2, "ann"])),
        "TIME": draw(st.sampled_from([sorted(times)] * 5 + [times])),
        "DV": column(CELLS),
        "WT": column(CELLS),
        "AMT": column(st.sampled_from([None, 0, 0, 100])),
    }


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    tables(),
    st.sampled_from(
        [
            {"columns": "DV", "time_column": "TIME"},
            {"columns": "DV", "time_column": 2, "unit_column": "ID", "covariate_columns": "WT"},
            {"layout": "nonmem"},
        ]
    ),
)
def test_three_sources_give_one_result_or_one_refusal(folder, table, options):
    frame = pd.DataFrame(table, dtype=object)
    frame.to_csv(folder / "table.csv", index=False)
    expected = outcome(folder / "table.csv", **options)
    book = workbook(folder, [list(table), *zip(*table.values(), strict=True)])
    for source in book, frame, frame.infer_objects():
        found = outcome(source, **options)
        if isinstance(expected, str):  # cells are quoted as their source writes them
            found, expected = (re.sub("'[^']*'", "", str(each)) for each in (found, expected))
        np.testing.assert_equal(found, expected)


def long_text():
    rows = np.arange(2 * MANY_ROWS)
    table = {"id": rows // 400, "t": rows % 400 / 4, "y": np.sin(rows), "site": "north"}
    return pd.DataFrame(table).to_csv(index=False)


def late(old, new):
    return lambda text: text[:500_000] + text[500_000:].replace(old, new, 1)


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "  "),
        lambda text: "A title\n" + text.replace("\n", "\r\n") + ",,,\n",
        late("\n", "\n\n"),
        late("\n", "\n# a comment\n"),
        late(",north", ""),
        late(",north", ",north,south"),
        late(",north", ',"north, far"'),
        late(",north", ',"north"ern'),
        late(",north", "x,north"),
        late("\n60,", "\n060,"),
        lambda text: re.sub(r"\n70,1.0,[^,]*", "\n70,1.0,#N/A", text),
        lambda text: re.sub(r"\n70,1.0,[^,]*", "\n70,1.0,inf", text),
        lambda text: re.sub(r"\n70,1.0,[^,]*", '\n70,1.0,"2,250"', text),
    ],
)
def test_a_large_file_is_read_as_it_would_be_row_by_row(folder, monkeypatch, change):
    (path := folder / "long.csv").write_bytes(change(long_text()).encode())
    options = {"columns": "y", "time_column": "t", "unit_column": "id"}
    found = outcome(path, **options)
    monkeypatch.setattr(sources, "large_table", lambda *_: None)
    np.testing.assert_equal(found, outcome(path, **options))


def test_an_ordinary_large_file_is_not_read_row_by_row(folder, monkeypatch):
    (path := folder / "long.csv").write_text(long_text())
    monkeypatch.delattr(sources, "split")
    y = mlpf.read_data(path, columns="y", time_column="t", unit_column="id")["1"].y
    assert_array_equal(y, np.sin(np.arange(400, 800)))


def test_any_frame_that_can_become_pandas_is_read():
    other = SimpleNamespace(to_pandas=lambda: pd.DataFrame({"y": [1.5, 2.5]}))
    assert_array_equal(mlpf.read_data(other).y, [1.5, 2.5])


def test_single_precision_stands_for_the_decimals_that_were_typed():
    frame = pd.DataFrame({"t": [0.1, 0.3, 1 / 3], "y": 1.0}, dtype="float32")
    times = mlpf.read_data(frame, time_column="t").times
    assert times.tolist() == [0.1, 0.3, float(np.float32(1 / 3))]


def test_a_sparse_column_is_read_as_its_values():
    frame = pd.DataFrame({"y": pd.arrays.SparseArray([0.0, 1.5, np.nan], fill_value=0.0)})
    assert_array_equal(mlpf.read_data(frame).y, [0.0, 1.5, np.nan])


def test_an_index_of_pythons_dates_gives_the_times():
    frame = pd.DataFrame({"y": 1.0}, index=[datetime.date(2023, 5, day) for day in (1, 8, 29)])
    with pytest.warns(mlpf.DoubtWarning, match="index holds Python's dates"):
        assert_array_equal(mlpf.read_data(frame).times, [0, 7, 28])


def test_row_numbers_do_not_become_the_times_of_events_quietly():
    table = pd.DataFrame({"hour": [0, 5, 24, 30], "dose": [1.0, 0, 2, 0]})
    for read in mlpf.Data, lambda y, events: mlpf.read_data(pd.DataFrame({"y": y}), events=events):
        with warnings.catch_warnings(record=True, action="always") as caught:
            data = read([1.0] * 30, events=table[table.dose > 0])
        said = [*data._doubts, *(str(each.message) for each in caught)]
        assert data._events.times.tolist() == [0, 24] or "row numbers" in " ".join(said)


def test_text_with_a_comma_is_no_thousand_in_a_workbook(folder):
    with pytest.raises(ValueError, match=r"row 2.*decimal or a thousands comma"):
        mlpf.read_data(workbook(folder, [["t", "y"], [1, "4,375"]]), time_column="t")
    with pytest.warns(mlpf.DoubtWarning, match="'4,375' is read as 4375"):
        mlpf.read_data(workbook(folder, [["t", "y"], [1, 0.5], [2, "4,375"]]), time_column="t")


@pytest.mark.parametrize("result", [b"<v/>", b"<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_refused(folder, result):
    def edit(part):
        return re.sub(rb"</f>(<v ?/>|<v></v>)", b"</f>" + result, part)

    with pytest.raises(ValueError, match="cell A2 has a formula that was never calculated"):
        mlpf.read_data(workbook(folder, [["y"], ["=1+2"]], edit=edit))


def test_a_merged_cell_fills_its_rows_unless_it_is_observed(folder):
    def merge(book):
        book.active.merge_cells("A2:A3")
        book.active.merge_cells("C2:C3")

    rows = [["id", "t", "y"], ["a", 1, 5], ["a", 2, 5], ["b", 1, 7]]
    with warnings.catch_warnings(action="ignore"):
        panel = mlpf.read_data(workbook(folder, rows, merge), time_column="t", unit_column="id")
    assert_array_equal(panel["a"].y, [5, np.nan])


def test_sheets_are_named_and_chosen(folder):
    def add_notes(book):
        book.create_sheet("About", 0).append(["Counted in May"])

    path = workbook(folder, [["y"], [4], [6]], add_notes)
    assert_array_equal(mlpf.read_data(path, sheet="sheet").y, [4, 6])
    with pytest.raises(ValueError, match=r"only the sheet 'About' is read, and not 'Sheet'"):
        mlpf.read_data(path)
    with pytest.raises(ValueError, match="no sheet 'June'; the sheets are 'About', 'Sheet'"):
        mlpf.read_data(path, sheet="June")
    with pytest.raises(ValueError, match=r"only an \.xlsx workbook has sheets"):
        mlpf.read_data(pd.DataFrame({"y": [1]}), sheet="June")


def test_hours_may_pass_a_day_in_a_workbook(folder):
    def as_clock(book):
        for cell in book.active["A"][1:]:
            cell.number_format = "h:mm"

    path = workbook(folder, [["t", "y"], [0.25, 1], [2.5, 2]], as_clock)
    with pytest.warns(mlpf.DoubtWarning, match="durations"):
        assert_allclose(mlpf.read_data(path, time_column="t").times, [0.25, 2.5])


def test_a_strict_workbook_is_named(folder):
    def edit(part):
        return part.replace(
            b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"
        )

    with pytest.raises(ValueError, match="Strict Open XML"):
        mlpf.read_data(workbook(folder, [["y"], [1]], edit=edit))


def test_units_share_the_memory_of_a_common_covariate():
    panel = pd.DataFrame({"id": [1, 1, 2, 2], "t": [1, 2, 1, 3], "y": 0.0})
    common = pd.DataFrame({"t": np.arange(5.0), "u": np.arange(5.0) ** 2})
    first, second = mlpf.read_data(
        panel, time_column="t", unit_column="id", covariates=common
    ).values()
    assert all(map(np.shares_memory, first._covariates["u"], second._covariates["u"]))
