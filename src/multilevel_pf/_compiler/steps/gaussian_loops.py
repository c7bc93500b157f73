"""The formulas that the Gaussian filter calls, each for one state at a time."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ...kernels.structs import DUALS
from ..machine.emitting import Loop, Program, given
from ..machine.numbers import on_numbers
from ..reading.formulas import Formula, Signature
from ..symbolic.derivatives import Gradient, finite_or_zero, jacobian
from ..symbolic.graph import Node, constant, dot, in_meaning_order, is_constant, substituted
from ..symbolic.structure import Structure, degree, reads, states, terms_of
from ..symbolic.switches import switches_of
from .loops import loadings_of

_TRANSFORMS = ("log", "log1p", "log2", "log10", "sqrt")  # on whose scale an error may be normal


def _matrix(rows: Sequence[Gradient], first: int, width: int) -> dict[int, Node]:
    return {
        first + i * width + j: finite_or_zero(slope)
        for i, row in enumerate(rows)
        for j, slope in row.items()
    }


def _slope(output: Node, by: Node) -> Node:
    return jacobian([output], {0: by})[0].get(0, constant(0.0))


def _total(terms: Iterable[Node]) -> Node:
    return sum(terms, constant(0.0))


class GaussianLoops:
    """Each is compiled when it is first needed. `drift` is the one that the steps follow."""

    def __init__(
        self,
        formulas: dict[str, Formula],
        drift: list[Node],
        signature: Signature,
        structure: Structure,
        numbers: int,
    ) -> None:
        self._numbers, self._has_tangents = numbers, numbers == DUALS
        self._formulas, self._drift, self.structure = formulas, drift, structure
        self._dimension, self._width = signature.state.dimension, signature.width
        self._random = states(structure.random)
        self._joint_terms, self._line_terms = self._split_density()
        self.line_components = np.array(list(self._line_terms), np.int64)
        self.varying = np.isin(range(self._dimension), list(structure.varying)).astype(np.int64)
        self.is_quadratic = degree(self._joint_terms, self._random.values()) <= 2

    def _loop(self, program: Program, is_table_plain: bool = True) -> Loop:
        return Loop(on_numbers(program, self._numbers, is_table_plain))

    def _for_one_state(self, outputs: dict[int, Node]) -> Loop:
        """An entry that is left out stays as it is, which is zero."""
        return self._loop(Program({given("out", k): x for k, x in outputs.items()}, lanes=1))

    def _split_density(self) -> tuple[list[Node], dict[int, Node]]:
        """A component whose terms read no other random one gets quadrature, unless they are
        quadratic. All the other terms are taken together."""
        if "log_density" not in self._formulas:
            return [], {}
        (density,) = self._formulas["log_density"].outputs
        read = reads([density]) & self._random.keys()
        if self.structure.has_quadratic_density:
            return [density], {}
        if len(read) == 1:
            return [], {min(read): density}
        terms = terms_of(density, self._random.values())
        inputs = [reads([term]) & read for term in terms]
        tangled = {c for own in inputs if len(own) > 1 for c in own}
        lines = {}
        for c in sorted(read - tangled):
            own = [term for term, each in zip(terms, inputs, strict=True) if c in each]
            if degree(own, self._random.values()) > 2:
                lines[c] = _total(own)
        return [t for t, own in zip(terms, inputs, strict=True) if not own & lines.keys()], lines

    @cached_property
    def drift(self) -> Loop:
        return self._for_one_state(dict(enumerate(self._drift)))

    @cached_property
    def rates(self) -> Loop:
        """The drift, its Jacobian by the varying components, and b b'."""
        d, noisy = self._dimension, sorted(self.structure.noisy)
        outputs = dict(enumerate(self._drift))
        outputs |= _matrix(jacobian(self._drift, states(self.structure.varying)), d, d)
        rows = loadings_of(self._formulas["diffusion"], d, is_compact=True)
        for i, j in ((i, j) for i in noisy for j in noisy):
            if not is_constant(product := dot(rows[min(i, j)], rows[max(i, j)]), 0):
                outputs[d + d * d + i * d + j] = product
        return self._for_one_state(outputs)

    @cached_property
    def constrain(self) -> Loop | None:
        formula = self._formulas.get("reflect") or self._formulas.get("constrain")
        return formula and self._for_one_state(dict(enumerate(formula.outputs)))

    @cached_property
    def on_event(self) -> Loop | None:
        """The state after an event, and its Jacobian."""
        if "on_event" not in self._formulas:
            return None
        outputs, d = self._formulas["on_event"].outputs, self._dimension
        return self._for_one_state(
            dict(enumerate(outputs)) | _matrix(jacobian(outputs, self._random), d, d)
        )

    @cached_property
    def doses(self) -> Loop | None:
        formula = self._formulas.get("doses")
        return formula and self._for_one_state(dict(enumerate(formula.outputs)))

    @cached_property
    def joint_density(self) -> Loop | None:
        """The value of the joint terms, their gradient, and minus their Hessian."""
        if not self._joint_terms:
            return None
        value, d = _total(self._joint_terms), self._dimension
        (gradient,) = jacobian([value], self._random)
        outputs = {0: value} | {1 + c: slope for c, slope in gradient.items()}
        for i, row in zip(gradient, jacobian(list(gradient.values()), self._random), strict=True):
            for j in (j for j in row if j <= i):
                outputs[1 + d + i * d + j] = outputs[1 + d + j * d + i] = -row[j]
        return self._for_one_state(outputs)

    @cached_property
    def line_densities(self) -> Loop | None:
        """Row 4 + k is line k's terms, with its component in row 0. Others follow y in `table`."""
        rest = {
            x: given("table", self._width + c) for c, x in states(range(self._dimension)).items()
        }
        stores = {
            given("states", 4 + line): substituted(
                [term], rest | {self._random[c]: given("states")}
            )[0]
            for line, (c, term) in enumerate(self._line_terms.items())
        }
        return self._loop(Program(stores), is_table_plain=False) if stores else None

    @cached_property
    def switch_formulas(self) -> list[tuple[Node, Node]]:
        """A bound needs none, since `constrain` gives a state that has passed it its tangents."""
        outputs = [x for role in ("drift", "diffusion") for x in self._formulas[role].outputs]
        return switches_of(outputs, self._has_tangents)

    @cached_property
    def switches(self) -> Loop | None:
        outputs = [x for both in self.switch_formulas for x in both]
        return self._for_one_state(dict(enumerate(outputs))) if outputs else None

    @cached_property
    def responses(self) -> Loop | None:
        """Each column's mean and precision, were log G normal in it, or in its transform.

        Their tangents give Fisher's information, if the state is not random.
        """
        if self._random or not self._has_tangents or "log_density" not in self._formulas:
            return None
        (density,), outputs = self._formulas["log_density"].outputs, []
        transforms = [
            x
            for x in in_meaning_order([density])
            if (x.detail if x.op in ("named", "c_function") else x.op) in _TRANSFORMS
            and not reads([x])
            and not reads([x], "parameters")
        ]
        for k in range(self._width):
            own = [x for x in transforms if reads([x], "table") == {k}]
            y = next((x for x in own if reads([_slope(density, x)])), given("table", k))
            precision = -_slope(slope := _slope(density, y), y)
            outputs += [y + slope / precision, precision]
        return self._for_one_state(dict(enumerate(outputs)))
