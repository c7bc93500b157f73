"""Elementary functions as formulas without branches or calls, so that they work on vectors.

A value that is the same for all particles goes to the C library instead, except in `exp` and
`log`: those give the same bits on every machine.
"""

import math
from collections.abc import Callable, Sequence
from functools import wraps
from types import FunctionType
from typing import Any

from ...kernels import elementary as kernels
from .graph import (
    PER_PARTICLE,
    REAL,
    SINGLE,
    TRUTH,
    WHOLE,
    Node,
    binary,
    c_function,
    constant,
    fma,
    from_bits,
    named,
    node,
    number,
    rescued,
    retyped,
    select,
    to_bits,
    unary,
)

_HALF_PI = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33  # in three parts
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1)]
_EXPM1 = [1 / math.factorial(k) for k in range(14, 0, -1)]
_STIRLING = [1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12]
_MOST_MULTIPLIED_POWER = 2**16


def polynomial(x: Node, coefficients: Sequence[float | Node]) -> Node:
    total = constant(coefficients[0])
    for coefficient in coefficients[1:]:
        total = fma(total, x, coefficient)
    return total


def _on_nodes(kernel: Any) -> Any:
    """A kernel's formula, with the graph's operations in place of the intrinsics."""
    operations = {"fma": fma, "to_bits": to_bits, "from_bits": from_bits}
    scope = vars(kernels) | operations | {"choose": select, "polynomial": polynomial}
    return FunctionType(kernel.__code__, scope)


_split_exp, _log = _on_nodes(kernels.split_exp), _on_nodes(kernels.log)


def _named(formula: Callable[..., Node]) -> Callable[..., Node]:
    return wraps(formula)(lambda *args: named(formula.__name__, formula(*args), *args))


def is_nan(x: Node) -> Node:
    return binary("!=", x, x)


def sqrt(x: Node) -> Node:
    return unary("sqrt", x)


@_named
def exp(x: Node) -> Node:
    x = select(x < -746.0, -746.0, x)
    mantissa, power = _split_exp(select(x > 710.0, 710.0, x))
    # Two factors, so that overflow and gradual underflow come out of the multiplication.
    half = power >> 1
    return mantissa * from_bits((half + 1023) << 52) * from_bits((power - half + 1023) << 52)


@_named
def log(x: Node) -> Node:
    return _log(x)


@_named
def log1p(x: Node) -> Node:
    rounded = 1.0 + x
    lost = (x - (rounded - 1.0)) / rounded
    return log(rounded) + select(is_nan(lost), 0.0, lost)


@_named
def logaddexp(a: Node, b: Node) -> Node:
    larger = select(a > b, a, b)
    return larger + log1p(exp(select(binary("==", a, b), 0.0, -abs(a - b))))


@_named
def expm1(x: Node) -> Node:
    return select(abs(x) < 0.35, x * polynomial(x, _EXPM1), exp(x) - 1.0)


def copysign(size: Any, sign: Any) -> Node:
    return node("copysign", [number(size), number(sign)], REAL)


@_named
def tanh(x: Node) -> Node:
    if x.tier < PER_PARTICLE:
        return c_function("tanh", x)
    shortfall = expm1(-2.0 * abs(x))
    return copysign(shortfall / (2.0 + shortfall), x)


@_named
def sinh(x: Node) -> Node:
    if x.tier < PER_PARTICLE:
        return c_function("sinh", x)
    rise = expm1(abs(x))
    return rescued(
        copysign(0.5 * (rise + rise / (rise + 1.0)), x), abs(x) > 700.0, c_function("sinh", x)
    )


@_named
def cosh(x: Node) -> Node:
    if x.tier < PER_PARTICLE:
        return c_function("cosh", x)
    growth = exp(abs(x))
    return rescued(0.5 * (growth + 1.0 / growth), abs(x) > 700.0, c_function("cosh", x))


@_named
def asinh(x: Node) -> Node:
    if x.tier < PER_PARTICLE:
        return c_function("asinh", x)
    size = log1p(abs(x) + x * x / (1.0 + sqrt(1.0 + x * x)))
    return rescued(copysign(size, x), abs(x) > 1e150, c_function("asinh", x))


arcsinh = asinh


def _wave(name: str, x: Node, quarters: int) -> Node:
    if x.tier < PER_PARTICLE:
        return c_function(name, x)
    turns = unary("rint", x * (2 / math.pi))
    rest = x
    for part in _HALF_PI:
        rest = fma(turns, -part, rest)
    square = rest * rest
    sine, cosine = fma(rest * square, polynomial(square, _SINE), rest), polynomial(square, _COSINE)
    phase = (turns + quarters) * 0.25
    phase = phase - unary("floor", phase)
    is_odd = binary("==", phase, 0.25) | binary("==", phase, 0.75)
    value = select(is_odd, cosine, sine)
    return rescued(select(phase >= 0.5, -value, value), abs(x) > 1e9, c_function(name, x))


@_named
def sin(x: Node) -> Node:
    return _wave("sin", x, 0)


@_named
def cos(x: Node) -> Node:
    return _wave("cos", x, 1)


@_named
def lgamma(x: Node) -> Node:
    """Stirling's series, after moving a small x up by eight. Its error is 1e-14 or so."""
    if x.tier < PER_PARTICLE:
        return c_function("lgamma", x)
    is_small, rising = x < 8.0, x
    for k in range(1, 8):
        rising = rising * (x + k)
    z = select(is_small, x + 8.0, x)
    inverse = 1.0 / z
    series = fma(inverse, polynomial(inverse * inverse, _STIRLING), 0.5 * math.log(2 * math.pi))
    value = fma(z - 0.5, log(z), -z) + series - log(select(is_small, rising, 1.0))
    value = select(binary("==", x, 1.0) | binary("==", x, 2.0), 0.0, value)
    value = select(binary("==", x, 0.0), math.inf, value)
    return rescued(value, (x < 0.0) | (x > 1e300), c_function("lgamma", x))


def power(base: Node, exponent: Node) -> Node:
    """A real power of the state is exp(y log x), whose relative error is about 2e-16 |y log x|."""
    if exponent.op == "constant":
        fixed = exponent.detail
        if fixed == 0.5:
            return sqrt(base)
        if fixed.is_integer() and abs(fixed) <= (
            _MOST_MULTIPLIED_POWER if exponent.kind == WHOLE else 4
        ):
            product = _multiplied(base, int(abs(fixed)))
            return 1.0 / product if fixed < 0 else retyped(product, (base * exponent).kind)
    is_whole = exponent.kind == WHOLE or exponent.op in ("floor", "ceil", "rint", "trunc")
    if is_whole or max(base.tier, exponent.tier) < PER_PARTICLE:  # 2 ** k must be exact
        return retyped(c_function("pow", base, exponent), (base * exponent).kind)
    return named("pow", _real_power(base, exponent), base, exponent)


def _real_power(base: Node, exponent: Node) -> Node:
    size = exp(exponent * log(abs(base)))
    half = exponent * 0.5
    is_fraction = binary("!=", unary("floor", exponent), exponent)
    signed = select(binary("!=", unary("floor", half), half), -size, size)
    value = select(base < 0.0, select(is_fraction, math.nan, signed), size)
    value = select(binary("==", exponent, 0.0) | binary("==", base, 1.0), 1.0, value)
    if exponent.tier == PER_PARTICLE or exponent.op == "constant":
        return select(binary("==", exponent, 1.0), base, value)
    return rescued(base, binary("!=", exponent, 1.0), value)  # a parameter of 1 skips the work


def _multiplied(base: Node, exponent: int) -> Node:
    product = None
    while exponent:
        if exponent & 1:
            product = base if product is None else product * base
        base, exponent = base * base, exponent >> 1
    return constant(1) if product is None else product


def reciprocal_root(x: Node) -> Node:
    """1 / sqrt(x), from float32 and one cubic correction.

    A float64 root and then a division keep the CPU's one divider busy for longer than all the rest
    of an Euler step takes, noise included.
    """
    if x.tier < PER_PARTICLE:
        return 1.0 / sqrt(x)
    narrow = node("convert", [x], SINGLE)
    inverse = node("div", [node("constant", (), SINGLE, 1.0), narrow], SINGLE)
    guess = node("mul", [node("sqrt", [narrow], SINGLE), inverse], SINGLE)
    y = node("convert", [guess], REAL)
    error = fma(-x * y, y, 1.0)
    quick = fma(y * error, fma(error, 0.375, 0.5), y)
    # Outside the range of float32, the guess is NaN or infinite.
    is_finite = node("<", [guess, node("constant", (), SINGLE, math.inf)], TRUTH)
    return rescued(quick, ~is_finite, 1.0 / sqrt(x))


def with_reciprocal_roots(x: Node, depth: int = 8) -> Node:
    """Use `reciprocal_root` for each a / sqrt(b) that only sums and products separate from x."""
    if x.op == "div" and x.args[1].op == "sqrt" and x.args[1].tier == PER_PARTICLE:
        return x.args[0] * reciprocal_root(x.args[1].args[0])
    if x.op in ("add", "sub", "mul", "neg") and depth:
        return node(x.op, [with_reciprocal_roots(a, depth - 1) for a in x.args], x.kind)
    return x
