"""Binomial, Poisson and gamma draws for a row of particles, in vector lanes.

Counts are drawn by inversion, so that two filters with the same uniforms and nearly the same rates
get nearly the same counts. As in Giles (2016), a large count comes from an expansion about the
normal quantile, and a small one from summing probabilities. No tail is longer than 2e-10.
"""

import math
from typing import Any

import numpy as np

from ..elementary import exp_of_negative, log, polynomial
from ..lowlevel import CHUNK, choose, copy, inlined, interleave, stack, view
from ..noise import (
    BATCH,
    EXPONENTIAL_UNIT,
    fill_normals,
    fill_words,
    words_to_exponentials,
    words_to_quantiles,
    words_to_tails,
)
from ..structs import Floats, Integers
from ..sums import largest

ENDLESS = 2.0**80  # with so many trials, a binomial count is Poisson's
_LEAST_EXPANDED = 12.0  # the mean from which the expansion is used
_MOST_SUMMED = 400.0  # past this mean, the expansion is as accurate as the normal that it is given
_TERMS_IN_A_PASS = 1.0, 2.0, 3.0, 4.0
# fmt: off
_ATANH = (  # 2 atanh(s) / s in s^2, for |s| <= 1/3, to 1e-12: a Chebyshev fit, highest power first
    0.20067811957051163, 0.14070872431221915, 0.18310030061050497, 0.22215400900613957,
    0.28571624010976215, 0.3999999726441751, 0.6666666668119604, 1.9999999999998739,
)
# fmt: on

# A guide's pulls; 1 for the particles that ignore it; and their log ratios, which are added to.
Tilt = tuple[Floats, Floats, Floats]


@inlined
def log_one_plus(x: float) -> float:
    """With all its digits where x is tiny."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0))


@inlined
def _expanded(trials: float, p: float, w: float) -> tuple[float, float]:
    """The count at the normal quantile w is the first, rounded down; the second bounds its error.

    The expansion is that of Giles and Beentjes (2024).
    """
    mean, q, square = trials * p, 1.0 - p, w * w
    inverse = float(np.float32(1.0) / np.float32(mean * q))
    root = float(np.float32(math.sqrt(np.float32(inverse))))
    first = (2.0 + 2.0 * p + (q - p) * square) * (1 / 6)
    second = (14.0 * p * q - 2.0 - (1.0 + 2.0 * p * q) * square) * w * (1 / 72)
    third = (q - p) * (2.0 + p * q) * ((3.0 * square + 7.0) * square - 16.0) * (1 / 1620)
    count = mean + (mean * q * w + second) * root + first + third * inverse
    return count, inverse * root * (0.03 + square * square * (0.006 + 0.0006 * square))


@inlined
def _uniform(tail: float) -> float:
    return choose(tail < 0.0, -tail, 1.0 - tail)


def _summed(trials: float, p: float, uniform: float) -> float:
    term, odds, count = exp_of_negative(trials * log_one_plus(-p) / 2) ** 2, p / (1.0 - p), 0.0
    while uniform > term and count < trials:
        uniform -= term
        term *= (trials - count) * (odds / (count + 1.0))
        count += 1.0
    return count


@inlined
def _sum_in_lanes(trials: Floats, p: Floats, left: Floats, out: Floats, count: int) -> None:
    """Add to `out` the terms that it takes to use up the uniforms in `left`. `p` is spoiled."""
    terms, done = stack(CHUNK, np.float64), 0.0
    for i in range(count):
        # log(1 - p) is -2 atanh(s), with s = p / (2 - p). One division gives that and the odds.
        both = p[i] / ((1.0 - p[i]) * (2.0 - p[i]))
        s = both * (1.0 - p[i])
        terms[i] = exp_of_negative(-trials[i] * s * polynomial(s * s, _ATANH))
        p[i] = both * (2.0 - p[i])
        interleave()
    while largest((left,), count) > 0.0 and done < 8 * _LEAST_EXPANDED:
        for i in range(count):
            term, rest, found = terms[i], left[i], out[i]
            ratio = (trials[i] - done) * p[i]
            for k in _TERMS_IN_A_PASS:
                rest -= term
                found += choose(rest > 0.0, 1.0, 0.0)
                term *= ratio * (1.0 / (done + k))
                ratio -= p[i]
            terms[i], left[i], out[i] = term, rest, found
        done += _TERMS_IN_A_PASS[-1]


def draw_counts(rng: Integers, trials: Floats, chances: Floats, out: Floats, count: int) -> int:
    """Binomial counts. A chance over a half counts the failures instead."""
    tails, normals = stack(CHUNK, np.float32), stack(CHUNK, np.float32)
    p, means = stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    left, found = stack(CHUNK, np.float64), stack(CHUNK, np.float64)
    fill_words(rng, tails, count)
    copy(view(tails, np.uint32), view(normals, np.uint32), count + count % BATCH)
    words_to_tails(tails, count)
    for i in range(count):
        p[i] = min(chances[i], 1.0 - chances[i])
        means[i], found[i] = trials[i] * p[i], 0.0
        left[i] = _uniform(choose(chances[i] > 0.5, -tails[i], tails[i]))
    if largest((means,), count) >= _LEAST_EXPANDED:
        words_to_quantiles(normals, count)
        _expand(trials, chances, p, normals, left, found, count)
    if largest((left,), count) > 0.0:
        _sum_in_lanes(trials, p, left, found, count)
    for i in range(count):
        own = min(found[i], trials[i])
        out[i] = choose(chances[i] > 0.5, trials[i] - own, own)
    return 0


@inlined
def _expand(
    trials: Floats, chances: Floats, p: Floats, normals: Any, left: Floats, out: Floats, count: int
) -> None:
    """The large counts, whose uniforms in `left` are then used up."""
    doubted = stack(CHUNK, np.float64)
    for i in range(count):
        mean = trials[i] * p[i]
        w = float(choose(chances[i] > 0.5, -normals[i], normals[i]))
        value, error = _expanded(trials[i], p[i], w)
        whole, is_large = math.floor(value + error), mean >= _LEAST_EXPANDED
        is_doubted = (value - error < whole) & is_large & (mean < _MOST_SUMMED)
        out[i] = choose(is_large, math.floor(value), 0.0)
        doubted[i], left[i] = choose(is_doubted, left[i], 0.0), choose(is_large, 0.0, left[i])
        interleave()
    for i in range(count if largest((doubted,), count) > 0.0 else 0):
        if doubted[i] > 0.0:
            out[i] = _summed(trials[i], p[i], doubted[i])


@inlined
def fill_exponentials(rng: Integers, out: Floats, count: int) -> None:
    words = stack(CHUNK, np.uint32)
    fill_words(rng, words, count)
    words_to_exponentials(words, count)
    for i in range(count):
        out[i] = np.int32(words[i]) * (1 / EXPONENTIAL_UNIT)


@inlined
def fill_uniforms(rng: Integers, out: Floats, count: int) -> None:
    words = stack(CHUNK, np.uint32)
    fill_words(rng, words, count)
    for i in range(count):
        out[i] = (np.int32(words[i] >> 1) + 0.5) * 2.0**-31


@inlined
def _gamma_candidate(shape: float, normal: float, exponential: float) -> float:
    """By Marsaglia and Tsang (2000), for the shape plus 1. It is negative if it is rejected."""
    d = shape + 2 / 3
    root = 1.0 + normal * float(np.float32(1.0) / np.float32(math.sqrt(np.float32(9.0 * d))))
    cube = root * root * root
    is_accepted = -exponential < 0.5 * normal * normal + d * (1.0 - cube + log(cube))
    return choose(is_accepted | (not shape < math.inf), d * cube, -1.0)


def draw_gammas(rng: Integers, shapes: Floats, out: Floats, count: int) -> int:
    """With a scale of 1. A draw for the shape plus 1, times U^(1 / shape), has this shape."""
    normals, exponentials = stack(CHUNK, np.float32), stack(CHUNK, np.float64)
    fill_normals(rng, normals, count)
    fill_exponentials(rng, exponentials, count)
    for i in range(count):
        out[i] = _gamma_candidate(max(shapes[i], 0.0), normals[i], exponentials[i])
        interleave()
    used = BATCH
    for i in range(count):
        while out[i] < 0.0:
            if used == BATCH:
                fill_normals(rng, normals, BATCH)
                fill_exponentials(rng, exponentials, BATCH)
                used = 0
            out[i] = _gamma_candidate(max(shapes[i], 0.0), normals[used], exponentials[used])
            used += 1
    fill_exponentials(rng, exponentials, count)
    for i in range(count):
        out[i] *= exp_of_negative(-exponentials[i] / max(shapes[i], 0.0))
        interleave()
    return 0


def stretch_gammas(shapes: Floats, sign: float, tilt: Tilt, draws: Floats, count: int) -> None:
    """Change their scale, so that a small pull u multiplies their density by exp(sign u x)."""
    pulls, is_unguided, ratios = tilt
    for i in range(count):
        rise = abs(pulls[i])
        rise = choose(sign * pulls[i] > 0.0, rise, -rise / (1.0 + rise))
        draws[i] *= choose(is_unguided[i] > 0.0, 1.0, 1.0 + rise)
        ratios[i] += draws[i] * rise / (1.0 + rise) - shapes[i] * log_one_plus(rise)
        interleave()
