"""What the formulas of a model's jumps show: which states are counts, and each jump's source."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from ..._model.jumps import Layout
from ...kernels.jumps.sizes import NUMBER
from ..reading.formulas import Formula, Signature
from ..steps.loops import loadings_of
from ..symbolic.derivatives import jacobian
from ..symbolic.elementary import sqrt
from ..symbolic.graph import (
    WHOLE,
    Node,
    constant,
    dot,
    in_meaning_order,
    is_constant,
    operands,
    select,
    substituted,
    unary,
)
from ..symbolic.structure import bare, degree, noise_rows, reads, states
from .sizes import SIZES, Size

_ROUNDED = "floor", "ceil", "rint", "trunc"
_KEEP_WHOLE = "same", "add", "sub", "mul", "neg", "fabs", "fma", "select"
_ZERO = constant(0.0)


class Reaction(NamedTuple):
    """One kind of jump. Its changes are by the state's position."""

    rate: Node
    noise: Node  # the variance of its gamma noise, in a unit of time
    changes: dict[int, float]  # those that are always the same
    sizes: dict[int, Size]  # the others
    source: int = -1  # the count whose members it competes for

    @property
    def has_noise(self) -> bool:
        return not is_constant(self.noise, 0)

    def means(self, dimension: int) -> list[Node]:
        """Of its changes."""
        own = self.changes | {c: size.mean for c, size in self.sizes.items()}
        return [constant(own.get(c, 0.0)) for c in range(dimension)]

    def variance(self, component: int) -> Node:
        return constant(self.sizes[component].variance if component in self.sizes else 0.0)


def _read(numbers: Iterator[Node], layout: Layout, names: Sequence[str]) -> Iterator[Reaction]:
    for own in layout:
        rate, noise = islice(numbers, 2)
        found = Reaction(rate, noise if is_constant(noise, 0) else noise * abs(noise), {}, {})
        for name, law, is_negated in own:
            parameters = list(islice(numbers, SIZES[law].__code__.co_argcount))
            if law is None and parameters[0].op == "constant":
                found.changes[names.index(name)] = parameters[0].detail
            else:
                size = SIZES[law](*parameters)
                found.sizes[names.index(name)] = size.negated() if is_negated else size
        yield found


def _is_whole(formula: Node, counts: set[int]) -> bool:
    found = dict.fromkeys(states(counts).values(), True)
    for x in in_meaning_order([formula], found):
        parts = operands(x)[x.op == "select" :]
        found[x] = (
            x.kind == WHOLE
            or x.op in _ROUNDED
            or (x.op == "constant" and float(x.detail).is_integer())
            or (x.op in _KEEP_WHOLE and all(found[each] for each in parts))
        )
    return found[formula]


def _counts(reactions: list[Reaction], formulas: dict[str, Formula], d: int) -> set[int]:
    """The states that jumps move, and only by whole numbers; and that nothing else moves."""
    drift, noise = formulas["drift"].outputs, noise_rows(formulas, d)
    counts = {c for each in reactions for c in (*each.changes, *each.sizes)}
    counts = {c for c in counts if all(is_constant(bare(x), 0) for x in (drift[c], *noise[c]))}

    def keeps_whole(reaction: Reaction, c: int) -> bool:
        if (size := reaction.sizes.get(c)) is None:
            return reaction.changes.get(c, 0.0).is_integer()
        return size.is_whole or (size.law == NUMBER and _is_whole(size.mean, counts))

    while broken := {c for c in counts if not all(keeps_whole(each, c) for each in reactions)}:
        counts -= broken
    return counts


def reactions_of(
    formulas: dict[str, Formula], layout: Layout, signature: Signature
) -> tuple[list[Reaction], frozenset[int]]:
    """With the states that are counts. A jump's source is the first that it takes one from."""
    found = list(_read(iter(formulas["jumps"].outputs), layout, signature.state.labels))
    counts = _counts(found, formulas, signature.state.dimension)
    sources = (
        next((c for c, change in each.changes.items() if change == -1 and c in counts), -1)
        for each in found
    )
    return [each._replace(source=next(sources)) for each in found], frozenset(counts)


def _factors(x: Node) -> list[Node]:
    if x.op in ("same", "neg", "div"):
        return _factors(x.args[0])
    return [*_factors(x.args[0]), *_factors(x.args[1])] if x.op == "mul" else [x]


def room_of(reaction: Reaction, counts: frozenset[int], dimension: int) -> Node | None:
    """How often it can happen before a factor of its rate, such as N - I, is zero. None if none
    of its factors can come to that, apart from the counts themselves."""
    x, room = states(range(dimension)), None
    for factor in _factors(reaction.rate):
        moved = reads([factor]) & reaction.changes.keys()
        if not moved or degree([factor], x.values()) != 1 or factor in states(counts).values():
            continue
        (slopes,) = jacobian([factor], states(moved))
        steps = -factor / dot(slopes.values(), [constant(reaction.changes[c]) for c in slopes])
        own = select(steps > 0.0, unary("ceil", steps * (1 - 1e-12)), float("inf"))
        room = own if room is None else select(own < room, own, room)
    return room


def with_moments(
    formulas: dict[str, Formula], reactions: list[Reaction], counts: frozenset[int], d: int
) -> dict[str, Formula]:
    """The diffusion whose means and variances grow as the jumps' do, with no count below zero."""
    x, drift = states(range(d)), list(formulas["drift"].outputs)
    clipped = {x[c]: select(x[c] < 0.0, 0.0, x[c]) for c in counts}
    columns = [list(own) for own in zip(*loadings_of(formulas["diffusion"], d, True), strict=True)]
    for each in reactions:
        rate, means = abs(each.rate), each.means(d)
        drift = [dot([each.rate], [mean], own) for mean, own in zip(means, drift, strict=True)]
        spread = sqrt(dot([rate * rate], [each.noise], rate))
        added = [[dot([spread], [mean]) for mean in means]]
        for c in (c for c in each.sizes if not is_constant(each.variance(c), 0)):
            added.append([sqrt(rate * each.variance(c)) if k == c else _ZERO for k in range(d)])
        columns += [substituted(own, clipped) for own in added]
    found = {
        "drift": formulas["drift"]._replace(outputs=drift),
        "diffusion": Formula(
            [own[c] for c in range(d) for own in columns], (d, len(columns)), False
        ),
    }
    if counts:
        kept = formulas["constrain"].outputs if "constrain" in formulas else list(x.values())
        kept = [select(own < 0.0, 0.0, own) if c in counts else own for c, own in enumerate(kept)]
        found["constrain"] = Formula(kept, (d,), False)
    return formulas | found
