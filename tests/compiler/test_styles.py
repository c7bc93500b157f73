"""The many ways in which people write Python: each gives Python's value, or says where it fails."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
import pytest
from compiled_values import is_traced, model, problem_of, run, values_of
from scipy import special, stats

import multilevel_pf as mlpf

STATES = np.linspace(-2, 2, 41)
KNOTS, HEIGHTS = np.array([-1.5, -1.0, 0.0, 0.0, 0.7, 1.5]), np.array([3, 1, 4, 1, 5, 9.0])
MATRIX, RATES = np.array([[-1.0, 0.5], [0.2, -2.0]]), {"in": 1.0, "out": 2.0}
SERIES, GENERATOR = pd.Series([1.0, 2.0]), np.random.default_rng(0)


class Spring:
    damping = 0.5

    def __init__(self, stiffness):
        self.stiffness = stiffness

    def __call__(self, x):
        return self.doubled * x

    @property
    def doubled(self):
        return 2 * self.stiffness

    @staticmethod
    def flipped(x):
        return -x

    def log_density(self, y, x, p):
        return self(x) + self.damping * self.flipped(y)


@dataclass(slots=True)
class Slotted:
    rate: float


SPRING, SLOTTED = Spring(3.0), Slotted(1.5)


def steps_to(x):
    count = 0
    while count < x:
        count += 1
    return count


def assigned_on_every_way(y, x, p):
    if x > 0:
        value = 1.0
    elif x <= 0:
        value = 2.0
    return value


def through_a_view(y, x, p):
    flat = np.zeros(4)
    square, same = np.reshape(flat, (2, 2)), np.asarray(flat, dtype=float)
    flat[0], same[3] = min(x, 0.0), min(x, -1.0)
    return square[0, 0] + flat[3]


def arrays(y, x, p):
    v = np.hstack([x, y])
    moved = np.matmul(np.diag(v), np.roll(v, 1)) + np.cumsum(v) + np.full(2, x)
    summed = (MATRIX * v).sum(axis=1) + np.einsum("ij,j->i", MATRIX, v) + v.clip(0, 1)
    return moved @ summed + np.linalg.norm(v) + np.any(v > 1) + np.mean(MATRIX * x, 0)[1]


TRACED = [
    lambda y, x, p: sum({"A": x, "B": 2.0}[name.upper()] for name in "a-b".replace("-", "")),
    SPRING.log_density,
    assigned_on_every_way,
    through_a_view,
    arrays,
    lambda y, x, p: SPRING(x) + Spring.flipped(x) * Spring.damping + SLOTTED.rate,
    lambda y, x, p: np.interp(x, KNOTS, HEIGHTS) + np.interp(x, [0, 1], (y, 2), left=7, right=x),
    lambda y, x, p: np.searchsorted(KNOTS, x) + 10 * np.searchsorted(KNOTS, x, side="right"),
    lambda y, x, p: np.polyval([1, y, 3], x) + np.heaviside(x, 0.5) + math.hypot(x, 1, 2),
    lambda y, x, p: np.cbrt(x) + np.exp2(x) + math.radians(x) + np.rad2deg(x),
    lambda y, x, p: special.expit(x) + special.gammaln(3 + x) + special.ndtr(x) + special.erf(x),
    lambda y, x, p: special.logit(0.5 + x / 5) + special.betaln(3 + x, y) + special.gamma(3 + x),
    lambda y, x, p: special.xlogy(max(x, 0), abs(x)) + special.erfc(x),
    lambda y, x, p: sum(rate * x for rate in RATES.values()) + RATES.get("no", y) + {"a": x}["a"],
    lambda y, x, p: sum(map(lambda a: a[0] * a[1], itertools.product((x, 2), (y, 3)))),  # noqa: C417
    lambda y, x, p: functools.reduce(lambda total, c: total * x + c, (1.0, 2.0, 3.0)),
    lambda y, x, p: (square := x * x) + square,
]


@pytest.mark.parametrize("function", TRACED)
def test_a_style_becomes_a_formula_with_pythons_values(function):
    expected = [function(0.3, x, None) for x in STATES.tolist()]
    np.testing.assert_allclose(values_of(function, STATES), expected, rtol=1e-12, atol=1e-13)
    assert is_traced(function)


def test_a_remainder_of_a_large_whole_number_is_exact():
    found = values_of(lambda y, x, p: (2**60 + int(10 * x)) % 7, STATES)
    assert found.tolist() == [(2**60 + int(10 * x)) % 7 for x in STATES]


@numba.njit("float64(float64[:])")
def typed_total(values):
    return values.sum()


def test_an_array_outlives_a_helper_with_a_signature():
    def function(y, x, p):
        first = np.array([x, 1.0])
        total = typed_total(first)
        second = np.array([5.0, 7.0 * x])  # would take the memory of `first`, were that freed
        return total + first[0] + typed_total(second)

    np.testing.assert_allclose(values_of(function, STATES), 9 * STATES + 6)


PLANE = {"x0": (0.0, 0.0), "log_density": lambda y, x, p: mlpf.densities.normal(y, x[0], 0.2)}


def test_a_function_left_to_numba_may_return_a_list_or_an_array():
    left = model(
        drift=lambda x, p: [-x[0] + 0.0 * steps_to(x[0]), -x[1]],
        diffusion=lambda x, p: MATRIX.T * (1 + 0 * steps_to(x[0])),
        **PLANE,
    )
    traced = model(drift=lambda x, p: (-x[0], -x[1]), diffusion=lambda x, p: MATRIX.T, **PLANE)
    assert problem_of(left).code.formulas["diffusion"].outputs[0].op == "part"
    assert run(left) == pytest.approx(run(traced), abs=1e-9)


def test_an_edit_to_a_class_an_instance_or_a_function_is_noticed():
    class Settings:
        shared = 1.0

        def __call__(self):
            return self.own + self.shared

        def method(self):
            return 1.0

    class Pair(NamedTuple):
        first: float

        @property
        def scaled(self):
            return self.first * scale[0]

    class Options(dict):
        rate = 1.0

    def helper():
        return helper.rate

    settings, slotted, mixed = Settings(), Slotted(1.0), np.array([1.0, "a"], object)
    settings.own, helper.rate, pair, scale, options = 1.0, 1.0, Pair(1.0), [1.0], Options()

    def function(y, x, p):
        own = settings() + settings.method() + slotted.rate + options.rate
        return own + helper() + mixed[0] + pair.scaled

    edits = [
        lambda: setattr(Settings, "shared", 2.0),
        lambda: setattr(settings, "shared", 3.0),
        lambda: setattr(settings, "own", 2.0),
        lambda: setattr(Settings, "method", lambda self: 2.0),
        lambda: setattr(slotted, "rate", 2.0),
        lambda: setattr(helper, "rate", 2.0),
        lambda: setattr(options, "rate", 2.0),
        lambda: mixed.put(0, 2.0),
        lambda: scale.insert(0, 2.0),
    ]
    assert values_of(function, [0.0]) == 8
    for done, edit in enumerate(edits, 1):
        edit()
        assert values_of(function, [0.0]) == 8 + done


def sometimes_assigned(x, p):
    if x > -0.5:
        pull = -x
    return pull


def assigned_in_a_loop(x, p):
    for _ in range(int(x)):
        pull = -x
    return pull


def with_a_factorial(x, p):
    product = 1
    for k in range(1, 5 if x > -0.5 else 30):
        product *= k
    return 1 / product - x


def with_a_sum(x, p):
    total = 2**62
    for _ in range(int(x < -0.5)):
        total = total + total
    return total / 1e19 - x


def with_an_import(x, p):
    import math

    return -math.sin(x)


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (sometimes_assigned, "UnboundLocalError.*: return pull"),
        (assigned_in_a_loop, "'pull'.*: return pull"),
        (with_a_factorial, "in Python it gives .* 64 bits.*def with_a_factorial"),
        (with_a_sum, "in Python it gives .* 64 bits.*def with_a_sum"),
        (SPRING.log_density, "missing a required argument"),
        (with_an_import, "an import must be outside the function"),
        (lambda x, p: -sum(SERIES) * x, "SERIES cannot be used(?s:.*)a Series, which is not"),
        (lambda x, p: GENERATOR.normal() - x, "a random Generator .* put noise in diffusion"),
        (lambda x, p: stats.norm.pdf(x), "stats.* is not available(?s:.*)mlpf.densities"),
        (lambda x, p: p["rate"] * x, r"write p.rate for p\['rate'\]"),
        (lambda x, p: HEIGHTS[x], r"not a whole number \(int"),
        (lambda x, p: np.max(x, 0), "second argument is an axis"),
        (lambda x, p: math.atan2(x), "TypeError"),
        (lambda x, p: RATES["in"] * steps_to(x), "RATES cannot(?s:.*)because of a loop"),
    ],
)
def test_what_cannot_run_names_the_function_and_the_line(drift, message):
    with pytest.raises(mlpf.ModelError, match=message) as caught:
        run(model(drift=drift))
    caught.match(r"drift.* line \d+ of test_styles.py")


def test_arithmetic_on_a_whole_state_says_how_to_write_it():
    with pytest.raises(mlpf.ModelError, match=r"drift: .*whole tuple; use np.array\(x\), at line"):
        run(model(drift=lambda x, p: -0.5 * x, diffusion=lambda x, p: (1, 1), **PLANE))
