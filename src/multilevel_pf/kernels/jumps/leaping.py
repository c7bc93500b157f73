"""A leap: all the jumps of one step at once, at rates that are held as they were at its start.

It is pomp's Euler-multinomial step. Jumps that take one member from a count, their *source*,
compete for its members, and the others are Poisson. A pair's coarse member leaps in two parts, each
on the random numbers of one fine step. Those add up to exactly the law of one leap.
"""

import math

import numpy as np

from ..cloud import Cloud
from ..elementary import exp_of_negative
from ..lowlevel import (
    CHUNK,
    choose,
    copy,
    fill,
    inlined,
    interleave,
    never_inlined,
    pointer,
    stack,
)
from ..noise import STATE_WORDS
from ..structs import Floats, Integers
from ..translation.entry import Entry
from .draws import ENDLESS, draw_counts, draw_gammas, log_one_plus, stretch_gammas
from .rows import (
    CARRIED,
    COUNT,
    EARLY_COUNT,
    EXPECTED,
    FACTOR,
    LEAPS,
    LEFT,
    NOISE,
    NOISE_PULL,
    PER_MEMBER,
    RATE,
    ROOM,
    TILT,
    add_changes,
    add_multiple,
    change_of,
    has_sizes,
    log_ratios,
    moving,
    row,
    run,
    take_jump,
)

_LEAST_NOISE = 1e-12  # of the step. With less, the noise is left out


def _draw_exposures(cloud: Cloud, k: int, rng: Integers, h: float, out: Floats, count: int) -> None:
    """The integral of the gamma noise over a time h, whose mean is h."""
    noise, shapes = row(cloud, NOISE, k), stack(CHUNK, np.float64)
    for i in range(count):
        shapes[i] = h / max(noise[i], _LEAST_NOISE * h)
    draw_gammas(rng, shapes, out, count)
    if cloud.loops.jumps.tilts:
        tilt = row(cloud, NOISE_PULL, k), cloud.is_unguided, log_ratios(cloud)
        stretch_gammas(shapes, 1.0, tilt, out, count)
    for i in range(count):
        out[i] = choose(noise[i] > _LEAST_NOISE * h, out[i] * noise[i], h)


def _draw_guided(
    cloud: Cloud, k: int, rng: Integers, trials: Floats, chances: Floats, out: Floats, count: int
) -> None:
    """With the odds multiplied by the guide's factor."""
    factor, tilt, ratios = row(cloud, FACTOR, k), row(cloud, TILT, k), log_ratios(cloud)
    is_unguided, own = cloud.is_unguided, stack(CHUNK, np.float64)
    for i in range(count):
        rise = chances[i] * (factor[i] - 1.0)
        ratios[i] -= trials[i] * log_one_plus(rise)
        tilted = min(chances[i] * factor[i] / (1.0 + rise), 1.0)
        own[i] = choose(is_unguided[i] > 0.0, chances[i], tilted)
        interleave()
    draw_counts(rng, trials, own, out, count)
    for i in range(count):
        ratios[i] += out[i] * tilt[i]


@inlined
def _expect(
    cloud: Cloud, k: int, rngs: Integers, parts: int, h: float, totals: Floats, count: int
) -> None:
    """Fill the jump's EXPECTED row, and add each part's share of it to a row of `totals`."""
    rate, expected = row(cloud, RATE, k), row(cloud, EXPECTED, k)
    exposures, has_noise = stack(CHUNK, np.float64), cloud.loops.jumps.has_noise[k]
    for part in range(parts):
        total, rng = pointer(totals, part * CHUNK), pointer(rngs, part * STATE_WORDS)
        if has_noise:
            _draw_exposures(cloud, k, rng, h / parts, exposures, count)
        for i in range(count):
            own = rate[i] * (exposures[i] if has_noise else h / parts)
            expected[i] = (expected[i] if part else 0.0) + own
            total[i] += own


@inlined
def _chance_of_any(hazard: float) -> float:
    return choose(hazard < 1e-5, hazard * (1.0 - 0.5 * hazard), 1.0 - exp_of_negative(-hazard))


def _draw_group(
    cloud: Cloud, first: int, stop: int, rngs: Integers, parts: int, h: float, count: int
) -> None:
    """The counts of the jumps that share a source; or of one that has none."""
    source, totals = cloud.loops.jumps.sources[first], stack(2 * CHUNK, np.float64)
    trials, chances = stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    shares, staying = stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    fill(totals, count, 0.0)
    fill(pointer(totals, CHUNK), count, 0.0)
    for k in range(first, stop):
        _expect(cloud, k, rngs, parts, h, totals, count)
    members, per_member = moving(cloud, max(source, 0)), row(cloud, PER_MEMBER, max(source, 0))
    for i in range(count * (source >= 0)):
        trials[i] = choose(members[i] > 0.0, members[i], 0.0)
        per_member[i] = 1.0 / max(trials[i], 1.0)
    fill(trials, count * (source < 0), ENDLESS)
    for part in range(parts):
        rng, own = pointer(rngs, part * STATE_WORDS), pointer(totals, part * CHUNK)
        for i in range(count * (source >= 0)):  # the chance of leaving, for each that is expected
            shares[i] = _chance_of_any(own[i] * per_member[i]) / (
                totals[i] + totals[CHUNK + i] + 1e-300
            )
            staying[i] = 1.0
            interleave()
        for k in range(first, stop):
            expected, counts = row(cloud, EXPECTED, k), row(cloud, COUNT, k)
            if source < 0:
                for i in range(count):
                    chances[i] = min(own[i] * (1 / ENDLESS), 0.5)
            elif k == first:
                for i in range(count):
                    chances[i] = min(shares[i] * expected[i], 1.0)
                    staying[i] -= chances[i]
            else:
                for i in range(count):
                    chances[i] = min(shares[i] * expected[i] / max(staying[i], 1e-300), 1.0)
                    staying[i] -= shares[i] * expected[i]
            drawn = counts if part else row(cloud, EARLY_COUNT, k)
            if cloud.loops.jumps.tilts:
                _draw_guided(cloud, k, rng, trials, chances, drawn, count)
            else:
                draw_counts(rng, trials, chances, drawn, count)
            early = row(cloud, EARLY_COUNT, k)
            for i in range(count):
                trials[i] -= choose(source < 0, 0.0, drawn[i])
                counts[i] = early[i] + choose(part > 0, drawn[i], 0.0)


@never_inlined  # within a loop over the states, LLVM could not tell that the rows are apart
def _limit(counts: Floats, left: Floats, taken: float, count: int) -> None:
    for i in range(count):
        counts[i] = min(counts[i], math.floor((left[i] + 0.5) * (1.0 / taken)))


def _take_members(cloud: Cloud, k: int, count: int) -> None:
    """Lower the jump's count to what the states that it takes from can still give."""
    jumps, counts, room = cloud.loops.jumps, row(cloud, COUNT, k), row(cloud, ROOM, k)
    for i in range(count * (jumps.method == LEAPS) * jumps.has_room[k]):
        counts[i] = min(counts[i], room[i])
    for c in range(cloud.loops.dimension):
        taken = -change_of(cloud, k, c) * jumps.is_count[c]
        if taken > 0.0:
            _limit(counts, row(cloud, LEFT, c), taken, count)
    for c in range(cloud.loops.dimension):
        taken = -change_of(cloud, k, c) * jumps.is_count[c]
        if taken > 0.0:
            add_multiple(row(cloud, LEFT, c), -taken, counts, count)


def _carry_rate(cloud: Cloud, k: int, count: int) -> None:
    """The rate that the leap ends with, since each member that stays keeps its own."""
    source, rate = cloud.loops.jumps.sources[k], row(cloud, RATE, k)
    carried = row(cloud, CARRIED + cloud.member, k)
    left, per_member = row(cloud, LEFT, max(source, 0)), row(cloud, PER_MEMBER, max(source, 0))
    for i in range(count):
        carried[i] = rate[i] * choose(source < 0, 1.0, left[i] * per_member[i])


def _take_by_part(cloud: Cloud, k: int, rngs: Integers, parts: int, count: int) -> None:
    counts, early = row(cloud, COUNT, k), row(cloud, EARLY_COUNT, k)
    for i in range(count):
        early[i] = min(early[i], counts[i])
        counts[i] -= early[i]
    for part in range(parts):
        times, rng = counts if part else early, pointer(rngs, part * STATE_WORDS)
        take_jump(cloud, k, times, moving(cloud, 0), cloud.row, rng, count)


@Entry
def leap(cloud: Cloud, rngs: Integers, parts: int, h: float, count: int) -> int:
    """The RATE rows, and any guide's, have been filled. There is a generator for each part."""
    jumps, d, first = cloud.loops.jumps, cloud.loops.dimension, 0
    while first < jumps.unplanned:
        stop = first + 1
        while stop < jumps.unplanned and jumps.sources[stop] == jumps.sources[first] >= 0:
            stop += 1
        _draw_group(cloud, first, stop, rngs, parts, h, count)
        first = stop
    for c in range(d):
        copy(moving(cloud, c), row(cloud, LEFT, c), count * jumps.is_count[c])
    for k in range(jumps.unplanned):
        _take_members(cloud, k, count)
    for k in range(jumps.unplanned):
        if jumps.method == LEAPS:
            _carry_rate(cloud, k, count)
        if not has_sizes(cloud, k):
            add_changes(cloud, k, row(cloud, COUNT, k), moving(cloud, 0), cloud.row, count)
    for k in range(jumps.unplanned):
        if has_sizes(cloud, k):
            _take_by_part(cloud, k, rngs, parts, count)
    run(cloud, jumps.constrain, count, cloud.work)
    return 0
