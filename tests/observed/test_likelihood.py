"""The likelihood of exact observations, against closed forms and plain NumPy."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from statistical import assert_accurate_and_honest
from support.closed_forms import GBM, OU, SQUARE_ROOT
from support.random_models import draw_exact

import multilevel_pf as mlpf
from multilevel_pf._data.timetable import timetable

normal = mlpf.densities.normal


def assert_right(model, data, exact, runs=6, rmse=0.05, **options):
    found = [mlpf.estimate(model, data, rmse=rmse, seed=seed, **options) for seed in range(runs)]
    assert not found[0].design.startswith("exact: ")
    assert_accurate_and_honest(found, exact, rmse)


@pytest.mark.parametrize("form", [OU, GBM])
def test_ou_and_gbm_are_solved(form):
    data = form.draw(40, 0.7, seed=1)
    found = mlpf.estimate(form.model, data)
    assert found.std_error == 0
    assert found.log_likelihood == pytest.approx(form.log_likelihood(data), abs=1e-6)
    assert mlpf.exact_log_likelihood(form.model, data) == pytest.approx(found.log_likelihood)


@pytest.mark.parametrize(("sigma", "gap"), [(0.5, 0.1), (0.5, 2.0), (1.35, 0.25), (1.7, 0.25)])
def test_the_square_root_process(sigma, gap):
    form = SQUARE_ROOT.with_params(sigma=sigma)
    data = form.draw(50, gap, seed=2)
    assert_right(form.model, data, form.log_likelihood(data), runs=12, rmse=0.1)


@pytest.mark.parametrize(("sigma", "least"), [(1.3, 1e-7), (2.2, 1e-3), (2.2, 1e-11)])
def test_a_value_that_is_all_but_zero(sigma, least):
    """At the larger sigma, the drift of the root pulls it toward zero."""
    form, data = SQUARE_ROOT.with_params(sigma=sigma), mlpf.Data([0.3, least, 0.5], times=[1, 2, 3])
    assert_right(form.model, data, form.log_likelihood(data), rmse=0.1)


def test_a_value_that_no_step_can_tell_from_zero_is_refused():
    with pytest.raises(ValueError, match="observation 2 is so close to where the noise vanishes"):
        mlpf.estimate(SQUARE_ROOT.model, [0.3, 1e-15, 0.5])


@pytest.mark.parametrize(
    "changes",
    [
        {"diffusion": lambda x, p: p.sigma * x**0.5},
        {"diffusion": lambda x, p: np.sqrt(p.sigma**2 * abs(x)), "constrain": lambda x, p: abs(x)},
        {"diffusion": lambda x, p: p.sigma * math.sqrt(max(x, 1e-12))},
    ],
)
def test_other_ways_to_write_the_root(changes):
    form = SQUARE_ROOT.with_params(sigma=1.2)
    data = form.draw(30, 0.4, seed=3)
    assert_right(replace(form.model, **changes), data, form.log_likelihood(data), 3, 0.1)


def test_missing_values_repeats_and_a_value_at_the_start_add_nothing():
    plain = mlpf.Data([1.3, 0.6, 0.9], times=[0.5, 2.0, 2.25])
    y = [1.0, np.nan, 1.3, 1.3, np.nan, np.nan, 0.6, 0.9, np.nan]
    padded = mlpf.Data(y, times=[0, 0.2, 0.5, 0.5, 1.1, 2.0, 2.0, 2.25, 3.0])
    assert mlpf.estimate(OU.model, padded).log_likelihood == pytest.approx(OU.log_likelihood(plain))
    assert_right(SQUARE_ROOT.model, padded, SQUARE_ROOT.log_likelihood(plain))


def test_a_level_is_that_euler_chain():
    """Level 0 is the usual one-step formula, and level 1 its integral over the midpoint."""

    def step(x, h):
        return stats.norm(x + (1 - x) * h, 0.5 * np.sqrt(x * h))

    y, middle = np.array([1.4, 0.8, 0.7]), np.linspace(1e-6, 5, 4000)[:, None]
    before = np.append(1.0, y[:-1])
    one_step = mlpf.estimate(SQUARE_ROOT.model, y, level=0, rmse=0.02, seed=1)
    assert one_step.log_likelihood == pytest.approx(step(before, 1.0).logpdf(y).sum(), abs=0.02)
    halves = step(before, 0.5).pdf(middle) * step(middle, 0.5).pdf(y)
    exact = np.log(integrate.trapezoid(halves, middle, axis=0)).sum()
    assert_right(SQUARE_ROOT.model, y, exact, rmse=0.02, level=1)


def test_a_covariate_and_an_event():
    """A speed rescales time, and a halving of the state at a known time carries the law along."""
    model = replace(
        SQUARE_ROOT.model,
        drift=lambda x, p: p.speed * p.kappa * (p.mu - x),
        diffusion=lambda x, p: p.sigma * math.sqrt(p.speed * max(x, 0.0)),
        on_event=lambda x, p: x * p.share,
    )
    speed, events = pd.Series([1.0, 3.0], index=[0, 2]), pd.DataFrame({"share": [0.5]}, index=[1.5])
    data = mlpf.Data([1.2, 0.7], times=[1, 2], covariates={"speed": speed}, events=events)

    def law(x, start, end):
        return SQUARE_ROOT.law(x, end - start + (end**2 - start**2) / 2, **model.params)

    x = np.linspace(1e-6, 6, 3000)
    second = integrate.trapezoid(law(1.2, 1, 1.5).pdf(x) * law(x / 2, 1.5, 2).pdf(0.7), x)
    assert_right(model, data, law(1.0, 0, 1).logpdf(1.2) + math.log(second))


def test_noise_that_depends_on_a_hidden_component_and_is_correlated_with_it():
    """x = w + h^2 / 2 for a Brownian motion w and an OU process h, so a grid over h is exact."""
    model = mlpf.Diffusion(
        states=("h", "x"),
        observed="x",
        drift=lambda x, p: (1 - x.h, x.h * (1 - x.h) + 0.18),
        diffusion=lambda x, p: ((0.6, 0.0), (0.6 * x.h, 0.4)),
        x0=(1.0, 0.5),
        interval=0.5,
    )
    y = mlpf.simulate(model, 30, seed=4)["y"].to_numpy()
    h, before, weights, last, exact = np.linspace(-3, 5, 400), np.ones((1, 1)), np.ones(1), 0.5, 0.0
    for value in y:
        moves = OU.law(before, 0.5, kappa=1.0, mu=1.0, sigma=0.6).pdf(h) * (h[1] - h[0])
        moves *= stats.norm(last - before**2 / 2, 0.4 * 0.5**0.5).pdf(value - h**2 / 2)
        weights, before, last = weights @ moves, h[:, None], value
        exact, weights = exact + math.log(weights.sum()), weights / weights.sum()
    assert_right(model, y, exact, rmse=0.1)


def test_a_noisy_column_may_read_the_exact_one_and_be_missing():
    model = replace(
        SQUARE_ROOT.model, log_density=lambda y, x, p: mlpf.densities.poisson(y[1], 2 * y[0] + x)
    )
    data, counts = SQUARE_ROOT.draw(8, 0.5, seed=5), np.array([3, np.nan, 1, 4, 2, np.nan, 0, 5])
    exact = SQUARE_ROOT.log_likelihood(data) + np.nansum(stats.poisson(3 * data.y).logpmf(counts))
    assert_right(model, mlpf.Data(np.column_stack([data.y, counts]), times=data.times), exact)


def test_a_position_with_a_hidden_velocity_is_solved():
    model = mlpf.Diffusion(
        drift=lambda x, p: (x[1], 0.0), diffusion=lambda x, p: (0.0, 0.7), x0=(0, 0), observed=0
    )
    times, y = np.array([0.3, 1.0, 1.2, 2.5]), [0.1, 0.5, 0.4, -0.3]
    low, high = np.minimum.outer(times, times), np.maximum.outer(times, times)
    exact = stats.multivariate_normal(cov=0.49 * low**2 * (3 * high - low) / 6).logpdf(y)
    assert mlpf.estimate(model, y, times=times).log_likelihood == pytest.approx(exact, abs=1e-8)


def test_an_accumulator_is_observed_as_its_increments():
    model = replace(OU.model, drift=lambda x, p: p.mu, accumulators=0, x0=0.0)
    y = [0.4, 1.6, 0.9]
    assert mlpf.estimate(model, y).log_likelihood == pytest.approx(
        stats.norm(1, 0.5).logpdf(y).sum()
    )


@pytest.mark.parametrize("form", [OU, GBM, SQUARE_ROOT])
def test_a_value_at_a_random_start_has_the_starts_density(form):
    model = replace(form.model, x0=lambda rng, size, p: rng.lognormal(0.2, 0.3, size))
    later = form.draw(10, 0.5, seed=6)
    data = mlpf.Data(np.append(1.0, later.y), times=np.append(0, later.times))
    exact = stats.lognorm(0.3, scale=math.exp(0.2)).logpdf(1.0) + form.log_likelihood(later)
    assert_right(model, data, exact)


def test_each_unit_of_a_panel_can_start_from_its_own_first_value():
    model = replace(SQUARE_ROOT.model, x0=lambda rng, size, p: np.full(size, p.first))
    panel, exact = {}, 0.0
    for seed, first in enumerate([0.4, 1.0, 2.5]):
        form = SQUARE_ROOT.with_params(x0=first)
        later = form.draw(6, 0.5, seed)
        y, times = np.append(first, later.y), np.append(0, later.times)
        panel[seed] = mlpf.Data(y, times=times, covariates={"first": first})
        exact += form.log_likelihood(later)
    assert_right(model, panel, exact)


def test_a_random_effect_in_the_noise():
    model = mlpf.Diffusion(
        drift=lambda x, p: (0.0, 0.0),
        diffusion=lambda x, p: (math.exp(x[1]), 0.0),
        x0=lambda rng, n, p: np.column_stack([np.zeros(n), rng.normal(0, 0.5, n)]),
        observed=0,
    )
    y, logs = np.array([0.3, -1.2, 1.5, 1.1, 3.0]), np.linspace(-4, 4, 2000)
    given_each = stats.norm(0, np.exp(logs)).pdf(np.diff(y, prepend=0)[:, None]).prod(axis=0)
    assert_right(
        model, y, math.log(integrate.trapezoid(given_each * stats.norm(0, 0.5).pdf(logs), logs))
    )


@pytest.mark.parametrize("seed", [*range(6), 60004])
def test_a_share_of_the_random_models(seed):
    drawn = draw_exact(seed)
    if "hidden noise" in drawn.kind and not drawn.kind.split(",")[0].endswith(": identity"):
        with pytest.raises(ValueError, match="has no noise of its own"):
            mlpf.estimate(drawn.model, drawn.data, seed=seed)
        return
    found = mlpf.estimate(drawn.model, drawn.data, seed=seed)
    error = math.hypot(found.std_error, found.bias) + 1e-5
    assert found.log_likelihood == pytest.approx(drawn.exact(), abs=4.5 * error)


@given(*[st.lists(st.integers(1, 39), max_size=6)] * 2)
def test_cutting_legs_keeps_the_events_and_the_gaps(events, cuts):
    times, events = np.array([0.0, 10.0, 10.0, 25.0, 40.0]), np.sort(events).astype(float)
    whole = timetable(0.0, times, np.diff(times, prepend=0), 4.0, events, np.zeros(0), 1)
    parted = whole.cut_at(np.array(cuts, float))
    assert set(parted.edges) == {*whole.edges, *cuts}
    assert np.array_equal(parted.edges[parted.first_leg[1:]], times)
    assert np.array_equal(parted.lengths, np.diff(parted.edges))
    assert np.array_equal(np.diff(parted.intervals_before) > 0, parted.lengths > 0)
    assert np.array_equal(parted.edges[:-1][parted.events >= 0], events)
    assert np.array_equal(parted.edges[:-1][parted.resets > 0], whole.edges[:-1][whole.resets > 0])


def test_a_long_series_needs_no_larger_filters():
    data = SQUARE_ROOT.draw(3000, 1.0, seed=7)
    found = mlpf.estimate(SQUARE_ROOT.model, data, rmse=1.0, seed=1)
    assert " x 32 particles" in found.design
    error = math.hypot(found.std_error, found.bias)
    assert found.log_likelihood == pytest.approx(SQUARE_ROOT.log_likelihood(data), abs=4 * error)
