import math

import numpy as np
import pytest
from compiled_values import model, problem_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import multilevel_pf as mlpf
from multilevel_pf._compiler.symbolic.graph import PER_PARTICLE, in_order

EDGES = [0.0, -0.0, 1, -1, 2, 5e-324, 709.78, 709.79, -745.1, -745.2, 1e10, -2.5, 1e305]
# Ours, the reference, and the absolute error that is allowed besides four units in the last place.
FUNCTIONS = {
    "exp": (lambda y, x, p: math.exp(x), np.exp, 0),
    "log": (lambda y, x, p: math.log(x), np.log, 0),
    "log1p": (lambda y, x, p: math.log1p(x), np.log1p, 0),
    "expm1": (lambda y, x, p: math.expm1(x), np.expm1, 0),
    "sin": (lambda y, x, p: math.sin(x), np.sin, 0),
    "cos": (lambda y, x, p: math.cos(x), np.cos, 0),
    "tanh": (lambda y, x, p: math.tanh(x), np.tanh, 0),
    "lgamma": (
        lambda y, x, p: math.lgamma(x),
        np.vectorize(
            lambda x: special.gammaln(x) if abs(x) > 1e-300 or x == 0 else -math.log(abs(x))
        ),
        2e-14,
    ),
}


def assert_like_reference(name, x):
    function, reference, slack = FUNCTIONS[name]
    ours = problem_of(model(log_density=function)).log_densities(np.zeros(1), x[None], 0.0)
    with np.errstate(all="ignore"):
        theirs = reference(x)
        is_close = np.abs(ours - theirs) <= 6 * np.abs(np.spacing(theirs)) + slack
    is_right = is_close | (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    assert is_right.all(), (x[~is_right], ours[~is_right], theirs[~is_right])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_accuracy_over_the_range(name):
    for scale in (1e-310, 1e-17, 1e-3, 1, 30, 800, 1e8, 1e300):
        low = 0 if name == "lgamma" else -1
        assert_like_reference(name, np.random.default_rng(0).uniform(low, 1, 20_000) * scale)
    assert_like_reference(name, np.array(EDGES))


@given(
    st.sampled_from(["exp", "log", "log1p", "sin", "tanh"]),
    st.floats(allow_nan=False, allow_infinity=False),
)
def test_any_float(name, x):
    assert_like_reference(name, np.array([x]))


@pytest.mark.parametrize("exponent", [0.0, 1.0, 2.0, 3.0, -1.0, 0.37, -2.5, 40.0])
def test_real_powers(exponent):
    x = np.append(np.random.default_rng(0).normal(size=999) * 10, [0.0, 1.0, -1.0, 1e-200])
    ours = problem_of(model(log_density=lambda y, x, p: x**y)).log_densities([exponent], x[None], 0)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(ours, x**exponent, rtol=1e-13)


@pytest.mark.parametrize("exponent", [1.0, 0.0, 0.97, 2.0])
def test_a_parameter_as_the_power(exponent):
    x = np.linspace(0.1, 9, 70)
    powered = model(log_density=lambda y, x, p: x**p.a + (2 * x) ** p.a, params={"a": exponent})
    ours = problem_of(powered).log_densities([0.0], x[None], 0)
    np.testing.assert_allclose(ours, x**exponent + (2 * x) ** exponent, rtol=1e-13)


def test_these_are_all_vectors_and_what_depends_only_on_p_is_hoisted():
    def drift(x, p):
        return math.erf(p.t) * (x**p.a + math.sin(x) + math.cos(x) + math.tanh(x) + math.lgamma(x))

    outputs = problem_of(model(drift=drift, params={"a": 0.9})).code.formulas["drift"].outputs
    calls = [x for x in in_order(outputs) if x.op in ("c_function", "numba")]
    assert [(x.detail, x.tier < PER_PARTICLE) for x in calls] == [("erf", True)]


@pytest.mark.parametrize("x0", [3.0, 1e-25, 1e25])
def test_dividing_by_a_root_is_right_at_any_scale(x0):
    parts = {"diffusion": lambda x, p: 0, "log_density": lambda y, x, p: 0, "x0": x0}
    growth = model(drift=lambda x, p: x * x / math.sqrt(x * x), **parts)
    pair = mlpf.coupled_filter(growth, [0], level=1, particles=3)
    assert (pair.fine.means[0], pair.coarse.means[0]) == pytest.approx(
        (2.25 * x0, 2 * x0), 1e-15, 0
    )
