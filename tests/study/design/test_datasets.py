import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from study_plans import ROOT

from multilevel_pf.study.design.datasets import Dataset, checkpoints, read_dataset, write_dataset


@settings(derandomize=True, max_examples=50, deadline=None)
@given(
    values=arrays(float, array_shapes(max_dims=2), elements=st.floats(allow_infinity=False)),
    timed=st.booleans(),
    t0=st.floats(-1e9, 1e9),
)
def test_a_data_set_survives_its_file_exactly(tmp_path_factory, values, timed, t0):
    path = tmp_path_factory.getbasetemp() / "observations.csv"
    written = Dataset(values, np.arange(len(values)) / 3 if timed else None, t0)
    write_dataset(path, written)
    read = read_dataset(path)
    assert read.values.shape == values.shape
    np.testing.assert_equal(tuple(read), tuple(written))


def test_another_format_is_refused(tmp_path):
    path = tmp_path / "observations.csv"
    write_dataset(path, Dataset(np.ones(3)))
    path.write_text(path.read_text().replace("format 1", "format 2"))
    with pytest.raises(ValueError, match="has format 2"):
        read_dataset(path)


def test_checkpoints_end_at_the_last_observation():
    assert checkpoints(1) == [1]
    assert checkpoints(37) == [1, 2, 5, 10, 20, 37]
    assert checkpoints(1000)[-3:] == [200, 500, 1000]


def test_the_returns_are_those_of_the_closes_at_unit_variance():
    table = pd.read_csv(ROOT / "resources/sp500.csv")
    returns = np.diff(np.log(table.close), prepend=math.log(1254.050049))
    np.testing.assert_allclose(table.scaled_return, returns / returns.std(ddof=1), atol=1e-8)
    assert (len(table), table.date.iloc[0], table.date.iloc[-1]) == (
        1000,
        "2011-08-03",
        "2015-07-24",
    )
