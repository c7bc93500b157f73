"""When everything happens: each gap between observations, cut into legs at events and jumps."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .clock import MOST_TICKS, rounding, tick

MAX_LEVEL = 20
MAX_STEPS_PER_GAP = 2**22


@dataclass(frozen=True, eq=False)
class Timetable:
    """A leg begins by zeroing the accumulators, or with an event, or neither; then it steps."""

    t0: float
    times: np.ndarray  # of the observations
    gaps: np.ndarray  # the time since the observation before, or since t0
    intervals: np.ndarray  # a gap's Euler steps at level 0
    first_leg: np.ndarray  # (n + 1,): the legs of gap k are first_leg[k]:first_leg[k + 1]
    edges: np.ndarray  # (legs + 1,): where each leg starts and ends
    lengths: np.ndarray
    intervals_before: np.ndarray  # (legs + 1,)
    events: np.ndarray  # the event that begins each leg, or -1
    # Where a leg is the first to leave an observation's time: 1, and further bits.
    resets: np.ndarray
    total_intervals: int
    most_intervals: int  # in one gap

    @cached_property
    def stamps(self) -> np.ndarray:
        return self.edges[self.first_leg[1:]]

    def with_interval(self, interval: float) -> "Timetable":
        """The same legs, with other steps at level 0."""
        counts = np.maximum(np.ceil(self.lengths / interval), self.lengths > 0)
        return self.with_counts(counts.astype(np.int64))

    def with_counts(self, counts: np.ndarray) -> "Timetable":
        intervals = np.add.reduceat(counts, self.first_leg[:-1])
        totals: dict[str, Any] = {
            "total_intervals": int(intervals.sum()),
            "most_intervals": int(intervals.max()),
        }
        return replace(
            self, intervals=intervals, intervals_before=np.append(0, counts.cumsum()), **totals
        )

    def cut_at(self, cuts: np.ndarray) -> "Timetable":
        """With legs parted at these times, and at least one step in each part."""
        if not len(cuts):
            return self
        cuts = np.setdiff1d(cuts, self.edges)
        places = np.searchsorted(self.edges, cuts)
        edges = np.insert(self.edges, places, cuts)
        old = np.insert(np.arange(len(self.lengths)), places, places - 1)  # each part's leg
        is_first = np.diff(old, prepend=-1) > 0
        lengths = np.where(np.bincount(old)[old] == 1, self.lengths[old], np.diff(edges))
        shares = np.divide(lengths, self.lengths[old], out=0 * lengths, where=lengths > 0)
        counts = np.ceil(np.diff(self.intervals_before)[old] * shares).astype(np.int64)
        parted = replace(
            self,
            first_leg=np.searchsorted(old, self.first_leg).astype(np.int64),
            edges=edges,
            lengths=lengths,
            events=np.where(is_first, self.events[old], -1),
            resets=self.resets[old] * is_first,
        )
        return parted.with_counts(counts)


def snapped(times: np.ndarray, onto: np.ndarray) -> np.ndarray:
    """`times`, with each that differs from one of the sorted `onto` only by rounding set to it."""
    after = np.clip(np.searchsorted(onto, times), 1, len(onto) - 1)
    low, high = onto[after - 1], onto[after]
    nearest = np.where(times - low < high - times, low, high)
    return np.where(np.abs(times - nearest) <= rounding(high, high - low), nearest, times)


@lru_cache(maxsize=8)
def regular_timetable(t0: float, interval: float, count: int, is_resumed: bool) -> Timetable:
    times, gaps = t0 + interval * np.arange(1, count + 1), np.full(count, interval)
    return timetable(t0, times, gaps, interval, np.zeros(0), np.zeros(0), 1 + is_resumed)


def timetable(
    t0: float,
    times: np.ndarray,
    gaps: np.ndarray,
    interval: float,
    events: np.ndarray,
    jumps: np.ndarray,
    first: int,
    stamps: np.ndarray | None = None,
) -> Timetable:
    """Legs for these observations, which are numbered from `first`.

    Only events from t0 up to, but not at, the last observation take place. With the observations'
    `stamps`, events and jumps are stamps too, and a leg between two of one time has no length.
    """
    marks, most_ticks = (times, 0) if stamps is None else (stamps, MOST_TICKS)
    start = t0 - (first == 1) * most_ticks * tick(np.array(t0))
    happening = np.flatnonzero((events >= start) & (events < marks[-1]))
    jumps = np.setdiff1d(jumps[(jumps > t0) & (jumps < marks[-1])], np.append(marks, events))
    # The sort is stable, so an observation comes before an event at its time.
    ends = np.concatenate([marks, events[happening], jumps])
    order = np.argsort(ends, kind="stable")
    edges = np.append(min(t0, ends[order[0]]), ends[order])
    event_at_end = np.concatenate([np.full(len(times), -1), happening, np.full(len(jumps), -1)])
    first_leg = np.append(0, np.flatnonzero(order < len(times)) + 1)
    lengths = np.diff(edges)
    lengths[lengths < most_ticks * tick(edges[1:])] = 0.0
    is_whole = np.diff(first_leg) == 1
    lengths[first_leg[:-1][is_whole]] = gaps[is_whole]

    counts = np.maximum(np.ceil((lengths - rounding(edges[1:], lengths)) / interval), lengths > 0)
    intervals = np.add.reduceat(counts, first_leg[:-1])
    longest = int(np.argmax(intervals))
    if intervals[longest] > MAX_STEPS_PER_GAP:
        raise ValueError(
            f"the gap before observation {longest + first} spans {intervals[longest]:.3g} "
            f"intervals, past the limit of {MAX_STEPS_PER_GAP} steps a gap; "
            "check t0 and the unit of time, or raise the model's interval"
        )
    resets = np.zeros(len(lengths), np.int64)
    resets[first_leg[:-1]] = gaps > 0
    resets[0] *= first > 1
    return Timetable(
        t0=t0,
        times=times,
        gaps=gaps,
        intervals=intervals.astype(np.int64),
        first_leg=first_leg.astype(np.int64),
        edges=edges,
        lengths=lengths,
        intervals_before=np.append(0, np.cumsum(counts)).astype(np.int64),
        events=np.append(-1, event_at_end[order][:-1]).astype(np.int64),
        resets=resets,
        total_intervals=int(intervals.sum()),
        most_intervals=int(intervals[longest]),
    )
