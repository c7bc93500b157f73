import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernel_calls import compiled
from scipy import stats
from statistical import assert_frequencies

from multilevel_pf.kernels import resampling
from multilevel_pf.kernels.lowlevel import pointer
from multilevel_pf.kernels.noise import seeded_state
from multilevel_pf.kernels.resampling import SLACK
from multilevel_pf.kernels.structs import Floats, Indices, Integers


def new_rng(seed=0):
    return seeded_state(np.random.SeedSequence(seed))


def padded(values):
    return np.append(values, [0] * SLACK).astype(np.int64)


@compiled
def _uniforms(rng: Integers, count: int, points: Integers) -> int:
    return resampling.sorted_uniforms(rng, count, points)


@compiled
def _invert(sums: Integers, size: int, points: Integers, count: int, indices: Indices) -> int:
    resampling.invert(sums, size, points, count, indices)
    return 0


@compiled
def _multinomial(
    weights: Floats, size: int, points: Integers, span: int, sums: Integers, indices: Indices
) -> int:
    resampling.multinomial(weights, size, points, span, sums, indices)
    return 0


@compiled
def _couple(
    weights: Floats,
    size: int,
    points: Integers,
    span: int,
    rng: Integers,
    room: Integers,
    indices: Indices,
) -> int:
    row = size + SLACK
    both, scratch = (
        (weights, pointer(weights, size)),
        (room, pointer(room, row), pointer(room, 2 * row)),
    )
    resampling.maximal_coupling(
        both, size, points, span, rng, scratch, (indices, pointer(indices, row))
    )
    return 0


def uniforms(rng, count):
    points = np.empty(count + SLACK, np.int64)
    return points, _uniforms(rng, count, points)


def invert(cumulative, points):
    size, count = len(cumulative) - SLACK, len(points) - SLACK
    indices = np.zeros(len(points), np.uint32)
    _invert(cumulative, size, points, count, indices)
    return indices[:count]


def multinomial(weights, points, span):
    indices = np.empty(len(points), np.uint32)
    _multinomial(weights, len(weights), points, span, np.empty_like(points), indices)
    return indices[: len(weights)]


def couple(fine, coarse, points, span, rng):
    size, row = len(fine), len(fine) + SLACK
    room, indices = np.empty((3, row), np.int64), np.empty((2, row), np.uint32)
    _couple(np.array([fine, coarse], float), size, points, span, rng, room, indices)
    return indices[:, :size]


def joint_law(fine, coarse):
    """The paper's steps a and b."""
    common = np.minimum(fine, coarse)
    apart = 1 - common.sum()
    return np.diag(common) + (
        np.outer(fine - common, coarse - common) / apart if apart > 1e-12 else 0
    )


WEIGHTS = {
    "general": ([0.5, 0.25, 0.15, 0.05, 0.05], [0.1, 0.05, 0.15, 0.3, 0.4]),
    "identical": ([0.1, 0.2, 0.3, 0.4], [0.1, 0.2, 0.3, 0.4]),
    "disjoint": ([0.3, 0.7, 0, 0], [0, 0, 0.6, 0.4]),
    "one particle": ([1.0], [1.0]),
    "trailing zeros": ([0.2, 0.5, 0.3, 0, 0], [0.6, 0.4, 0, 0, 0]),
    "leading zeros": ([0, 0, 0.3, 0.7], [0, 0.5, 0.4, 0.1]),
    "equal but for rounding": ([0.1 + 0.2, 0.7], [0.3, 0.7]),
}


@pytest.mark.parametrize("case", WEIGHTS)
def test_coupled_indices_have_the_papers_joint_law(case):
    fine, coarse = map(np.array, WEIGHTS[case])
    size, rng = len(fine), new_rng()
    draws = np.hstack([couple(fine, coarse, *uniforms(rng, size), rng) for _ in range(20_000)])
    counts = np.bincount(draws[0] * size + draws[1], minlength=size**2)
    assert_frequencies(counts, joint_law(fine, coarse))


@pytest.mark.parametrize("distance", [0.02, 1.0])
def test_the_joint_law_of_a_large_cloud(distance):
    """Long lists take the merge and short ones bisection. Indices are pooled in four blocks."""
    generator, rng, size = np.random.default_rng(1), new_rng(1), 1000
    fine = generator.dirichlet(np.ones(size))
    coarse = fine * np.exp(distance * generator.standard_normal(size))
    coarse /= coarse.sum()
    draws = np.hstack([couple(fine, coarse, *uniforms(rng, size), rng) for _ in range(500)]) // 250
    law = joint_law(fine, coarse).reshape(4, 250, 4, 250).sum(axis=(1, 3))
    assert_frequencies(np.bincount(draws[0] * 4 + draws[1], minlength=16), law)


@pytest.mark.parametrize("case", WEIGHTS)
@pytest.mark.parametrize("point", [0, 2**40 - 1])
def test_a_uniform_at_either_end_never_picks_a_zero_weight(case, point):
    fine, coarse = (np.array(weights) * (1 - 1e-9) for weights in WEIGHTS[case])
    points = padded([point] * len(fine))
    assert np.all(fine[multinomial(fine, points, 2**40)] > 0)
    indices = couple(fine, coarse, points, 2**40, new_rng())
    assert np.all(fine[indices[0]] > 0)
    assert np.all(coarse[indices[1]] > 0)


def test_offspring_counts_are_multinomial_not_merely_unbiased():
    weights, rng = np.array([0.3, 0.1, 0.0, 0.6]), new_rng(2)
    offspring = [np.sum(multinomial(weights, *uniforms(rng, 4)) == 0) for _ in range(10_000)]
    assert_frequencies(np.bincount(offspring, minlength=5), stats.binom.pmf(range(5), 4, 0.3))


@pytest.mark.parametrize("count", [511, 512, 513, 100_000])
def test_sorted_uniforms(count):
    points, span = uniforms(new_rng(count), count)
    values = points[:count] / span
    assert np.all(np.diff(values, prepend=0, append=1) > 0)
    assert stats.kstest(values, "uniform").pvalue > 1e-4


@given(
    st.lists(st.integers(0, 4), min_size=1, max_size=80).filter(any),
    st.lists(st.integers(0, 200), max_size=80),
)
def test_the_merge_is_searchsorted(weights, points):
    cumulative, points = np.cumsum(weights), sorted(points)
    expected = np.minimum(np.searchsorted(cumulative, points, "right"), np.flatnonzero(weights)[-1])
    assert invert(padded(cumulative), padded(points)).tolist() == expected.tolist()
