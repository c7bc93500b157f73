"""What the pictures of a fit and of a posterior show."""

from functools import cache

import numpy as np
import pytest
from compiled_values import SINES
from matplotlib import pyplot
from scipy import stats

import multilevel_pf as mlpf
from multilevel_pf._plots.inference import draw_posterior, draw_profiles

OU = mlpf.models.ou()


@cache
def posterior():
    priors = {"mu": stats.norm(), "tau2": stats.lognorm(0.5, scale=0.2)}
    return mlpf.posterior(OU, SINES, priors, ess=200, level=1, seed=1)


def test_a_profile_crosses_the_cut_at_the_intervals_ends():
    fit = mlpf.fit(OU, SINES, {"tau2": (0, None)}, level=1, seed=1)
    axes = fit.plot()
    lines = {line.get_label(): line for line in axes.lines}
    assert axes.get_xlabel() == "tau2"
    assert lines["95%"].get_ydata()[0] == pytest.approx(-stats.chi2.ppf(0.95, 1) / 2, abs=0.01)
    heights = np.interp(fit.interval("tau2"), *lines["profile"].get_data())
    assert heights == pytest.approx([-1.92] * 2, abs=0.15)  # an end is sought to 0.06 errors
    parabola = lines["from the standard error"].get_data()
    one_error = fit.params["tau2"] + fit.std_errors["tau2"]
    assert np.interp(one_error, *parabola) == pytest.approx(-0.5, abs=0.01)


def test_a_parameter_without_an_error_or_a_profile_still_has_a_panel():
    panels = draw_profiles("abcd", np.zeros(4), np.array([1, np.nan, np.inf, 1]), [None] * 4, None)
    shown = [axes for axes in panels.flat if axes.get_visible()]
    assert [(axes.get_xlabel(), len(axes.lines)) for axes in shown] == [
        ("a", 2),
        ("b", 1),
        ("c", 1),
        ("d", 2),
    ]


def test_a_posterior_has_marginals_with_pairs_below():
    grid, draws = posterior().plot(), posterior().draws
    assert [axes.get_visible() for axes in grid.flat] == [True, False, True, True]
    assert (grid[1, 0].get_xlabel(), grid[1, 0].get_ylabel()) == ("mu", "tau2")
    for axes, name in zip(grid.diagonal(), draws, strict=True):
        ends = [line.get_xdata()[0] for line in axes.lines]
        assert ends == pytest.approx(draws[name].quantile([0.025, 0.975]).tolist())
    assert grid[1, 0].get_xlim() == pytest.approx(grid[0, 0].get_xlim())
    assert grid[1, 0].get_ylim() == pytest.approx(grid[1, 1].get_xlim())
    assert grid[1, 0].collections[0].get_array().sum() > 0.98 * len(draws)


def test_a_row_of_axes_or_many_parameters_get_marginals_alone():
    row = pyplot.subplots(1, 2)[1]
    assert posterior().plot(ax=row) is row
    assert [axes.get_xlabel() for axes in row] == ["mu", "tau2"]
    many = draw_posterior("abcdefghi", np.random.default_rng(1).normal(size=(99, 9)), None)
    assert "".join(axes.get_xlabel() for axes in many.flat if axes.get_visible()) == "abcdefghi"
