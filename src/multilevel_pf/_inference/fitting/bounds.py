"""Coordinates for the search for a maximum, in which there are no bounds.

Far from a bound the coordinate is the log of the distance to it, and near it the root. So a maximum
on a bound is an ordinary one at a finite place, and not the end of a plateau.
"""

import math
from numbers import Real

import numpy as np

from ..parameters import FreeParameters

Bounds = tuple[float | None, float | None]
_KNEE = 0.05  # of the start's distance from its bound: where the root gives way to the log
_WIDEST = 1.5  # a standard error of more than this many units is a flat direction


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


class Coordinates:
    """A unit is roughly a factor of e, or for an unbounded parameter its `scale`."""

    def __init__(self, free: FreeParameters[Bounds]) -> None:
        pairs = map(_checked, free.labels, free.settings, free.start)
        self.low, self.high = np.array(list(pairs)).T
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        self.is_unbounded, self._is_between = ~has_low & ~has_high, has_low & has_high
        is_from_high = has_high & (self.high - free.start < free.start - self.low)
        self._anchor = np.where(is_from_high, self.high, np.where(has_low, self.low, free.start))
        self._sign = np.where(is_from_high, -1.0, 1.0)
        self._width = np.where(self._is_between, self.high - self.low, 1.0)
        distance = np.abs(free.start - self._anchor)
        distance = np.where(distance > 0, distance, 0.1 * np.minimum(self._width, 1.0))
        self.scale = np.where(self.is_unbounded, np.abs(free.start), _KNEE * distance)
        self.scale[self.scale == 0] = 1.0
        folded = np.arcsin(np.sqrt(np.minimum(distance / self._width, 1))) ** 2 * self._width
        unfolded = np.where(self._is_between, folded, distance)
        self.start = np.where(
            self.is_unbounded, 0.0, 2 * np.arcsinh(np.sqrt(unfolded / self.scale) / 2)
        )

    def _unfolded(self, z: np.ndarray) -> np.ndarray:
        return 4 * self.scale * np.sinh(np.clip(z, -600, 600) / 2) ** 2

    def values(self, z: np.ndarray) -> np.ndarray:
        distance = self._unfolded(z)
        # Between two bounds, the far one is a turning point too.
        folded = self._width * np.sin(np.sqrt(distance / self._width)) ** 2
        distance = np.where(self._is_between, folded, distance)
        moved = np.where(self.is_unbounded, self.scale * z, self._sign * distance)
        return np.clip(self._anchor + moved, self.low, self.high)

    def slopes(self, z: np.ndarray) -> np.ndarray:
        return (self.values(z + 1e-6) - self.values(z - 1e-6)) / 2e-6

    def ends(self, z: np.ndarray) -> np.ndarray:
        """Two rows: the nearest coordinates below and above z at which a bound is met."""
        turns = np.floor(np.sqrt(self._unfolded(z) / self._width) / (math.pi / 2)) + [[0], [1]]
        ends = 2 * np.arcsinh(turns * math.pi / 2 * np.sqrt(self._width / self.scale) / 2)
        ends = np.where(self._is_between, ends, [[0.0], [math.inf]])
        ends = np.where(z < 0, -ends[::-1], ends)
        return np.where(self.is_unbounded, [[-math.inf], [math.inf]], ends)

    def widest(self, z: np.ndarray) -> np.ndarray:
        size = np.abs(self.values(z)) / self.scale
        return _WIDEST * np.where(self.is_unbounded, 2 * np.maximum(size, 1), 1.0)
