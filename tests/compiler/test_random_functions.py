"""Small functions drawn from the allowed syntax give, compiled, what they give in Python."""

import math
import os
import random

import numpy as np
import pytest
from compiled_values import is_traced, values_of

import multilevel_pf as mlpf

STATES = [-41.3, -7.9, -2.2, -0.6, 0.3, 1.7, 4.4, 9.1, 63.7]
COUNT = int(os.environ.get("MLPF_RANDOM_FUNCTIONS", 120))
# {e} is a number, {c} a condition, {v} a variable, {i} an index of 0 or 1, and {s} a statement.
NUMBERS = [
    *("({e} + {e})", "({e} - {e})", "({e} * {e})", "({e} / (1.5 + abs({e})))", "(-{e})"),
    *("math.tanh({e})", "math.sin({e})", "math.log1p(abs({e}))", "max({e}, {e})", "min({e}, {e})"),
    *("({e} if {c} else {e})", "({c} + 0.5)", "({c} and {e} or {e})", "({e}, {e})[{i}]"),
    *("row[{i}]", "float(grid[{i}, {i}])", "float(grid[{i}][{i}])", "float(np.sum(grid[{i}]))"),
    *("sum([{v} * {e} for {v} in row])", "sum({v} + {e} for {v} in (1.0, {e}))"),
    *("sum({v} for {v} in ({e}, {e}) if {c})", "max(({v} for {v} in row if {c}), default={e})"),
    *("math.prod(k + {v} for k, {v} in enumerate(row))", "math.fsum([*map(abs, row), {e}])"),
    *("[*({v} * 2 for {v} in row), {e}][{i}]", "(lambda {v}: {v} + {e})({e})"),
    *("sum(u * w for u, w in zip(row, reversed(row)))", "math.dist(row, ({e}, {e}))"),
    *("math.log(math.comb(int(abs(x)) + 3, {i} + 1))", "math.modf(x)[{i}]"),
]
CONDITIONS = [
    *("(x > 4)", "(x < -2)", "({e} > 0.123)", "(not {c})", "({c} and {c})", "({c} or {c})"),
    *("(-1.1 < {e} < 3.3)", "any({v} > 1.23 for {v} in row)"),
]
STATEMENTS = [
    *("{v} = {e}", "{v} += {e}", "a, b = b, {e}", "row[0] = {e}", "grid[1, 0] = {e}"),
    *("if {c}:\n    {s}", "if {c}:\n    {s}\nelse:\n    {s}", "if {c}:\n    return {e}"),
    *("for {v} in (0.5, {e}):\n    {s}", "for k, {v} in enumerate(row):\n    row[k] = {e}"),
    "for k in range(3):\n    if {c}:\n        break\n    {v} += {e}",
    "match {c}:\n    case True:\n        {v} = {e}",
    "view = grid[{i}]\n{s}\na += float(view[0])",
    "later = (a * k for k in row)\n{s}\nb += sum(later)",
    "for k in ({v} + w for w in row):\n    {s}",
]


def drawn(rng, kind, depth):
    if kind == "v" or (kind == "e" and depth <= 0):
        return rng.choice(["a", "b"] + ["x", "x", "y", "0.7"] * (kind == "e"))
    if kind == "i":
        return rng.choice(["0", "1", "int(x > 4)", "int(x < 1)"])
    choices = {"e": NUMBERS, "c": CONDITIONS, "s": STATEMENTS}[kind]
    first, *parts = rng.choice(choices if depth > 0 else choices[:2]).split("{")
    for part in parts:
        indent = "\n" + " " * (len(last := first.rpartition("\n")[2]) - len(last.lstrip()))
        first += drawn(rng, part[0], depth - 1).replace("\n", indent) + part[2:]
    return first


def function_of(seed):
    rng = random.Random(seed)
    lines = ["a, b, row, grid = x, 0.25, [x, 2.0], np.ones((2, 2))"]
    lines += [drawn(rng, "s", 3) for _ in range(3)] + [f"return a + b + {drawn(rng, 'e', 2)}"]
    source = "def function(y, x, p):\n    " + "\n".join(lines).replace("\n", "\n    ")
    exec(source, scope := {"math": math, "np": np})
    return scope["function"], source


@pytest.mark.parametrize("batch", range(4))
def test_a_function_is_right_or_refused(batch, monkeypatch):
    """Numba takes seconds for each function that is left to it, so those count as refused."""
    from multilevel_pf._compiler.reading import fallback

    def refuse(*_):
        raise fallback.Refused("left to Numba", "")

    if "MLPF_RANDOM_FUNCTIONS" not in os.environ:
        monkeypatch.setattr(fallback, "compile_with_numba", refuse)
    seeds, compiled = range(batch, COUNT, 4), 0
    for function, source in map(function_of, seeds):
        try:
            wanted = [function(0.3, x, None) for x in STATES]
        except (OverflowError, ValueError, UnboundLocalError):
            continue
        try:
            found = values_of(function, STATES)
        except mlpf.ModelError as error:
            message = str(error)
        else:
            np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-9, err_msg=source)
            compiled, message = compiled + 1, "cannot compile"
        assert message.startswith("cannot compile"), source
    assert compiled > len(seeds) / 2


def comprehension_after_a_branch(y, x, p):
    extra = 0.0
    if x > 4:
        extra = sum([v * 2 for v in (y, x)])
    return extra - x * sum([v for v in (y, 1.0)])  # noqa: C416


def matching(y, x, p):
    match x > 4:
        case True:
            return -1.0
    return -2.0 if (x < 0) is not False else -3.0


def late_generator(y, x, p):
    scale = 1.0
    terms = (scale * v for v in (1.0, 2.0))
    if x > 4:
        scale = 2.0
    return -sum(terms)


def row_that_sees_a_later_store(y, x, p):
    table = np.zeros((2, 2))
    row = table[int(x > 4)]
    table[1, 0] = -3.0
    return row[0]


@pytest.mark.parametrize(
    "function",
    [
        comprehension_after_a_branch,
        matching,
        late_generator,
        row_that_sees_a_later_store,
        lambda y, x, p: sum(v for v in (x, y, math.nan) if v > 1),
        lambda y, x, p: sum(filter(lambda v: v > 1, (x, y))),
        lambda y, x, p: math.log(math.factorial(int(abs(9 * x)))),
        lambda y, x, p: math.comb(int(abs(x)), 3) + math.perm(int(abs(x)), 2),
        lambda y, x, p: math.remainder(x, 1.5) + math.isclose(x, 1.7) + math.fsum((1e99, x, -1e99)),
        lambda y, x, p: np.interp(x, [-3, 0, 1, 2, 5], [-math.inf, -1, 0, -math.inf, -math.inf]),
    ],
)
def test_what_once_differed(function):
    wanted = [function(0.3, x, None) for x in STATES]
    np.testing.assert_allclose(values_of(function, STATES), wanted, rtol=1e-12)
    assert is_traced(function) == (function is not row_that_sees_a_later_store)


def used_twice(y, x, p):
    terms = (v for v in (x, y))
    return sum(terms) + (sum(terms) if x > 4 else 0.0)


@pytest.mark.parametrize(
    ("function", "cause"),
    [(used_twice, "used twice"), (lambda y, x, p: 1.0 * ((np.exp(x) > 99) is True), "write ==")],
)
def test_what_cannot_be_matched_is_refused(function, cause):
    with pytest.raises(mlpf.ModelError, match=cause):
        values_of(function, STATES)
