"""Compiled code follows every edit, and no edit reaches code that was compiled before it."""

import os
import subprocess
import sys
import types

import numba
import numpy as np
import pytest
from compiled_values import model, problem_of, run, values_of

import multilevel_pf as mlpf
from multilevel_pf._compiler.identity.snapshot import Snapshot


def by_closure(c):
    return lambda y, x, p: c[0] + c[int(x)]


def by_default(c):
    return lambda y, x, p, c=c: c[0] + c[int(x)]


def by_helper(c):
    def helper(k, *, table=c):
        return table[k]

    return lambda y, x, p: helper(0) + helper(int(x))


def within(wrap):
    def make(c):
        box = wrap(c)
        return lambda y, x, p: box[0][0] + box[0][int(x)]

    return make


def by_attribute(c):
    box = types.ModuleType("box")
    box.table = c
    return lambda y, x, p: box.table[0] + box.table[int(x)]


def left_to_numba(c):
    def function(y, x, p):
        k = 0
        while k < x:
            k += 1
        return c[0] + c[k]

    return function


HOLDERS = [by_closure, by_default, by_helper, by_attribute, left_to_numba]
HOLDERS += [within(wrap) for wrap in (lambda c: (c,), lambda c: [c], lambda c: {0: c})]


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("size", [6, 300_000])
def test_an_array_edited_in_place(holder, size):
    def strided():
        return np.ones((size, 2))[:, 0]

    array = strided()
    function = holder(array)
    early = problem_of(model(log_density=function))  # its loops are not compiled yet
    array[:2] = 3.0
    assert early.log_densities(np.zeros(1), np.ones((1, 1)), 0.0) == 2
    assert values_of(function, [1.0]) == 6
    assert values_of(holder(strided()), [1.0]) == 2


def test_a_rebound_global_cell_list_or_attribute_is_noticed():
    scope = {"A": 1.0, "L": [1.0], "O": types.SimpleNamespace(c=1.0)}
    exec("def g(): return 1.0\ndef make(c): return lambda y, x, p: A + L[0] + O.c + g() + c", scope)
    function = scope["make"](1.0)
    edits = [
        "A = 2.0",
        "L[0] = 2.0",
        "O.c = 2.0",
        "def g(): return 2.0",
        "f.__closure__[0].cell_contents = 2.0",
    ]
    scope["f"] = function
    for done, edit in enumerate(edits):
        assert values_of(function, [0.0]) == 5 + done
        exec(edit, scope)
    assert values_of(function, [0.0]) == 10


def test_the_digest_follows_all_that_a_function_reads():
    def built(source):
        scope = {"np": np, "math": __import__("math")}
        exec(source, scope)
        return Snapshot((scope["f"],)).digest

    source = """
A, ROW = 1.0, np.array([1.0, 2.0])
def g(x, k=2, *, j=5): return math.sin(x) * k * j
def make(c): return lambda x, p: g(x) + A + ROW[0] + c + p.a + 7
f = make(3.0)
"""
    edits = [("A, ROW = 1.0", "A, ROW = 1.5"), ("2.0]", "2.5]"), ("sin", "cos"), ("k=2", "k=3")]
    edits += [("3.0", "4.0"), ("p.a ", "p.b "), ("+ 7", "+ 8"), ("+ c", "- c"), ("j=5", "j=6")]
    assert built(source) == built("\n\n" + source)
    assert len({built(source), *(built(source.replace(*edit)) for edit in edits)}) == len(edits) + 1


def test_new_values_and_equal_functions_reuse_the_code():
    pull = numba.vectorize(lambda x: -x)

    def made():
        return model(drift=lambda x, p: p.a * pull(x), params={"a": 1.0})

    code = problem_of(made()).code
    assert problem_of(made()).code is problem_of(made().with_params(a=2, x0=1)).code is code


def in_another_process(code, **settings):
    command = [sys.executable, "-c", f"import numpy as np, multilevel_pf as mlpf\n{code}"]
    return subprocess.run(command, env=os.environ | settings, text=True, capture_output=True)


def test_a_run_replays_when_compiled_for_another_cpu():
    """The generic target has the narrowest vectors and, on x86, no fused multiply-add."""
    code = """
y = np.arange(60) % 7 / 5
for model, coupling in ((mlpf.models.nlm(), "maximal"), (mlpf.models.langevin(), "sorted")):
    run = mlpf.multilevel_filter(model, y, particles=[2000, 700, 90], seed=1, coupling=coupling)
    print(run.log_likelihood, run.means[-1])
"""
    here, there = (
        np.array(in_another_process(code, **settings).stdout.split(), dtype=float)
        for settings in ({}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""})
    )
    assert here.shape == (4,)
    np.testing.assert_allclose(there, here, rtol=0, atol=1e-8)


def test_disabling_numba_gets_a_clear_message():
    code = "mlpf.particle_filter(mlpf.models.ou(), [0.0], level=0, particles=1)"
    message = in_another_process(code, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
    assert "NUMBA_DISABLE_JIT is set" in message


def test_a_seeded_run_does_not_depend_on_what_was_compiled_before():
    before = run(mlpf.models.nlm())
    run(mlpf.models.nlm(), guided=True, quasi_random=True)
    assert run(mlpf.models.nlm()) == before
