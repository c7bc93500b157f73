import math

import numpy as np
import pytest
from kernel_calls import compiled
from scipy import stats
from statistical import SIGMAS, assert_frequencies, assert_mean

from multilevel_pf.kernels import noise
from multilevel_pf.kernels.structs import Indices, Integers


@compiled
def _fill_words(state: Integers, out: Indices, count: int) -> int:
    noise.fill_words(state, out, count)
    return 0


@compiled
def _convert(words: Indices, count: int, to_normals: int) -> int:
    if to_normals:
        noise.words_to_normals(words, count)
    else:
        noise.words_to_exponentials(words, count)
    return 0


def fill_words(state, out):
    _fill_words(state, out, len(out))


def convert(words, to_normals):
    _convert(words, len(words), to_normals)


def state_of(seed):
    return noise.seeded_state(np.random.SeedSequence(seed))


def words(state, count):
    out = np.empty(count, np.uint32)
    fill_words(state, out)
    return out


def normals_of(drawn):
    drawn = drawn.copy()
    convert(drawn, True)
    return drawn.view(np.float32)


def normals(seed, count):
    return normals_of(words(state_of(seed), count)).astype(float)


def test_each_lane_is_xoshiro256_plus_plus():
    # The first outputs from the state 1, 2, 3, 4, as the authors' C code gives them.
    expected = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205]
    state = np.repeat(np.arange(1, 5, dtype=np.uint64), noise.LANES)
    outputs = words(state, 3 * noise.BATCH).view(np.uint64).reshape(-1, noise.LANES)
    for lane in outputs.T:
        assert lane[:5].tolist() == expected


def test_the_stream_does_not_depend_on_how_it_is_cut():
    state = state_of(1)
    pieces = [words(state, 64), words(state, 192)]
    assert np.array_equal(np.concatenate(pieces), words(state_of(1), 256))


def test_normals_are_box_muller_of_the_words():
    drawn = words(state_of(2), 2**16)
    radial, angular = drawn.reshape(-1, 2, 32).transpose(1, 0, 2)
    uniform = ((radial >> 1) | 1).astype(np.float32).astype(float) / 2**31
    radius = np.sqrt(-2 * np.log(uniform)) * np.where(radial & 1, -1, 1)
    angle = angular.astype(np.int32) * (math.pi / 2**32)
    expected = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)
    assert np.abs(normals_of(drawn) - expected.ravel()).max() < 2e-6


def test_extreme_words_give_the_documented_tail_limit():
    assert normals_of(np.zeros(64, np.uint32))[0] == pytest.approx(math.sqrt(62 * math.log(2)))
    assert np.all(normals_of(np.full(64, 2**32 - 1, np.uint32)) == 0)


def test_moments_and_distribution():
    z = normals(3, 2**22)
    for power, moment in enumerate([0, 1, 0, 3, 0, 15], start=1):
        assert_mean(z**power, moment)
    assert stats.kstest(z[: 2**20], "norm").pvalue > 1e-4


def test_both_tails_to_five_sigma():
    state, draws, size = state_of(4), 256, 2**20
    edges = np.array([-np.inf, -5, -4.5, -4, -3, 3, 4, 4.5, 5, np.inf])
    counts = np.zeros(len(edges) - 1)
    for _ in range(draws):
        z = normals_of(words(state, size))
        counts += np.histogram(z[np.abs(z) > 3], edges)[0]
    counts[4] += draws * size - counts.sum()
    assert_frequencies(counts, np.diff(stats.norm.cdf(edges)))


@pytest.mark.parametrize("transform", [np.positive, np.square])
def test_lanes_successive_draws_and_neighbouring_seeds_are_uncorrelated(transform):
    rows = 20_000
    columns = np.hstack([normals(seed, rows * 128).reshape(rows, 128) for seed in (0, 1)])
    scores = np.corrcoef(transform(columns).T)[np.triu_indices(256, 1)] * math.sqrt(rows)
    assert np.abs(scores).max() < SIGMAS + 1.2  # the largest of 32,640
    assert_mean(scores**2, 1.0)


def test_exponentials():
    drawn = words(state_of(5), 2**20)
    drawn[:2] = 0, 2**32 - 1
    convert(drawn, False)
    assert drawn.view(np.int32).min() > 0
    assert stats.kstest(drawn / noise.EXPONENTIAL_UNIT, "expon").pvalue > 1e-4
