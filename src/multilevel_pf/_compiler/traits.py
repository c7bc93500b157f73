"""What a model's formulas show about it, for choosing how to filter it."""

from .formulas import Formula
from .graph import PER_CALL, PER_PARTICLE, Node, in_order

_SUMS = {"same", "add", "sub", "neg"}
_COSTS = {"numba": 300, "c_function": 150, "div": 8, "sqrt": 12, "lookup": 10}


def _dynamics(formulas: dict[str, Formula], *roles: str) -> list[Node]:
    return list(in_order(x for role in roles if role in formulas for x in formulas[role].outputs))


def can_hide_a_feature(formulas: dict[str, Formula], is_one_noisy_state: bool) -> bool:
    """Whether the dynamics may do something brief that no step of a coarse level lands on.

    A polynomial cannot, nor can a smooth function of one state alone, which the noise explores.
    """
    clock = formulas["drift"].reads("clock") | formulas["diffusion"].reads("clock")
    smooth = (
        _SUMS | {"given", "mul"} | ({"div", "sqrt"} if is_one_noisy_state and not clock else set())
    )
    return bool(clock - {0}) or any(
        x.op not in smooth and not (x.op == "div" and x.args[1].tier == PER_CALL)
        for x in _dynamics(formulas, "drift", "diffusion")
        if x.tier > PER_CALL
    )


def is_linear(formulas: dict[str, Formula]) -> bool:
    """Whether the drift is linear in the state, and the noise does not depend on it."""

    def keeps_it_linear(x: Node) -> bool:
        varies = [argument.tier == PER_PARTICLE for argument in x.args]
        is_scaling = (x.op == "mul" and not all(varies)) or (x.op == "div" and not varies[1])
        return x.tier < PER_PARTICLE or x.op in _SUMS or x.op == "given" or is_scaling

    has_constant_noise = all(b.tier < PER_PARTICLE for b in formulas["diffusion"].outputs)
    return has_constant_noise and all(
        map(keeps_it_linear, _dynamics(formulas, "drift", "constrain"))
    )


def step_cost(formulas: dict[str, Formula], noises: int) -> float:
    """The time of one Euler step, roughly, beside that of the simplest model."""
    nodes = _dynamics(formulas, "drift", "diffusion", "constrain")
    operations = sum(_COSTS.get(x.op, 1) for x in nodes if x.tier == PER_PARTICLE)
    return max(1.0, 0.7 * noises + operations / 15)
