"""One step of a trust-region method, as in chapter 4 of Nocedal and Wright (2006).

Arrays have a row for each function. Coordinates lie along the curvature's own axes, so a quadratic
model is a slope and a bend for each, with the least bend first.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_POOR, _GOOD = 0.25, 0.75  # the share of the predicted gain that shrinks the region, or widens it
_NEAR_THE_EDGE = 1.1  # of the radius: a step that is no longer is close enough
_MOST_RESIZING = 10.0
_MOST_TRIALS = 20


class Quadratic(NamedTuple):
    slopes: np.ndarray
    bends: np.ndarray

    def gains(self, steps: np.ndarray) -> np.ndarray:
        return np.sum(steps * (self.slopes - self.bends * steps / 2), axis=1)

    def best_steps(self, radii: np.ndarray) -> np.ndarray:
        """The maxima within these radii, by Moré and Sorensen's (1983) iteration."""
        radii, slopes, tiny = radii[:, None], self.slopes.copy(), np.finfo(float).tiny
        # A slight slope leads off a saddle, which would otherwise need a case of its own.
        least = -math.sqrt(np.finfo(float).eps) * self.bends[:, :1] * radii
        slopes[:, :1] = np.copysign(np.maximum(np.abs(slopes[:, :1]), least), slopes[:, :1])
        damping = np.max(np.abs(slopes) / radii - self.bends, axis=1, keepdims=True, initial=tiny)
        for _ in range(_MOST_TRIALS):
            damped = np.maximum(self.bends + damping, tiny)
            steps = slopes / damped
            squares = np.sum(steps * steps, axis=1, keepdims=True)
            excess = np.sqrt(squares) / radii - 1
            if not (is_long := excess > _NEAR_THE_EDGE - 1).any():
                break
            fall = np.sum(steps * steps / damped, axis=1, keepdims=True)
            damping = np.where(is_long, damping + excess * squares / fall, damping)
        return steps


class Region(NamedTuple):
    """What the steps so far have shown of the quadratic models."""

    radii: np.ndarray
    sizings: np.ndarray  # by which the bends are multiplied


def search(
    values_at: Callable[[np.ndarray, np.ndarray], np.ndarray],
    starts: np.ndarray,
    model: Quadratic,
    region: Region,
    tolerance: float,
    is_sized: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The best steps that were tried, or zero where none beat the `starts`; and the values there.

    `values_at` takes rows and their steps, and `region` is updated in place. A step is shortened
    until it gains, and lengthened for as long as it gains more. Where `is_sized`, the bends may be
    wrong by a common factor, which each step measures (Dennis, Gay and Welsch 1981).
    """
    rows, (radii, sizings) = np.arange(len(model.slopes)), region
    best = np.zeros_like(model.slopes)
    best_values = starts.copy()
    lengths = np.zeros(len(rows))
    for _ in range(_MOST_TRIALS):
        own = Quadratic(model.slopes[rows], sizings[rows, None] * model.bends[rows])
        steps = own.best_steps(radii[rows])
        before, lengths = lengths, np.linalg.norm(steps, axis=1)
        is_worth_it = (best_values[rows] == starts[rows]) | (lengths > math.sqrt(2) * before)
        if not is_worth_it.any():
            break
        predicted, linear = own.gains(steps), np.sum(own.slopes * steps, axis=1)
        rows, steps, lengths, predicted, linear = (
            each[is_worth_it] for each in (rows, steps, lengths, predicted, linear)
        )
        values = values_at(rows, steps)
        gains = values - starts[rows]
        wider = np.clip(2 * lengths, radii[rows], math.sqrt(1 + steps.shape[1]))
        radii[rows] = np.where(gains > _GOOD * predicted, wider, radii[rows])
        radii[rows] = np.where(gains > _POOR * predicted, radii[rows], _POOR * lengths)
        measured = np.fmin(
            np.maximum((linear - gains) / (linear - predicted), 1 / _MOST_RESIZING), _MOST_RESIZING
        )
        sizings[rows] *= np.where(is_sized[rows], measured, 1.0)
        is_better = values > best_values[rows]
        best[rows[is_better]], best_values[rows[is_better]] = steps[is_better], values[is_better]
        has_gained = best_values[rows] > starts[rows]
        is_promising = is_sized[rows] | (predicted > tolerance)
        goes_on = np.where(has_gained, is_better & is_promising, predicted > tolerance)
        rows, lengths = rows[goes_on], lengths[goes_on]
        if not len(rows):
            break
    radii[best_values == starts] = 1.0
    return best, best_values
