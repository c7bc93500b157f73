import numpy as np
import pytest

from multilevel_pf import models
from multilevel_pf._states.paths import sample_path


@pytest.fixture(autouse=True)
def y(tmp_path, monkeypatch):
    """Work in a folder whose data.csv holds these observations of OU."""
    monkeypatch.chdir(tmp_path)
    values = sample_path(models.ou(), 30, level=None, seed=1).observations
    values[7] = np.nan
    np.savetxt("data.csv", values, header="y", comments="")
    return values
