"""What a model's formulas show about it, for choosing how to filter it."""

from collections.abc import Iterable, Sequence

from ..machine.emitting import given
from ..reading.formulas import Formula
from .graph import PER_PARTICLE, Node, in_meaning_order, in_order, operands
from .structure import bounds_of, degrees, is_clipped, reads

_COSTS = {"numba": 300, "c_function": 150, "div": 8, "sqrt": 12, "lookup": 10, "named": 0}
_JUMPS = {"select", "floor", "ceil", "rint", "trunc", "lookup", "numba", "fmod", "copysign"}
_JUMPS |= {"remainder"}
_THIN_TAILED = {"exp", "exp2", "expm1", "tanh", "cosh", "sinh", "erf", "erfc", "logaddexp"}


def _outputs(formulas: dict[str, Formula], *roles: str) -> list[Node]:
    return [x for role in roles if role in formulas for x in formulas[role].outputs]


def _has_sharp_part(outputs: list[Node], variables: Sequence[Node], is_time: bool) -> bool:
    """A jump or a bump. Without one, a function's tails show it from afar."""
    own, kinks = degrees(outputs, variables), 0
    for x in in_meaning_order(outputs):
        name = x.detail if x.op in ("named", "c_function") else x.op
        inner = max(
            (own[each] for each in operands(x)[: 1 if name == "select" else None]), default=0
        )
        kinks += name == "fabs" and inner > 0 and bool(operands(operands(x)[0]))
        if kinks > 1:  # kinks at several places can add up to a bump
            return True
        if name in _JUMPS and inner and all(bounds_of(x, each) is None for each in variables):
            return True
        if name in _THIN_TAILED and inner > (not is_time):
            return True
        if is_time and (name == "pow" and inner or name == "div" and own[x.args[1]]):
            return True
    return False


def can_hide_a_feature(formulas: dict[str, Formula]) -> tuple[bool, bool]:
    """Whether the dynamics may do something brief that long steps miss: by the state; in time."""
    outputs = _outputs(formulas, "drift", "diffusion", *["constrain"] * (not is_clipped(formulas)))
    states = [given("states", c) for c in reads(outputs)]
    return _has_sharp_part(outputs, states, False), _has_sharp_part(outputs, [given("clock")], True)


def _operations(outputs: Iterable[Node]) -> int:
    return sum(_COSTS.get(x.op, 1) for x in in_order(outputs) if x.tier == PER_PARTICLE)


def step_cost(formulas: dict[str, Formula], noises: int) -> float:
    """The time of one Euler step, roughly, beside that of the simplest model."""
    return max(
        1.0, 0.7 * noises + _operations(_outputs(formulas, "drift", "diffusion", "constrain")) / 15
    )


def split_step_cost(flow: Iterable[Node], kick: Iterable[Node], noises: int) -> float:
    """The same for a split step, from the outputs of its two parts. It draws twice the noise."""
    return 0.5 + 1.6 * noises + (_operations(flow) + _operations(kick)) / 15
