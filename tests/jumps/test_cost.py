"""Guides for rare, large jumps, judged by the steps that an accuracy takes."""

import numpy as np
import pytest

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist


def model_with(size, measure):
    return mlpf.Model(
        start={"X": 0.0},
        drift=lambda x, p: -0.8 * x,
        diffusion=lambda x, p: 0.3,
        jumps=lambda x, p: [mlpf.Jump(0.3, {"X": size})],
        measure=measure,
    )


def log_density_of_first(y, characteristic, error):
    """By Fourier inversion. A jump that came a time u earlier has faded by exp(-0.8 u)."""
    waves, ages = np.linspace(0, 60, 6001)[:, None], (np.arange(400) + 0.5) / 400
    jumps = 0.3 * (characteristic(waves * np.exp(-0.8 * ages)) - 1).mean(axis=1)
    variance, waves = 0.09 * -np.expm1(-1.6) / 1.6 + error**2, waves[:, 0]
    terms = np.exp(jumps - variance * waves**2 / 2 - 1j * waves * y).real
    return np.log((terms.sum() - terms[0] / 2) * 0.01 / np.pi)


@pytest.mark.parametrize(
    ("size", "characteristic"),
    [
        (dist.Normal(0.0, 1.5), lambda w: np.exp(-((1.5 * w) ** 2) / 2)),
        (dist.Gamma(2.0, 0.6), lambda w: (1 - 0.6j * w) ** -2),
    ],
)
@pytest.mark.parametrize("error", [0.0, 0.2])
def test_a_move_that_only_a_jump_explains(size, characteristic, error):
    measure = (lambda x, p: dist.Normal(x, error)) if error else lambda x, p: dist.Exact(x)
    found = mlpf.estimate(model_with(size, measure), [4.0], rmse=0.03, seed=1)
    exact = log_density_of_first(4.0, characteristic, error)
    assert found.log_likelihood == pytest.approx(exact, abs=4 * found.std_error + 2 * found.bias)
    assert found.cost < 5e7
