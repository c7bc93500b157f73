"""Following each coordinate alone, in ever longer steps, until the function falls.

That finds each parameter's scale whatever its units, and crosses a plateau that has no slope.
"""

import math
from typing import NamedTuple

import numpy as np

from .surface import Surface

_FIRST, _RATIO, _MOST_STEPS = 0.3, 4.5, 31  # in units; between steps; that spans 1e20
_SIZE_OF_ZERO, _MOST_RETREATS = 0.3, 6
_FALL = 0.5  # in log units: one standard error
_TIE, _NOISE = 1e-3, 0.02  # changes that are as good as none
_SCALES_TO_A_UNIT = 10.0


class Ray(NamedTuple):
    """One side of one coordinate."""

    offsets: list[float]
    drops: list[float]  # infinite where the function fails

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
        least = min(self.drops, default=0.0)
        return bool(self.drops) and self.drops[-1] > min(max(least, 0.0), least + 3 * _FALL) + _FALL

    def has_ended(self, other: "Ray") -> bool:
        """A level stretch ends it only after a change, on this side or, nearer, on the `other`.

        Otherwise the way off a plateau may lie ahead.
        """
        last = self.drops[-3:]
        is_level = len(last) == 3 and max(last) - min(last) < _NOISE
        is_past_the_other = other.has_fallen and len(self.drops) > len(other.drops)
        return self.has_fallen or (is_level and (is_past_the_other or abs(last[0]) > _FALL))

    @property
    def scale(self) -> float:
        """How far the function has fallen by `_FALL`, if it falls as a parabola."""
        for offset, drop in zip(self.offsets, self.drops, strict=True):
            if drop > _FALL:
                return abs(offset) * (math.sqrt(_FALL / drop) if drop < math.inf else 1 / _RATIO)
        return math.inf

    def offset_at(self, drop: float) -> float:
        """About where the function has first fallen by so much."""
        before = 0.0, 1e-3 * drop
        for offset, own in zip(self.offsets, self.drops, strict=True):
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
    def least_units(self) -> np.ndarray:
        return _SCALES_TO_A_UNIT * self.scales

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
        """Each coordinate's best offset, the shortest of those that are as good; and its gain."""
        moves = []
        for down, up in self.rays:
            steps = sorted(
                zip(down.offsets + up.offsets, down.drops + up.drops, strict=True),
                key=lambda step: abs(step[0]),
            )
            least = min(drop for _, drop in steps)
            moves.append(next(step for step in steps if step[1] <= least + _TIE))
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
    size, firsts = len(point), _first_offsets(surface, point)
    is_bounded = surface.coordinates.is_bounded.tolist()
    rays = [(Ray([], []), Ray([], [])) for _ in range(size)]

    def extend(sides: list[tuple[int, int]], count: int) -> None:
        steps = []
        for k, side in sides:
            done = len(rays[k][side].offsets)
            lengths = [firsts[k] * _RATIO**step for step in range(done, done + count)]
            on_its_scale = map(math.log1p, lengths) if is_bounded[k] else lengths
            steps += [(k, side, (2 * side - 1) * length) for length in on_its_scale]
        points = np.repeat(point[None], len(steps), axis=0)
        points[np.arange(len(steps)), [step[0] for step in steps]] += [step[2] for step in steps]
        for (k, side, offset), own in zip(steps, surface.values(points).tolist(), strict=True):
            if not rays[k][side].has_ended(rays[k][1 - side]):
                rays[k][side].offsets.append(offset)
                rays[k][side].drops.append(value - own)

    pending = list(range(size))
    for _ in range(_MOST_RETREATS):  # while both first steps leave the model's domain
        for k in pending:
            rays[k] = Ray([], []), Ray([], [])
        extend([(k, side) for k in pending for side in (0, 1)], 1)
        pending = [k for k in pending if min(side.drops[0] for side in rays[k]) == math.inf]
        if not pending:
            break
        firsts[pending] /= _RATIO**3
    done = 1
    while done < _MOST_STEPS and (
        sides := [
            (k, side)
            for k in range(size)
            for side in (0, 1)
            if not rays[k][side].has_ended(rays[k][1 - side])
        ]
    ):
        extend(sides, count := min(done, _MOST_STEPS - done))
        done += count
    return Scan(rays)
