"""What the pictures of paths, forecasts and residuals show."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from compiled_values import model
from kalman_states import OSCILLATOR
from matplotlib import pyplot
from scipy import stats

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist
from multilevel_pf._plots.style import save

OU, DAYS = mlpf.models.ou(), pd.date_range("2023-06-01", periods=300)


@cache
def dated():
    y = mlpf.simulate(OSCILLATOR, times=np.arange(1, 301), level=5, seed=1)["y"].rename("angle")
    return mlpf.Data(y.mask(y.index == 5), times=DAYS)


@cache
def smoothed():
    return mlpf.smooth(OSCILLATOR, dated(), draws=200, seed=1)


def drawn(axes):
    return {each.get_label(): each for each in [*axes.lines, *axes.collections]}


def labels(panels):
    return [axes.get_ylabel() for axes in np.ravel(panels)]


def test_bands_are_the_quantiles_and_data_lie_on_what_they_measure():
    states = smoothed()
    position, velocity = panels = states.plot()
    assert labels(panels) == ["position", "velocity"]
    np.testing.assert_array_equal(drawn(position)["data"].get_ydata(), dated().y)
    assert "data" not in drawn(velocity)
    np.testing.assert_allclose(drawn(velocity)["median"].get_ydata(), states.quantile(0.5)[:, 1])
    for band, shares in ("90%", [0.05, 0.95]), ("50%", [0.25, 0.75]):
        edges = drawn(velocity)[band].get_paths()[0].vertices[:, 1]
        np.testing.assert_allclose(np.unique(edges), np.unique(states.quantile(shares)[..., 1]))
    np.testing.assert_array_equal(drawn(velocity)["median"].get_xdata(), DAYS)
    assert [axes.get_xlabel() for axes in panels] == ["", "date"]


def test_data_of_another_quantity_get_their_own_panel():
    doubled = model(log_density=lambda y, x, p: mlpf.densities.normal(y, 2 * x, 0.2))
    y = 2 + 3 * np.sin(np.arange(30) / 3)
    assert labels(mlpf.smooth(doubled, y, draws=100, seed=1).plot()) == ["x", "y"]


def test_names_choose_the_panels_and_their_order():
    assert labels(smoothed().plot(names=["velocity", "position"])) == ["velocity", "position"]
    assert smoothed().plot(names="velocity").get_ylabel() == "velocity"
    with pytest.raises(ValueError, match="no 'speed' to draw; give some of position, velocity"):
        smoothed().plot(names=["speed"])


def test_given_axes_are_drawn_on_and_returned():
    figure, (left, right) = pyplot.subplots(1, 2)
    assert smoothed().plot(ax=right) is right
    assert right.get_ylabel() == "position"
    assert not left.has_data()
    assert pyplot.get_fignums() == [figure.number]
    with pytest.raises(TypeError, match="ax must be Matplotlib axes"):
        smoothed().plot(ax=figure)


def test_a_forecast_fans_out_from_the_recent_data():
    ahead = mlpf.forecast(OSCILLATOR, dated(), DAYS.shift(20)[-20:], draws=200, seed=1)
    panels = ahead.plot()
    assert labels(panels) == ["angle", "position", "velocity"]
    np.testing.assert_array_equal(drawn(panels[0])["data"].get_ydata(), dated().y[-61:])
    np.testing.assert_allclose(drawn(panels[0])["fitted"].get_ydata(), ahead.fitted.quantile(0.5))


def test_measured_columns_lead_with_their_curves_and_many_states_follow():
    names = [f"c{k}" for k in range(20)]
    decay = mlpf.Model(
        start=dict.fromkeys(names, 100.0),
        drift=lambda x, p: {"c0": -x.c0},
        measure=lambda x, p: {
            "fall": dist.LogNormal(np.log(x.c0), 0.1),
            "flat": dist.Normal(x.c1, 2.0),
        },
    )
    data = mlpf.Data(mlpf.simulate(decay, 8, seed=1)[["fall", "flat"]])
    fall, flat, *_ = panels = mlpf.smooth(decay, data, draws=50, seed=1).plot()
    assert labels(panels) == ["fall", "flat", *names]
    assert fall.figure.get_figheight() < 13
    times, curve = drawn(fall)["fitted"].get_data()
    np.testing.assert_allclose(curve, 100 * np.exp(0.005 - times), rtol=1e-4)
    edges = np.unique(drawn(flat)["90% of new observations"].get_paths()[0].vertices[:, 1])
    np.testing.assert_allclose(edges, stats.norm.interval(0.9, 100, 2), atol=4 * 0.08)
    for own in (fall, flat), mlpf.predictive_check(decay, data, seed=1).plot():
        assert [axes.get_yscale() for axes in own] == ["log", "linear"]


def test_a_forecast_of_one_time_is_a_bar_even_without_observe():
    ahead = mlpf.forecast(replace(OU, observe=None), [0.3, -0.1], [2.0], seed=1)
    panels = ahead.plot()
    assert labels(panels) == ["x", "y"]
    (bar,) = drawn(panels[0])["90%"].get_segments()
    np.testing.assert_allclose(bar[:, 1], ahead.quantile([0.05, 0.95])[:, 0])


def test_residuals_in_time_against_quantiles_and_by_lag():
    found = mlpf.residuals(OSCILLATOR, dated(), level=3, seed=1)
    in_time, quantiles, lags = found.plot()
    assert in_time.get_ylabel() == "residual of angle"
    np.testing.assert_array_equal(in_time.lines[0].get_ydata(), found.values)
    normal, ranked = quantiles.lines[-1].get_data()
    np.testing.assert_array_equal(ranked, np.sort(found.values)[:-1])
    np.testing.assert_allclose(stats.norm.cdf(normal), (np.arange(299) + 0.5) / 299)
    expected = [pd.Series(found.values).autocorr(lag) for lag in (1, 2, 3)]
    assert lags.lines[0].get_ydata()[:3] == pytest.approx(expected, abs=0.01)
    in_time.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in in_time.get_xticklabels()]
    assert len(boxes) > 2
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))


def test_a_name_is_never_read_as_a_formula(tmp_path):
    y = pd.Series([0.3], name=r"$\price$")
    save(mlpf.residuals(OU, mlpf.Data(y), seed=1).plot(), tmp_path / "picture.png")
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
