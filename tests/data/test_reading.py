import csv
import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from multilevel_pf._data.reader.reading import read_with_notes
from multilevel_pf._data.reader.request import Request

CLEAN = "time,price\n0.5,1.25\n1,-0.5\n2.5,\n4,1234.5\n"
VALUES = [1.25, -0.5, np.nan, 1234.5]
TIMES = [0.5, 1, 2.5, 4]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "data.csv"

    def read(content, columns=None, time_column=None):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        data, notes, dates = read_with_notes(Request(path, columns, time_column))
        texts = [note.text for note in notes]
        return SimpleNamespace(
            values=data.y, times=data.times, t0=data.t0, notes=texts, dates=dates("")
        )

    return read


SAME_TABLE = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("Größe in €\n" + CLEAN).encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\N{NO-BREAK SPACE}234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "separator hint": "sep=;\n" + GERMAN,
    "title": "Prices; daily, at noon\n\n" + CLEAN,
    "padded title": "Prices,\n,\n" + CLEAN,
    "metadata": "Exported,2024-01-31\nRows,4\nSource,ACME\n" + CLEAN,
    "comments": "# by hand\n" + CLEAN.replace("1,-", "# new gauge\n1,-"),
    "header as a comment": "# " + CLEAN,
    "empty rows": CLEAN.replace("1,-", "\n  \n,\n1,-") + ",\n,\n\n",
    "names in capitals": CLEAN.replace("time,price", " Time , PRICE "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "short row": CLEAN.replace("2.5,", "2.5"),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03"),
    **{na: CLEAN.replace("2.5,", f"2.5,{na}") for na in ("NA", "n/a", "NaN", "null", "#N/A", "-")},
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_every_way_to_save_a_table_gives_its_numbers(read, content):
    named = read(content, ["price"], "time")
    assert_array_equal(named.values, VALUES)
    assert_array_equal(named.times, TIMES)
    unnamed = read(content)
    assert_array_equal(unnamed.values, VALUES)
    assert unnamed.times is None
    assert "not used as the time column" in unnamed.notes[-1]


@pytest.mark.parametrize(
    ("content", "values", "note"),
    [
        ("y\n1\n2\n", [1, 2], None),
        ("1\n2\n", [1, 2], "no header"),
        ("NA\n1\n2\n", [np.nan, 1, 2], "no header"),
        ('y\n""\n1\n""\n', [np.nan, 1, np.nan], None),
        ("y\nNA\nNA\n", [np.nan, np.nan], None),
        ("y\n1\n\n2\n", [1, 2], "skipped row 3"),
        ("My own data\nlevel\n1\n2\n", [1, 2], "skipped the text above row 2"),
        ('water level\n""\n1\n2\n', [np.nan, 1, 2], "row 2 has only empty cells"),
        ("level\n0,5\n2\n-1,25\n", [0.5, 2, -1.25], "read as decimal marks"),
        ("Data\ny\n1.\n2\n", [1, 2], "skipped the text above row 2"),
        ("time (s), depth (m)\n1, 0.5\n2, 0.7\n", [0.5, 0.7], "not used as the time column"),
        ("Counts; raw\nt,count\n1,5\n2,7\n", [5, 7], "not used as the time column"),
        ("t;level\n1;1,234\n2;2,345\n", [1.234, 2.345], "'1,234' is read as 1.234"),
        ("t;level\n0,5;1.234\n1;987\n", [1234, 987], "'1.234' is read as 1234"),
        (",0\n0,1.5\n1,2.5\n", [1.5, 2.5], "taken from '0'"),
        ("x,y,site\n1,2,a\n3,4,b\n", [2, 4], "taken from 'y'"),
        ("y2,y1\n1,2\n,\n3,4\n", [[2, 1], [np.nan, np.nan], [4, 3]], "missing observation"),
    ],
)
def test_what_is_inferred_is_said(read, content, values, note):
    observations = read(content)
    assert_array_equal(observations.values, values)
    if note:
        assert note in "\n".join(observations.notes)


def test_columns_come_in_the_order_asked_by_name_or_position(read):
    assert_array_equal(read("a,b,c\n1,2,3\n4,,6\n", ["C", "2"]).values, [[3, 2], [6, np.nan]])
    assert_array_equal(read("0.5,2\n1.5,4\n", None, "1").times, [0.5, 1.5])


@pytest.mark.parametrize(
    ("name", "page"), [("Höhe", "cp1252"), ("цена", "cp1251"), ("価格", "cp932")]
)
def test_a_name_in_a_code_page_is_found(read, name, page):
    assert_array_equal(read(f"a,{name}\n1,2\n".encode(page), [name]).values, [2])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y-%m-%dT%H:%M:%SZ",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y %H:%M",
        "%d %b %Y",
        "%Y%m%d",
    ],
)
def test_dates_become_days(read, form):
    dates = pd.to_datetime(["2024-02-27", "2024-02-28", "2024-03-01", "2024-03-03"]).strftime(form)
    observations = read("when,y\n" + "".join(f"{date},1\n" for date in dates), None, "when")
    assert_array_equal(observations.times, [0, 1, 3, 5])
    assert (observations.t0, observations.dates) == (-2, list(dates))
    assert "time is in days" in observations.notes[-1]


def test_time_zones_and_serial_dates_count_true_days(read):
    zones = "t,y\n2024-03-31T00:00+01:00,1\n2024-03-31T13:00+02:00,2\n"
    assert_array_equal(read(zones, None, "t").times, [0, 0.5])
    assert_array_equal(read("date,y\n45293,1\n45296,2\n", None, "date").times, [0, 3])


@pytest.mark.parametrize(
    ("content", "time_column", "message"),
    [
        ("", None, "the file is empty"),
        ("y\n", None, "no rows of data"),
        (b"PK\x03\x04...", None, "workbook"),
        ("y\n1\n\noops\n2\n", None, "row 4, column 'y': 'oops' is not a number"),
        ("y\noops\n1\n2\n", None, "row 2, column 'y': 'oops' is not a number"),
        ("about 0.5\n1\n2\n", None, "row 1, column '1': 'about 0.5' is not a number"),
        ("y\n1\n#DIV/0!\n2\n", None, "row 3, column 'y': '#DIV/0!'"),
        ("y\n1\n10²\n", None, "'10²' is not a number"),
        ("y\n1\n1_0\n", None, "'1_0' is not a number"),
        ("y\n1\n1e999\n", None, "row 3, column 'y': '1e999' is infinite"),
        ("y\n-\n1\n2\n", None, "could be a unit or a missing value"),
        ("t;y\n1;0,5\n2;0.5\n", None, "row 3.*another decimal mark"),
        ('t,y\n1,"1,234"\n2,987\n', None, "row 2.*a decimal or a thousands comma"),
        ("t,y\n1,0,5\n2,0,7\n", None, "row 2.*has 3 cell.*decimal commas"),
        ('y,note\n1,"open\n2,b\n3,c\n', None, "row 2 is not valid CSV"),
        ("site,y\na,1\nb,2\nTotal,3\n", None, "row 4.*'Total' marks a summary"),
        ("time (s) y\n1 0.5\n2 0.7\n", "time", "row 2.*has 2 cell.*3 column"),
        ("0,25\n1,5\n", None, "put a name above a column of decimal commas"),
        ("a,b\n1,2\n", None, "several columns hold numbers; choose among 'a', 'b'"),
        ("date,2024\n2024-01-01,1\n2024-01-02,2\n", None, "row 1 mixes names and numbers"),
        ("t,y\n1,2\n", "when", "no column 'when'; the columns are 't', 'y'"),
        ("t,t,y\n1,2,3\n", "t", "columns 1 and 2 are named 't'"),
        ("t,y\n1,2\n,3\n", "t", "row 3, column 't'.*every row needs one"),
        ("t,y\nabout 1,2\n2,3\n3,4\n", "t", "row 2, column 't': 'about 1' is not a number"),
        ("t,y\n2024-01-02,2\n2024-01-01,3\n", "t", "row 3.*is earlier than"),
        ("t,y\n01/02/2024,1\n01/03/2024,2\n", "t", "could be 01 February or 02 January"),
        ("t,y\n13/01/2024,1\n01/14/2024,2\n", "t", "row 3.*is not a date like the others"),
        ("t,y\n2024-01-01,1\n2024-01-02T00:00Z,2\n", "t", "row 3.*time zone"),
    ],
)
def test_a_bad_or_ambiguous_file_is_refused_with_its_cause(read, content, time_column, message):
    with pytest.raises(ValueError, match=f"data.csv: .*{message}"):
        read(content, None, time_column)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_infinity=False)] * 2), min_size=1, max_size=6),
    padding=st.sampled_from(["", " "]),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_written_numbers_come_back_exactly(read, rows, padding, dialect, encoding, quoting):
    separator, mark = dialect
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerow(["é", "b"])
    for row in rows:
        writer.writerow(
            padding + repr(number).removesuffix(".0").replace(".", mark) for number in row
        )
    assert_array_equal(read(text.getvalue().encode(encoding), ["é", "b"]).values, rows)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(
    pieces=st.lists(st.sampled_from([*'yt10.,;\t "#-\n\n\n\0', "NA", "2024-01-31"]), max_size=20),
    time_column=st.sampled_from([None, "t", "1"]),
)
def test_any_text_gives_numbers_or_a_message_about_the_file(read, pieces, time_column):
    try:
        outcome = read("".join(pieces), None, time_column).values
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert any(word in outcome for word in ("row", "column", "file")), outcome
    else:
        assert outcome.size
        assert not np.isinf(outcome).any()
