from itertools import product

import numpy as np
import pytest
from compiled_values import model, problem_of
from kernel_calls import compiled

from multilevel_pf._filters.options import FilterOptions, FilterShape
from multilevel_pf._filters.running import RunningFilter
from multilevel_pf.kernels.hilbert import _to_curve
from multilevel_pf.kernels.lowlevel import CHUNK
from multilevel_pf.kernels.selection import sort_on_curve
from multilevel_pf.kernels.structs import Indices


@compiled
def to_curve(cells: Indices, axes: int, bits: int, count: int, keys: Indices) -> int:
    _to_curve(cells, axes, bits, count, keys)
    return 0


def positions(points, bits):
    count, axes = points.shape
    cells, keys = np.zeros((axes, CHUNK), np.int32), np.zeros(CHUNK, np.int32)
    cells[:, :count] = points.T
    to_curve(cells, axes, bits, count, keys)
    return keys[:count]


@pytest.mark.parametrize(("axes", "bits"), [(1, 5), (2, 4), (3, 3), (4, 2), (8, 1)])
def test_the_curve_visits_every_cell_once_by_single_steps(axes, bits):
    points = np.array(list(product(range(2**bits), repeat=axes)))
    keys = positions(points, bits)
    assert sorted(keys) == list(range(len(points)))
    assert set(np.abs(np.diff(points[np.argsort(keys)], axis=0)).sum(axis=1)) == {1}


def test_a_cloud_is_ordered_by_every_component_that_matters():
    """The first component is constant and the second an accumulator. The scales are far apart."""
    diffusion = model(
        drift=lambda x, p: x,
        diffusion=lambda x, p: (0, 1, 1, 1),
        log_density=lambda y, x, p: 0.0,
        x0=(0, 0, 0, 0),
        accumulators=[1],
    )
    size, options = 4096, FilterOptions(coupling="sorted")
    problem = problem_of(diffusion)
    running = RunningFilter(problem, FilterShape(1, size, True), options, (0,))
    running.take(problem)  # which tells the cloud of the model
    normals = np.random.default_rng(0).standard_normal((4, size))
    running.start_from(normals * np.array([[0], [1], [1e-3], [1e3]]) + 5, 0.0)
    running.memory.cloud.member = 0
    sort_on_curve(running.memory.cloud)
    order = running.memory.view("indices", size).view(np.uint32)[:size]
    assert sorted(order) == list(range(size))
    # In a random order neighbours are 1.13 apart; along a curve in a plane, a few / sqrt(size).
    _, accumulator, *others = np.abs(np.diff(normals[:, order])).mean(axis=1)
    assert max(others) < 6 / np.sqrt(size)
    assert accumulator > 1
