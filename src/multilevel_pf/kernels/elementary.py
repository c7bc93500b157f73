"""Elementary functions without branches or library calls, so that loops over them vectorise.

They are within two units in the last place. The compiler builds on the same formulas.
"""

import math
from typing import Any

import numpy as np

from .lowlevel import Intrinsic, choose, fma, from_bits, inlined, to_bits

_LOG2_E = 1 / math.log(2)
_LN2_HIGH = math.log(2)
_LN2_LOW = 2.3190468138462996e-17  # ln 2 - _LN2_HIGH
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the lowest bits
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SMALLEST_NORMAL = 2.0**-1022

# Chebyshev fits to 3e-16, highest power first.
# fmt: off
_EXP = (  # e^r for |r| <= ln(2) / 2
    2.5100375832561234e-08, 2.7620075879983367e-07, 2.7557268480310024e-06, 2.4801521322368692e-05,
    0.00019841269863040545, 0.0013888888917196719, 0.008333333333330065, 0.041666666666624164,
    0.16666666666666669, 0.5000000000000001, 1.0, 1.0,
)
_ATANH = (  # (2 atanh(s) / s - 2) / s^2 in s^2, for |s| <= 3 - 2 sqrt(2)
    0.14616449685043406, 0.15331721600556042, 0.18182889125261723, 0.2222221113479508,
    0.28571428625975487, 0.39999999999899505, 0.666666666666667,
)
# fmt: on


@Intrinsic
def polynomial(builder: Any, x: Any, coefficients: list[Any]) -> Any:
    """Horner's rule, unrolled, highest power first."""
    total, *others = coefficients
    for coefficient in others:
        total = fma.emit(builder, total, x, coefficient)
    return total


@inlined
def split_exp(x: float) -> tuple[float, int]:
    """(m, k) with e^x = m 2^k. Only the lowest 50 bits of k are meaningful."""
    rounded = fma(x, _LOG2_E, _ROUNDER)
    power = rounded - _ROUNDER
    rest = fma(power, -_LN2_LOW, fma(power, -_LN2_HIGH, x))
    return polynomial(rest, _EXP), to_bits(rounded)


@inlined
def exp_of_negative(x: float) -> float:
    """e^x for x <= 0, flushed to zero below 1e-130 so that no square of it is subnormal."""
    mantissa, power = split_exp(x)
    return choose(x < -300.0, 0.0, mantissa * from_bits((power + 1023) << 52))


@inlined
def log(x: float) -> float:
    is_subnormal = x < _SMALLEST_NORMAL
    shifted = to_bits(choose(is_subnormal, x * 2.0**54, x)) - _ROOT_HALF_BITS
    # x = 2^power (1 + t), with 1 + t between sqrt(1/2) and sqrt(2).
    power = from_bits((shifted >> 52) + _ROUNDER_BITS) - choose(
        is_subnormal, _ROUNDER + 54, _ROUNDER
    )
    t = from_bits((shifted & (2**52 - 1)) + _ROOT_HALF_BITS) - 1.0
    s = t / (2.0 + t)
    square = s * s
    log_fraction = fma(s, fma(square, polynomial(square, _ATANH), -t), t)
    result = fma(power, _LN2_HIGH, fma(power, _LN2_LOW, log_fraction))
    result = choose(x < math.inf, result, x)
    return choose(x > 0.0, result, choose(x >= 0.0, -math.inf, math.nan))
