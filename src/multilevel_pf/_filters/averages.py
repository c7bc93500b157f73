"""Averages of likelihoods over independent repeats, with jackknife standard errors.

A filter is unbiased for the likelihood, not for its log, so repeats are averaged on the natural
scale. Arrays hold logs, with the repeats on their last axis.
"""

import math

import numpy as np


def log_mean(logs: np.ndarray) -> np.ndarray:
    # SciPy's logsumexp gives the same, but is slow to import and to call on a few numbers.
    return np.logaddexp.reduce(logs, axis=-1) - math.log(logs.shape[-1])


def log_means_without_each(logs: np.ndarray) -> np.ndarray:
    """Entry r is the log of the mean of every repeat but r.

    Summed from both ends: subtracting a repeat from the total fails when it is nearly all of it.
    """
    others = np.full(logs.shape, -np.inf)
    others[..., 1:] = np.logaddexp.accumulate(logs[..., :-1], axis=-1)
    after = np.logaddexp.accumulate(logs[..., :0:-1], axis=-1)[..., ::-1]
    others[..., :-1] = np.logaddexp(others[..., :-1], after)
    return others - math.log(logs.shape[-1] - 1)


def jackknife_error(without_each: np.ndarray) -> float:
    """The standard error of an estimate, from its values with each repeat left out."""
    if not np.isfinite(without_each).all():
        return math.inf
    return math.sqrt((len(without_each) - 1) * np.var(without_each))


def unbiased_log_mean(logs: np.ndarray) -> np.ndarray:
    """Along the last axis, by the jackknife. A plain mean of logs falls short by half their
    variance, which would pass for curvature where that changes with the parameters."""
    count = logs.shape[-1]
    return count * log_mean(logs) - (count - 1) * log_means_without_each(logs).mean(axis=-1)
