"""Panels in `smooth`, `forecast` and `residuals`; functions of paths; the predictive check."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from statistical import assert_mean

import multilevel_pf as mlpf

pytestmark = pytest.mark.filterwarnings("error")
GROWTH = mlpf.Diffusion(
    states=("size", "rate"),
    drift=lambda x, p: (x.rate, 0.0),
    diffusion=lambda x, p: (0.0, 0.0),
    on_event=lambda x, p: (x.size - p.cut, x.rate),
    log_density=lambda y, x, p: mlpf.densities.normal(y, x.size, 0.25),
    observe=lambda rng, x, p: rng.normal(x.size, 0.5),
    x0=lambda rng, n, p: np.column_stack([np.zeros(n), rng.normal(p.gain * p.feed, 1.0, n)]),
    params={"gain": 1.0},
)
PANEL = {
    "a": mlpf.Data([1.2, 2.1, 3.4], covariates={"feed": 1.0}),
    7: mlpf.Data([2.7], covariates={"feed": 2.0}),
}
PRECISIONS = 1 + 4 * np.array([14, 1])
RATES = (np.array([1, 2]) + 4 * np.array([1.2 + 4.2 + 10.2, 2.7])) / PRECISIONS


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_each_unit_has_its_paths_and_its_random_effects():
    found = pickle.loads(pickle.dumps(mlpf.smooth(GROWTH, PANEL, seed=1)))
    assert list(found.to_frame()["unit"]) == ["a", "a", "a", 7]
    assert found[7].mean[0] == pytest.approx([RATES[1]] * 2)
    effects = found.random_effects
    assert list(effects.columns) == ["rate_mean", "rate_sd", "rate_5%", "rate_50%", "rate_95%"]
    assert effects["rate_mean"].to_numpy() == pytest.approx(RATES)
    assert effects["rate_sd"].to_numpy() == pytest.approx(PRECISIONS**-0.5)


def test_shared_times_are_cut_to_each_units_span():
    found = mlpf.smooth(GROWTH, PANEL, times=[0.5, 2.5], seed=1)
    assert [list(own.times) for own in found.values()] == [[0.5, 2.5], [0.5]]
    with pytest.raises(ValueError, match="3.5 is outside every unit"):
        mlpf.smooth(GROWTH, PANEL, times=[0.5, 3.5])
    with pytest.raises(ValueError, match="unit 7: times must be from"):
        mlpf.smooth(GROWTH, PANEL, times={"a": [2], 7: [2]})


def test_a_forecast_takes_times_and_events_by_unit():
    cut = {7: pd.DataFrame({"cut": [1.0]}, index=[1.5])}
    found = mlpf.forecast(GROWTH, PANEL, {"a": [4], 7: [2]}, events=cut, seed=1)
    assert [own.mean[0, 0] for own in found.values()] == pytest.approx(RATES * [4, 2] - [0, 1])
    with pytest.raises(ValueError, match="unit 'a': times must be sorted, and not before"):
        mlpf.forecast(GROWTH, PANEL, [2])
    with pytest.raises(ValueError, match="unit 'z', which the data lack"):
        mlpf.forecast(GROWTH, PANEL, [5], events={"z": cut[7]})


def test_residuals_add_up_to_the_panels_likelihood():
    found = mlpf.residuals(GROWTH, PANEL, seed=1)
    assert found[7].values == pytest.approx([0.7 / 1.25**0.5], abs=1e-4)
    total = mlpf.estimate(GROWTH, PANEL).log_likelihood
    assert found.to_frame()["log_likelihood"].sum() == pytest.approx(total)
    assert len(found.plot()[0].lines[0].get_xdata()) == 4
    assert found.plot(units=[7]).get_title() == "7"


def test_small_multiples_put_the_data_over_the_component_that_they_measure():
    first, second = mlpf.smooth(GROWTH, PANEL, seed=1).plot()
    assert (first.get_title(), first.get_ylabel(), second.get_title()) == ("a", "size", "7")
    assert list(second.lines[1].get_ydata()) == [2.7]


def test_a_doubt_of_many_units_comes_once():
    late = dict.fromkeys("abc", mlpf.Data([0.1, 0.2], times=[1990, 1991]))
    with pytest.warns(mlpf.DoubtWarning, match="unit 'a' and 2 more") as caught:
        mlpf.smooth(mlpf.models.ou(), late, seed=1)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "function",
    [
        lambda x, p: x.size / p.feed + p.t * p.gain,
        lambda x, p: math.exp(x[1]) if x.size > 2 else 0.0,
        lambda x, p: x.size / np.sum(x),  # on whole arrays, the sum would be over the draws too
    ],
)
def test_a_derived_path_is_the_function_of_each_draw(function):
    found = mlpf.smooth(GROWTH, PANEL, draws=50, seed=1)
    state = found["a"]._form.make_x
    for name, own in pickle.loads(pickle.dumps(found)).derived(function).items():
        p = GROWTH._p_with({"t": own.times[-1], **PANEL[name]._covariates})
        assert own.paths[:, -1] == pytest.approx(
            [function(state(x), p) for x in found[name].paths[:, -1]]
        )


def test_a_derived_path_has_each_draws_own_parameters():
    post = mlpf.posterior(GROWTH, PANEL, {"gain": stats.norm(0, 3)}, seed=1)
    found = mlpf.smooth(post, PANEL, seed=1).derived(lambda x, p: {"gain": p.gain})
    assert np.array_equal(found["a"].paths[:, 0], found[7].paths[:, 0])
    assert found[7].to_frame()["gain_sd"][0] == pytest.approx(post.draws["gain"].std(), rel=0.15)


def test_a_function_that_fails_says_where():
    found = mlpf.smooth(GROWTH, PANEL, seed=1)
    with pytest.raises(ValueError, match="unit 'a': the function failed at time 1.*weight"):
        found.derived(lambda x, p: x.size / p.weight)
    with pytest.warns(mlpf.DoubtWarning, match="NaN or infinite"):
        found[7].derived(lambda x, p: np.log(x.size - 2.5))


def test_the_checks_bands_are_those_of_the_design():
    """With one observation in a bin, its band is that of a normal law."""
    data = mlpf.Data([1.0, np.nan, 30.0], covariates={"feed": 2.0})
    check = mlpf.predictive_check(GROWTH, data, quantiles=[0.5], bins=3, simulations=8000, seed=1)
    table, times = pickle.loads(pickle.dumps(check)).to_frame(), np.array([1, 3])
    assert list(table["observed"]) == [1, 30]
    scores = (table[["low", "median", "high"]].T - 2 * times) / np.hypot(times, 0.5)
    assert pytest.approx(np.tile([-1.96, 0, 1.96], (2, 1)), abs=0.14) == scores.to_numpy().T
    assert "1 of 2 quantiles are outside" in repr(check)
    assert list(check.plot().lines[-1].get_xdata()) == [3]


def test_the_check_holds_a_true_model_and_not_a_wrong_one():
    design = dict.fromkeys(range(12), mlpf.Data(np.zeros(3), covariates={"feed": 1.0}))
    shares = []
    for seed in range(25):
        rows = mlpf.simulate(GROWTH, like=design, level=0, seed=seed).groupby("unit")["y"]
        panel = {k: mlpf.Data(y.to_numpy(), covariates={"feed": 1.0}) for k, y in rows}
        table = mlpf.predictive_check(GROWTH, panel, simulations=199, seed=seed).to_frame()
        shares.append(table["observed"].between(table["low"], table["high"]).mean())
    assert_mean(shares, 0.95)
    table = mlpf.predictive_check(GROWTH.with_params(gain=4.0), panel, seed=1).to_frame()
    assert not table["observed"].between(table["low"], table["high"]).any()


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"observe": None}, {}, "observe=lambda"),
        ({"observe": lambda rng, x, p: x}, {}, "gives 2 numbers"),
        ({}, {"bins": [3, 1]}, "increasing edges"),
        ({}, {"bins": [10, 20]}, "no observation"),
        ({}, {"quantiles": [50]}, "from 0 to 1"),
    ],
)
def test_a_check_that_cannot_be_made_says_why(changes, arguments, message):
    with pytest.raises(ValueError, match=message):
        mlpf.predictive_check(replace(GROWTH, **changes), PANEL, **arguments)
