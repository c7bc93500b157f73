"""Climbing from many starts, to find the highest maximum and its rivals."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._optimise.newton import Maximum
from ..coordinates import Coordinates
from ..job import Job
from .climbing import climbing, is_at_a_kink
from .scan import Scan, scan
from .surface import Surface, filled

# In log units below the best maximum: a rival; and what an approximation may take one to be.
RIVAL_DEPTH, DOUBTED_DEPTH = 4.0, 12.0
_VALLEY = 0.5  # log units, between two maxima that are not on one ridge
_ROUGH = 0.003  # the tolerance of a climb from another start
_MOST_SCANS = 6
_SCALES_TO_A_UNIT = 10.0
_NO_SLOPE = 1e5  # a standard error, in units, past which a coordinate is on a plateau
_SCATTER = 2.5  # how far the other starts are, in units; but about one for each coordinate at most
_STARTS, _SUSPECT_STARTS, _MOST_STARTS = 4, 12, 32  # the second is for a model with no noise
_TRIES_BY_RIVAL = 6
WORK = 4e8  # on the other starts, unless the first took more

Anneal = Callable[[np.ndarray], np.ndarray]


def first_guess(coordinates: Coordinates, point: np.ndarray) -> Maximum:
    """A start at which nothing is known, with standard errors of a fifth of a unit."""
    units = coordinates.units(point, np.where(coordinates.values(point), 0.0, 1.0))
    return Maximum(point, -math.inf, np.diag((units / 5) ** -2), units)


def _best_move(
    surface: Surface, point: np.ndarray, value: float, scanned: Scan
) -> tuple[np.ndarray, float]:
    """Every coordinate to the best place that the scan found, or else the one that gains most."""
    offsets, gains = scanned.best_moves()
    if not offsets.any():
        return point, value
    points = point + np.array([offsets * (np.arange(len(gains)) == gains.argmax()), offsets])
    values = surface.values(points)
    return points[values.argmax()], float(values.max())


class Search:
    """`maxima` are those found so far, the best first, wherever the budget ends the search."""

    def __init__(self, job: Job, surface: Surface) -> None:
        self._job, self.surface = job, surface
        self.maxima: list[Maximum] = []
        self.scanned: Scan  # about the best
        self._scales: np.ndarray  # of the coordinates, as last measured
        self._first: Maximum  # the given start, off any plateau
        self._latest: Maximum | None = None  # of the climb under way
        self._tries, self._is_settled = 0, True

    @property
    def best_point(self) -> np.ndarray | None:
        found = self.maxima[:1] + ([self._latest] if self._latest else [])
        return max(found, key=lambda each: each.value).point if found else None

    def _unclimbed(self, point: np.ndarray, value: float) -> Maximum:
        units = self.surface.coordinates.units(point, _SCALES_TO_A_UNIT * self._scales)
        return Maximum(point, value, np.diag(self._scales**-2), units)

    def _climb(
        self,
        start: Maximum,
        is_near: bool = False,
        known: Sequence[Maximum] = (),
        is_quick: bool = False,
    ) -> Maximum:
        """It ends early on reaching the hill of a `known` maximum, and returns that."""
        surface, self._latest = self.surface, start
        if is_quick:
            surface = surface._replace(
                tolerance=max(surface.tolerance, _ROUGH), is_only_a_guess=True
            )
        for top in climbing(surface, start, _SCALES_TO_A_UNIT * self._scales, is_near):
            self._latest = top
            if hills := [each for each in known if _is_on_the_hill(top, each)]:
                return hills[0]
        return self._latest

    def _informed_scales(self, point: np.ndarray) -> np.ndarray:
        """By the information there. They are infinite on a plateau, or where there are no
        slopes."""
        guess = first_guess(self.surface.coordinates, point)
        if self.surface.scores is None:
            return np.full(len(point), math.inf)
        scales = self.surface.scores(point[None], guess.scales, True)[0, 1:].diagonal() ** -0.5
        return np.where((scales > 0) & (scales < _NO_SLOPE * guess.units), scales, math.inf)

    def _prepared(self, point: np.ndarray, value: float) -> Maximum:
        """Off any plateau, and with each coordinate's scale."""
        self._scales = self._informed_scales(point)
        if (is_unknown := self._scales == math.inf).any():
            some, own = self.surface.restricted(is_unknown, point), point[is_unknown]
            scanned = scan(some, own, value)
            moved, value = _best_move(some, own, value, scanned)
            if moved is not own:
                point, scanned = filled(point, is_unknown, moved), scan(some, moved, value)
                self._scales = np.where(
                    is_unknown, 1.0, np.minimum(self._informed_scales(point), self._scales)
                )
            self._scales[is_unknown] = scanned.scales
        return self._unclimbed(point, value)

    def _settled(self, top: Maximum) -> Maximum:
        """Climb on for as long as a scan finds higher ground, or much larger scales."""
        for _ in range(_MOST_SCANS):
            self.scanned = scan(self.surface, top.point, top.value)
            self._scales = self.scanned.scales
            start = self._unclimbed(*_best_move(self.surface, top.point, top.value, self.scanned))
            if start.value > top.value + 10 * self.surface.tolerance:
                top = self._climb(self._prepared(*start[:2]))
            elif self.surface.is_only_a_guess:
                return top
            elif np.any(start.units > 10 * top.units):
                top = self._climb(top._replace(units=start.units), is_near=True)
            elif not top.is_rough and (
                not top.has_converged or is_at_a_kink(self.surface, top, self.scanned)
            ):
                top = self._climb(start._replace(is_rough=True))
            else:
                return top
        return top._replace(has_converged=False)

    def local(self, point: np.ndarray) -> Maximum | None:
        """The maximum that a climb from this point leads to. None if the function fails there."""
        (value,) = self.surface.values(point[None]).tolist()
        if value == -math.inf:
            return None
        self._first = self._prepared(point, value)
        self.maxima = [self._settled(self._climb(self._first))]
        return self.maxima[0]

    def roughly(self, point: np.ndarray) -> Maximum | None:
        """The same, with no Hessian and no checks at the top."""
        (value,) = self.surface.values(point[None]).tolist()
        return (
            self._climb(self._prepared(point, value), is_quick=True) if value > -math.inf else None
        )

    def settle(self, top: Maximum) -> Maximum:
        """From the end of a rough climb."""
        self.maxima = [self._settled(self._climb(top, is_near=True))]
        return self.maxima[0]

    def move_to(self, surface: Surface) -> None:
        """Climb again on a better surface: from the start or the maximum that is best on it."""
        tops = [*self.distinct(math.inf), self._first]
        values = surface.values(np.array([each.point for each in tops])).tolist()
        if max(values) == -math.inf:
            return
        self.surface = surface
        tops = [each._replace(value=value) for each, value in zip(tops, values, strict=True)]
        best, *others = sorted(tops, key=lambda each: -each.value)
        self.maxima = [self._settled(self._climb(best._replace(is_rough=False)))]
        for other in others:
            if other is not tops[-1] and other.value > best.value - DOUBTED_DEPTH:
                self._try(other.point)
        self._finish()

    def _scattered(self, centres: Sequence[Maximum]) -> Iterator[np.ndarray]:
        """In opposite pairs."""
        for pair in range(_MOST_STARTS // 2):
            centre = centres[pair % len(centres)]
            size = len(centre.point)
            offsets = (
                min(1, _SCATTER / math.sqrt(size))
                * centre.units
                * self._job.rng.standard_normal(size)
            )
            yield from (centre.point + offsets, centre.point - offsets)

    def _mirrored(self, start: np.ndarray) -> np.ndarray:
        """Two modes that swap rates, as in drug kinetics, lie on either side of a poor start."""
        start = np.where(self.surface.coordinates.is_bounded, self._first.point, start)
        units = self._first.units
        return start + np.clip(start - self.maxima[0].point, -units, units)

    def _off_the_plateaus(self) -> list[np.ndarray]:
        """Parameters that seem not to matter alone may still gain by moving together."""
        offsets = [
            down.offset_at(0.5) + up.offset_at(0.5) if down.is_open or up.is_open else 0.0
            for down, up in self.scanned.rays
        ]
        return [self.maxima[0].point + offsets] if any(offsets) else []

    def _try(self, point: np.ndarray) -> None:
        (value,) = self.surface.values(point[None]).tolist()
        if value > -math.inf:
            top = self._climb(self._unclimbed(point, value), known=self.maxima, is_quick=True)
            self._tries += 1
            self._note(top)

    def _note(self, top: Maximum) -> None:
        """A lower maximum needs no Hessian, unless it may be a rival. On a tie, as between mirror
        images, the one that the given start led to stays first."""
        best = self.maxima[0]
        if any(top is each for each in self.maxima):
            return
        to_beat = best.value + 10 * max(self.surface.tolerance, _ROUGH)
        if top.value > to_beat or (
            top.value > best.value - DOUBTED_DEPTH and self._are_parted(top, best)
        ):
            top = self._climb(top, is_near=not self.surface.is_only_a_guess, known=self.maxima)
        if top.value > to_beat:
            self.maxima, self._is_settled = [top, *self.maxima], False
        elif not any(top is each for each in self.maxima):
            self.maxima[1:] = sorted([*self.maxima[1:], top], key=lambda each: -each.value)

    def _finish(self) -> None:
        """A climb that its budget cut short goes on, if it was already the highest."""
        if self._latest and self._latest.value > self.maxima[0].value + _VALLEY:
            self._note(self._climb(self._latest, is_quick=True))
        if not self._is_settled:
            self.maxima[0], self._is_settled = self._settled(self.maxima[0]), True

    def distinct_values(self) -> int:
        return 1 + int(np.sum(np.diff([each.value for each in self.maxima]) < -_VALLEY))

    def _starts(
        self, others: Sequence[np.ndarray], anneal: Anneal | None, least: int
    ) -> Iterator[np.ndarray]:
        """They end when they agree: after `least`, and a few more for each other maximum found."""
        first, known, rivals = self._first, 1, 0
        yield from [*others, *self._off_the_plateaus()]
        for point in self._scattered([first, self.maxima[0]]):
            if len(self.maxima) > known:
                known, rivals = len(self.maxima), len(self.distinct(math.inf)) - 1
            if self._tries >= least + _TRIES_BY_RIVAL * rivals:
                return
            if anneal and self.distinct_values() > 2:
                yield anneal(first.point)
                anneal = None
            yield point

    def run(
        self,
        start: np.ndarray,
        others: Sequence[np.ndarray] = (),
        anneal: Anneal | None = None,
        is_suspect: bool = False,
    ) -> None:
        """`others` are more starts. `anneal` gives a better one, for a surface with many maxima."""
        job, before = self._job, self._job.work
        if self.local(start) is None:
            points = np.array(
                [*others, *self._scattered([first_guess(self.surface.coordinates, start)])]
            )
            if self.local(points[np.argmax(self.surface.values(points))]) is None:
                return
        one_climb, work = job.work - before, WORK / job.step_cost
        if self.surface.is_only_a_guess and one_climb > work:
            return
        is_suspect |= self.surface.is_only_a_guess
        least = len(others) + (_SUSPECT_STARTS if is_suspect else _STARTS if len(start) > 3 else 2)
        with job.within(job.work + max(work, one_climb)):
            for point in self._starts([*others, self._mirrored(start)], anneal, least):
                job.bar.say(f"searching from other starts; the best is {self.maxima[0].value:.1f}")
                self._try(point)
        job.check_budget()
        self._finish()

    def distinct(self, depth: float = RIVAL_DEPTH) -> list[Maximum]:
        """The maxima within `depth` of the best, if a valley parts them from each better one."""
        kept: list[Maximum] = []
        for top in (each for each in self.maxima if each.value > self.maxima[0].value - depth):
            if all(self._are_parted(top, better) for better in kept):
                kept.append(top)
        return kept

    def _are_parted(self, top: Maximum, better: Maximum) -> bool:
        """A straight line would cut the corner of a curved ridge, so two flat tops of one value
        count as one."""
        if abs(better.value - top.value) < _VALLEY and _is_flat(top) and _is_flat(better):
            return False
        line = top.point + np.outer([0.25, 0.5, 0.75], better.point - top.point)
        return bool(self.surface.values(line).min() < top.value - _VALLEY)


def _is_on_the_hill(place: Maximum, top: Maximum) -> bool:
    """Whether it lies within two standard errors of that maximum, or on its plateau."""
    drop, offset = top.value - place.value, place.point - top.point
    is_on_its_plateau = -0.01 < drop < 0.2 and abs(offset @ top.curvature @ offset) < 1
    return is_on_its_plateau or (0 <= drop < RIVAL_DEPTH and top.distance(place.point) < 2)


def _is_flat(top: Maximum) -> bool:
    return bool(np.linalg.eigvalsh(top.curvature * np.outer(top.units, top.units))[0] < 0.25)
