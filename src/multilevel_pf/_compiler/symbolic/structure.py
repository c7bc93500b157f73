"""What a model's formulas prove about it: which components are random, and what is linear in them.

Nothing here tries a value. A wall in the drift is found however far away it is.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ..machine.emitting import given
from ..reading.formulas import Formula
from .graph import PER_PARTICLE, Node, in_meaning_order, is_constant, operands, select, substituted

_LINEAR = ("same", "add", "sub", "neg")
_ORDERINGS = ("<", "<=", ">", ">=")
_MOST_TERMS = 400  # a sum that is used twice doubles its terms


def states(components: Iterable[int]) -> dict[int, Node]:
    return {c: given("states", c) for c in sorted(components)}


def reads(outputs: Iterable[Node], argument: str = "states") -> set[int]:
    inputs = (x.detail for x in in_meaning_order(outputs) if x.op == "given")
    return {index for name, index in inputs if name == argument}


def degrees(outputs: Iterable[Node], variables: Iterable[Node]) -> dict[Node, float]:
    """Of each node, as a polynomial in the variables. It is infinite for anything else."""
    found: dict[Node, float] = dict.fromkeys(variables, 1)
    for x in in_meaning_order(outputs, found):
        own = [found[each] for each in operands(x)]
        is_test_for_missing = x.op == "!=" and x.args[0] is x.args[1] and x.args[0].op == "given"
        if not any(own) or is_test_for_missing:
            found[x] = 0
        elif x.op in _LINEAR or (x.op == "select" and not own[0]) or (x.op == "div" and not own[1]):
            found[x] = max(own)
        else:
            found[x] = sum(own) if x.op == "mul" else math.inf
    return found


def degree(outputs: Sequence[Node], variables: Iterable[Node]) -> float:
    found = degrees(outputs, variables)
    return max((found[x] for x in outputs), default=0)


def vanishing(outputs: Sequence[Node], zero_parameters: Collection[int]) -> list[bool]:
    """Whether each is zero everywhere, given that these parameters are."""
    found: dict[Node, bool] = {given("parameters", k): True for k in zero_parameters}
    for x in in_meaning_order(outputs, found):
        own = [found[each] for each in operands(x)]
        if x.op in (*_LINEAR, "sqrt", "fabs", "select"):
            found[x] = all(own[x.op == "select" :])
        else:
            found[x] = (
                is_constant(x, 0) or (x.op == "mul" and any(own)) or (x.op == "div" and own[0])
            )
    return [found[x] for x in outputs]


def bare(x: Node) -> Node:
    while x.op == "same":
        x = x.args[0]
    return x


def _are_equal(a: Node, b: Node) -> bool:
    return a is b or (a.op == "constant" and is_constant(b, a.detail))


def bounds_of(output: Node, component: Node) -> list[tuple[bool, Node]] | None:
    """Each (is_lower, bound), if `output` only clips `component` to constant bounds; else None."""
    output = bare(output)
    if output is component:
        return []
    if output.op != "select":
        return None
    test, first, second = map(bare, output.args)
    if test.op == "or" and test.args[1].op == "!=":  # NumPy's maximum also passes on a NaN
        test = test.args[0]
    if test.op == "xor" and is_constant(test.args[1], True):
        test, first, second = test.args[0], second, first
    if test.op not in _ORDERINGS:
        return None
    larger, smaller = map(bare, test.args[:: 1 if test.op[0] == ">" else -1])
    for bound, inner, is_first in ((first, second, True), (second, first, False)):
        for compared, limit, is_above in ((larger, smaller, True), (smaller, larger, False)):
            is_clip = not bound.tier and _are_equal(bound, limit) and compared in (inner, component)
            if is_clip and (others := bounds_of(inner, component)) is not None:
                return [*others, (is_first != is_above, bound)]
    return None


def is_clipped(formulas: dict[str, Formula]) -> bool:
    """Whether `constrain`, if there is one, does no more than keep components within bounds."""
    outputs = formulas["constrain"].outputs if "constrain" in formulas else []
    return all(bounds_of(x, given("states", c)) is not None for c, x in enumerate(outputs))


def velocity(formulas: dict[str, Formula]) -> list[Node]:
    """The drift as short steps see it: at the constrained state, and never through a bound."""
    drift = formulas["drift"].outputs
    if "constrain" not in formulas:
        return drift
    kept, x = formulas["constrain"].outputs, states(range(len(drift)))
    drift = substituted(drift, dict(zip(x.values(), kept, strict=True)))
    for c, output in enumerate(kept):
        for is_lower, bound in bounds_of(output, x[c]) or []:
            is_leaving = (
                (x[c] <= bound) & (drift[c] < 0.0)
                if is_lower
                else (x[c] >= bound) & (drift[c] > 0.0)
            )
            drift[c] = drift[c] if is_constant(drift[c], 0) else select(is_leaving, 0.0, drift[c])
    return drift


def noise_rows(formulas: dict[str, Formula], dimension: int) -> list[list[Node]]:
    outputs = formulas["diffusion"].outputs
    width = len(outputs) // dimension
    return [outputs[c * width : (c + 1) * width] for c in range(dimension)]


class Structure(NamedTuple):
    noisy: frozenset[int]
    random: frozenset[int]  # those that noise, or a random start, can reach
    varying: frozenset[int]  # those, and the others that move
    has_linear_dynamics: bool  # in the random components, with noise that reads none of them
    has_quadratic_density: bool
    # The drift is c + A x in the varying ones. At most, p.t switches it, if none is random.
    has_constant_rates: bool

    @property
    def is_gaussian(self) -> bool:
        return self.has_linear_dynamics and self.has_quadratic_density


def structure_of(
    formulas: dict[str, Formula], random_at_start: Collection[int], zero_parameters: Collection[int]
) -> Structure:
    drift = formulas["drift"].outputs
    components = range(len(drift))
    rows = noise_rows(formulas, len(drift))
    noisy = {c for c, row in enumerate(rows) if not all(vanishing(row, zero_parameters))}
    noise = [b for c in noisy for b in rows[c]]
    maps = [
        formulas[role].outputs
        for role in ("drift", "on_event", "constrain", "dosed")
        if role in formulas
    ]
    inputs = [reads(outputs[c] for outputs in maps) for c in components]
    random = noisy | set(random_at_start)
    while reached := {c for c in components if c not in random and inputs[c] & random}:
        random |= reached
    kept = formulas["constrain"].outputs if "constrain" in formulas else []
    constrained = {c for c, x in enumerate(kept) if bare(x) is not given("states", c)}
    varying = random | constrained | {c for c in components if not is_constant(drift[c], 0)}
    if "dosed" in formulas:
        varying |= {c for c, x in enumerate(formulas["dosed"].outputs) if x.op != "given"}
    x, moving = states(random).values(), states(varying).values()
    density = formulas["log_density"].outputs if "log_density" in formulas else []
    return Structure(
        frozenset(noisy),
        frozenset(random),
        frozenset(varying),
        has_linear_dynamics=not constrained & random
        and all(degree(outputs, x) <= 1 for outputs in maps)
        and degree(noise, x) == 0,
        has_quadratic_density=degree(density, x) <= 2,
        has_constant_rates=not constrained
        and degree(drift, moving) <= 1
        and degree(noise, moving) == 0
        and 0
        not in reads([*drift, *noise] if random else _between_switches(drift, moving), "clock"),
    )


def _between_switches(outputs: list[Node], moving: Iterable[Node]) -> list[Node]:
    """Without the comparisons that change once, at a time which is known beforehand."""
    by_time, by_state = degrees(outputs, [given("clock", 0)]), degrees(outputs, moving)
    switches = [
        x
        for x in in_meaning_order(outputs)
        if x.op in _ORDERINGS and all(by_time[a] <= 1 and not by_state[a] for a in x.args)
    ]
    return substituted(outputs, {x: given("table", k) > 0 for k, x in enumerate(switches)})


def terms_of(total: Node, variables: Collection[Node]) -> list[Node]:
    """Terms that add up to `total`, as far as it can be taken apart without reading `variables`."""
    own = degrees([total], variables)
    found: dict[Node, list[Node]] = {}
    for x in in_meaning_order([total]):
        a, b, c = (*operands(x), None, None, None)[:3]
        if not own[x] or a is None or x.tier < PER_PARTICLE:
            found[x] = [x]
        elif x.op in _LINEAR:
            kept = [] if x.op == "neg" else found[a]
            last = found[x.args[-1]] if x.op != "same" else []
            found[x] = kept + (last if x.op == "add" else [-term for term in last])
        elif x.op in ("mul", "div") and b is not None and not own[b]:
            found[x] = [term * b if x.op == "mul" else term / b for term in found[a]]
        elif x.op == "mul" and b is not None and not own[a]:
            found[x] = [a * term for term in found[b]]
        elif x.op == "select" and b is not None and c is not None and not own[a]:
            second = list(found[c])
            found[x] = []
            for term in found[b]:
                is_shared = term in second
                found[x].append(term if is_shared else select(a, term, 0.0))
                second.remove(term) if is_shared else None
            found[x] += [select(a, 0.0, term) for term in second]
        else:
            found[x] = [x]
        if len(found[x]) > _MOST_TERMS:
            found[x] = [x]
    return found[total]
