"""Derivatives of formulas, as formulas. Entries that are known to be zero are left out."""

import math
from collections.abc import Callable, Sequence

from . import elementary
from .elementary import copysign, sqrt
from .graph import TRUTH, Node, constant, in_meaning_order, is_constant, node, operands, select

Gradient = dict[int, Node]  # by the position of the input

_ONE, _ZERO = constant(1.0), constant(0.0)
_STEP = 1e-4  # relative, where there is no formula for a derivative
_ROOT_PI = math.sqrt(math.pi)


def _digamma(x: Node) -> Node:
    """The asymptotic series, after moving x up by six."""
    z = x + 6.0
    w = 1.0 / (z * z)
    series = elementary.log(z) - 0.5 / z - w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w / 240)))
    return series - sum(1.0 / (x + k) for k in range(6))


def _of_power(y: Node, base: Node, exponent: Node) -> list[Node]:
    return [exponent * elementary.power(base, exponent - 1.0), y * elementary.log(base)]


def _by_a_shape(y: Node, position: int) -> Node:
    """The slope of an incomplete gamma or beta function by a positive shape has no closed form."""
    own = y.args[position]
    up, down = (
        node(
            y.op,
            [own * (1 + step) if k == position else x for k, x in enumerate(y.args)],
            y.kind,
            y.detail,
        )
        for step in (_STEP, -_STEP)
    )
    return (up - down) / (2 * _STEP * own)


def _gamma_density(a: Node, x: Node) -> Node:
    return elementary.exp((a - 1.0) * elementary.log(x) - x - elementary.lgamma(a))


def _of_incomplete_beta(y: Node, a: Node, b: Node, x: Node) -> list[Node]:
    logs = (a - 1.0) * elementary.log(x) + (b - 1.0) * elementary.log1p(-x)
    logs += elementary.lgamma(a + b) - elementary.lgamma(a) - elementary.lgamma(b)
    return [_by_a_shape(y, 0), _by_a_shape(y, 1), elementary.exp(logs)]


# From a node y and its operands, to its derivative by each of them.
_RULES: dict[str, Callable[..., Sequence[Node | float]]] = {
    "same": lambda y, a: [1.0],
    "add": lambda y, a, b: [1.0, 1.0],
    "sub": lambda y, a, b: [1.0, -1.0],
    "neg": lambda y, a: [-1.0],
    "mul": lambda y, a, b: [b, a],
    "div": lambda y, a, b: [1.0 / b, -y / b],
    "fma": lambda y, a, b, c: [b, a, 1.0],
    "sqrt": lambda y, a: [0.5 / y],
    "fabs": lambda y, a: [copysign(1.0, a)],
    "copysign": lambda y, a, b: [copysign(1.0, a) * copysign(1.0, b), 0.0],
    "exp": lambda y, a: [y],
    "expm1": lambda y, a: [y + 1.0],
    "exp2": lambda y, a: [y * math.log(2)],
    "log": lambda y, a: [1.0 / a],
    "log1p": lambda y, a: [1.0 / (1.0 + a)],
    "log2": lambda y, a: [1.0 / (a * math.log(2))],
    "log10": lambda y, a: [1.0 / (a * math.log(10))],
    "logaddexp": lambda y, a, b: [elementary.exp(a - y), elementary.exp(b - y)],
    "pow": _of_power,
    "cbrt": lambda y, a: [y / (3.0 * a)],
    "hypot": lambda y, a, b: [a / y, b / y],
    **dict.fromkeys(("fmod", "remainder"), lambda y, a, b: [1.0, (y - a) / b]),
    "sin": lambda y, a: [elementary.cos(a)],
    "cos": lambda y, a: [-elementary.sin(a)],
    "tan": lambda y, a: [1.0 + y * y],
    "asin": lambda y, a: [1.0 / sqrt(1.0 - a * a)],
    "acos": lambda y, a: [-1.0 / sqrt(1.0 - a * a)],
    "atan": lambda y, a: [1.0 / (1.0 + a * a)],
    "atan2": lambda y, a, b: [b / (a * a + b * b), -a / (a * a + b * b)],
    "sinh": lambda y, a: [elementary.cosh(a)],
    "cosh": lambda y, a: [elementary.sinh(a)],
    "tanh": lambda y, a: [1.0 - y * y],
    "asinh": lambda y, a: [1.0 / sqrt(a * a + 1.0)],
    "acosh": lambda y, a: [1.0 / sqrt(a * a - 1.0)],
    "atanh": lambda y, a: [1.0 / (1.0 - a * a)],
    "erf": lambda y, a: [elementary.exp(-a * a) * (2 / _ROOT_PI)],
    "erfc": lambda y, a: [elementary.exp(-a * a) * (-2 / _ROOT_PI)],
    "lgamma": lambda y, a: [_digamma(a)],
    "tgamma": lambda y, a: [y * _digamma(a)],
    "scipy_gammainc": lambda y, a, x: [_by_a_shape(y, 0), _gamma_density(a, x)],
    "scipy_gammaincc": lambda y, a, x: [_by_a_shape(y, 0), -_gamma_density(a, x)],
    "scipy_betainc": _of_incomplete_beta,
}
_POLYNOMIAL = ("same", "add", "sub", "neg", "mul", "fma")
_STEPWISE = ("floor", "ceil", "rint", "trunc", "lookup", "numba")


def _product(a: Node, b: Node) -> Node:
    return b if is_constant(a, 1) else a if is_constant(b, 1) else a * b


def _by_differences(part: Node, position: int) -> Node:
    (whole,) = part.args
    step, values = _STEP * (abs(whole.args[position]) + 1e-3), []
    for moved in (whole.args[position] + step, whole.args[position] - step):
        args = [moved if k == position else each for k, each in enumerate(whole.args)]
        call = node("numba", args, whole.kind, whole.detail, whole.tier)
        values.append(node("part", [call], part.kind, part.detail))
    return (values[0] - values[1]) / (2.0 * step)


def _gradient(y: Node, known: dict[Node, Gradient], is_guarded: bool = False) -> Gradient:
    inner = y.args[0].args if y.op == "part" else operands(y)
    gradients = [known[x] for x in inner]
    if y.kind == TRUTH or y.op in _STEPWISE or not any(gradients):
        return {}
    if y.op == "select":
        test, (_, first, second) = y.args[0], gradients
        positions = sorted(first.keys() | second.keys())
        return {k: select(test, first.get(k, _ZERO), second.get(k, _ZERO)) for k in positions}
    if y.op == "part":
        partials: Sequence[Node | float] = [
            _by_differences(y, k) if own else 0.0 for k, own in enumerate(gradients)
        ]
    else:
        partials = _RULES[y.detail if y.op in ("named", "c_function") else y.op](y, *inner)
    if is_guarded and y.op not in _POLYNOMIAL:
        partials = [finite_or_zero(constant(each)) for each in partials]
    total: Gradient = {}
    for partial, own in zip(map(constant, partials), gradients, strict=True):
        for k, slope in own.items() if not is_constant(partial, 0) else ():
            term = _product(partial, slope)
            total[k] = total[k] + term if k in total else term
    return total


def finite_or_zero(slope: Node) -> Node:
    """A root's slope is infinite at zero. As a linearisation, none at all does less harm."""
    return select(abs(slope) < math.inf, slope, 0.0) if slope.args else slope


def jacobian(outputs: Sequence[Node], inputs: dict[int, Node]) -> list[Gradient]:
    known: dict[Node, Gradient] = {x: {position: _ONE} for position, x in inputs.items()}
    for y in in_meaning_order(outputs, known):
        known[y] = _gradient(y, known)
    return [known[y] for y in outputs]


def tangents_of(outputs: Sequence[Node], seeds: dict[Node, Node]) -> list[Node]:
    """Their changes, for these changes of the inputs. No change times an infinite slope is none."""
    known: dict[Node, Gradient] = {x: {0: seed} for x, seed in seeds.items()}
    for y in in_meaning_order(outputs, known):
        known[y] = _gradient(y, known, is_guarded=True)
    return [known[y].get(0, _ZERO) for y in outputs]
