"""Sorting a vector state by one component."""

from dataclasses import replace

import numpy as np
from compiled_values import SINES, model, problem_of
from statistical import assert_unbiased

import multilevel_pf as mlpf
from multilevel_pf._filters.leading import leading_component
from multilevel_pf._filters.options import FilterShape
from multilevel_pf._filters.repeats import Repeat, logs_or_nan
from multilevel_pf._likelihood.particles.methods import BOOTSTRAP

normal = mlpf.densities.normal
OU = mlpf.models.ou()
# OU, between two components that nothing depends on.
PADDED = model(
    drift=lambda x, p: (-x[0], -x[1], -x[2]),
    diffusion=lambda x, p: (1.0, 0.5, 1.0),
    log_density=lambda y, x, p: normal(y, x[1], 0.2),
    x0=(0.0, 0.0, 0.0),
    interval=OU.interval,
)


def test_the_component_that_foretells_the_data_leads():
    assert leading_component(problem_of(PADDED, SINES), 2) == 1


def test_none_leads_if_all_matter():
    whole = replace(PADDED, log_density=lambda y, x, p: sum(normal(y, each, 0.2) for each in x))
    assert leading_component(problem_of(whole, SINES), 2) is None


def test_sorting_by_it_is_unbiased_and_beats_the_curve():
    problem, shape = problem_of(PADDED, SINES), FilterShape(2, 256, True)
    by_curve, by_one = (
        np.array([logs_or_nan(Repeat(problem, shape, options, (k,))) for k in range(400)])
        for options in (BOOTSTRAP, replace(BOOTSTRAP, sort_by=1))
    )
    for member, level in enumerate((2, 1)):
        assert_unbiased(by_one[:, member], mlpf.exact_log_likelihood(OU, SINES, level=level))
    assert by_one[:, 0].var() < by_curve[:, 0].var() / 1.5
