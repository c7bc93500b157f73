"""A random start, given that some of its components were observed exactly at t0.

The start is a function of standard normals z. Those are split into a part along the observed
components' gradients, which Newton's method solves for, and the rest, which is drawn.
"""

import math

import numpy as np

from .._problem.problem import Problem
from .._support.lattice import normal_points

_MOST_STEPS, _LONGEST_STEP, _SOLVED = 60, 1.0, 1e-10  # the last two in standard deviations
_STARTS_TRIED, _REACH = 64, 2.0  # for a second solution


def _refusal(cause: str) -> ValueError:
    return ValueError(
        f"observation 1 is exact and at t0, so its likelihood is the density of x0, but {cause}; "
        "fix those components of x0 at the observed values, or set t0 earlier"
    )


class _Equations:
    def __init__(self, problem: Problem) -> None:
        assert problem.series.targets is not None
        is_seen = ~np.isnan(first := problem.series.targets[0])
        self._problem = problem.rescaled(())
        self.components, self.targets = problem.code.observed[is_seen], first[is_seen]

    def at(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each row of z is from the targets, and the Jacobian of that."""
        states, slopes = self._problem.own_starts(z)
        return self.targets - states[:, self.components], slopes[:, self.components]

    def solved(self, z: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By moves along the rows of `basis`. Also whether each row found a solution."""
        for _ in range(_MOST_STEPS):
            misses, slopes = self.at(z)
            slopes = np.nan_to_num(slopes @ basis.T, posinf=0.0, neginf=0.0)
            moves = (np.linalg.pinv(slopes) @ np.nan_to_num(misses)[..., None])[..., 0] @ basis
            lengths = np.linalg.norm(moves, axis=1, keepdims=True)
            z = z + moves / np.maximum(lengths / _LONGEST_STEP, 1.0)
            if lengths.max() < _SOLVED:
                break
        reach = np.linalg.norm(slopes, axis=2) + np.abs(self.targets)
        return z, (np.abs(self.at(z)[0]) <= math.sqrt(_SOLVED) * reach).all(axis=1)


def _basis(equations: _Equations, count: int) -> np.ndarray:
    """Orthonormal rows that span the gradients at the likeliest solution."""
    centre = equations.solved(np.zeros((1, count)), np.eye(count))[0]
    slopes = np.nan_to_num(equations.at(centre)[1][0], posinf=0.0, neginf=0.0)
    directions = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    if np.linalg.matrix_rank(directions, tol=1e-7) < len(slopes):
        raise _refusal("x0 ties the observed components to one another, so they have none")
    basis = np.linalg.qr(directions.T)[0].T
    scattered = _REACH * np.random.default_rng(0).standard_normal((_STARTS_TRIED, count))
    volumes = np.linalg.det(equations.at(scattered)[1] @ basis.T)
    if (volumes > 0).any() and (volumes < 0).any():
        raise _refusal("two different draws of x0 can give one value, so it cannot be worked out")
    return basis


@np.errstate(all="ignore")
def conditioned_start(
    problem: Problem, stream: np.random.SeedSequence, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """States of shape (d, size), and log-weights whose mean is the density of the targets."""
    if not problem.start.is_exact:
        raise _refusal("that is known only if x0 is a formula of normal draws")
    equations, count = _Equations(problem), problem.start.count
    basis = _basis(equations, count)
    z = normal_points(size, np.random.default_rng(stream).random(count))
    z, is_solved = equations.solved(z - z @ basis.T @ basis, basis)
    log_volumes = np.linalg.slogdet(equations.at(z)[1] @ basis.T)[1]
    squares = np.sum((z @ basis.T) ** 2, axis=1)
    log_weights = -0.5 * (squares + len(basis) * math.log(2 * math.pi)) - log_volumes
    z[~is_solved] = 0.0
    return problem.own_starts(z)[0].T, np.where(is_solved, log_weights, -math.inf)
