"""The one component of a vector state to sort a cloud by, if there is one.

A curve through many dimensions has few cells along each. Where one component says nearly all that
the state says about the next observation, sorting by it alone serves a lattice much better.
"""

import numpy as np

from .._compiler.steps.schemes import EULER, Scheme
from .._model.errors import ModelError
from .._problem.problem import Problem
from .options import FilterOptions, FilterShape
from .running import RunningFilter

_PARTICLES, _LEAST_COMPONENTS, _MOST_NUMBERS = 64, 3, 2**24
_LEAST_SHARE = 0.8  # of the variance that the whole state explains


def _standardised(clouds: np.ndarray) -> np.ndarray:
    """From (times, components, particles) to a column for each component."""
    centred = clouds - clouds.mean(axis=2, keepdims=True)
    spreads = centred.std(axis=2, keepdims=True)
    varies = spreads > 1e-12 * np.abs(clouds).max(axis=2, keepdims=True)
    scaled = np.divide(centred, spreads, out=np.zeros_like(centred), where=varies)
    return scaled.transpose(0, 2, 1).reshape(-1, clouds.shape[1])


def leading_component(problem: Problem, level: int, scheme: Scheme = EULER) -> int | None:
    """By regressing the observed components of a small filter's particles on their parents."""
    d, count = problem.state.dimension, problem.course.count
    kept = [c for c in range(d) if c not in problem.code.signature.accumulators]
    seen = sorted({*problem.code.weighed, *problem.code.signature.observed})
    if (
        not seen
        or len(kept) < _LEAST_COMPONENTS
        or not 1 < count < _MOST_NUMBERS / (d * _PARTICLES)
    ):
        return None
    options = FilterOptions(1.0, reports_means=False, is_systematic=True, scheme=scheme)
    try:
        running = RunningFilter(problem, FilterShape(level, _PARTICLES, False), options, (0,))
    except ModelError:  # from x0
        return None
    history = running.keep_history(count, of_predictions=True)
    if running.try_to_take(problem) is None:
        return None
    states = history.states[:, 0]
    with np.errstate(all="ignore"):
        parents = np.take_along_axis(states[:-1, kept], history.ancestors[:-1, None], axis=2)
        x, y = _standardised(parents), _standardised(states[1:, seen])
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return None
    products, squares = x.T @ y, x.T @ x
    alone = np.sum(products**2, axis=1) / np.maximum(squares.diagonal(), 1)
    together = np.sum(products * np.linalg.lstsq(squares, products, rcond=1e-9)[0])
    return kept[int(np.argmax(alone))] if alone.max() > _LEAST_SHARE * together else None
