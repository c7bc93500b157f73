"""A random `x0` as a formula of standard normals, where each state reads only its own draws."""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from ..identity.snapshot import Snapshot
from ..machine.emitting import given
from ..machine.rows import RowFunction
from ..symbolic.derivatives import jacobian
from ..symbolic.graph import (
    Node,
    Untraceable,
    constant,
    in_meaning_order,
    is_constant,
    operands,
    retyped,
    substituted,
)
from ..symbolic.structure import degree, degrees, reads
from ..tracing.draws import Draws
from ..tracing.tracer import Tracer
from .formulas import Signature

_SIZES = (2, 3)  # of the samples traced: a row must have the same formula in both
_MOST_KEPT = 128
Call = Callable[[Draws, int], Any]  # x0, given its generator and a size


def _normal(index: int) -> Node:
    return given("table", index)


def _shared_formula(call: Call, dimension: int, sizes: tuple[int, ...] = _SIZES) -> list[Node]:
    formulas = set()
    for size in sizes:
        draws, taken = Draws(_normal), set[int]()
        for row in np.array(call(draws, size), object).reshape(size, dimension):
            outputs = list(map(retyped, row))
            own = sorted(reads(outputs, "table"))
            if taken.intersection(own) or draws.has_drawn_otherwise:
                raise Untraceable(
                    "states that share a draw, or one that is not a normal's function"
                )
            taken.update(own)
            renamed = {_normal(old): _normal(new) for new, old in enumerate(own)}
            formulas.add(tuple(substituted(outputs, renamed)))
    if len(formulas) > 1:
        raise Untraceable("states that differ in their formula")
    return list(formulas.pop())


class StartFormula:
    """The state is `outputs` of `count` standard normals, the parameters and the clock."""

    def __init__(self, outputs: list[Node]) -> None:
        self.outputs, self.count = outputs, len(reads(outputs, "table"))
        self.random = frozenset(c for c, x in enumerate(outputs) if reads([x], "table"))
        self.is_affine = degree(outputs, map(_normal, range(self.count))) <= 1
        self._of_parts: dict[tuple[int, ...] | None, tuple[RowFunction, list[tuple[int, int]]]] = {}

    @cached_property
    def function(self) -> RowFunction:
        """The state, and then its Jacobian by the normals."""
        with global_compiler_lock:
            rows = jacobian(self.outputs, {k: _normal(k) for k in range(self.count)})
            slopes = [row.get(k, constant(0.0)) for row in rows for k in range(self.count)]
            return RowFunction([*self.outputs, *slopes])

    @cached_property
    def _parted(self) -> tuple[list[Node], list[Node]]:
        """The largest parts that are affine in the normals; and the state, as a function of
        those."""
        own = degrees(self.outputs, map(_normal, range(self.count)))
        users = [operands(x) for x in in_meaning_order(self.outputs) if own[x] > 1]
        parts = list(
            dict.fromkeys(x for each in (self.outputs, *users) for x in each if own[x] == 1)
        )
        return parts, substituted(
            self.outputs, {x: given("states", k) for k, x in enumerate(parts)}
        )

    @cached_property
    def law(self) -> RowFunction:
        """Each of those parts, and then its slopes by the normals."""
        with global_compiler_lock:
            parts = self._parted[0]
            rows = jacobian(parts, {k: _normal(k) for k in range(self.count)})
            slopes = [[row.get(k, constant(0.0)) for k in range(self.count)] for row in rows]
            return RowFunction([y for x, row in zip(parts, slopes, strict=True) for y in (x, *row)])

    @cached_property
    def direct(self) -> set[int]:
        """The parameters that the state reads besides those parts."""
        with global_compiler_lock:
            return reads(self._parted[1], "parameters")

    def of_parts(self, by: tuple[int, ...] | None) -> tuple[RowFunction, list[tuple[int, int]]]:
        """The state; and unless `by` is None, its slopes by the parts and then by those parameters.

        With the function come each output's component, and its place after the value's 0.
        """
        with global_compiler_lock:
            if by not in self._of_parts:
                parts, outputs = self._parted
                inputs = [
                    *(given("states", k) for k in range(len(parts))),
                    *(given("parameters", k) for k in by or ()),
                ]
                rows = jacobian(outputs, {} if by is None else dict(enumerate(inputs, start=1)))
                found = {
                    (c, k): x
                    for c, row in enumerate(rows)
                    for k, x in ({0: outputs[c]} | row).items()
                }
                self._of_parts[by] = RowFunction(list(found.values())), list(found)
            return self._of_parts[by]


def _is_as_in_python(x0: Any, formula: StartFormula, p: Any, inputs: dict[str, np.ndarray]) -> bool:
    """With every draw the same, it does not matter which a state takes."""
    for z in (0.0, 0.7, -1.9):
        wanted = np.reshape(x0(Draws(lambda _, z=z: z), 2, p), (2, -1))[0].astype(float)  # type: ignore[misc]
        got = formula.function(1, inputs | {"table": np.full(formula.count, z)})[0, : len(wanted)]
        if not np.allclose(got, wanted, rtol=1e-9, atol=0, equal_nan=True):
            return False
    return True


def _traced(
    x0: Any, signature: Signature, p: Any, inputs: dict[str, np.ndarray]
) -> StartFormula | str:
    obstacles = []

    def call(draws: Draws, size: int) -> Any:
        tracer = Tracer({})
        try:
            arguments = draws, size, signature.arguments("x0", False, given)[1]
            has_effects = signature.state.own is not signature.state
            result = (
                x0(*arguments, call=tracer.trace) if has_effects else tracer.trace(x0, *arguments)
            )
        except Untraceable as obstacle:
            obstacles.append(
                f"{obstacle}, at {tracer.last_place}" * (not draws.has_drawn_otherwise)
            )
            raise
        if not is_constant(tracer.fault, False):
            raise Untraceable("a start that may raise")
        return result

    with suppress(Exception):  # x0 is any Python at all, and has already run without an error
        formula = StartFormula(_shared_formula(call, signature.state.dimension))
        with np.errstate(all="ignore"):
            return formula if _is_as_in_python(x0, formula, p, inputs) else ""
    return "".join(obstacles)


_known: OrderedDict[Hashable, tuple[Snapshot, StartFormula | str, object]] = OrderedDict()
_by_digest: OrderedDict[Hashable, StartFormula | str] = OrderedDict()


def traced_start(
    x0: Any, signature: Signature, p: Any, inputs: dict[str, np.ndarray]
) -> StartFormula | str:
    """The formula; or else any Python that stood in the way, which is none for other laws' draws.

    `p` and `inputs` are the same example values, for Python and for compiled code.
    """
    known = _known.get((id(x0), signature))
    if known is not None and known[0].is_current():
        return known[1]
    with global_compiler_lock:
        snapshot = Snapshot((x0,))
        key = snapshot.digest, signature
        formula = _by_digest.pop(key) if key in _by_digest else _traced(x0, signature, p, inputs)
        _by_digest[key], _known[id(x0), signature] = formula, (snapshot, formula, x0)
        for cache in (_by_digest, _known):
            if len(cache) > _MOST_KEPT:
                cache.popitem(last=False)
        return formula


def affine_start(x0: Any, p: Any, dimension: int, is_proved: bool = False) -> np.ndarray | None:
    """Rows of a mean and then each normal's factor; or None, if the start is not of that form.

    Here Python itself runs x0, with numbers for parameters, so it may solve for a stationary law.
    Once that has succeeded, a single sample is enough to read other parameters' factors from.
    """
    try:
        sizes = _SIZES[:1] if is_proved else _SIZES
        outputs = _shared_formula(lambda draws, size: x0(draws, size, p), dimension, sizes)
    except Exception:
        return None
    count = len(reads(outputs, "table"))
    if degree(outputs, map(_normal, range(count))) > 1:
        return None
    values: dict[Node, Any] = {_normal(k): np.eye(count + 1)[k + 1] for k in range(count)}
    for x in in_meaning_order(outputs, values):
        if x.op not in _ON_FACTORS:
            return None
        values[x] = _ON_FACTORS[x.op](x, count, *(values[each] for each in x.args))
    return np.array([values[x] for x in outputs]).T


_ON_FACTORS: dict[str, Callable[..., np.ndarray]] = {
    "constant": lambda x, count: np.eye(count + 1)[0] * x.detail,
    "same": lambda x, count, a: a,
    "neg": lambda x, count, a: -a,
    "add": lambda x, count, a, b: a + b,
    "sub": lambda x, count, a, b: a - b,
    "mul": lambda x, count, a, b: a * b[0] if a[1:].any() else a[0] * b,
    "div": lambda x, count, a, b: a / (b[0] or math.nan),
}
