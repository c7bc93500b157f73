"""Following each coordinate alone, in ever longer steps, until the function falls.

That crosses a plateau that has no slope, and shows on which sides a parameter is bounded at all.
"""

import math
from typing import NamedTuple

import numpy as np

from .surface import Surface

_FIRST, _RATIO = 0.3, 4.5  # in units; between one rung and the next
_RUNGS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 21, 30)  # that are tried on level ground; they span 1e20
_SIZE_OF_ZERO, _MOST_RETREATS = 0.3, 6
_FALL = 0.5  # in log units: one standard error
_NOISE = 0.02  # a change that is as good as none


class Ray:
    """One side of one coordinate. A drop is infinite where the function fails."""

    def __init__(self, first: float, is_bounded: bool) -> None:
        self._first, self._is_bounded, self.by_rung = first, is_bounded, dict[int, float]()

    def offset(self, rung: int) -> float:
        length = abs(self._first) * _RATIO**rung
        return math.copysign(math.log1p(length) if self._is_bounded else length, self._first)

    @property
    def steps(self) -> list[tuple[float, float]]:
        """Offsets with their drops, up to the first fall."""
        steps, least = [], 0.0
        for rung, drop in sorted(self.by_rung.items()):
            steps.append((self.offset(rung), drop))
            if drop > min(0.0, least + 3 * _FALL) + _FALL:
                break
            least = min(least, drop)
        return steps

    @property
    def drops(self) -> list[float]:
        return [drop for _, drop in self.steps]

    @property
    def is_open(self) -> bool:
        """Whether the function never falls on this side."""
        finite = [drop for drop in self.drops if drop < math.inf]
        return len(finite) > 1 and max(finite) < _FALL

    @property
    def last_drop(self) -> float:
        return next((drop for drop in reversed(self.drops) if drop < math.inf), math.inf)

    @property
    def has_fallen(self) -> bool:
        drops = self.drops
        return drops[-1] > min(0.0, min(drops) + 3 * _FALL) + _FALL

    def next_rung(self, other: "Ray") -> int | None:
        """Rungs that were skipped are tried where the function changed.

        A level stretch ends the ray only after a change, on this side or, nearer, on the `other`.
        Otherwise the way off a plateau may lie ahead.
        """
        drops = self.drops
        rungs = sorted(self.by_rung)[: len(drops)]
        for low, high, before, after in zip(rungs, rungs[1:], drops, drops[1:], strict=False):
            if (
                high > low + 1
                and abs(after - before) > _NOISE
                and (after < math.inf or not self.is_open)
            ):
                return (low + high) // 2
        is_level = len(drops) >= 3 and max(drops[-3:]) - min(drops[-3:]) < _NOISE
        is_past_the_other = other.has_fallen and abs(self.steps[-1][0]) > abs(other.steps[-1][0])
        if self.has_fallen or (is_level and (is_past_the_other or abs(drops[-1]) > _FALL)):
            return None
        return next((rung for rung in _RUNGS if rung > rungs[-1]), None)

    @property
    def scale(self) -> float:
        """How far the function has fallen by `_FALL`, if it falls as a parabola."""
        for offset, drop in self.steps:
            if drop > _FALL:
                return abs(offset) * (math.sqrt(_FALL / drop) if drop < math.inf else 1 / _RATIO)
        return math.inf

    def offset_at(self, drop: float) -> float:
        """About where the function has first fallen by so much."""
        before = 0.0, 1e-3 * drop
        for offset, own in self.steps:
            if own > drop:
                share = math.log(drop / before[1]) / math.log(own / before[1])
                return before[0] + share * (offset - before[0])
            before = offset, max(own, 1e-3 * drop)
        return 0.0


class Scan(NamedTuple):
    rays: list[tuple[Ray, Ray]]  # for each coordinate: down, and up

    @property
    def scales(self) -> np.ndarray:
        """Each coordinate's standard error if the others were known; 1 if nothing bounds it."""
        scales = np.array([min(down.scale, up.scale) for down, up in self.rays])
        return np.where(scales < math.inf, scales, 1.0)

    @property
    def is_open(self) -> np.ndarray:
        """(2, p)"""
        return np.array([[side.is_open for side in both] for both in self.rays]).T

    @property
    def is_level(self) -> np.ndarray:
        """Whether the first steps change too little for a slope to lead anywhere."""
        return np.array(
            [max(abs(side.drops[0]) for side in both) < _FALL / 5 for both in self.rays]
        )

    def best_moves(self) -> tuple[np.ndarray, np.ndarray]:
        """Each coordinate's best offset, and its gain.

        Far out, rounding can pass for a gain, so each further rung must earn its place.
        """
        moves = []
        for down, up in self.rays:
            steps = [(0.0, 0.0, 0.0)] + [
                (drop + _NOISE * (1 + rung), offset, drop)
                for ray in (down, up)
                for rung, (offset, drop) in zip(sorted(ray.by_rung), ray.steps, strict=False)
            ]
            moves.append(min(steps)[1:])
        offsets, drops = np.array(moves).T
        return offsets, -drops


def _first_offsets(surface: Surface, point: np.ndarray) -> np.ndarray:
    coordinates = surface.coordinates
    at_zero = _SIZE_OF_ZERO * np.exp(
        -coordinates.log_slopes(point) * (coordinates.values(point) == 0)
    )
    units = coordinates.units(point, 0.0)
    return _FIRST * np.where(units > 0, units, coordinates.units(point, at_zero))


def scan(surface: Surface, point: np.ndarray, value: float) -> Scan:
    firsts, is_bounded = _first_offsets(surface, point), surface.coordinates.is_bounded.tolist()
    rays: dict[int, tuple[Ray, Ray]] = {}

    def extend(steps: list[tuple[int, Ray, int]]) -> None:
        points = np.repeat(point[None], len(steps), axis=0)
        for row, (k, ray, rung) in zip(points, steps, strict=True):
            row[k] += ray.offset(rung)
        for (_, ray, rung), own in zip(steps, surface.values(points).tolist(), strict=True):
            ray.by_rung[rung] = value - own

    pending = list(range(len(point)))
    for _ in range(_MOST_RETREATS):  # while both first steps leave the model's domain
        rays |= {
            k: (Ray(-firsts[k], is_bounded[k]), Ray(firsts[k], is_bounded[k])) for k in pending
        }
        extend([(k, ray, 0) for k in pending for ray in rays[k]])
        pending = [k for k in pending if min(side.drops[0] for side in rays[k]) == math.inf]
        if not pending:
            break
        firsts[pending] /= _RATIO**3
    sides = [(k, both[side], both[1 - side]) for k, both in rays.items() for side in (0, 1)]
    while steps := [
        (k, ray, rung) for k, ray, other in sides if (rung := ray.next_rung(other)) is not None
    ]:
        extend(steps)
    return Scan(list(rays.values()))
