"""A compiled function means what its Python means."""

import math
import types
from collections import namedtuple
from functools import partial
from math import exp as renamed_exp

import numba
import numpy as np
import pytest
from compiled_values import is_traced, model, run, values_of
from hypothesis import given, settings
from hypothesis import strategies as st

import multilevel_pf as mlpf

STATES = np.linspace(-2, 2, 41)
LIST, NESTED = [0.5, 2.0], [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]]
MATRIX, LONG = np.arange(12.0).reshape(3, 4), np.arange(300.0) ** 0.5
WHOLE = np.array([2, 0, 1, 1, 2])
DIGITS, PEOPLE = 1, 10**7
SETTINGS, NAMED = {"rate": 0.25}, types.SimpleNamespace(rate=0.75)
Pair = namedtuple("Pair", "low high")


def helper(x, power=2, *, scale=3.0):
    total = 0
    for coefficient in LIST:
        total += coefficient * x**power
    return scale * total


@numba.njit("float64(float64)")
def cube(n):
    return n * n * n


@numba.njit("int64(float64)")
def truncated(x):
    return 3 * x


@numba.njit
def inverse_power(n):
    return 10**-n


pull = numba.vectorize(lambda x: -x if x > 0 else 2 * x)


def library(y, x, p):
    value = renamed_exp(x) + np.exp(-x) + math.exp(1) + np.log1p(abs(x)) + math.log(3 + x, 2)
    value += np.log(4) + math.sin(x) + np.tanh(y) + max(x, 0) + np.pi + math.lgamma(3 + x)
    value += np.where(x > 0, 1, 2) + math.erf(x) + math.atan2(x, y) + np.logaddexp(x, y)
    value += x % 0.3 + x // -0.7 + round(x * 3) + np.sign(x) + (x > 0) + min(x, y, 0.1)
    return value if x > -1 else -np.inf


def branches(y, x, p):
    total = 0.0
    for k in range(6):
        if x > k / 3:
            continue
        if x < -k / 3 and not k % 2:
            break
        total += k if -1 < x < 1 or k in (1, 4) else -k
    return total


def local_arrays(y, x, p):
    v, items = np.zeros(3), [1.0, 2.0]
    alias = v
    if x > 0:
        v[1], items[0] = x, y
    v += np.array([1, x, 2])
    items.append(x)
    return (alias @ MATRIX)[2] + np.exp(v).sum() + sum(a * b for a, b in zip(items, v, strict=True))


def late_binding(y, x, p):
    shift = 1.0

    def shifted(z):
        return z + shift

    first = shifted(x)
    shift = x
    return first * shifted(x)


def newton(y, x, p):
    root = 2.0 + x * x
    while abs(root * root - 2.0 - x * x) > 1e-12:
        root = (root + (2.0 + x * x) / root) / 2
    return root + 5 * 10**-DIGITS + PEOPLE**3 / 1e21 + np.clip(x, None, 0.5) + helper(x)


def whole_power_as_index(y, x, p):
    k = 0
    while 2**k < 3 + x:
        k += 1
    return LONG[2**k] + NESTED[1][0] + cube(PEOPLE) / 1e21


TRACED = [
    library,
    branches,
    local_arrays,
    late_binding,
    lambda y, x, p: helper(x) + helper(x, scale=y, power=3),
    lambda y, x, p: 5 * 10**-DIGITS + PEOPLE**3 / 2e21 + PEOPLE * PEOPLE * PEOPLE / 1e21,
    lambda y, x, p: 10 ** int(x) + 2 ** -math.floor(x) + int(1e7 * x) ** 3 / 1e21,
    lambda y, x, p: cube(PEOPLE) / 1e21 + pull(x) + x * len(LIST),
    lambda y, x, p: np.clip(x, 0, None) + np.clip(x, a_min=None, a_max=y) + np.clip(x, -0.5, 0.5),
    lambda y, x, p: NESTED[int(x)][1] + MATRIX[int(x), WHOLE[int(x)]] + LONG[int(70 * x)],
    lambda y, x, p: MATRIX[int(x)][2] + (x, y, 1.0)[int(x)] + (3, 4)[x > 0] + MATRIX[1, int(x)],
    lambda y, x, p: (x > 0) + (x > -1) - (y > x),
    lambda y, x, p: SETTINGS["rate"] * x + NAMED.rate + Pair(x, y).high,
]


@pytest.mark.parametrize("function", TRACED)
def test_a_traced_function_gives_pythons_values(function):
    expected = [function(0.3, x, None) for x in STATES.tolist()]
    np.testing.assert_allclose(values_of(function, STATES), expected, rtol=1e-13, atol=1e-13)
    assert is_traced(function)


@pytest.mark.parametrize("function", [newton, whole_power_as_index, lambda y, x, p: truncated(x)])
def test_so_does_one_that_is_left_to_numba(function):
    expected = [function(0.3, x, None) for x in STATES.tolist()]
    np.testing.assert_allclose(values_of(function, STATES), expected, rtol=1e-13)
    assert not is_traced(function)


def test_a_decorated_helper_without_a_signature_means_its_python():
    assert values_of(lambda y, x, p: inverse_power(DIGITS), [0.0]) == 0.1


def test_a_partial_is_a_models_function_too():
    def drift(x, p, rate):
        return -rate * x

    assert run(model(drift=partial(drift, rate=1.0))) == run(model())


def test_parameters_unpack_whatever_else_is_on_p():
    def drift(x, p):
        rate, levels = p
        return levels[1] - rate * x + 0 * p.t + 0 * p.dose

    unpacked = model(drift=drift, params={"rate": 1.0, "levels": (5.0, 0.0)})
    data = mlpf.Data([0.1, 0.2], covariates={"dose": 1.0})
    assert run(unpacked, data) == run(model(), data)


def test_the_net_refuses_what_compiles_to_other_values():
    def overflowing(y, x, p):
        total, k = 2**62, 0
        while k < 2 + x:
            total, k = total + total, k + 1
        return x + total / 1e19

    with pytest.raises(mlpf.ModelError, match=r"compiled, log_density gives .* in Python .* line"):
        values_of(overflowing, [0.0])


def _expressions():
    leaves = st.sampled_from(
        [
            "x",
            "y",
            "p.a",
            "p.b[1]",
            "2",
            "-3",
            "0.5",
            "10**-2",
            "BIG**3 / 1e21",
            "ROW[1]",
            "GRID[1][0]",
        ]
    )
    forms = [
        *(f"({{}} {op} {{}})" for op in ("+", "-", "*")),
        "({} / (2 + abs({})))",
        "({} if {} > 0.13 else x)",
        "(1 if {} < 0.31 < {} else -2)",
        "(1.0 * ({} > 0.17 or {} < -0.41))",
        "max({}, {})",
        "np.minimum({}, {})",
        "math.sin({} + {})",
        "np.tanh({} * {})",
        "(abs({}) + 1.1) ** math.cos({})",
        "({} + {} + 0.0) ** 3",
        "ROW[int(3.3 * math.tanh({} - {}))]",
        "bend({}, {})",
        "sum([v * {} for v in (1, {})])",
    ]

    def extend(inner):
        return st.builds(lambda form, a, b: form.format(a, b), st.sampled_from(forms), inner, inner)

    return st.recursive(leaves, extend, max_leaves=8)


@settings(max_examples=120)
@given(_expressions(), _expressions(), _expressions())
def test_generated_models_compile_to_pythons_values(first, test, second):
    scope = {"math": math, "np": np, "BIG": 10**7, "GRID": NESTED, "ROW": np.arange(8.0)[::-2]}
    source = f"""
def bend(a, b, *, gain=0.5):
    for k in range(3):
        if a > b + 0.01 * k + 0.003:
            return gain * a
        a = a + k
    return b

def function(y, x, p):
    value = {first}
    if {test} > 0.0123:
        value = value - {second}
    return value + 0.0
"""
    exec(source, scope)
    params, states = {"a": 0.7, "b": (1.0, -1.3)}, np.linspace(-1.9, 2.1, 13) + 0.0071
    expected = [scope["function"](0.3, x, model(params=params)._p) for x in states.tolist()]
    got = values_of(scope["function"], states, params=params)
    np.testing.assert_allclose(got, expected, rtol=1e-9, atol=1e-9)
