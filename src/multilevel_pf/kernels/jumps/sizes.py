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
from .rows import FIRST, PULL, SECOND, THIRD, log_ratios, row, run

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


@Entry
def add_sizes(
    cloud: Cloud, jump: int, times: Floats, target: Floats, stride: int, rng: Integers, count: int
) -> int:
    """Add what the jump does, so many `times`, to the rows of the `target`, `stride` apart.

    It happens once after another, unless its sizes have sums that can be drawn at once. The model's
    loop reads how many are summed from the FIRST row. There is one round at least, so that a pair's
    members use their random numbers alike.
    """
    jumps, sizes = cloud.loops.jumps, stack(CHUNK, np.float64)
    gains, ratios = stack(CHUNK, np.float64), log_ratios(cloud)
    rounds = 1.0 if jumps.is_summed[jump] else max(largest((times,), count), 1.0)
    first, stop = jumps.first_size[jump], jumps.first_size[jump + 1]
    for done in range(int(rounds)):
        copy(times, row(cloud, FIRST, first), count)
        run(cloud, jumps.sizes[jump], count, times)
        for k in range(first, stop):
            parameters = row(cloud, FIRST, k), row(cloud, SECOND, k), row(cloud, THIRD, k)
            fill(gains, count, 0.0)
            tilt = row(cloud, PULL, k), cloud.is_unguided, gains
            _draw(jumps.laws[k], parameters, rng, tilt, sizes, count)
            own = pointer(target, jumps.components[k] * stride)
            for i in range(count):
                own[i] += choose(times[i] > done, sizes[i], 0.0)
                ratios[i] += choose(times[i] > done, gains[i], 0.0)
    return 0
