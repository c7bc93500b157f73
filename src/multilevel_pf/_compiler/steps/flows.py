"""One step of the equation x' = a(x), as formulas.

Each method is given `at(formulas, state, row)`, which evaluates formulas at a state and at a row of
the clock: 0 for the step's start, 1 for its middle and 2 for its end.
"""

from collections.abc import Callable

from ...kernels.gaussian.stepping import ROS2_GAMMA
from ..symbolic.derivatives import finite_or_zero, jacobian
from ..symbolic.graph import Node, constant, dot, is_constant
from ..symbolic.structure import states

Vector = list[Node]
At = Callable[[Vector, Vector, int], Vector]
Flow = Callable[[At, Vector, Vector, Node], Vector]  # of `at`, the velocity, the state and h

_ZERO = constant(0.0)


def _ahead(state: Vector, length: Node, slopes: Vector) -> Vector:
    return [dot([slope], [length], each) for each, slope in zip(state, slopes, strict=True)]


def runge_kutta(at: At, velocity: Vector, start: Vector, h: Node) -> Vector:
    """The classical method, of order 4. It is stable if h times the fastest rate is under 2.8."""
    slopes = at(velocity, start, 0)
    moved = _ahead(start, h / 6.0, slopes)
    for length, row, weight in ((h / 2.0, 1, h / 3.0), (h / 2.0, 1, h / 3.0), (h, 2, h / 6.0)):
        slopes = at(velocity, _ahead(start, length, slopes), row)
        moved = _ahead(moved, weight, slopes)
    return moved


def ros2(at: At, velocity: Vector, start: Vector, h: Node) -> Vector:
    """The Rosenbrock method of Verwer, Spee, Blom and Hundsdorfer (1999), of order 2.

    With W = I - gamma h da/dx, it solves W k = a(x) and W k' = a(x + h k) - 2 k, and ends at
    x + h (3 k + k') / 2. It damps a fast rate without overshooting, however long the step is.
    """
    d = len(start)
    matrix = [[constant(float(i == j)) for j in range(d)] for i in range(d)]
    for i, row in enumerate(jacobian(velocity, states(range(d)))):
        for j, slope in zip(
            row, at(list(map(finite_or_zero, row.values())), start, 0), strict=True
        ):
            matrix[i][j] = dot([slope], [-ROS2_GAMMA * h], matrix[i][j])
    solve = solver(matrix)
    first = solve(at(velocity, start, 0))
    middle = _ahead(start, h, first)
    second = solve(_ahead(at(velocity, middle, 2), constant(-2.0), first))
    return _ahead(_ahead(middle, h / 2.0, first), h / 2.0, second)


def solver(matrix: list[Vector]) -> Callable[[Vector], Vector]:
    """Factorise the matrix, skipping its zeros. Every particle must pivot alike, so none does."""
    d, inverses = len(matrix), []
    for j in range(d):
        inverses.append(1.0 / matrix[j][j])
        for i in (i for i in range(j + 1, d) if not is_constant(matrix[i][j], 0)):
            matrix[i][j] = -matrix[i][j] * inverses[j]
            matrix[i][j + 1 :] = _ahead(matrix[i][j + 1 :], matrix[i][j], matrix[j][j + 1 :])

    def solve(right: Vector) -> Vector:
        x: Vector = []
        for i in range(d):
            x.append(dot(matrix[i][:i], x, right[i]))
        for i in reversed(range(d)):
            known = dot(matrix[i][i + 1 :], x[i + 1 :])
            x[i] = dot([x[i] if known is _ZERO else x[i] - known], [inverses[i]])
        return x

    return solve
