"""The laws of the kernel's draws, far into their tails."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernel_calls import compiled
from scipy import special, stats
from statistical import assert_frequencies

from multilevel_pf.kernels.jumps import draws
from multilevel_pf.kernels.lowlevel import CHUNK, pointer
from multilevel_pf.kernels.noise import fill_words, seeded_state, words_to_tails
from multilevel_pf.kernels.structs import Floats, Integers, Singles


@compiled
def _counts(rng: Integers, trials: Floats, chances: Floats, out: Floats, rows: int) -> int:
    for k in range(rows):
        draws.draw_counts(rng, trials, chances, pointer(out, k * CHUNK), CHUNK)
    return 0


@compiled
def _tails(rng: Integers, out: Singles, count: int) -> int:
    fill_words(rng, out, count)
    words_to_tails(out, count)
    return 0


@compiled
def _gammas(rng: Integers, shapes: Floats, out: Floats, rows: int) -> int:
    for k in range(rows):
        draws.draw_gammas(rng, shapes, pointer(out, k * CHUNK), CHUNK)
    return 0


def _rng():
    return seeded_state(np.random.SeedSequence(1))


def counts_and_tails(trials, chances, rows):
    """The counts, and the signed tail probabilities that they were drawn from."""
    counts, tails = np.zeros((rows, CHUNK)), np.zeros((rows, CHUNK), np.float32)
    _counts(_rng(), np.resize(trials, CHUNK), np.resize(chances, CHUNK), counts, rows)
    _tails(_rng(), tails, tails.size)
    return counts, tails.astype(float)


def assert_are_quantiles(law, counts, tails):
    """To the accuracy of the normals, which is 5e-6 standard deviations."""
    z = -np.sign(tails) * special.ndtri(np.abs(tails))
    below, above = special.ndtr(z + 2e-5), special.ndtr(2e-5 - z)
    assert (law.cdf(counts - 1) <= below).all()
    assert (law.sf(counts) <= above).all()


@pytest.mark.parametrize("mean", [1e-3, 0.7, 11.9, 12.0, 40.0, 399.0, 401.0, 1e5])
@pytest.mark.parametrize("chance", [0.0, 0.1, 0.5, 0.97])
def test_each_count_is_the_quantile_of_its_uniform(mean, chance):
    """Among two million draws, the furthest have tail probabilities under 1e-6."""
    trials = float(np.ceil(mean / min(chance, 1 - chance))) if chance else draws.ENDLESS
    law = stats.binom(trials, chance) if chance else stats.poisson(mean)
    counts, tails = map(np.ravel, counts_and_tails(trials, chance or mean / trials, 4000))
    chosen = (np.abs(tails) < 1e-3) | (np.arange(len(tails)) < 10_000)
    assert np.abs(tails).min() < 1e-6
    assert_are_quantiles(law, counts[chosen], tails[chosen])


@given(st.lists(st.tuples(st.integers(0, 5000), st.floats(0, 1, width=32)), min_size=1))
def test_lanes_with_unlike_laws_do_not_disturb_each_other(laws):
    trials, chances = (np.resize(each, CHUNK) for each in np.array(laws, float).T)
    assert_are_quantiles(stats.binom(trials, chances), *counts_and_tails(trials, chances, 2))


@pytest.mark.parametrize("chance", [1e-9, 0.1, 0.5])
@pytest.mark.parametrize("mean", [12, 16, 30, 399])
def test_the_expansions_bound_holds_out_to_the_last_uniform(mean, chance):
    law, counts = stats.binom(round(mean / chance), chance), np.arange(2 * mean + 50)
    edges = np.where(counts < mean, special.ndtri(law.cdf(counts)), -special.ndtri(law.sf(counts)))
    for count in counts[np.abs(edges) < 6.3]:
        value, error = draws._expanded(*law.args, edges[count])
        assert abs(value - (count + 1)) < error


@pytest.mark.parametrize("shape", [0.02, 0.4, 1.0, 7.5, 1e5])
def test_gamma_draws_have_their_law(shape):
    found, tails = np.zeros(4000 * CHUNK), np.array([1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3])
    _gammas(_rng(), np.full(CHUNK, shape), found, 4000)
    edges = np.concatenate([stats.gamma.ppf(tails, shape), stats.gamma.isf(tails[::-1], shape)])
    edges = edges[edges > 1e-100]
    shares = np.diff(stats.gamma.cdf(edges, shape), prepend=0, append=1)
    assert_frequencies(np.bincount(np.searchsorted(edges, found), minlength=len(shares)), shares)
