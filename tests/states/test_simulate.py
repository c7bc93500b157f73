import dosed_model as dosed
import numpy as np
import pandas as pd
import pytest
from compiled_values import model
from statistical import assert_mean

import multilevel_pf as mlpf


def test_data_like_others_have_the_likelihoods_law():
    """Under the model that made y, the likelihood ratio to another model averages to 1."""
    frames = [mlpf.simulate(dosed.MODEL, like=dosed.data(), level=0, seed=s) for s in range(150)]
    assert list(frames[0]) == ["time", "y", "level", "total"]
    ys = [frame["y"].to_numpy() for frame in frames]
    ratios = [dosed.kalman(0, y=y, rates=(0.85, 1.2)) - dosed.kalman(0, y=y) for y in ys]
    assert_mean(np.exp(ratios), 1.0)


def test_a_panel_and_dates_get_their_columns():
    dated = mlpf.Data([0, 0], times=["2024-01-01", "2024-01-03"])
    frame = mlpf.simulate(mlpf.models.ou(), like={"a": dated, "b": dated}, seed=1, level=2)
    assert list(frame) == ["unit", "time", "date", "y", "x"]
    assert frame["date"].iloc[-1] == pd.Timestamp("2024-01-03")
    assert frame["x"].nunique() == 4


def test_bad_requests():
    with pytest.raises(ValueError, match="only one of"):
        mlpf.simulate(mlpf.models.ou(), 3, times=[1, 2])
    with pytest.raises(ValueError, match="observe="):
        mlpf.simulate(model())
    with pytest.raises(mlpf.ModelError, match="the path broke down: .* gave NaN"):
        mlpf.simulate(model(diffusion=lambda x, p: np.sqrt(x - 1), observe=lambda r, x, p: x))
