"""Gillespie's exact method: one event after another, for all of a chunk's particles in step."""

import numpy as np

from ..cloud import Cloud
from ..lowlevel import CHUNK, choose, fill, pointer, stack
from ..noise import STATE_WORDS
from ..structs import Floats, Integers
from ..sums import largest
from ..translation.entry import Entry
from .draws import fill_exponentials, fill_uniforms
from .rows import (
    COUNT,
    FACTOR,
    RATE,
    TILT,
    TOO_MANY_EVENTS,
    find_rates,
    give_up,
    log_ratios,
    moving,
    row,
    run,
    take_jump,
)

MOST_EVENTS = (
    2**16
)  # in one step. Thousands of times fewer are expected where this method is chosen


def _sum_rates(cloud: Cloud, totals: Floats, added: Floats, count: int) -> None:
    """A guide multiplies the rates. `added` gets what that adds, or would add, to their total."""
    fill(totals, count, 0.0)
    fill(added, count, 0.0)
    for k in range(cloud.loops.jumps.unplanned):
        rate, factor, is_unguided = row(cloud, RATE, k), row(cloud, FACTOR, k), cloud.is_unguided
        for i in range(count * (cloud.loops.jumps.tilts != 0)):
            added[i] += rate[i] * (factor[i] - 1.0)
            rate[i] *= choose(is_unguided[i] > 0.0, 1.0, factor[i])
        for i in range(count):
            totals[i] += rate[i]


def _next_events(cloud: Cloud, rng: Integers, time_left: Floats, count: int) -> None:
    """Each particle's next one, if that comes in the time that it has left."""
    jumps, ratios, is_guided = cloud.loops.jumps, log_ratios(cloud), cloud.loops.jumps.tilts != 0
    totals, added = stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    waits, points = stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    find_rates(cloud, count)
    _sum_rates(cloud, totals, added, count)
    fill_exponentials(rng, waits, count)
    fill_uniforms(rng, points, count)
    for i in range(count):
        waits[i] = min(waits[i] / totals[i], time_left[i])
        time_left[i] -= waits[i]
        points[i] = choose(time_left[i] > 0.0, points[i] * totals[i], -1.0)
    for i in range(count * is_guided):
        ratios[i] -= waits[i] * added[i]
    for k in range(jumps.unplanned if largest((time_left,), count) > 0.0 else 0):
        rate, tilt, happens = row(cloud, RATE, k), row(cloud, TILT, k), row(cloud, COUNT, k)
        for i in range(count):
            happens[i] = choose((points[i] >= 0.0) & (points[i] < rate[i]), 1.0, 0.0)
            points[i] -= rate[i]
        for i in range(count * is_guided):
            ratios[i] += happens[i] * tilt[i]
        take_jump(cloud, k, happens, moving(cloud, 0), cloud.row, rng, count)
    run(cloud, jumps.constrain, count, cloud.work)


@Entry
def simulate_events(cloud: Cloud, rngs: Integers, parts: int, h: float, count: int) -> int:
    """For a time h, in parts that each have a generator. The clock stands still meanwhile."""
    time_left = stack(CHUNK, np.float64)
    for part in range(parts):
        fill(time_left, count, h / parts)
        events = 0
        while events < MOST_EVENTS and largest((time_left,), count) > 0.0:
            _next_events(cloud, pointer(rngs, part * STATE_WORDS), time_left, count)
            events += 1
        for i in range(count * (events == MOST_EVENTS)):
            if time_left[i] > 0.0:
                give_up(cloud, i, TOO_MANY_EVENTS)
    return 0
