import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernel_calls import compiled
from scipy import stats
from statistical import assert_mean

from multilevel_pf.kernels import lattice, noise
from multilevel_pf.kernels.structs import Floats, Indices, Integers, Singles


@compiled
def _to_quantiles(words: Indices, count: int) -> int:
    noise.words_to_quantiles(words, count)
    return 0


@compiled
def _bridge(rng: Integers, xi: Singles, totals: Singles, count: int, steps: int) -> int:
    lattice.shift_lattice(rng)
    lattice.draw_totals(rng, 0, totals, count, steps)
    noise.fill_normals(rng, xi, steps * count)
    lattice.fill_bridge(xi, count, totals, count, steps, steps, steps)
    return 0


@compiled
def _stretch(
    states: Floats,
    weights: Floats,
    order: Indices,
    size: int,
    offset: float,
    logs: Floats,
    out: Floats,
) -> int:
    lattice.stretched(states, weights, order, size, offset, logs, out)
    lattice.stretch_log_weights(size, offset, logs)
    return 0


def quantiles(words):
    _to_quantiles(words, len(words))
    return words.view(np.float32)


def bridges(state, repeats, steps):
    count = 64
    out, totals = np.empty((repeats, steps, count), np.float32), np.empty(2 * count, np.float32)
    for xi in out:
        _bridge(state, xi, totals, count, steps)
    return out


def resample(states, weights, offset):
    size, order = len(states), np.argsort(states).astype(np.uint32)
    log_weights, out = np.empty(size + 8), np.full(size + 8, np.nan)
    _stretch(states, weights, order, size, offset, log_weights, out)
    return out[:size], np.exp(log_weights[:size])


def test_quantiles_invert_the_normal_law():
    words = np.random.default_rng(0).integers(0, 2**32, 2**16, np.uint32)
    words[:30] = 2 ** np.arange(30)
    folded = np.where(words < 2**31, words, ~words).astype(np.int64) * 2
    tail = (np.minimum(folded, 2**32 - 1 - folded) | 1) / 2**31
    expected = stats.norm.isf(tail / 2) * np.where(folded < 2**31, 1, -1)
    assert np.abs(quantiles(words) - expected).max() < 2e-5


@pytest.mark.parametrize("steps", [1, 2, 3, 8])
def test_one_particles_steps_are_independent_normals_and_the_totals_are_even(steps):
    state = np.resize(noise.seeded_state(np.random.SeedSequence(0)), lattice.RNG_WORDS)
    xi = bridges(state, 20_000, steps).astype(float)
    one = xi[:, :, 5]
    assert_mean(one, 0)
    assert_mean(one[:, :, None] * one[:, None, :], np.eye(steps))
    assert stats.kstest(one[:, -1], "norm").pvalue > 1e-4
    assert xi.sum(axis=1).mean(axis=1).var() < 0.2 * steps / 64


@given(st.lists(st.integers(0, 30), min_size=6, max_size=6).filter(any))
def test_stretched_resampling_keeps_each_states_weight_on_average(counts):
    states, weights = np.array([3.0, 0, 5, 1, 4, 2]), np.array(counts) / sum(counts)
    offsets = (np.arange(1000) + 0.5) / 1000
    kept = np.zeros(6)
    for offset in offsets:
        chosen, new_weights = resample(states, weights, offset)
        assert new_weights.mean() == pytest.approx(1)
        kept += np.bincount(chosen.astype(int), new_weights, 6) / 6 / len(offsets)
    # The midpoint rule is off by at most one cell at each of a state's two edges.
    np.testing.assert_allclose(kept[states.astype(int)], weights, atol=2 * 2 / 6 / 1000)
    assert np.all(kept[states.astype(int)][weights == 0] == 0)
