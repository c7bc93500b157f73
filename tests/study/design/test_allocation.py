import math
from dataclasses import replace

import pytest

from multilevel_pf import Diffusion, models
from multilevel_pf.study.design.allocation import multilevel_particles, plain_particles, strong_rate


def test_particle_counts_worked_by_hand():
    assert plain_particles(8) == 65536
    assert plain_particles(2, factor=2.5) == 40
    assert multilevel_particles(3, beta=2) == [192, 96, 48, 24]
    assert multilevel_particles(4, beta=1) == [512, 304, 181, 107, 64]


@pytest.mark.parametrize("beta", [1, 2])
@pytest.mark.parametrize("finest", range(1, 13))
def test_particle_counts_follow_the_papers_formula(finest, beta):
    first = 4**finest * finest if beta == 2 else 2 ** (9 * finest / 4)
    for level, count in enumerate(multilevel_particles(finest, beta)):
        unrounded = first * 2 ** (-level * (beta + 2) / 4)
        assert count == math.floor(unrounded * (1 + 1e-12))


def test_strong_rate_reads_named_states():
    named = {"states": ("a", "b"), "x0": (1.0, 2.0), "log_density": lambda y, x, p: 0.0}
    assert strong_rate(Diffusion(drift=abs, diffusion=lambda x, p: (1.0, x.a), **named)) == 1


def test_strong_rate_of_the_papers_models():
    rates = {name: strong_rate(factory()) for name, factory in models._BUILT_IN.items()}
    assert rates == {"ou": 2, "gbm": 1, "langevin": 2, "nlm": 1}


@pytest.mark.parametrize(
    ("diffusion", "x0", "beta"),
    [
        (lambda x, p: math.sqrt(x), 1.0, 1),
        (lambda x, p: 1.0 if x < 5 else 2.0, 0.0, 1),
        (lambda x, p: ((1.0, 0.0), (0.5, 1.0)), (0.0, 0.0), 2),
        (lambda x, p: (1.0, x[0]), (0.0, 0.0), 1),
        (lambda x, p: 0.3, lambda rng, size, p: rng.normal(size=size), 2),
    ],
)
def test_strong_rate_of_other_models(diffusion, x0, beta):
    plain = Diffusion(drift=lambda x, p: x, diffusion=abs, log_density=lambda y, x, p: 0.0, x0=0.0)
    assert strong_rate(replace(plain, diffusion=diffusion, x0=x0)) == beta
