"""Climbing from many starts, to find the highest maximum and its rivals."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from ..._optimise.newton import Maximum
from ..coordinates import Coordinates
from ..job import Job
from .climbing import climbing, is_at_a_kink
from .scan import Scan, scan
from .surface import Surface

RIVAL_DEPTH = 4.0  # log units below the best maximum
_MOST_SCANS = 6
_SCATTER = 2.5  # how far the other starts are, in units; but about one for each coordinate at most
# Other starts and their work: at first; and more, if those disagree or the model has no noise.
_STARTS, _MORE_STARTS = 4, 24
_TRIES_BY_MAXIMUM = 3  # more starts than this for each maximum met seldom find another
_WORK, _MORE_WORK = 1.5e7, 6e8
_VALLEY = 0.5  # log units, between two maxima that are not on one ridge


def first_guess(coordinates: Coordinates, point: np.ndarray) -> Maximum:
    """A start at which nothing is known, with standard errors of a fifth of a unit."""
    units = coordinates.units(point, np.where(coordinates.values(point), 0.0, 1.0))
    return Maximum(point, -math.inf, np.diag((units / 5) ** -2), units)


def unclimbed(surface: Surface, point: np.ndarray, value: float, scanned: Scan) -> Maximum:
    units = surface.coordinates.units(point, scanned.least_units)
    return Maximum(point, value, np.diag(scanned.scales**-2), units)


def _after_scan(surface: Surface, top: Maximum, scanned: Scan, may_move: np.ndarray) -> Maximum:
    """With those coordinates moved to the best places that the scan found, or else the best one."""
    offsets, gains = scanned.best_moves()
    offsets[~may_move | (gains < surface.tolerance)] = 0.0
    if not offsets.any():
        return top
    alone = offsets * (np.arange(len(gains)) == np.argmax(gains * (offsets != 0)))
    points = top.point + np.array([alone, offsets])
    values = surface.values(points)
    return top._replace(point=points[values.argmax()], value=float(values.max()))


class Search:
    """`maxima` are those found so far, the best first, wherever the budget ends the search."""

    def __init__(self, job: Job, surface: Surface) -> None:
        self._job, self.surface = job, surface
        self.maxima: list[Maximum] = []
        self.scanned: Scan  # about the best
        self._first: Maximum  # the given start, off any plateau
        self._latest: Maximum | None = None  # of the climb under way
        self._tries = self._least_tries = 0
        self._most_climb_work = math.inf

    @property
    def best_point(self) -> np.ndarray | None:
        found = self.maxima[:1] + ([self._latest] if self._latest else [])
        return max(found, key=lambda each: each.value).point if found else None

    def _climb(
        self, start: Maximum, is_near: bool = False, known: Sequence[Maximum] = ()
    ) -> Maximum:
        """It ends early on reaching the hill of a `known` maximum, and returns that."""
        self._latest = start
        for top in climbing(self.surface, start, self.scanned.least_units, is_near):
            self._latest = top
            if hills := [each for each in known if _is_on_the_hill(top, each)]:
                return hills[0]
        return self._latest

    def _prepared(self, point: np.ndarray, value: float) -> Maximum:
        """Off any plateau, and with each coordinate's scale."""
        self.scanned = scan(self.surface, point, value)
        start = unclimbed(self.surface, point, value, self.scanned)
        moved = _after_scan(self.surface, start, self.scanned, self.scanned.is_level)
        if moved is not start:
            self.scanned = scan(self.surface, *moved[:2])
        return unclimbed(self.surface, *moved[:2], self.scanned)

    def _settled(self, top: Maximum) -> Maximum:
        """Climb on for as long as a scan finds higher ground, or much larger scales."""
        everywhere = np.ones(len(top.point), bool)
        for _ in range(_MOST_SCANS):
            self.scanned = scan(self.surface, top.point, top.value)
            moved = _after_scan(self.surface, top, self.scanned, everywhere)
            units = self.surface.coordinates.units(top.point, self.scanned.least_units)
            if moved.value > top.value + 10 * self.surface.tolerance:
                top = self._climb(self._prepared(*moved[:2]))
            elif self.surface.is_only_a_guess:
                return top
            elif np.any(units > 10 * top.units):
                top = self._climb(top._replace(units=units), is_near=True)
            elif not top.is_rough and (
                not top.has_converged or is_at_a_kink(self.surface, top, self.scanned)
            ):
                start = unclimbed(self.surface, *top[:2], self.scanned)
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

    def move_to(self, surface: Surface) -> None:
        """Climb again on a better surface: from the start or the maximum that is best on it."""
        tops = [*self.distinct(math.inf), self._first]
        values = surface.values(np.array([each.point for each in tops])).tolist()
        if max(values) == -math.inf:
            return
        self.surface, self._most_climb_work = surface, math.inf
        tops = [each._replace(value=value) for each, value in zip(tops, values, strict=True)]
        best, *others = sorted(tops, key=lambda each: -each.value)
        self.maxima = [self._settled(self._climb(best._replace(is_rough=False)))]
        for other in others:
            if other is not tops[-1] and other.value > best.value - 4 * RIVAL_DEPTH:
                self._try(other.point)

    def roughly(self, point: np.ndarray) -> Maximum | None:
        """The same, with no checks at the top."""
        (value,) = self.surface.values(point[None]).tolist()
        return self._climb(self._prepared(point, value)) if value > -math.inf else None

    def _scattered(self, centres: Sequence[Maximum], count: int) -> Iterator[np.ndarray]:
        """In opposite pairs."""
        for pair in range(count // 2):
            centre = centres[pair % len(centres)]
            size = len(centre.point)
            offsets = (
                min(1, _SCATTER / math.sqrt(size))
                * centre.units
                * self._job.rng.standard_normal(size)
            )
            yield from (centre.point + offsets, centre.point - offsets)

    def _mirrored(self) -> np.ndarray:
        """Two modes that swap rates, as in drug kinetics, lie on either side of a poor start."""
        first = self._first
        return first.point + np.clip(first.point - self.maxima[0].point, -first.units, first.units)

    def _off_the_plateaus(self) -> list[np.ndarray]:
        """Parameters that seem not to matter alone may still gain by moving together."""
        offsets = [
            down.offset_at(0.5) + up.offset_at(0.5) if down.is_open or up.is_open else 0.0
            for down, up in self.scanned.rays
        ]
        return [self.maxima[0].point + offsets] if any(offsets) else []

    def _try(self, point: np.ndarray) -> None:
        (value,) = self.surface.values(point[None]).tolist()
        if value == -math.inf:
            return
        self._tries += 1
        units = self.surface.coordinates.units(point, self.scanned.least_units)
        start = Maximum(point, value, np.diag(self.scanned.scales**-2), units)
        top = None
        with self._job.within(self._job.work + self._most_climb_work):
            top = self._climb(start, known=self.maxima)
        self._job.check_budget()
        if top is None:  # a far start can be stiff, and so very slow
            assert self._latest is not None
            if self._latest.value < self.maxima[0].value:
                return
            top = self._climb(self._latest)
        if any(top is each for each in self.maxima):
            return
        # On a tie, as between mirror images, the maximum that the given start led to stays first.
        is_best = top.value > self.maxima[0].value + 10 * self.surface.tolerance
        top = self._settled(top) if is_best else top
        ranked = [top, *self.maxima] if is_best else [*self.maxima, top]
        self.maxima = ranked[:1] + sorted(ranked[1:], key=lambda each: -each.value)

    def distinct_values(self) -> int:
        return 1 + int(np.sum(np.diff([each.value for each in self.maxima]) < -_VALLEY))

    def _try_within(self, starts: Iterator[np.ndarray], work: float, least: int) -> None:
        limit = self._job.work + work / self._job.step_cost
        for number, point in enumerate(starts):
            is_enough = self._tries > _TRIES_BY_MAXIMUM * self.distinct_values() + self._least_tries
            if number >= least and (self._job.work > limit or is_enough):
                break
            self._job.bar.say(
                f"searching from other starts; the best is {self.maxima[0].value:.1f}"
            )
            self._try(point)

    def run(
        self,
        start: np.ndarray,
        others: Sequence[np.ndarray] = (),
        anneal: Callable[[np.ndarray], np.ndarray] | None = None,
        is_suspect: bool = False,
    ) -> None:
        """`others` are more starts. `anneal` gives a better one, for a surface with many maxima."""
        self._least_tries = _STARTS * (3 if is_suspect or self.surface.is_only_a_guess else 0)
        before = self._job.work
        if self.local(start) is None:
            guess = first_guess(self.surface.coordinates, start)
            points = np.array([*others, *self._scattered([guess], _MORE_STARTS)])
            if self.local(points[np.argmax(self.surface.values(points))]) is None:
                return
        first, one_climb = self._first, (self._job.work - before) * self._job.step_cost
        self._most_climb_work = max(one_climb, _MORE_WORK / 2) / self._job.step_cost
        is_a_guess = self.surface.is_only_a_guess
        if is_a_guess and one_climb > _MORE_WORK:
            return
        count = 3 * _STARTS if is_a_guess else _STARTS - 1 if len(start) > 3 else 1
        scattered = islice(self._scattered([first], _MORE_STARTS), count)
        starts = [*others, *self._off_the_plateaus(), self._mirrored(), *scattered]
        work = max(_WORK * (10 if is_a_guess else 1), one_climb / 2)
        self._try_within(iter(starts), work, 2 + len(others) if one_climb < _MORE_WORK else 1)
        if not is_a_guess and (is_suspect or len(self.distinct(math.inf)) > 1):
            if anneal is not None and (is_suspect or self.distinct_values() > 2):
                self._try(anneal(first.point))
            more = self._scattered([first, self.maxima[0]], _MORE_STARTS)
            self._try_within(more, max(_MORE_WORK, one_climb), 0)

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
