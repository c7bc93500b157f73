import math
import os
import subprocess
import sys
from dataclasses import replace
from math import exp as renamed_exp

import numpy as np
import pytest
from scipy import special, stats

import multilevel_pf as mlpf
from multilevel_pf._compiler.compiled import compiled, log_density_of
from multilevel_pf._compiler.translate import fingerprint

BASE = mlpf.Diffusion(
    drift=lambda x, p: -x,
    diffusion=lambda x, p: p.sigma,
    log_density=lambda y, x, p: -((y - x) ** 2),
    x0=0.0,
    params={"sigma": 1.0},
)
TABLE = [0.5, 2.0]


def helper(x, power=2):
    total = 0
    for coefficient in TABLE:
        total += coefficient * x**power
    return total


def test_plain_python_compiles_to_the_same_values():
    shift = 0.25

    def log_density(y, x, p):
        value = helper(x) + renamed_exp(x) + np.exp(-x) + math.exp(1) + np.log1p(abs(x)) + shift
        value += math.log(3 + x, 2) + np.log(4) + math.sin(x) + np.tanh(y) + max(x, 0) + np.pi
        value += np.clip(x, -0.5, 0.5) + np.where(x > 0, 1, p.sigma) + math.lgamma(3 + x)
        return value if x > -1 else -np.inf

    model, states = replace(BASE, log_density=log_density), np.linspace(-2, 2, 41)
    expected = [log_density(0.3, x, model._p) for x in states]
    np.testing.assert_allclose(log_density_of(model)(0.3, states), expected, rtol=1e-14)


def test_the_shipped_densities_match_scipy_compiled_and_not():
    def log_density(y, x, p):
        if y[0] == 0:
            return mlpf.densities.normal(y[1], 1.0, x)
        if y[0] == 1:
            return mlpf.densities.laplace(y[1], 1.0, x)
        if y[0] == 2:
            return mlpf.densities.student_t(y[1], 1.0, x, 4.5)
        return mlpf.densities.poisson(y[1], x)

    model, x = replace(BASE, log_density=log_density), np.array([-1, 0, 0.01, 1, 30])
    with np.errstate(all="ignore"):
        laws = [stats.norm(1, np.sqrt(x)), stats.laplace(1, x), stats.t(4.5, 1, x)]
        for kind, law in enumerate([law.logpdf for law in laws] + [stats.poisson(x).logpmf]):
            for y in (0.0, 3.0, 2.5, -1.0):
                np.testing.assert_allclose(log_density_of(model, 2)((kind, y), x), law(y))
                np.testing.assert_allclose([log_density((kind, y), each, 0) for each in x], law(y))


@pytest.mark.parametrize("x0", [3.0, 1e-25, 1e25])
def test_dividing_by_a_root_is_right_at_any_scale(x0):
    model = replace(
        BASE, drift=lambda x, p: x * x / math.sqrt(x * x), log_density=lambda y, x, p: 0
    )
    pair = mlpf.coupled_filter(model.with_params(sigma=0, x0=x0), [0], level=1, particles=3)
    assert (pair.fine.means[0], pair.coarse.means[0]) == pytest.approx(
        (2.25 * x0, 2 * x0), 1e-15, 0
    )


def test_new_parameter_values_reuse_the_code():
    assert compiled(BASE, 1, True) is compiled(BASE.with_params(sigma=2, x0=1), 1, True)


def test_the_fingerprint_follows_all_that_a_function_reads():
    def built(source):
        scope = {"np": np, "math": math}
        exec(source, scope)
        return fingerprint(scope["f"])

    source = """
A, ROW = 1.0, np.array([1.0, 2.0])
def g(x, k=2): return math.sin(x) * k
def make(c): return lambda x, p: g(x) + A + ROW[0] + c + p.a + 7
f = make(3.0)
"""
    edits = [("A, ROW = 1.0", "A, ROW = 1.5"), ("2.0]", "2.5]"), ("sin", "cos"), ("k=2", "k=3")]
    edits += [("3.0", "4.0"), ("p.a ", "p.b "), ("+ 7", "+ 8"), ("+ c", "- c")]
    assert built(source) == built("\n\n" + source)
    assert len({built(source), *(built(source.replace(*edit)) for edit in edits)}) == len(edits) + 1


def uses_scipy(x, p):
    value = x + 1
    return special.j0(value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": uses_scipy}, r"drift: .*line \d+ of test_compiled.py: return special.j0"),
        ({"drift": lambda x, p: 2 * uses_scipy(x, p)}, r"drift: .*: return special.j0"),
        ({"diffusion": lambda x, p: p.sigm}, r"diffusion: there is no parameter 'sigm' .*sigma"),
        ({"drift": lambda x, p: undefined}, "drift: .*undefined"),  # noqa: F821
        ({"drift": lambda x: x}, r"drift must take the arguments \(x, p\)"),
        ({"drift": lambda x, p: (x, x)}, "drift must return one number"),
        ({"log_density": lambda y, x, p: np.ones(2)}, "must return one number.* an array"),
        ({"log_density": lambda y, x, p: None}, "returns None"),
        ({"phi": np.exp}, "phi must be written with def or lambda"),
        ({"x0": lambda rng, size, p: 1 / 0}, "x0.* failed: division by zero"),
    ],
)
def test_a_function_that_cannot_compile_gets_a_short_message(changes, message):
    with pytest.raises(mlpf.ModelError, match=message) as caught:
        mlpf.particle_filter(replace(BASE, **changes), [0.0], level=0, particles=4)
    assert len(str(caught.value)) < 400


REPLAY = """
import numpy as np, multilevel_pf as mlpf
y = np.arange(60) % 7 / 5
for model, coupling in ((mlpf.models.nlm(), "maximal"), (mlpf.models.langevin(), "sorted")):
    run = mlpf.multilevel_filter(model, y, particles=[2000, 700, 90], seed=1, coupling=coupling)
    print(run.log_likelihood, run.means[-1])
"""


def test_a_run_replays_when_compiled_for_another_cpu():
    """The generic target has the narrowest vectors and, on x86, no fused multiply-add."""

    def replay(**settings):
        command = [sys.executable, "-c", REPLAY]
        output = subprocess.check_output(command, env=os.environ | settings, text=True)
        return np.array(output.split(), dtype=float)

    here, there = replay(), replay(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert here.shape == (4,)
    np.testing.assert_allclose(there, here, rtol=0, atol=1e-8)
