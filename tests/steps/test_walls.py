"""Noise that vanishes at a bound, and bounds that reflect."""

import math

import numpy as np
import pytest
from compiled_values import model, problem_of
from scipy import stats
from statistical import SIGMAS, assert_accurate_and_honest, assert_mean
from support import scalar_diffusions

import multilevel_pf as mlpf
from multilevel_pf._compiler.machine.emitting import given
from multilevel_pf._compiler.steps.walls import quadratic_exponential

normal = mlpf.densities.normal


def square_root(**changes):
    """Feller's ratio is 0.25."""
    parts = {
        "drift": lambda x, p: 0.125 - 0.5 * x,
        "diffusion": lambda x, p: math.sqrt(x),
        "constrain": lambda x, p: max(x, 0.0),
        "log_density": lambda y, x, p: mlpf.densities.poisson(y, 10 * x),
        "observe": lambda rng, x, p: rng.poisson(10 * x),
        "x0": 0.2,
    }
    return model(**parts | changes)


def exact_for_counts(y):
    """Given a Poisson number, the next state has a gamma law, so the filter is a sum over those."""
    scale, decay, numbers = (1 - math.exp(-0.5)), math.exp(-0.5), np.arange(300)
    chances, total = stats.poisson.pmf(numbers, 0.2 * decay / scale), 0.0
    after = 1 / (1 / scale + 10)
    for count in y:
        chances = chances * stats.nbinom.pmf(count, 0.25 + numbers, after / scale)
        total, shapes = total + math.log(chances.sum()), 0.25 + numbers[:, None] + count
        moves = stats.nbinom.pmf(numbers, shapes, 1 / (1 + after * decay / scale))
        chances = chances @ moves / chances.sum()
    return total


COUNTS = [0, 0, 3, 0, 0, 0, 7, 12, 1, 0, 0, 0, 0, 2, 0, 0, 0, 0, 5, 0]
STYLES = {
    "clipped": square_root(),
    "guarded root": square_root(
        diffusion=lambda x, p: math.sqrt(max(x, 0.0)),
        constrain=None,
        log_density=lambda y, x, p: mlpf.densities.poisson(y, 10 * max(x, 0.0)),
    ),
    "shifted and turned over": square_root(
        drift=lambda x, p: 0.5 * (3 - x) - 0.125,
        diffusion=lambda x, p: (3 - x) ** 0.5,
        constrain=lambda x, p: min(x, 3.0),
        log_density=lambda y, x, p: mlpf.densities.poisson(y, 10 * (3 - x)),
        x0=2.8,
    ),
    "as a sum of two": square_root(
        drift=lambda x, p: (0.1 - 0.5 * x[0], 0.025 - 0.5 * x[1]),
        diffusion=lambda x, p: (math.sqrt(x[0]), math.sqrt(x[1])),
        constrain=lambda x, p: (max(x[0], 0.0), max(x[1], 0.0)),
        log_density=lambda y, x, p: mlpf.densities.poisson(y, 10 * (x[0] + x[1])),
        x0=(0.15, 0.05),
    ),
}


@pytest.mark.parametrize("style", STYLES)
def test_a_square_root_process_that_reaches_zero(style):
    fits = [mlpf.estimate(STYLES[style], COUNTS, rmse=0.1, seed=seed) for seed in range(8)]
    assert_accurate_and_honest(fits, exact_for_counts(COUNTS), 0.1)


@pytest.mark.parametrize("seed", range(8))
def test_a_share_of_the_random_scalar_diffusions(seed):
    drawn = scalar_diffusions.draw(seed)
    found = mlpf.estimate(drawn.model, drawn.data, rmse=0.15, seed=seed)
    margin = SIGMAS * found.std_error + 2 * found.bias + 0.01
    assert found.log_likelihood == pytest.approx(drawn.exact(), abs=margin)


@pytest.mark.parametrize(
    ("noise", "constrain", "walls", "mirrors"),
    [
        (lambda x, p: math.sqrt(x - x * x), None, 2, 0),
        (lambda x, p: x**0.75, lambda x, p: max(x, 0.0), 1, 0),
        (lambda x, p: 0.3 * x, lambda x, p: max(x, 0.0), 0, 0),
        (lambda x, p: math.sqrt(1 + x * x), None, 0, 0),
        (lambda x, p: 0.5, lambda x, p: min(max(x, 0.0), 1.0), 0, 2),
    ],
    ids=["a share", "a power", "in proportion", "never vanishing", "reflected"],
)
def test_walls_are_found_from_the_formulas(noise, constrain, walls, mirrors):
    found = problem_of(model(diffusion=noise, constrain=constrain, x0=0.4)).walls
    assert (len(found.walls), len(found.mirrors)) == (walls, mirrors)


@pytest.mark.parametrize("reach", [0.01, -0.7, 1.2, 1.3, -4.0, 30.0])
def test_a_kick_keeps_its_mean_and_variance_and_stops_at_the_wall(reach):
    z = np.linspace(-9, 9, 200_001)
    outputs = [quadratic_exponential(given("states", 0), given("states", 1))]
    function = problem_of(STYLES["as a sum of two"]).code.row_function("kick", lambda: outputs)
    draws = function(len(z), {"states": np.column_stack([z, np.full_like(z, reach)])})[:, 0]
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    assert [weights @ draws, weights @ draws**2] == pytest.approx([0, 1], abs=1e-5)
    assert (draws * reach).min() >= -1 - 1e-12


def test_simulated_paths_gain_no_mass_at_a_wall():
    """The long-run mean is 0.02. With steps of level 10, clipping raises it by over a half."""
    rare = square_root(drift=lambda x, p: 2 * (0.02 - x), x0=0.02)
    path = mlpf.simulate(rare, times=np.arange(1, 8001) * 2.0, seed=1)["x"].to_numpy()
    assert_mean(path.reshape(100, -1).mean(axis=1), 0.02)
