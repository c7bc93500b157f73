import numpy as np
import pytest

from multilevel_pf._filters.diagnostics import fit_rates, summarise

COSTS = [2**level for level in range(6)]


def synthetic(rng, repeats, mean=1.0, noise="normal"):
    """Log-likelihoods that telescope, with alpha = 1 and beta = 1.5."""
    levels = np.arange(1, 6)[:, None]
    means, scales = mean * 2.0**-levels, 0.1 * 2 ** (-0.75 * levels)
    differences = means + scales * getattr(rng, noise)(size=(5, repeats))
    truth = -1300 + np.concatenate([[0], np.cumsum(means)])[:, None]
    fine = truth + 0.2 * rng.normal(size=(6, repeats))
    return fine, fine[1:] - differences


def test_rates_and_their_errors_are_right():
    rng = np.random.default_rng(1)
    fits = [fit_rates(summarise(*synthetic(rng, 100), COSTS), 100) for _ in range(200)]
    for name, truth in [("alpha", 1), ("beta", 1.5)]:
        rates = [getattr(fit, name) for fit in fits]
        scores = np.array([(rate.value - truth) / rate.std_error for rate in rates])
        assert abs(scores.mean()) < 4 / np.sqrt(200)
        assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(400))
    assert fits[0].gamma.value == pytest.approx(1)


@pytest.mark.parametrize(("noise", "kurtosis", "error"), [("normal", 3, 4.9), ("laplace", 6, 35)])
def test_kurtosis(noise, kurtosis, error):
    levels = summarise(*synthetic(np.random.default_rng(1), 20_000, noise=noise), COSTS)
    assert levels[3].kurtosis == pytest.approx(kurtosis, abs=4 * error / np.sqrt(20_000))


def test_a_coarse_filter_at_the_wrong_level_fails_the_consistency_check():
    fine, coarse = synthetic(np.random.default_rng(1), 400)
    coarse[2] += 0.15
    failed = [level.level for level in summarise(fine, coarse, COSTS) if abs(level.consistency) > 4]
    assert failed == [3]


def test_means_lost_in_noise_give_no_rate():
    fine, coarse = synthetic(np.random.default_rng(1), 100, mean=0)
    coarse += (fine[1:] - coarse).mean(axis=1, keepdims=True) * 0.99
    rates = fit_rates(summarise(fine, coarse, COSTS), 100)
    assert (rates.alpha.levels, rates.beta.levels) == ([], [1, 2, 3, 4, 5])
