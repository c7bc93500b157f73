"""The paper's two multilevel estimators of the likelihood, from each filter's log-likelihood."""

import math

import numpy as np

from .results import SignedLog


def unbiased_estimate(fine: np.ndarray, coarse: np.ndarray) -> SignedLog:
    """p^0 + sum over l = 1..L of (p_1^l - p_2^(l-1)), from logs. A dead filter's term is zero.

    `fine` holds levels 0..L along its first axis, and `coarse` the pairs' coarse members.
    """
    fine, coarse = np.asarray(fine, dtype=float), np.asarray(coarse, dtype=float)
    top = np.maximum(fine.max(axis=0), coarse.max(axis=0, initial=-math.inf))
    shift = np.where(np.isfinite(top), top, 0.0)
    total = np.exp(fine[0] - shift)
    for above, below in zip(fine[1:], coarse, strict=True):
        total = total + (np.exp(above - shift) - np.exp(below - shift))
    with np.errstate(divide="ignore"):
        return SignedLog(np.sign(total), shift + np.log(np.abs(total)))


def non_negative_estimate(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """The log of p^0 times the product over l = 1..L of p_1^l / p_2^(l-1).

    If any filter has died it is zero, also where a ratio would divide by zero.
    """
    total = np.asarray(fine[0], dtype=float)
    with np.errstate(invalid="ignore"):
        for above, below in zip(fine[1:], coarse, strict=True):
            total = total + (above - below)
    return np.where(np.isfinite(total), total, -math.inf)
