"""The loops that contain a model, as formulas: its steps, unguided or guided, and its weight."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from ...kernels.cloud import FREE_END_ROW, LANDING_ROW
from ..machine.emitting import Program, given
from ..reading.formulas import Formula, Signature
from ..symbolic.elementary import exp, is_nan, log, reciprocal_root, sqrt, with_reciprocal_roots
from ..symbolic.graph import (
    PER_PARTICLE,
    Node,
    constant,
    dot,
    fma,
    is_constant,
    select,
    substituted,
)
from . import bridges
from .flows import Flow
from .roots import after_kick, seen, signed_root, signed_square
from .walls import NO_WALLS, Walls, kicked

_ZERO = constant(0.0)
# The share of the particles that a guide's look ahead leaves where the filter alone would put them.
_TWIST_FLOOR = 0.01


def _states(dimension: int) -> list[Node]:
    return [given("states", c) for c in range(dimension)]


def _nan_unless_finite(x: Sequence[Node]) -> Node:
    return sum((c - c for c in x[1:]), x[0] - x[0])


def loadings_of(diffusion: Formula, dimension: int, is_compact: bool) -> list[list[Node]]:
    """b(x) as a matrix. If compact, it lacks the Brownian motions that move nothing."""
    outputs = diffusion.outputs
    if len(diffusion.shape) == 2:
        noises = diffusion.shape[1]
        rows = [outputs[c * noises : (c + 1) * noises] for c in range(dimension)]
    else:
        rows = [[b if c == k else _ZERO for k in range(dimension)] for c, b in enumerate(outputs)]
    is_kept = [
        not is_compact or not all(is_constant(b, 0) for b in col) for col in zip(*rows, strict=True)
    ]
    return [[b for b, kept in zip(row, is_kept, strict=True) if kept] for row in rows]


def node_size(dimension: int, noises: int, exact_width: int) -> int:
    """A guide's node holds a centre, a gradient, a precision matrix, an offset, two numbers for
    each noise, and a row for each exact column."""
    return dimension * (dimension + 2) + 1 + 2 * noises + exact_width * (2 + exact_width)


def move(
    formulas: dict[str, Formula],
    signature: Signature,
    roots: Sequence[int],
    walls: Walls,
    *,
    is_guided: bool,
    is_compact: bool,
    is_coarse: bool = False,
    is_kick: bool = False,
    is_landing: bool = False,
) -> Program:
    """X += h a(X) + sqrt(h) b(X) xi, then `constrain`. A coarse step spans two, of length h.

    A kick leaves the drift out, takes no time, and keeps to the `walls`. A landing ends on the
    targets, which follow two rows of the clock.
    """
    d, span = signature.state.dimension, 1 + is_coarse
    x, h = _states(d), given("h")
    loadings = rows = loadings_of(formulas["diffusion"], d, is_compact)
    noises, clock_width = len(rows[0]), 1 + len(signature.covariates)
    xi = [given("noise", k) for k in range(noises)]
    if is_coarse:
        xi = [first + given("noise", noises + k) for k, first in enumerate(xi)]
    means = [
        component
        if is_kick or is_constant(a, 0)
        else fma(span * h, with_reciprocal_roots(a), component)
        for a, component in zip(formulas["drift"].outputs, x, strict=True)
    ]
    means = [seen(mean) if c in roots else mean for c, mean in enumerate(means)]
    scale, stores = sqrt(span * h if is_guided else h), {}
    rows = [[b if is_constant(b, 0) else with_reciprocal_roots(b) * scale for b in r] for r in rows]
    observed, free = signature.observed, (means, rows)
    targets = [given("clock", 2 * clock_width + k) for k in range(len(observed) + 1)]
    if is_landing:
        means, rows, log_weight = bridges.conditioned(means, rows, observed, targets[:-1])
        stores[given("out", LANDING_ROW)] = log_weight + targets[-1]
    if is_guided and noises:
        z = [each * math.sqrt(0.5) for each in xi] if is_coarse else xi
        first = node_size(d, noises, 0)
        shown = (
            (means, rows)
            if is_landing
            else bridges.for_own_noise(means, rows, observed, quadratic(means)[1], first)
        )
        xi, log_ratio = _guided(*shown, z, observed)
        stores[given("out")] = given("out") + log_ratio
    if walls == NO_WALLS:
        moved = [dot(row, xi, mean) for row, mean in zip(rows, means, strict=True)]
    else:
        moved = kicked(rows, xi, walls, formulas.get("constrain"))
    for c in observed if is_kick and not is_landing else ():
        moved[c] = dot([bridges.milstein_term(loadings[c], rows, xi)], [scale / 2.0], moved[c])
    moved = [after_kick(x[c], each) if c in roots else each for c, each in enumerate(moved)]
    if is_landing:
        for c, (mean, row) in enumerate(zip(*free, strict=True)):
            end = dot(row, xi, mean)
            stores[given("out", FREE_END_ROW + 2 * c)] = abs(end) if c in roots else end
        for c, target in zip(observed, targets, strict=False):
            moved[c] = select(is_nan(target), moved[c], target)
    if "constrain" in formulas:
        at_end = {
            given("clock", k): given("clock", span * clock_width * (not is_kick) + k)
            for k in range(clock_width)
        }
        fault = _nan_unless_finite(moved)  # which max(0.0, x) would hide
        moved = substituted(
            formulas["constrain"].outputs, dict(zip(x, moved, strict=True)) | at_end
        )
        moved[0] = moved[0] + fault
    stores |= {old: new for old, new in zip(x, moved, strict=True) if new is not old}
    advances = {
        "noise": span * noises,
        "clock": span * clock_width,
        "table": node_size(d, noises, len(observed)),
    }
    return Program(stores, advances)


def flow(
    method: Flow,
    velocity: list[Node],
    constrain: Formula | None,
    clock_width: int,
    roots: Sequence[int],
) -> Program:
    """One step of the drift alone. The clock has rows for its start, its middle and its end.

    For the components `roots`, the velocity is that of their squares.
    """
    x, h = _states(len(velocity)), given("h")
    start = [signed_square(u) if c in roots else u for c, u in enumerate(x)]
    velocity = list(map(with_reciprocal_roots, velocity))

    def at(outputs: list[Node], state: list[Node], row: int) -> list[Node]:
        clock = {
            given("clock", k): given("clock", row * clock_width + k) for k in range(clock_width)
        }
        return substituted(outputs, dict(zip(x, state, strict=True)) | clock)

    moved = method(at, velocity, start, h)
    moved = [signed_root(v) if c in roots else v for c, v in enumerate(moved)]
    if constrain is not None:
        fault = _nan_unless_finite(moved)
        moved = at(constrain.outputs, moved, 2)
        moved[0] = moved[0] + fault
    return Program({old: new for old, new in zip(x, moved, strict=True) if new is not old})


def quadratic(x: Sequence[Node]) -> tuple[list[list[Node]], list[Node], Node]:
    """The precision of the guide's node in `table`, and its log's gradient and value at x."""
    d = len(x)
    precision = [[given("table", (2 + i) * d + j) for j in range(d)] for i in range(d)]
    to_centre = [given("table", c) - x[c] for c in range(d)]
    slopes = [given("table", d + c) for c in range(d)]
    gradient = [dot(row, to_centre, slope) for row, slope in zip(precision, slopes, strict=True)]
    sums = [a + b for a, b in zip(slopes, gradient, strict=True)]
    return precision, gradient, -0.5 * dot(sums, to_centre)


def _guided(
    means: list[Node], rows: list[list[Node]], z: list[Node], observed: Sequence[int]
) -> tuple[list[Node], Node]:
    """Noise xi with density q(xi), proportional to p(xi) psi(mean + B xi); and log q(xi) / p(xi).

    With L L' = I + B'HB and u = L^-1 B' grad log psi, xi = L'^-1 (u + z), or z if unguided.
    Only the noise is shifted, so B may be singular. Where B is constant, so is L.

    Part of psi's variance is noise that is still to come. For a particle whose noise is r times the
    guide's, that part is r^2 times as large, and each column of B is scaled down to allow for it.
    For those that move an `observed` component, `bridges.for_own_noise` has done so.
    """
    precision, gradient, _ = quadratic(means)
    columns = list(zip(*rows, strict=True))
    weighted = [[dot(row, column) for row in precision] for column in columns]
    pulls = [dot(column, gradient) for column in columns]
    for k, column in enumerate(columns):
        is_bridged = not all(is_constant(column[c], 0) for c in observed)
        if any(b.tier == PER_PARTICLE for b in column) and not is_bridged:
            first = len(means) * (len(means) + 2) + 1 + 2 * k
            ratio = fma(
                given("table", first + 1), abs(dot(column, weighted[k])), given("table", first)
            )
            scale = reciprocal_root(select(ratio > 0.0, ratio, 1.0))
            columns[k] = tuple(b if is_constant(b, 0) else b * scale for b in column)
            weighted[k], pulls[k] = [each * scale for each in weighted[k]], pulls[k] * scale * scale
    return leaning(columns, weighted, pulls, z)


def leaning(
    columns: Sequence[Sequence[Node]], weighted: list[list[Node]], pulls: list[Node], z: list[Node]
) -> tuple[list[Node], Node]:
    """The same from the columns of B, those of HB, and B' grad log psi."""
    noises = len(z)
    lower: list[list[Any]] = [[_ZERO] * noises for _ in z]
    inverses: list[Node] = []
    u: list[Node] = []
    for i in range(noises):
        for j in range(i + 1):
            rest = dot(columns[i], weighted[j]) - dot(lower[i][:j], lower[j][:j])
            if j < i:
                lower[i][j] = rest * inverses[j]
            else:
                pivot = select(rest > 0.0, rest + 1.0, 1.0)
                inverses.append(reciprocal_root(pivot))
                lower[i][i] = pivot * inverses[i]
        u.append((pulls[i] - dot(lower[i][:i], u)) * inverses[i])
    upper = list(zip(*lower, strict=True))
    leant = [_ZERO] * noises
    for i in reversed(range(noises)):
        leant[i] = (u[i] + z[i] - dot(upper[i], leant)) * inverses[i]
    xi = [select(given("flags") > 0.0, *pair) for pair in zip(z, leant, strict=True)]
    whitened = [dot(row, xi, -pull) for row, pull in zip(upper, u, strict=True)]
    determinant = math.prod((lower[i][i] for i in range(1, noises)), start=lower[0][0])
    return xi, fma(0.5, dot(xi, xi) - dot(whitened, whitened), log(determinant))


def _log_mixture(share: Any, log_density: Node) -> Node:
    """log(share + (1 - share) density)"""
    return select(
        log_density > 50.0,
        log_density + log(1.0 - share),
        log(fma(1.0 - share, exp(log_density), share)),
    )


def unmix() -> Program:
    """Weigh by p / (h p + (1 - h) q), where a share h is unguided. No weight can pass 1 / h."""
    return Program({given("out"): given("out") - _log_mixture(given("h"), given("states"))})


def twist(dimension: int, log_factor: Node | None = None) -> Program:
    """Weigh by the h-th power of a node's psi(x), scaled to a mean of 1 and kept above a floor."""
    log_psi = quadratic(_states(dimension))[2] - given("table", dimension * (dimension + 2))
    log_psi = log_psi if log_factor is None else log_psi + log_factor
    return Program(
        {given("out"): fma(given("h"), _log_mixture(constant(_TWIST_FLOOR), log_psi), given("out"))}
    )


def weigh(log_density: Formula, dimension: int) -> Program:
    """Add log G(y; X) to the log-weights, or NaN where X is not finite."""
    change = log_density.outputs[0] + _nan_unless_finite(_states(dimension))
    return Program({given("out"): given("out") + change})


def weigh_rows(log_density: Formula, signature: Signature) -> Program:
    """An exact column is the state's own value."""
    d, exact = signature.state.dimension, signature.observed
    rows = [*exact, *range(d + len(exact), d + signature.width)]
    columns = {given("table", k): given("states", row) for k, row in enumerate(rows)}
    return tabulate(substituted(log_density.outputs, columns))


def tabulate(outputs: Iterable[Node], argument: str = "out") -> Program:
    return Program({given(argument, row): value for row, value in enumerate(outputs)})
