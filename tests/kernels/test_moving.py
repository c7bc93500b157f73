import numpy as np
import pytest
from compiled_values import log_densities, problem_of
from kernel_calls import compiled
from numpy_filter import MODELS

from multilevel_pf import models
from multilevel_pf._filters.options import FilterOptions, FilterShape
from multilevel_pf._filters.running import RunningFilter
from multilevel_pf.kernels.lowlevel import CHUNK
from multilevel_pf.kernels.noise import fill_normals, seeded_state
from multilevel_pf.kernels.structs import Integers, Singles


@compiled
def draw(rng: Integers, out: Singles, count: int) -> int:
    fill_normals(rng, out, count)
    return 0


def normals(rng, steps, count):
    out = np.empty((steps, count), np.float32)
    draw(rng, out, out.size)
    return out


def move_pair(model, level, count, key):
    problem = problem_of(model, [np.nan])
    running = RunningFilter(problem, FilterShape(level, count, True), FilterOptions(), key)
    running.take(problem)
    return running.memory.states[:, 0, :count]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("count", "key"), [(32, (0,)), (96, (2**70, 5, 123456789)), (CHUNK, (1, 0))]
)
def test_a_pair_takes_the_euler_steps_of_the_noise_that_numpy_seeds(name, count, key):
    model, (drift, diffusion, _) = models._BUILT_IN[name](), MODELS[name]
    stream = f"{','.join(map(str, key))};2;6".encode()
    xi = normals(seeded_state(np.random.SeedSequence(int.from_bytes(stream))), 64, count)
    increments = np.sqrt(model.interval / 64) * xi.astype(float)
    expected = []
    for path in (increments, increments[::2] + increments[1::2]):
        x = np.full(count, model.x0)
        for dw in path:
            x = x + model.interval / len(path) * drift(x, model._p) + diffusion(x, model._p) * dw
        expected.append(x)
    np.testing.assert_allclose(move_pair(model, 6, count, key), expected, atol=1e-12)


@pytest.mark.parametrize(("name", "beta"), [("ou", 2), ("gbm", 1), ("langevin", 2), ("nlm", 1)])
def test_strong_order(name, beta):
    """E |fine - coarse|^2 falls as h^beta: beta is 2 for constant noise, and otherwise 1."""
    means, errors = [], []
    for level in (8, 10):
        squares = np.subtract(*move_pair(models._BUILT_IN[name](), level, 40 * CHUNK, (1,))) ** 2
        means.append(np.log2(squares.mean()))
        errors.append(squares.std() / squares.mean() / np.sqrt(squares.size) / np.log(2))
    assert (means[0] - means[1]) / 2 == pytest.approx(beta, abs=4.5 * np.hypot(*errors) / 2)


@pytest.mark.parametrize("name", MODELS)
def test_compiled_densities_match_scipy(name):
    model, x = models._BUILT_IN[name](), np.linspace(0.01, 5, 77)
    expected = MODELS[name][2](0.3, x, model._p)
    np.testing.assert_allclose(log_densities(model, 0.3, x), expected, rtol=1e-12)
