"""Runs that share a vector give what each gives alone."""

import math
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import multilevel_pf as mlpf
from multilevel_pf._gaussian.filter import MANY_POINTS, GaussianFilter, Steps
from multilevel_pf._inference.job import units_of
from multilevel_pf.kernels.structs import WIDTH

dist = mlpf.distributions
PARTS = {
    "states": ("body",),
    "params": {"k": 0.5, "lag": 0.7, "length": 1.5},
    "doses": "body",
    "drift": lambda x, p: -p.k * x,
    "measure": lambda x, p: dist.Normal(x, 1.0),
}
# The changes to the model and to its dose, and whether all lanes can take the same branches.
KINDS = {
    "linear": ({}, {}, True),
    "not linear": ({"drift": lambda x, p: -3 * p.k * x / (p.lag + x)}, {}, True),
    "noisy": ({"diffusion": lambda x, p: p.lag}, {}, True),
    "a switch": ({"drift": lambda x, p: -p.k * x if p.t > p.lag else 0.0}, {}, True),
    "a steady state of late infusions": (
        {"doses": lambda p: mlpf.Dose("body", p.lag, duration=p.length)},
        {"RATE": -2, "SS": 1, "II": 6.0},
        True,
    ),
    "some fail": ({"drift": lambda x, p: -math.sqrt(p.k - 0.3) * x}, {}, False),
    "some are infused": (
        {"doses": lambda p: mlpf.Dose("body", duration=max(p.length - 1.5, 0.0))},
        {"RATE": -2},
        False,
    ),
}


@pytest.mark.parametrize(("kind", "level"), [*((kind, None) for kind in KINDS), ("a switch", 2)])
def test_each_lane_has_the_value_of_its_own_run(kind, level):
    changes, dose, is_shared = KINDS[kind]
    samples = pd.DataFrame({"TIME": [0.3, 0.8, 2.1, 5.2], "DV": [4.0, 7.0, 5.0, 1.0], "EVID": 0})
    doses = pd.DataFrame([{"TIME": 0.0, "AMT": 10.0, "EVID": 1} | dose])
    data = mlpf.read_data(pd.concat([doses, samples]), layout="nonmem")
    units = units_of(mlpf.Model(**PARTS | changes), data)
    gaussian = GaussianFilter(units, Steps(level, tolerance=1e-9), free=frozenset(range(3)))
    points = np.tile(units.point, (MANY_POINTS + 3, 1))
    points[:, :3] *= np.random.default_rng(1).lognormal(0, 0.4, (len(points), 3))
    expected = np.vstack([gaussian.by_unit(point[None]) for point in points])
    assert np.isfinite(expected).mean() > 0.5
    gaussian.filters[0].run = run = Mock(wraps=gaussian.filters[0].run)
    np.testing.assert_allclose(gaussian.by_unit(points), expected, rtol=1e-6)
    assert run.call_args_list[0].args[0] == math.ceil(len(points) / WIDTH)
    assert run.call_count == 2 - is_shared
