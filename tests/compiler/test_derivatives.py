"""The compiler's derivatives against differences, and its proofs against what they claim."""

import math

import numpy as np
import pytest
from compiled_values import model, problem_of
from hypothesis import given
from hypothesis import strategies as st

import multilevel_pf as mlpf
from multilevel_pf._compiler.machine.rows import RowFunction
from multilevel_pf._compiler.symbolic.derivatives import jacobian
from multilevel_pf._compiler.symbolic.structure import states

FUNCTIONS = {
    "ratio": lambda x: x * x / (1 + x),
    "powers": lambda x: x**3 + x**0.3 + 2**x + x**x + math.sqrt(x),
    "logs": lambda x: math.log(x) * math.exp(-x) + math.log1p(x) + math.expm1(x) + math.log10(x),
    "waves": lambda x: math.sin(x) * math.cos(2 * x) + math.tan(x / 3) + math.atan(x),
    "hyperbolic": lambda x: math.tanh(x) + math.sinh(x) / math.cosh(2 * x) + math.asinh(x),
    "special": lambda x: math.erf(x) + math.erfc(x / 2) + math.lgamma(x + 1) + math.hypot(x, 2),
    "branches": lambda x: max(x, 5.0) + abs(-x) * min(x, 9.0) + (x * x if x > 0 else 0.0),
    "a density": lambda x: mlpf.densities.negative_binomial(3.0, 2 * x, 1 + x),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_derivative_is_the_limit_of_differences(name):
    function = FUNCTIONS[name]
    outputs = problem_of(model(drift=lambda x, p: function(x))).code.formulas["drift"].outputs
    slope = RowFunction([jacobian(outputs, states([0]))[0][0]])

    @given(st.floats(0.1, 3))
    def check(x):
        expected = (function(x + 1e-5) - function(x - 1e-5)) / 2e-5
        assert slope(1, {"states": np.array([x])}) == pytest.approx(expected, rel=1e-5, abs=1e-6)

    check()


@pytest.mark.parametrize(
    ("drift", "is_linear"),
    [
        (lambda x, p: math.exp(p.a) * (1 - x) / 3, True),
        (lambda x, p: -x if p.t > 2 else math.sin(p.t) * x, True),
        (lambda x, p: -x if x < 1e9 else 0.0, False),
        (lambda x, p: -x + 1e-30 * x * x, False),
        (lambda x, p: -x / (1 + p.a * x), False),
    ],
)
def test_linearity_is_proved_and_never_probed(drift, is_linear):
    structure = problem_of(model(drift=drift, params={"a": 0.0})).structure()
    assert structure.is_gaussian == is_linear
