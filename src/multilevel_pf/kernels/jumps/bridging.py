"""Jumps of a state that also has noise, and is observed exactly, as a price is.

A large move is far likelier with a jump, so each gap begins by drawing how many jumps it will have,
given the target. Those are *planned*. They are spread over the steps at random, and the noise and
their sizes lean toward the target. The weights make up for all of it.
"""

import math

import numpy as np

from ..cloud import Cloud
from ..elementary import exp_of_negative, log
from ..lowlevel import CHUNK, choose, copy, fill, interleave, pointer, stack
from ..noise import STATE_WORDS
from ..structs import Floats, Integers
from ..sums import largest
from ..translation.entry import Entry
from .draws import ENDLESS, draw_counts, fill_uniforms
from .rows import (
    CARRIED,
    COUNT,
    EXPECTED,
    KINDS,
    LEFT,
    MEAN_SIZE,
    MISS,
    OWED,
    PLANNED_RATE,
    RATE,
    SIZE_VARIANCE,
    UNGUIDED,
    VARIANCE,
    has_sizes,
    log_ratios,
    row,
    take_jump,
)

_MOST_PLANNED = 1000  # with more in a gap, their number hardly matters
_FREEDOM = 6.0  # for each jump. That is about the kurtosis of a sum of Laplace sizes
_NEGLIGIBLE = 1e-4  # of the probability so far. Unguided particles cover the numbers past that


def _log_likelihoods(cloud: Cloud, k: int, numbers: Floats, out: Floats, count: int) -> None:
    """Of the targets, were they normal given so many of this jump. A constant is left out.

    Sizes that are not normal get Student's tail, since one of them may explain a far target.
    """
    width, is_long = cloud.course.exact_width, has_sizes(cloud, k)
    fill(out, count, 0.0)
    for j in range(width):
        miss, variance = row(cloud, MISS, j), row(cloud, VARIANCE, j)
        mean = row(cloud, MEAN_SIZE, k * width + j)
        spread = row(cloud, SIZE_VARIANCE, k * width + j)
        for i in range(count):
            own, left = variance[i] + numbers[i] * spread[i], miss[i] - numbers[i] * mean[i]
            square, freedom = left * left / own, _FREEDOM * numbers[i]
            if is_long:
                tail = (freedom + 1.0) * log(1.0 + square / freedom)
                square = choose(numbers[i] * spread[i] > 0.0, tail, square)
            out[i] -= 0.5 * (square + log(own / variance[i]))
            interleave()


def _allow_for(
    cloud: Cloud, k: int, numbers: Floats, sign: float, is_sure: bool, count: int
) -> None:
    """Add so many of this jump to the outlook, or remove them. An unsure number is a mean."""
    width = cloud.course.exact_width
    for j in range(width):
        miss, variance = row(cloud, MISS, j), row(cloud, VARIANCE, j)
        mean = row(cloud, MEAN_SIZE, k * width + j)
        spread = row(cloud, SIZE_VARIANCE, k * width + j)
        for i in range(count):
            miss[i] -= sign * numbers[i] * mean[i]
            own = spread[i] + choose(is_sure, 0.0, mean[i] * mean[i])
            variance[i] = max(variance[i] + sign * numbers[i] * own, 1e-12 * variance[i])


def _sum_terms(
    cloud: Cloud, k: int, points: Floats, sums: Floats, chosen: Floats, most: int, count: int
) -> int:
    """Sum p(number) p(targets | number) from 0 on, and count the sums that stay under `points`.

    Returns how many terms it took: `most`, or else as many as matter.
    """
    expected, numbers = row(cloud, EXPECTED, k), stack(CHUNK, np.float64)
    priors, log_means = stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    terms, number, excess = stack(CHUNK, np.float64), 0, 1.0
    for i in range(count):
        priors[i], log_means[i], sums[i], chosen[i] = -expected[i], log(expected[i]), 0.0, 0.0
    while number < most and (excess >= 0.0 or most < _MOST_PLANNED):
        fill(numbers, count, float(number))
        _log_likelihoods(cloud, k, numbers, terms, count)
        number += 1
        for i in range(count):
            term = exp_of_negative(priors[i] + terms[i])
            sums[i] += term
            chosen[i] += choose(sums[i] < points[i], 1.0, 0.0)
            terms[i] = choose(priors[i] > -300.0 - expected[i], term - _NEGLIGIBLE * sums[i], -1.0)
            priors[i] += log_means[i] - log(float(number))
            interleave()
        excess = largest((terms,), count)
    return number


def _plan(cloud: Cloud, k: int, rng: Integers, gap: float, count: int) -> None:
    sums, points = stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    chosen, others = stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    expected, owed = row(cloud, EXPECTED, k), row(cloud, CARRIED + cloud.member, k)
    planned_rate, ratios = row(cloud, PLANNED_RATE + cloud.member, k), log_ratios(cloud)
    _allow_for(cloud, k, expected, -1.0, False, count)
    fill_uniforms(rng, points, count)
    terms = _sum_terms(cloud, k, points, sums, chosen, _MOST_PLANNED, count)
    for i in range(count):
        points[i] *= sums[i]
        planned_rate[i], others[i] = expected[i] / gap, expected[i] * (1 / ENDLESS)
    _sum_terms(cloud, k, points, sums, chosen, terms, count)
    fill(points, count, ENDLESS)
    draw_counts(rng, points, others, owed, count)
    for i in range(count):
        owed[i] = choose((cloud.is_unguided[i] == 0.0) & (sums[i] > 0.0), chosen[i], owed[i])
    _log_likelihoods(cloud, k, owed, others, count)
    for i in range(count):
        ratio = choose(owed[i] < terms, others[i] - log(sums[i]), -math.inf)
        ratios[i] += choose(sums[i] > 0.0, ratio, 0.0)
    _allow_for(cloud, k, owed, 1.0, True, count)


@Entry
def plan_jumps(cloud: Cloud, rng: Integers, gap: float, count: int) -> int:
    """The model's outlook has filled the rows from MISS on, and each planned jump's EXPECTED."""
    for k in range(cloud.loops.jumps.unplanned, cloud.loops.jumps.kinds):
        _plan(cloud, k, rng, gap, count)
    return 0


@Entry
def spend_jumps(
    cloud: Cloud, rngs: Integers, parts: int, h: float, time_after: float, count: int
) -> int:
    """This step's share of the planned jumps, in the rows that the model's bridge reads."""
    jumps, chances, drawn = cloud.loops.jumps, stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    log_weights = pointer(cloud.log_weights, cloud.member * cloud.row + cloud.chunk * CHUNK)
    copy(cloud.is_unguided, row(cloud, UNGUIDED, 0), count)
    for c in range(cloud.loops.dimension):
        fill(row(cloud, LEFT, c), count, 0.0)
    for k in range(jumps.unplanned, jumps.kinds):
        owed, counts = row(cloud, CARRIED + cloud.member, k), row(cloud, COUNT, k)
        fill(counts, count, 0.0)
        for part in range(parts):
            rng = pointer(rngs, part * STATE_WORDS)
            fill(chances, count, min(h / (h * (parts - part) + time_after * parts), 1.0))
            draw_counts(rng, owed, chances, drawn, count)
            for i in range(count):
                owed[i], counts[i] = owed[i] - drawn[i], counts[i] + drawn[i]
            take_jump(cloud, k, drawn, row(cloud, LEFT, 0), KINDS * CHUNK, rng, count)
        copy(owed, row(cloud, OWED, k), count)
        rate, planned = row(cloud, RATE, k), row(cloud, PLANNED_RATE + cloud.member, k)
        for i in range(count):
            gain = choose(counts[i] > 0.0, counts[i] * log(rate[i] / planned[i]), 0.0)
            log_weights[i] += gain - (rate[i] - planned[i]) * h
            interleave()
    return 0
