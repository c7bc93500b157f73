"""Finding a model's walls, by watching its noise on the way to each plane that might be one."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._compiler.steps.loops import loadings_of
from .._compiler.steps.walls import (
    NO_WALLS,
    Wall,
    Walls,
    clipped_bounds,
    linear_parts_of_roots,
    normal_of,
)
from .._compiler.symbolic.graph import Node, dot
from .._compiler.symbolic.structure import reads

if TYPE_CHECKING:
    from .problem import Problem

_NEAR = 1e-4  # of the distance to a plane. The noise is compared there, and as much nearer again
# Noise that falls as a lesser power of the distance does not vanish. Noise that falls in proportion
# to it keeps the state away from the plane, and needs no care.
_LEAST_POWER, _MOST_POWER = 0.05, 0.95


class Approach(NamedTuple):
    """What the model does at some states, as seen from one plane. Each has a row for each state."""

    distances: np.ndarray
    normals: np.ndarray  # the gradient of the distance
    drifts: np.ndarray  # of the distance
    noises: np.ndarray  # of the distance, from each Brownian motion


def approach(problem: "Problem", distance: Node, inputs: dict[str, np.ndarray]) -> Approach:
    code, d = problem.code.natural.continuous, problem.state.dimension

    def outputs() -> list[Node]:
        normal, rows = normal_of(distance, d), loadings_of(code.formulas["diffusion"], d, True)
        columns = [code.formulas["drift"].outputs, *zip(*rows, strict=True)]
        return [distance, *normal, *(dot(normal, column) for column in columns)]

    values = code.row_function(("approach", distance), outputs)(len(inputs["states"]), inputs)
    return Approach(values[:, 0], values[:, 1 : d + 1], values[:, d + 1], values[:, d + 2 :])


def closer(
    problem: "Problem", distance: Node, inputs: dict[str, np.ndarray], share: float
) -> Approach:
    """The same with each state moved straight toward the plane, to this share of its distance."""
    far = approach(problem, distance, inputs)
    to_plane = far.normals * (far.distances / np.sum(far.normals**2, axis=1))[:, None]
    states = inputs["states"] - to_plane + share * to_plane
    return approach(problem, distance, inputs | {"states": states})


@np.errstate(all="ignore")
def find_walls(problem: "Problem", examples: dict[str, np.ndarray]) -> Walls:
    """Bridges to exact observations have none: their last step must be normal."""
    formulas, code = problem.code.natural.continuous.formulas, problem.code.continuous
    if set(code.signature.observed) - problem.code.counts or not code.noises(True):
        return NO_WALLS
    # A parameter that is zero now may not stay so.
    inputs = examples | {"parameters": examples["parameters"] + (examples["parameters"] == 0)}
    bounds = {each.distance: each for each in clipped_bounds(formulas)}
    of_roots = linear_parts_of_roots(formulas["diffusion"].outputs)
    planes: list[np.ndarray] = []
    walls, mirrors = [], []
    for distance in dict.fromkeys([*bounds, *of_roots]):
        if not reads([distance]):
            continue
        far = approach(problem, distance, inputs)
        plane = np.abs(far.distances) / np.linalg.norm(far.normals, axis=1)
        if any(np.allclose(plane, other, rtol=_NEAR**2, atol=0) for other in planes):
            continue
        planes.append(plane)
        near, nearer, on = (
            np.abs(closer(problem, distance, inputs, share).noises)
            for share in (_NEAR, _NEAR**2, 0)
        )
        powers = np.log(nearer / near) / np.log(_NEAR)
        # Noise that is switched off at a bound makes a wall too.
        vanishes = (powers > _LEAST_POWER) | ((on == 0) & (distance in bounds))
        needs_care = vanishes & (nearer > 0) & ((powers < _MOST_POWER) | bool(of_roots))
        if noises := frozenset(np.flatnonzero(needs_care.any(axis=0)).tolist()):
            walls.append(Wall(distance, noises))
        if distance in bounds and ((nearer > 0) & ~vanishes).any():
            mirrors.append(bounds[distance])
    return Walls(tuple(walls), tuple(mirrors))
