"""Random numbers, 64 at a time: 16 xoshiro256++ generators side by side in vector registers.

The generator is that of Blackman and Vigna (2021). The vectors are written out in LLVM's own
terms, so the noise is vectorised even when a user's drift cannot be.

Normals come from Box-Muller in float32. The radius has 31 random bits, so no normal exceeds
sqrt(62 ln 2) = 6.56, which cuts off a probability of 6e-11; each is accurate to about 1e-6.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from .lowlevel import (
    F32,
    I32,
    I64,
    Intrinsic,
    allocate,
    call_llvm,
    horner,
    inlined,
    never_inlined,
    splat,
    stack,
    strides,
    vector_at,
    view,
)

LANES = 16
BATCH = 4 * LANES  # 32-bit words drawn at a time
STATE_WORDS = 4 * LANES
EXPONENTIAL_UNIT = 2**26  # 31 ln 2 of these still fit in an int32

_WORD = 2**32 - 1
_SPLIT_MIX = tuple(k - 2**64 for k in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_FLOATS = ir.VectorType(F32, 2 * LANES)
_WORDS = ir.VectorType(I32, 2 * LANES)
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))

# Chebyshev fits, highest power first.
# fmt: off
_LOG = (  # -2 ln(1 + t) / t for 1 + t in [sqrt(1/2), sqrt(2)], to 5e-7
    0.19790701473813027, -0.3225249581197421, 0.3455641213285335, -0.39826695764747655,
    0.4993781391790534, -0.666692120469046, 1.0000075011257945, -1.9999999362361198,
)
_SINE = (  # sin(pi t / 2) / t in t^2 for |t| <= 1, to 7e-9
    0.0001516717036640896, -0.0046741438381517775, 0.0796899183290285, -0.6459637595835394,
    1.5707963200386017,
)
_COSINE = (  # cos(pi t / 2) in t^2 for |t| <= 1, to 5e-8
    0.0008581344670913209, -0.020810515199804452, 0.25365067442266237, -1.2336982006223647,
    0.9999999530275123,
)
_QUANTILE = (  # z with P(|Z| > z) = u, in sqrt(0.3 - ln u) - 2, to 5e-6
    -5.79501138e-06, 5.90171353e-05, -0.000234313067, 0.000466068874,
    -0.000596897677, 0.000996915178, -0.00206210055, 0.00236546641,
    0.0025332533, -0.0271765565, 1.54290346, 2.24569913,
)
# fmt: on


def seeded_state(seed: np.random.SeedSequence) -> np.ndarray:
    """The generators' state: four rows of LANES words."""
    return seed.generate_state(STATE_WORDS, np.uint64)


@inlined
def _hashed(value: int, state: Any, multiplier: int) -> int:
    value ^= state[0]
    state[0] = state[0] * multiplier & _WORD
    value = value * state[0] & _WORD
    return value ^ value >> 16


def seed_generators(entropy: Any, count: int, state: Any) -> None:
    """`seeded_state(SeedSequence(entropy))`, which in NumPy takes as long as a small filter."""
    pool, hash_state = stack(4, np.int64), stack(1, np.int64)
    hash_state[0] = 0x43B0D7E5
    for k in range(4):
        pool[k] = _hashed(entropy[k] if k < count else 0, hash_state, 0x931E8875)
    for source in range(max(count, 4)):
        for k in range(4):
            if k != source:
                value = pool[source] if source < 4 else entropy[source]
                other = 0x4973F715 * _hashed(value, hash_state, 0x931E8875) & _WORD
                mixed = (0xCA01F9DD * pool[k] & _WORD) - other & _WORD
                pool[k] = mixed ^ mixed >> 16
    hash_state[0] = 0x8B51F9DD
    halves = view(state, np.uint32)
    for k in range(2 * STATE_WORDS):
        halves[k] = _hashed(pool[k & 3], hash_state, 0x58F38DED)


def spread_seed(seed: int, state: Any) -> None:
    """A state for the generators from one random word, by SplitMix64, as their authors advise."""
    for k in range(STATE_WORDS):
        value = seed + (k + 1) * _SPLIT_MIX[0]
        value = (value ^ value >> 30 & 2**34 - 1) * _SPLIT_MIX[1]
        value = (value ^ value >> 27 & 2**37 - 1) * _SPLIT_MIX[2]
        state[k] = value ^ value >> 31 & 2**33 - 1


def _next_words(builder: Any, state: Any) -> Any:
    """Emit one step of xoshiro256++ in every lane."""
    rows = [vector_at(builder, state, row * LANES, I64, LANES) for row in range(4)]
    s0, s1, s2, s3 = (builder.load(row, align=8) for row in rows)

    def rotate(x: Any, by: int) -> Any:
        return call_llvm(builder, "fshl", x, x, splat(x, by))

    result = builder.add(rotate(builder.add(s0, s3), 23), s0)
    shifted = builder.shl(s1, splat(s1, 17))
    s2, s3 = builder.xor(s2, s0), builder.xor(s3, s1)
    updated = builder.xor(s0, s3), builder.xor(s1, s2), builder.xor(s2, shifted), rotate(s3, 45)
    for row, value in zip(rows, updated, strict=True):
        builder.store(value, row, align=8)
    return result


def _minus_log_uniform(builder: Any, words: Any, factor: float) -> Any:
    """Emit -factor ln(u), where u is an odd multiple of 2^-31 made of the words' upper bits."""
    odd = builder.or_(builder.lshr(words, splat(words, 1)), splat(words, 1))
    bits = builder.bitcast(builder.sitofp(odd, _FLOATS), _WORDS)
    # u = 2^exponent (1 + t), with 1 + t between sqrt(1/2) and sqrt(2).
    shifted = builder.sub(bits, splat(bits, _ROOT_HALF_BITS + (31 << 23)))
    exponent = builder.sitofp(builder.ashr(shifted, splat(bits, 23)), _FLOATS)
    fraction = builder.add(
        builder.and_(shifted, splat(bits, 2**23 - 1)), splat(bits, _ROOT_HALF_BITS)
    )
    t = builder.fsub(builder.bitcast(fraction, _FLOATS), splat(exponent, 1.0))
    slope = horner(builder, t, [coefficient * factor / 2 for coefficient in _LOG])
    whole = builder.fmul(exponent, splat(t, -factor * math.log(2)))
    return call_llvm(builder, "fma", slope, t, whole)


@Intrinsic
def fill_words(builder: Any, state: Any, out: Any, count: Any) -> None:
    """Write `count` random 32-bit words, rounded up to whole BATCHes, and advance the state."""

    def transfer_rows(source: Any, target: Any) -> None:
        for start in range(0, STATE_WORDS, LANES):
            row = builder.load(vector_at(builder, source, start, I64, LANES), align=8)
            builder.store(row, vector_at(builder, target, start, I64, LANES), align=8)

    registers = allocate(builder, I64, STATE_WORDS)
    transfer_rows(state, registers)
    with strides(builder, count, BATCH) as start:
        for half in _halves(builder, out, start):
            builder.store(builder.bitcast(_next_words(builder, registers), _WORDS), half, align=4)
    transfer_rows(registers, state)


def _halves(builder: Any, base: Any, start: Any) -> list[Any]:
    offsets = start, builder.add(start, I64(BATCH // 2))
    return [vector_at(builder, base, offset, I32, BATCH // 2) for offset in offsets]


def _in_place(transform: Callable[..., list[Any]]) -> Any:
    """Make `convert(words, count)`, which transforms the two halves of each BATCH of words.

    Drawing and converting in one loop is slower: its chain of dependent instructions is too long
    for the CPU to overlap one pass with the next.
    """

    @Intrinsic
    def convert(builder: Any, words: Any, count: Any) -> None:
        with strides(builder, count, BATCH) as start:
            halves = _halves(builder, words, start)
            results = transform(builder, *(builder.load(half, align=4) for half in halves))
            for half, result in zip(halves, results, strict=True):
                builder.store(builder.bitcast(result, _WORDS), half, align=4)

    return convert


@_in_place
def words_to_normals(builder: Any, radial: Any, angular: Any) -> list[Any]:
    radius = call_llvm(builder, "sqrt", _minus_log_uniform(builder, radial, 2.0))
    # The angle covers half a circle. The radius's unused bit is a sign that picks the half.
    sign = builder.shl(radial, splat(radial, 31))
    radius = builder.bitcast(builder.xor(builder.bitcast(radius, _WORDS), sign), _FLOATS)
    t = builder.fmul(builder.sitofp(angular, _FLOATS), splat(radius, 2.0**-31))
    square = builder.fmul(t, t)
    cosine = horner(builder, square, _COSINE)
    sine = builder.fmul(horner(builder, square, _SINE), t)
    return [builder.fmul(radius, cosine), builder.fmul(radius, sine)]


@_in_place
def words_to_exponentials(builder: Any, *halves: Any) -> list[Any]:
    """Exponential variables as int32, in EXPONENTIAL_UNITs, and never zero."""
    scaled = (_minus_log_uniform(builder, words, EXPONENTIAL_UNIT) for words in halves)
    return [builder.or_(builder.fptosi(each, _WORDS), splat(halves[0], 1)) for each in scaled]


def _fold(builder: Any, words: Any) -> Any:
    """Emit 1 - |2u - 1|. That is uniform too, and joins the ends of the interval."""
    return builder.xor(builder.add(words, words), builder.ashr(words, splat(words, 31)))


def _signed_as(builder: Any, uniform: Any, size: Any) -> Any:
    sign = builder.and_(uniform, splat(uniform, -(2**31)))
    return builder.xor(builder.bitcast(size, _WORDS), sign)


@_in_place
def words_to_quantiles(builder: Any, *halves: Any) -> list[Any]:
    """Normals by inversion, which keeps near words near, as evenly spread points need.

    A word's uniform is first folded, so that a lattice that wraps around meets no jump.
    """
    normals = []
    for uniform in [_fold(builder, words) for words in halves]:
        tail = _minus_log_uniform(builder, _fold(builder, uniform), 1.0)
        root = call_llvm(builder, "sqrt", builder.fadd(tail, splat(tail, 0.3)))
        size = horner(builder, builder.fsub(root, splat(root, 2.0)), _QUANTILE)
        normals.append(_signed_as(builder, uniform, size))
    return normals


@_in_place
def words_to_tails(builder: Any, *halves: Any) -> list[Any]:
    """The probability beyond each of those same normals, with the normal's sign."""
    tails = []
    for uniform in [_fold(builder, words) for words in halves]:
        both = builder.lshr(_fold(builder, uniform), splat(uniform, 1))
        odd = builder.sitofp(builder.or_(both, splat(both, 1)), _FLOATS)
        tails.append(_signed_as(builder, uniform, builder.fmul(odd, splat(odd, 2.0**-32))))
    return tails


@never_inlined  # inside a stepping loop, its twenty constants would be reloaded on every pass
def fill_normals(state: Any, out: Any, count: int) -> None:
    """Write `count` standard normals as float32, rounded up to whole BATCHes."""
    fill_words(state, out, count)
    words_to_normals(out, count)
