import math
import random

import numba
import numpy as np
import pytest
from compiled_values import model, run
from scipy import special

import multilevel_pf as mlpf

TABLE = np.zeros(30)


def uses_scipy(x, p):
    value = x + 1
    return special.j0(value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": uses_scipy}, r"drift: .*line \d+ of test_errors.py: return special.j0"),
        ({"drift": lambda x, p: 2 * uses_scipy(x, p)}, r"drift: .*: return special.j0"),
        ({"diffusion": lambda x, p: p.sigm, "params": {"sigma": 1}}, r"parameter 'sigm' .*sigma"),
        ({"drift": lambda x, p: undefined}, "drift: .*undefined.* line"),  # noqa: F821
        ({"drift": lambda x, p: math.sqr(x)}, "drift: .*math.*sqr.* line"),
        ({"drift": lambda x, p: x[0]}, "drift: a number cannot be indexed"),
        ({"drift": lambda x, p: TABLE[30]}, "drift: index 30 is out of bounds.* line"),
        ({"drift": lambda x, p: (x[2], 0), "x0": (0, 0)}, "drift: tuple index out of range"),
        ({"drift": lambda x, p: (x.c, 0), "x0": (0, 0), "states": ["a", "b"]}, "'c' .* a, b"),
        ({"drift": lambda x: x}, r"drift must take the arguments \(x, p\)"),
        ({"drift": lambda x, p: (x, x)}, "drift must return one number"),
        ({"constrain": lambda x, p: (x, x)}, "constrain must return one number"),
        ({"log_density": lambda y, x, p: np.ones(2)}, "must return one number.* an array"),
        ({"log_density": lambda y, x, p: None}, "returns None"),
        ({"drift": lambda x, p: x if x > 0 else None}, "returns None"),
        ({"phi": np.exp}, "phi must be written with def or lambda"),
        ({"x0": lambda rng, size, p: 1 / 0}, "x0.* failed: division by zero"),
    ],
)
def test_a_function_that_cannot_compile_gets_a_short_message(changes, message):
    with pytest.raises(mlpf.ModelError, match=message) as caught:
        run(model(**changes), [0.0])
    assert len(str(caught.value)) < 400


@numba.njit
def decorated(k):
    return TABLE[k]


@numba.njit("float64(int64)")
def with_signature(k):
    return TABLE[k]


def in_a_loop(t):
    k = 0
    while k < t:
        k += 1
    return TABLE[k]


@pytest.mark.parametrize(
    ("read", "line"),
    [
        (lambda t: TABLE[int(t)], r"TABLE\[int\(t\)\]"),
        (lambda t: TABLE[-int(t) * 10**9], r"10\*\*9"),
        (lambda t: (0.0, 1.0)[int(t)], r"\(0.0, 1.0\)"),
        (lambda t: decorated(int(t)), r"return TABLE\[k\]"),
        (lambda t: with_signature(int(t)), r"return TABLE\[k\]"),
        (in_a_loop, r"return TABLE\[k\]"),
    ],
)
def test_an_index_out_of_range_names_the_function_and_the_line(read, line):
    with pytest.raises(mlpf.ModelError, match=f"drift raised .*IndexError.* line .*{line}"):
        run(model(drift=lambda x, p: max(0.0, read(p.t)) - x))


def test_an_index_that_a_branch_guards_is_no_fault():
    guarded = model(drift=lambda x, p: (TABLE[int(p.t)] if p.t < 30 else 0.0) - x)
    assert run(guarded) == run(model())


@pytest.mark.parametrize(
    "drift", [lambda x, p: np.random.normal() - x, lambda x, p: random.gauss(0.0, 1.0) - x]
)
def test_random_draws_in_a_compiled_function_are_doubted(drift):
    with pytest.warns(mlpf.DoubtWarning, match="the seed does not fix") as caught:
        run(model(drift=drift))
    assert len(caught) == 1
