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
from .draws import ENDLESS, draw_counts, draw_gammas
from .rows import FIRST, SECOND, THIRD, row, run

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


def _draw(
    law: int, a: Floats, b: Floats, c: Floats, rng: Integers, out: Floats, count: int
) -> None:
    normals, other = stack(CHUNK, np.float32), stack(CHUNK, np.float64)
    if law == NUMBER:
        copy(a, out, count)
    elif law <= STUDENT:
        fill_normals(rng, normals, count)
        if law == STUDENT:
            draw_gammas(rng, c, other, count)
            for i in range(count):
                normals[i] *= math.sqrt(c[i] / other[i])
        for i in range(count):
            out[i] = a[i] + b[i] * normals[i]
        for i in range(count * (law == LOG_NORMAL)):
            out[i] = exp_of_negative(min(out[i], 700.0))
    elif law <= NEGATIVE_BINOMIAL:
        draw_gammas(rng, a, out, count)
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
    rounds = 1.0 if jumps.is_summed[jump] else max(largest((times,), count), 1.0)
    first, stop = jumps.first_size[jump], jumps.first_size[jump + 1]
    for done in range(int(rounds)):
        copy(times, row(cloud, FIRST, first), count)
        run(cloud, jumps.sizes[jump], count, times)
        for k in range(first, stop):
            a, b, c = row(cloud, FIRST, k), row(cloud, SECOND, k), row(cloud, THIRD, k)
            _draw(jumps.laws[k], a, b, c, rng, sizes, count)
            own = pointer(target, jumps.components[k] * stride)
            for i in range(count):
                own[i] += choose(times[i] > done, sizes[i], 0.0)
    return 0
