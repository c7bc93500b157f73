"""Sizes of jumps that are random, or are formulas."""

import math

import numpy as np

from ..cloud import Cloud
from ..elementary import exp_of_negative
from ..lowlevel import CHUNK, choose, copy, fill, pointer, stack
from ..noise import fill_normals
from ..structs import Floats, Integers
from ..sums import largest
from ..translation.entry import Entry
from .draws import ENDLESS, Tilt, draw_counts, draw_gammas, stretch_gammas
from .rows import FIRST, PULL, SECOND, THIRD, add_changes, change_of, log_ratios, moving, row, run

(
    NUMBER,
    NORMAL,  # mean, sd
    LOG_NORMAL,
    STUDENT,  # location, scale, half the degrees of freedom
    GAMMA,  # shape, scale
    NEGATIVE_BINOMIAL,  # those of its gamma-distributed mean
    BINOMIAL,  # trials, chance
    LAPLACE,  # location, scale, how many are summed
    BETA,
) = range(9)


def _draw_normals(rng: Integers, tilt: Tilt, out: Floats, count: int) -> None:
    normals, (pulls, is_unguided, ratios) = stack(CHUNK, np.float32), tilt
    fill_normals(rng, normals, count)
    for i in range(count):
        out[i] = normals[i] + choose(is_unguided[i] > 0.0, 0.0, pulls[i])
        ratios[i] += pulls[i] * (out[i] - 0.5 * pulls[i])


def _draw(
    law: int,
    parameters: tuple[Floats, Floats, Floats],
    rng: Integers,
    tilt: Tilt,
    out: Floats,
    count: int,
) -> None:
    """Counts and shares are not tilted."""
    (a, b, c), other = parameters, stack(CHUNK, np.float64)
    if law == NUMBER:
        copy(a, out, count)
    elif law <= STUDENT:
        _draw_normals(rng, tilt, out, count)
        if law == STUDENT:
            draw_gammas(rng, c, other, count)
            for i in range(count):
                out[i] *= math.sqrt(c[i] / other[i])
        for i in range(count):
            out[i] = a[i] + b[i] * out[i]
        for i in range(count * (law == LOG_NORMAL)):
            out[i] = exp_of_negative(min(out[i], 700.0))
    elif law <= NEGATIVE_BINOMIAL:
        draw_gammas(rng, a, out, count)
        stretch_gammas(a, 1.0, tilt, out, count)
        for i in range(count):
            out[i] *= b[i]
            other[i] = out[i] / ENDLESS
        if law == NEGATIVE_BINOMIAL:
            fill(c, count, ENDLESS)
            draw_counts(rng, c, other, out, count)
    elif law == BINOMIAL:
        draw_counts(rng, a, b, out, count)
    else:
        draw_gammas(rng, a if law == BETA else c, out, count)
        draw_gammas(rng, b if law == BETA else c, other, count)
        stretch_gammas(c, 1.0, tilt, out, count * (law == LAPLACE))
        stretch_gammas(c, -1.0, tilt, other, count * (law == LAPLACE))
        for i in range(count):
            difference = a[i] + b[i] * (out[i] - other[i])
            out[i] = choose(law == BETA, out[i] / (out[i] + other[i]), difference)


def _cancel_overdrafts(cloud: Cloud, jump: int, happens: Floats, count: int) -> None:
    """Where the jump would take a count below zero. Its sizes are in their FIRST rows."""
    jumps = cloud.loops.jumps
    for k in range(jumps.first_size[jump], jumps.first_size[jump + 1]):
        x, sizes = moving(cloud, jumps.components[k]), row(cloud, FIRST, k)
        for i in range(count * jumps.is_count[jumps.components[k]]):
            happens[i] = choose(x[i] + sizes[i] < 0.0, 0.0, happens[i])
    for c in range(cloud.loops.dimension):
        x, change = moving(cloud, c), change_of(cloud, jump, c)
        for i in range(count * jumps.is_count[c] * (change < 0.0)):
            happens[i] = choose(x[i] + change * happens[i] < 0.0, 0.0, happens[i])


@Entry
def take_with_sizes(
    cloud: Cloud, jump: int, times: Floats, target: Floats, stride: int, rng: Integers, count: int
) -> int:
    """Add what the jump does, so many `times`, to the rows of the `target`, `stride` apart.

    It happens once after another, unless its sizes have sums that can be drawn at once. The model's
    loop reads how many are summed from the FIRST row. There is one round at least, so that a pair's
    members use their random numbers alike.
    """
    jumps, drawn, happens = cloud.loops.jumps, stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    gains, ratios, is_summed = stack(CHUNK, np.float64), log_ratios(cloud), jumps.is_summed[jump]
    rounds = 1.0 if is_summed else max(largest((times,), count), 1.0)
    first, stop = jumps.first_size[jump], jumps.first_size[jump + 1]
    for done in range(int(rounds)):
        for i in range(count):
            happens[i] = times[i] if is_summed else choose(times[i] > done, 1.0, 0.0)
        copy(times, row(cloud, FIRST, first), count)
        run(cloud, jumps.sizes[jump], count, times)
        fill(gains, count, 0.0)
        for k in range(first, stop):
            sizes, sign = row(cloud, FIRST, k), jumps.signs[k]
            parameters = sizes, row(cloud, SECOND, k), row(cloud, THIRD, k)
            tilt = row(cloud, PULL, k), cloud.is_unguided, gains
            _draw(jumps.laws[k], parameters, rng, tilt, drawn, count)
            for i in range(count):
                sizes[i] = sign * drawn[i]
        for i in range(count):
            ratios[i] += choose(happens[i] > 0.0, gains[i], 0.0)
        if jump < jumps.unplanned:  # the bridge has already counted on the others
            _cancel_overdrafts(cloud, jump, happens, count)
        for k in range(first, stop):
            own, sizes = pointer(target, jumps.components[k] * stride), row(cloud, FIRST, k)
            for i in range(count):
                own[i] += choose(happens[i] > 0.0, sizes[i], 0.0)
        add_changes(cloud, jump, happens, target, stride, count)
    return 0
