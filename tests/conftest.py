import os
import sys

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"  # no test opens a window

# The same examples on every run, and no deadline: a first call may compile.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_figure_left_open():
    """Which tests share a process differs from run to run, so none may see another's figures."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def nothing_solved(monkeypatch):
    """The Gaussian filter is never the answer, so that the rest can be tested on linear models."""
    monkeypatch.setattr("multilevel_pf._gaussian.filter.MOST_COMPONENTS", 0)
