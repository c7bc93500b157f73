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


def test_where_level_10_is_right_its_draws_are_kept():
    for own in (mlpf.models.ou(), mlpf.models.langevin()):
        assert mlpf.simulate(own, 20, seed=3).equals(mlpf.simulate(own, 20, seed=3, level=10))


def still(drift, x0):
    return model(
        drift=drift,
        diffusion=lambda x, p: (0.0, 0.0),
        x0=x0,
        observe=lambda rng, x, p: x[0],
        log_density=lambda y, x, p: mlpf.densities.normal(y, x[0], 0.2),
    )


def test_an_oscillation_keeps_its_amplitude():
    frame = mlpf.simulate(still(lambda x, p: (9 * x[1], -9 * x[0]), (1.0, 0.0)), 100, seed=1)
    assert frame["y"].to_numpy() == pytest.approx(np.cos(9 * frame["time"]), abs=1e-6)


def test_fast_binding_settles_at_its_equilibrium():
    binding = still(lambda x, p: (1e6 * (x[1] - x[0] ** 2), 1e6 * (x[0] ** 2 - x[1])), (6.0, 0.0))
    assert mlpf.simulate(binding, 5, seed=1)["y"].to_numpy() == pytest.approx(2.0)


def test_a_fast_process_with_noise_has_its_variance():
    fast = model(
        drift=lambda x, p: -5000 * x, diffusion=lambda x, p: 100.0, observe=lambda rng, x, p: x
    )
    assert_mean(mlpf.simulate(fast, 2000, seed=1)["y"] ** 2, 1.0)


def test_gaps_of_very_many_intervals_need_no_level():
    slow = model(
        drift=lambda x, p: -1e-3 * x, diffusion=lambda x, p: 0.002**0.5, observe=lambda rng, x, p: x
    )
    assert_mean(mlpf.simulate(slow, times=1e5 * np.arange(1, 1001), seed=1)["y"] ** 2, 1.0)
