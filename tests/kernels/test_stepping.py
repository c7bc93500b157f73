import numpy as np
import pytest
from numba import njit
from numpy_filter import MODELS

from multilevel_pf import models
from multilevel_pf._compiler.compiled import compiled, log_density_of, parameter_values
from multilevel_pf.kernels import stepping
from multilevel_pf.kernels.lowlevel import CHUNK, pointer
from multilevel_pf.kernels.noise import fill_normals, seeded_state


@njit
def normals(rng, steps, count):
    out = np.empty((steps, count), np.float32)
    fill_normals(pointer(rng, 0), pointer(out, 0), out.size)
    return out


def move_pair(model, steps, count, rng):
    fine, coarse = np.full((2, count), model.x0)
    h, parameters = model.interval / steps, parameter_values(model)
    code = compiled(model, 1, True)
    code.run(stepping.move, fine, coarse, 1, count, count, steps, h, parameters, rng)
    return fine, coarse


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("count", [32, 96, CHUNK])
def test_a_pair_takes_the_euler_steps_of_its_noise(name, count):
    model, (drift, diffusion, _) = models._BUILT_IN[name](), MODELS[name]
    rng = seeded_state(np.random.SeedSequence(0))
    xi = normals(rng.copy(), 64, count).astype(float)
    increments = np.sqrt(model.interval / 64) * xi
    expected = []
    for path in (increments, increments[::2] + increments[1::2]):
        x = np.full(count, model.x0)
        for dw in path:
            x = x + model.interval / len(path) * drift(x, model._p) + diffusion(x, model._p) * dw
        expected.append(x)
    np.testing.assert_allclose(move_pair(model, 64, count, rng), expected, atol=1e-12)


@pytest.mark.parametrize(("name", "beta"), [("ou", 2), ("gbm", 1), ("langevin", 2), ("nlm", 1)])
def test_strong_order(name, beta):
    """E |fine - coarse|^2 falls as h^beta: beta is 2 for constant noise, and otherwise 1."""
    model, rng = models._BUILT_IN[name](), seeded_state(np.random.SeedSequence(1))
    means, errors = [], []
    for steps in (256, 1024):
        squares = (
            np.hstack([np.subtract(*move_pair(model, steps, CHUNK, rng)) for _ in range(40)]) ** 2
        )
        means.append(np.log2(squares.mean()))
        errors.append(squares.std() / squares.mean() / np.sqrt(squares.size) / np.log(2))
    assert (means[0] - means[1]) / 2 == pytest.approx(beta, abs=4.5 * np.hypot(*errors) / 2)


@pytest.mark.parametrize("name", MODELS)
def test_compiled_densities_match_scipy(name):
    model, x = models._BUILT_IN[name](), np.linspace(0.01, 5, 77)
    expected = MODELS[name][2](0.3, x, model._p)
    np.testing.assert_allclose(log_density_of(model)(0.3, x), expected, rtol=1e-12)
