"""Exact derivatives of the Gaussian filter, against closed forms and against differences."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import networks

import multilevel_pf as mlpf
from multilevel_pf._gaussian.filter import GaussianFilter, Steps
from multilevel_pf._gaussian.scores import scores_at
from multilevel_pf._inference.job import units_of

dist, TIGHT = mlpf.distributions, Steps(tolerance=1e-8)
TIMES = np.array([1.0, 2.0, 4.0, 8.0, 24.0])


def scores(model, data, steps=TIGHT):
    """The slopes by the parameters, their information, and the slopes by central differences."""
    units, count = units_of(model, data), len(model._values)
    gaussian, point = GaussianFilter(units, steps, free=frozenset(range(count))), units.point
    sizes = 0.01 * np.where(point, np.abs(point), 1.0)[:count]
    moves = np.eye(count, len(point)) * sizes[:, None]
    slopes, *information = scores_at(gaussian, point[None], moves[:, None], True)[0]
    up, down = (gaussian.by_unit(point + side * moves).sum(axis=1) for side in (1e-2, -1e-2))
    return slopes / sizes, information / np.outer(sizes, sizes), (up - down) / 2e-2 / sizes


def state_slopes(drift, params, start, time):
    """Of the state at one time. The value 0, with a unit error, has the slope -x dx."""
    model = mlpf.Model(
        start={"x": start}, params=params, drift=drift, measure=lambda x, p: dist.Normal(x, 1.0)
    )
    data = mlpf.Data([0.0], times=[time])
    return -scores(model, data)[0] / mlpf.smooth(model, data).mean[0]


KINDS = {
    "linear": {"drift": lambda x, p: {"a": p.k * (x.b - x.a) + p.zero * x.a, "b": p.c}},
    "nilpotent": {"drift": lambda x, p: {"a": p.k * x.b, "b": p.zero * x.a}},
    "not linear": {"drift": lambda x, p: {"a": p.k * math.sin(x.b * p.t) - p.c * x.a**3}},
    "at a bound": {"drift": lambda x, p: {"a": p.c * x.b, "b": -p.k}, "bounds": {"b": (0, None)}},
    "heavy tails": {"measure": lambda x, p: dist.StudentT(3 + p.c, x.a + p.zero, p.tau)},
    "two components": {"measure": lambda x, p: dist.Normal(math.hypot(x.a, p.c * x.b), p.tau)},
    "exact": {"measure": lambda x, p: dist.Exact(x.a)},
    "a wide start": {"start": lambda p: {"a": dist.Normal(p.c, 1e5 * p.k), "b": p.tau}},
}


@pytest.mark.filterwarnings("ignore::multilevel_pf.DoubtWarning")
@pytest.mark.parametrize("steps", [TIGHT, Steps(level=2)], ids=["solved", "Euler"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_slopes_are_those_of_the_values(kind, steps):
    parts = {
        "states": ("a", "b"),
        "start": lambda p: {"a": p.c, "b": 1.0},
        "params": {"k": 0.47, "c": 0.3, "zero": 0.0, "s": 0.2, "tau": 0.5},
        "drift": lambda x, p: {"a": p.k * (x.b - x.a), "b": -p.c * x.b},
        "diffusion": lambda x, p: {"a": p.s},
        "on_event": lambda x, p: {"a": x.a + p.c * p.dose},
        "measure": lambda x, p: dist.Normal(x.a, p.tau),
    }
    events = pd.DataFrame({"dose": [0.5]}, index=[1.5])
    data = mlpf.Data([0.4, 1.1, math.nan, 0.9], times=TIMES[:4], events=events)
    slopes, _, differences = scores(mlpf.Model(**parts | KINDS[kind]), data, steps)
    np.testing.assert_allclose(slopes, differences, rtol=2e-3, atol=1e-4)


def test_a_stiff_network_with_more_rates_than_a_vector_has_lanes():
    own, _ = networks.experiment(1, species=9)
    slopes, _, differences = scores(own.model(is_free=True), own.data)
    assert len(slopes) > 8
    np.testing.assert_allclose(
        *(each * own.network.constants for each in (slopes, differences)), atol=0.01
    )


@given(st.floats(0.1, 2.9), st.floats(0.2, 2.0))
def test_a_switch_at_a_parameters_time(lag, rate):
    found = state_slopes(_after_a_lag, {"lag": lag, "rate": rate}, 1.0, 3.0)
    end = math.exp(-rate * (3 - lag))
    np.testing.assert_allclose(found, [rate * end, (lag - 3) * end], rtol=1e-3)


@pytest.mark.parametrize("bend", [0, 1], ids=["by exponentials", "by steps"])
def test_a_switch_that_sets_off_a_state_at_rest(bend):
    """Against a state of 0, error control would shrink a step across it to nothing."""

    def drift(x, p):
        return p.rate * (1 + x**2 if bend else 1) if p.t > p.lag else 0.0

    found = state_slopes(drift, {"lag": 1.7, "rate": 0.5}, 0.0, 3.0)
    np.testing.assert_allclose(found, np.array([-0.5, 1.3]) / math.cos(0.65 * bend) ** 2, rtol=1e-5)


@given(st.floats(0.0, 5.0), st.floats(1e-6, 1.0))
def test_a_pulse_in_a_linear_model_is_solved_exactly(start, width):
    model = mlpf.Model(
        states=("x",),
        params={"start": start, "width": width},
        drift=_with_a_pulse,
        measure=lambda x, p: dist.Normal(x, 1.0),
    )
    ages = np.maximum(TIMES[:, None] - [start + width, start], 0.0)
    found = mlpf.smooth(model, mlpf.Data(0 * TIMES, times=TIMES)).mean
    np.testing.assert_allclose(found, np.exp(-ages) @ [1, -1] / width, rtol=1e-5, atol=1e-6)


def _with_a_pulse(x, p):
    return (p.start < p.t <= p.start + p.width) / p.width - x


def _after_a_lag(x, p):
    return -p.rate * x if p.t > p.lag else 0.0


def test_a_switch_on_the_state_and_one_that_comes_round():
    def crossing(x, p):
        return p.fast if x < p.level else 1.0

    # x(3) = level + 3 - level / fast
    np.testing.assert_allclose(
        state_slopes(crossing, {"fast": 4.0, "level": 2.0}, 0.0, 3.0), [1 / 8, 3 / 4], rtol=1e-3
    )

    def pulses(x, p):
        return 1.0 if p.t % p.period < p.length else 0.0

    # x(5.2) = 2 length + 5.2 - 2 period
    np.testing.assert_allclose(
        state_slopes(pulses, {"period": 2.5, "length": 0.7}, 0.0, 5.2), [-2, 2], rtol=1e-3
    )


def test_a_state_that_slides_along_a_switch_follows_only_the_switch():
    model = mlpf.Model(
        start={"x": 10.0},
        params={"heat": 2.5, "setting": 20.0},
        drift=lambda x, p: (p.heat if x < p.setting else 0.0) - 0.1 * (x - 5),
        measure=lambda x, p: dist.Normal(x, 1.0),
    )
    slopes, *_ = scores(model, mlpf.Data([21.0], times=[8.0]), Steps(tolerance=1e-5))
    np.testing.assert_allclose(slopes, [0, 1], atol=0.01)


def test_the_steps_follow_the_tangents_of_a_state_that_is_at_rest():
    def drift(x, p):
        return 40 * (p.goal - x) * x

    assert state_slopes(drift, {"goal": 1.0}, 1.0, 5.0) == pytest.approx([1.0], rel=1e-4)


@pytest.mark.parametrize("law", [dist.Normal, dist.LogNormal])
def test_the_information_of_an_ode_is_fishers_whatever_the_residuals(law):
    model = mlpf.Model(
        start={"x": 1.0},
        params={"k": 0.1, "scale": 2.0, "tau": 0.3},
        drift=lambda x, p: -p.k * x,
        measure=lambda x, p: law(p.scale * x, p.tau),
    )
    _, information, _ = scores(model, mlpf.Data([900.0, 0.1, math.nan, 5, 70], times=TIMES))
    times = np.delete(TIMES, 2)
    rows = np.column_stack([-2 * times, np.ones(4)]) * np.exp(-0.1 * times)[:, None]
    np.testing.assert_allclose(information[:2, :2], rows.T @ rows / 0.09)
    # The log-normal's own factor of 1 / y adds a little.
    assert information[2, 2] == pytest.approx(8 / 0.09, rel=0.2 * (law is dist.LogNormal) + 1e-9)
