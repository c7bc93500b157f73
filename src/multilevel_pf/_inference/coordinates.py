"""Coordinates in which the parameters have no bounds: a log for one bound, and a logit for two."""

import math
from numbers import Real

import numpy as np
from scipy.special import expit

from .parameters import FreeParameters

Bounds = tuple[float | None, float | None]
FURTHEST = 700.0  # on a log scale; past it, a value would overflow
_LARGE = 300.0  # a log whose square does not overflow
_OFF_THE_BOUND = 1e-8  # where a start on a bound is put. The search's first scan moves it on


def is_one_pair(setting: object) -> bool:
    if not isinstance(setting, tuple | list):
        return setting is None
    return len(setting) == 2 and all(end is None or isinstance(end, Real) for end in setting)


def _checked(label: str, bounds: Bounds | None, start: float) -> tuple[float, float]:
    if not is_one_pair(bounds):
        raise TypeError(
            f"the bounds of {label} must be (low, high), with None for no bound, not {bounds!r}"
        )
    low, high = bounds or (None, None)
    low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    if not low < high:
        raise ValueError(f"the bounds of {label} must have low < high, but they are {bounds}")
    if not low <= start <= high:
        raise ValueError(
            f"{label} starts at the model's value {start:g}, which is outside its bounds {bounds}; "
            "change it with with_params"
        )
    return low, high


def checked_bounds(free: FreeParameters[Bounds]) -> np.ndarray:
    """Two rows: the lower bounds and the upper."""
    return np.array(list(map(_checked, free.labels, free.settings, free.start))).T


class Coordinates:
    """A *point* is in these coordinates, and *values* are the parameters themselves."""

    def __init__(self, bounds: np.ndarray) -> None:
        low, high = bounds
        self.bounds = bounds
        has_low, has_high = np.isfinite(bounds)
        self.is_bounded, self._is_between = has_low | has_high, has_low & has_high
        self._has_two_bounds = bool(self._is_between.any())
        self._anchor = np.where(has_low, low, np.where(has_high, high, 0.0))
        self._sign = np.where(has_low, 1.0, -1.0)
        self._width = np.where(self._is_between, high - low, 1.0)
        self._inside = np.nextafter(bounds, bounds[::-1])

    def values(self, points: np.ndarray) -> np.ndarray:
        distances = np.exp(np.minimum(np.maximum(self._sign * points, -FURTHEST), FURTHEST))
        values = np.where(self.is_bounded, self._anchor + self._sign * distances, points)
        if self._has_two_bounds:
            near = self._width * expit(-np.abs(points))
            between = np.where(points < 0, self.bounds[0] + near, self.bounds[1] - near)
            values = np.where(self._is_between, between, values)
        return np.minimum(np.maximum(values, self._inside[0]), self._inside[1])

    def points(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(np.abs(values[..., None, :] - self.bounds))
        logs = np.where(np.isfinite(self.bounds), logs, 0.0)
        return np.where(
            self.is_bounded, np.clip(logs[..., 0, :] - logs[..., 1, :], -FURTHEST, FURTHEST), values
        )

    def start(self, values: np.ndarray) -> np.ndarray:
        gaps = _OFF_THE_BOUND * np.where(self._is_between, self._width, np.maximum(abs(values), 1))
        inward = 1.0 * (values == self.bounds[0]) - (values == self.bounds[1])
        return self.points(values + inward * gaps)

    def reaches(self, points: np.ndarray) -> np.ndarray:
        """Whether each is near enough for its values not to overflow."""
        return (np.abs(points) <= np.where(self.is_bounded, FURTHEST, 1e300)).all(axis=-1)

    def log_slopes(self, points: np.ndarray) -> np.ndarray:
        """Of each value, by its coordinate."""
        if not self._has_two_bounds:
            return self._sign * points * self.is_bounded
        size = np.abs(points)
        between = np.log(self._width) - size - 2 * np.log1p(np.exp(-size))
        return np.where(self._is_between, between, self._sign * points * self.is_bounded)

    def bends(self, points: np.ndarray) -> np.ndarray:
        """The slope of `log_slopes`."""
        return np.where(self._is_between, -np.tanh(points / 2), self._sign * self.is_bounded)

    def units(self, point: np.ndarray, scales: np.ndarray | float) -> np.ndarray:
        """A large move in each coordinate: the parameter's own size, or else its `scales`.

        It is never more than a factor of e in the distance from a bound.
        """
        slopes = np.exp(np.minimum(np.maximum(self.log_slopes(point), -_LARGE), _LARGE))
        units = np.maximum(np.minimum(np.abs(self.values(point)), 1e150) / slopes, scales)
        return np.where(self.is_bounded, np.minimum(units, 1.0), units)
