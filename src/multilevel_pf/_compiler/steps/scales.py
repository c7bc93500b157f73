"""A model on another scale: each component is x = offset + factor f(u), by Ito's formula.

The right f makes the noise constant (Lamperti's transform). Steps are then more accurate, the
guide fits better, and a positive state stays positive. A wrong one changes no answer.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..machine.emitting import given
from ..reading.formulas import Formula
from ..symbolic import elementary
from ..symbolic.graph import (
    Node,
    binary,
    constant,
    dot,
    fma,
    is_constant,
    rescued,
    select,
    substituted,
)
from ..symbolic.powers import with_powers_collected
from ..symbolic.structure import bare, noise_rows, reads
from . import roots

DEGREE = 13  # of a fitted link
_HALVINGS, _NEWTON_STEPS = 7, 4
_GRID_POWERS = np.vander(np.linspace(-1, 1, 2**_HALVINGS + 1), DEGREE + 1, increasing=True)


class Link(NamedTuple):
    """Each takes a module of elementary functions, and a node or an array."""

    value: Callable[[Any, Any], Any]
    slope: Callable[[Any, Any], Any]
    bend: Callable[[Any, Any], Any]  # f'' / f'
    inverse: Callable[[Any, Any], Any]


def _expit(m: Any, u: Any) -> Any:
    return 1.0 / (1.0 + m.exp(-u))


_LOG = Link(lambda m, u: m.exp(u), lambda m, u: m.exp(u), lambda m, u: 1.0, lambda m, v: m.log(v))
_KNOWN_LINKS = {
    "log": _LOG,  # of the component itself: its offset is 0 and its factor 1
    "shifted log": _LOG,
    "root": Link(  # likewise; see `roots`
        lambda m, u: np.maximum(u, 0.0) ** 2 if m is np else u * u,
        lambda m, u: 2.0 * u,
        lambda m, u: 1.0 / u,
        lambda m, v: m.sqrt(v),
    ),
    "logit": Link(
        _expit,
        lambda m, u: m.exp(-u) * _expit(m, u) * _expit(m, u),
        lambda m, u: 1.0 - 2.0 * _expit(m, u),
        lambda m, v: m.log(v / (1.0 - v)),
    ),
    "asinh": Link(
        lambda m, u: m.sinh(u),
        lambda m, u: m.cosh(u),
        lambda m, u: m.sinh(u) / m.cosh(u),
        lambda m, v: m.arcsinh(v),
    ),
}


def _in_pairs(x: Node, terms: Sequence[Node]) -> Node:
    """A polynomial by Estrin's scheme, whose operations need not wait for one another."""
    if len(terms) == 1:
        return terms[0]
    pairs = [fma(odd, x, even) for even, odd in zip(terms[::2], terms[1::2], strict=False)]
    return _in_pairs(x * x, [*pairs, *terms[2 * len(pairs) :]])


def _by_horner(x: np.ndarray, terms: Sequence[float]) -> np.ndarray:
    """In place, since `np.polyval` makes two arrays a term, and x may be every draw of a path."""
    total = np.zeros(np.shape(x))
    for term in terms[::-1]:
        total *= x
        total += term
    return total


def _fitted_link(coefficients: Sequence[Any]) -> Link:
    """A rising polynomial from -1 to 1, and its tangents beyond. So it reaches every state."""
    slopes = [k * each for k, each in enumerate(coefficients)][1:]
    bends = [k * each for k, each in enumerate(slopes)][1:]

    def clipped(m: Any, u: Any) -> Any:
        return np.clip(u, -1, 1) if m is np else select(u < -1.0, -1.0, select(u > 1.0, 1.0, u))

    def at(m: Any, u: Any, terms: Sequence[Any]) -> Any:
        if m is np:
            return _by_horner(clipped(m, u), terms)
        return _in_pairs(clipped(m, u), terms)

    def value(m: Any, u: Any) -> Any:
        return at(m, u, coefficients) + at(m, u, slopes) * (u - clipped(m, u))

    def inverse(m: Any, v: Any) -> Any:
        if m is np:
            u = np.interp(v, _GRID_POWERS @ coefficients, _GRID_POWERS[:, 1])
        else:
            u = constant(0.0)
            for half in 0.5 ** np.arange(1, _HALVINGS + 1):
                u = u + select(at(m, u, coefficients) < v, half, -half)
        for _ in range(_NEWTON_STEPS):
            u = u + (v - value(m, u)) / at(m, u, slopes)
        return u

    return Link(
        value,
        lambda m, u: at(m, u, slopes),
        lambda m, u: select(abs(u) < 1.0, at(m, u, bends), 0.0) / at(m, u, slopes),
        inverse,
    )


def _link(name: str, coefficients: Sequence[Any]) -> Link:
    return _KNOWN_LINKS.get(name) or _fitted_link(coefficients)


class Scale(NamedTuple):
    """Of one component. A fitted link has `coefficients`, of the powers up to `DEGREE`. A root has
    one: the width over which approximations soften its drift."""

    component: int
    link: str
    offset: float = 0.0
    factor: float = 1.0
    coefficients: tuple[float, ...] = ()

    @property
    def numbers(self) -> tuple[float, ...]:
        return self.offset, self.factor, *self.coefficients

    def to_state(self, u: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.offset + self.factor * _link(self.link, self.coefficients).value(np, u)

    def from_state(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u, and du / dx. They are NaN outside the link's range."""
        link = _link(self.link, self.coefficients)
        with np.errstate(all="ignore"):
            u = link.inverse(np, (x - self.offset) / self.factor)
            u = np.where(np.isfinite(u), u, np.nan)
            return u, 1 / (self.factor * link.slope(np, u))


def targets(observed: Sequence[int], own: dict[int, tuple[Link, Node, Node]]) -> Formula:
    """Exact values on their scales, and then log du / dx of those that are not missing."""
    values, log_slope = [given("table", k) for k in range(len(observed))], constant(0.0)
    for k, c in enumerate(observed):
        if c in own:
            (link, offset, factor), y = own[c], values[k]
            values[k] = u = link.inverse(elementary, (y - offset) / factor)
            slope = abs(factor * link.slope(elementary, u)) + (u - u)  # NaN outside the range
            log_slope -= select(elementary.is_nan(y), 0.0, elementary.log(slope))
    return Formula([*values, log_slope], (len(values) + 1,), True)


def rescaled(
    formulas: dict[str, Formula],
    velocity: list[Node],
    links: Sequence[tuple[int, str]],
    first: int,
    observed: Sequence[int],
) -> dict[str, Formula]:
    """The formulas of u. Each scale's `numbers` are parameters, from position `first` on.

    With roots, "drift" and "reflect" are for approximations, and "velocity" is exact.
    """
    m, dimension, own, widths = elementary, len(velocity), {}, {}
    for c, name in links:
        count = 3 if name == "root" else 2 if name in _KNOWN_LINKS else 3 + DEGREE
        offset, factor, *rest = (given("parameters", k) for k in range(first, first + count))
        if name == "root":
            offset, factor, widths[c] = constant(0.0), constant(1.0), rest[0]
        own[c], first = (_link(name, rest), offset, factor), first + count
    u = [given("states", c) for c in range(dimension)]
    seen = [roots.seen(each) if c in widths else each for c, each in enumerate(u)]
    x = {u[c]: offset + factor * link.value(m, u[c]) for c, (link, offset, factor) in own.items()}
    logs = [u[c] for c, name in links if name == "log"]
    x |= {each: m.exp(each) for each in logs} | {u[c]: seen[c] * seen[c] for c in widths}
    new = formulas | {"drift": formulas["drift"]._replace(outputs=velocity)}
    for role, formula in new.items():
        outputs = roots.without_clips_at_zero(formula.outputs, list(widths))
        new[role] = formula._replace(outputs=substituted(outputs, x))
    rows = noise_rows(new, dimension)
    for c, (link, offset, factor) in own.items():
        inverse_slope = 1.0 / (factor * link.slope(m, seen[c]))
        rows[c] = [b if is_constant(b, 0) else b * inverse_slope for b in rows[c]]
        ito = 0.5 * link.bend(m, seen[c]) * dot(rows[c], rows[c])
        new["drift"].outputs[c] = new["drift"].outputs[c] * inverse_slope - ito
        for role in new.keys() & {"on_event", "constrain"}:
            after = new[role].outputs[c]
            is_moved = binary("!=", after, x[u[c]])
            moved = link.inverse(m, (after - offset) / factor)
            if bare(after) is x[u[c]]:
                new[role].outputs[c] = u[c]
            elif role == "constrain":  # which seldom moves a state, and is not differentiated
                new[role].outputs[c] = rescued(u[c], is_moved, moved)
            else:
                new[role].outputs[c] = select(is_moved, moved, u[c])
    new["diffusion"] = new["diffusion"]._replace(outputs=[b for row in rows for b in row])
    for role in new.keys() & {"drift", "diffusion", "log_density"} if logs or widths else ():
        collected = with_powers_collected(new[role].outputs, logs, [seen[c] for c in widths])
        new[role] = new[role]._replace(outputs=collected)
    if widths:
        drift, kept = new["drift"], new["constrain"].outputs if "constrain" in new else u
        reflected = [abs(each) if c in widths else each for c, each in enumerate(kept)]
        new["reflect"] = drift._replace(outputs=reflected)
        new["velocity"] = drift._replace(
            outputs=roots.velocity_of_squares(drift.outputs, list(widths))
        )
        new["drift"] = drift._replace(outputs=roots.softened(drift.outputs, widths))
    return new | ({"targets": targets(observed, own)} if observed else {})


def in_proportion(formulas: dict[str, Formula], dimension: int) -> list[int]:
    """The components whose noise is, by its formula, in proportion to them."""
    found = []
    for c, row in enumerate(noise_rows(formulas, dimension)):
        u = given("states", c)
        shares = [b / u for b in row if not is_constant(b, 0)]
        shares = with_powers_collected(substituted(shares, {u: elementary.exp(u)}), [u])
        if shares and c not in reads(shares):
            found.append(c)
    return found
