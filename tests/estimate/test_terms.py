"""A term estimates the log of a mean likelihood, though it has only the logs of a few repeats."""

import numpy as np
from statistical import assert_mean

from multilevel_pf._filters.options import FilterShape
from multilevel_pf._likelihood.particles.methods import Method
from multilevel_pf._likelihood.particles.terms import Term


def logs_of_unit_mean(spread, normals):
    return spread * normals - spread**2 / 2


def test_plain_filters_make_up_for_the_log_of_their_mean():
    normals = np.random.default_rng(0).standard_normal((8000, 1, 1, 14))
    terms = [
        Term(FilterShape(1, 64, False), logs, 0 * logs, Method(), np.arange(logs.shape[1]))
        for logs in logs_of_unit_mean(0.7, normals)
    ]
    assert_mean([term.value for term in terms], 0.0)


def test_a_pair_makes_up_for_its_members_unequal_variances():
    normals = np.random.default_rng(0).standard_normal((1000, 1, 1, 6))
    pairs = logs_of_unit_mean(np.array([1.0, 0.7])[:, None, None], normals)
    assert_mean(
        [
            Term(FilterShape(1, 64, True), logs, 0 * logs, Method(), np.arange(logs.shape[1])).value
            for logs in pairs
        ],
        0.0,
    )
