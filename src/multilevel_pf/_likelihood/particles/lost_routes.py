"""Why particles are run where, with other Python, an exact answer could have been had."""

import numpy as np

from ..._gaussian import filter as gaussian
from ..._problem.problem import Problem
from ..._problem.units import Units

_DEGREES = {"drift": 1, "diffusion": 0, "log_density": 2}  # in the state, of a linear, normal model
_POINTS, _ROUNDING = 5, 1e-9


def _seems_solvable(problem: Problem) -> bool:
    """Whether it has no noise, or is linear and normal, along a line through some likely states."""
    code, examples = problem.code.natural, problem._examples()
    inputs = {name: rows[0] for name, rows in examples.items()}
    inputs["states"] = np.linspace(examples["states"][2], examples["states"][-1], _POINTS)
    inputs["table"] = inputs["observations"]
    for role in ("diffusion", "drift", "log_density"):
        if role in code.formulas:
            values = code.row_function(("probe", role), code.formulas[role].outputs.copy)(
                _POINTS, inputs
            )
            if role == "diffusion" and not values.any():
                return True
            rest = np.abs(np.diff(values, _DEGREES[role] + 1, axis=0))
            if not (rest <= _ROUNDING * np.abs(values).max(axis=0)).all():
                return False
    return True


def lost_route(units: Units) -> str | None:
    first = units.templates[0]
    if first.state.dimension > gaussian.MOST_COMPONENTS or first.code.has_jumps:
        return None
    obstacles = [each.obstacle for each in first.code.natural.formulas.values() if each.obstacle]
    if obstacles and _seems_solvable(first):
        cause = obstacles[0]
    elif first.start.obstacle and gaussian.GaussianFilter(units, gaussian.ADAPTIVE, True).is_exact:
        role = "x0" if first.model.x0 else "effects or start" if first.model.effects else "start"
        cause = f"{role} could not be traced because of {first.start.obstacle}"
    else:
        return None
    return (
        "particles are used, though the model seems to allow a quicker and more exact method, "
        f"since {cause}; write that in simpler Python"
    )
