"""Assertions whose tolerance comes from a standard error."""

import math

import numpy as np
from scipy import stats

SIGMAS = 4.5  # a false alarm in 150,000 comparisons


def assert_mean(samples, expected):
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    difference = np.abs(samples.mean(axis=0) - expected)
    assert np.all(difference <= SIGMAS * error + 1e-12), f"off by {difference}, s.e. {error}"


def assert_unbiased(log_estimates, exact):
    """The estimates average to the exact likelihood, and are tight enough for that to tell."""
    ratios = np.exp(np.asarray(log_estimates) - exact)
    assert ratios.std() / np.sqrt(len(ratios)) < 0.03
    assert_mean(ratios, 1.0)


def assert_frequencies(counts, probabilities):
    counts, probabilities = np.ravel(counts), np.ravel(probabilities)
    expected = counts.sum() * probabilities
    error = np.sqrt(expected * np.maximum(1 - probabilities, 0))
    assert np.all(np.abs(counts - expected) <= SIGMAS * error + 1e-6), (counts, expected)


def assert_accurate_and_honest(fits, exact, rmse):
    """No sign, at the 1e-4 level, of an error past `rmse` or of a coverage under 95%."""
    errors = np.array([fit.log_likelihood - exact for fit in fits])
    margins = np.array([2 * fit.std_error + fit.bias for fit in fits])
    assert np.sum((errors / rmse) ** 2) < stats.chi2.isf(1e-4, len(fits))
    assert np.sum(np.abs(errors) > margins) <= stats.binom.isf(1e-4, len(fits), 0.05)
    assert all(math.hypot(fit.std_error, fit.bias) <= rmse for fit in fits)
