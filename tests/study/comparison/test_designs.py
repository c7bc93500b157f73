"""Designs from made-up pilots, whose best sizes are known."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from multilevel_pf.study.comparison.designs import METHODS, allowed_log_variance, choose_design
from multilevel_pf.study.comparison.pilots import Pilots
from multilevel_pf.study.comparison.results import CURVE_TARGETS, break_even
from multilevel_pf.study.design.allocation import multilevel_particles


def pilots_with(bias=-1.0, pair_variance=100.0):
    levels = np.arange(7.0)
    plain, pairs = np.full((1, 6), 1000.0), pair_variance * 0.5 ** levels[None, 1:]
    return Pilots(2, 10, 0.0, list(bias * 0.5**levels), plain, pairs, 0 * pairs)


def test_the_allowed_variance_gives_a_log_normal_estimate_the_target_error():
    variance, count = allowed_log_variance(0.3, 0.8), 400_000
    logs = np.random.default_rng(0).normal(-variance / 2, math.sqrt(variance), count)
    squares = (0.8 * np.exp(logs) - 1) ** 2
    assert squares.mean() == pytest.approx(0.09, abs=4 * squares.std() / math.sqrt(count))
    assert allowed_log_variance(0.1, 0.8) == 0


def test_levels_past_the_pilots_follow_the_theory():
    pilots = pilots_with()
    assert pilots.level_ratio(9) == pytest.approx(math.exp(-(0.5**9)))
    assert pilots.pair_variance(9) == pytest.approx([100 * 0.5**9])


def test_without_bias_one_coarse_level_is_best():
    pilots = pilots_with(bias=0.0)
    plain, best = (choose_design(method, pilots, 0.1, 1) for method in ("plain", "best"))
    assert plain == (0, [math.ceil(1000 / math.log(1.01))])
    assert best.levels == range(2)
    least = (math.sqrt(1000) + math.sqrt(50 * 3)) ** 2 / math.log(1.01)
    assert best.steps(pilots) == pytest.approx(10 * least, rel=1e-4)


def test_the_papers_design_keeps_its_proportions():
    design = choose_design("paper", pilots_with(), 0.1, 256)
    shares = np.divide(design.particles, multilevel_particles(design.finest, 2))
    assert shares == pytest.approx(shares[0], rel=0.01)
    assert 0.2 < shares[0] <= 1  # one L less has under a quarter of the particles


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(-8, 2), st.floats(1, 3000), st.floats(0.003, 0.4), st.integers(1, 1000))
def test_every_design_reaches_its_target_and_the_best_beats_the_papers(bias, pair, target, least):
    pilots = pilots_with(bias, pair)
    for method in METHODS:
        design = choose_design(method, pilots, target, least)
        allowed = allowed_log_variance(target, pilots.level_ratio(design.finest))
        assert 0.9 * allowed < design.log_variance(pilots)[0] <= allowed * (1 + 1e-12)
    assert min(design.particles) >= least
    best, paper = (choose_design(name, pilots, target, 1) for name in ("best", "paper"))
    assert best.steps(pilots) <= 1.01 * paper.steps(pilots)


def test_the_unbiased_estimators_design_reaches_its_target_with_log_normal_filters():
    pilots, target, count = pilots_with(), 0.1, 200_000
    design, rng = choose_design("unbiased", pilots, target, 1), np.random.default_rng(0)

    def noise(unit_variance, particles):
        variance = unit_variance[0] / particles
        return rng.lognormal(-variance / 2, math.sqrt(variance), count)

    first, *sizes = design.particles
    estimates = pilots.level_ratio(design.coarsest) * noise(pilots.plain_variance(0), first)
    for level, size in zip(design.levels[1:], sizes, strict=True):
        fine = pilots.level_ratio(level) * noise(pilots.pair_variance(level), size)
        estimates += noise(pilots.plain_variance(level), size) * (
            fine - pilots.level_ratio(level - 1)
        )
    squares = (estimates - 1) ** 2
    # The sizes are right to second order in 1 / N, and err on the safe side.
    assert 0.8 * target**2 < squares.mean() < target**2 + 4 * squares.std() / math.sqrt(count)


def test_a_passing_gain_is_no_break_even():
    ratios = np.full((2, len(CURVE_TARGETS)), 2.0)
    ratios[0, 5] = ratios[1, -1] = 0.9
    assert list(break_even(ratios)) == [CURVE_TARGETS[6], 0]
