"""Exact derivatives of the Gaussian filter's log-likelihood, and the information that they imply.

The filter runs on dual numbers, once for each few directions. Only the start, which no solver makes
rough, is differentiated by differences.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.structs import WIDTH
from .filter import GaussianFilter, UnitFilter

_NUDGE = 1e-3  # of a direction, which should be no longer than a standard error


class Scores(NamedTuple):
    """A row for each run, and a last axis for the directions."""

    values: np.ndarray
    slopes: np.ndarray
    rows: np.ndarray  # for each observation of each run in turn; their products are the information
    is_fishers: bool


def as_duals(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    """A smooth function of the rows of x, with its changes along each of the `moves` of them."""
    nudged = np.concatenate([x[None], x + _NUDGE * moves, x - _NUDGE * moves])
    found = function(nudged.reshape(-1, x.shape[1]))
    found = found.reshape(len(nudged), -1, found.shape[1])
    up, down = np.split(found[1:], 2)
    return np.moveaxis(np.concatenate([found[:1], (up - down) / (2 * _NUDGE)]), 0, -1)


def _some(duals: np.ndarray, first: int) -> np.ndarray:
    """The values, and as many of the tangents as a kernel carries."""
    own = np.zeros((*duals.shape[:-1], 1 + WIDTH))
    tangents = duals[..., 1 + first :][..., :WIDTH]
    own[..., 0], own[..., 1 : 1 + tangents.shape[-1]] = duals[..., 0], tangents
    return own


def _fishers_rows(fitted: np.ndarray) -> np.ndarray:
    """A normal value with the precision w gives the rows sqrt(w) d(mean) and d(log w) / sqrt(2)."""
    means, precisions = fitted[:, :, 0], fitted[:, :, 1]
    of_means = np.sqrt(precisions[..., :1]) * means[..., 1:]
    of_precisions = precisions[..., 1:] / precisions[..., :1] / math.sqrt(2)
    return np.hstack(
        [np.where(np.isnan(means[..., :1]), 0.0, x) for x in (of_means, of_precisions)]
    )


def differentiated(own: UnitFilter, inputs: dict[str, np.ndarray], observations: int) -> Scores:
    """The `points` and `starts` of the `inputs` are dual numbers, with any number of tangents.

    Given how many `observations` the runs have in all, it finds their information too. That is
    Fisher's, where the state is known and each value is near normal. Otherwise it is the outer
    product of their scores (Berndt et al. 1974).
    """
    count, runs = inputs["points"].shape[-1] - 1, len(inputs["unit_of"])
    shapes: dict[str, tuple[int, ...]] = {"shares": (observations,)} if observations else {}
    if observations and not own.structure.random:
        shapes["fitted"] = observations, own.problem.course.width, 2
    passes = []
    for first in range(0, count, WIDTH):
        arrays = {name: np.full((*shape, 1 + WIDTH), math.nan) for name, shape in shapes.items()}
        some = {name: _some(inputs[name], first) for name in ("points", "starts")}
        passes.append(arrays | {"totals": own.run(runs, **inputs | some, **arrays)})
    found = {
        name: np.concatenate([each[name][..., k > 0 :] for k, each in enumerate(passes)], axis=-1)[
            ..., : 1 + count
        ]
        for name in passes[0]
    }
    rows = found["shares"][:, None, 1:] if shapes else np.zeros((0, 0, count))
    values, is_fishers = found["totals"][:, 0], False
    if "fitted" in found:
        with np.errstate(all="ignore"):
            fishers = _fishers_rows(found["fitted"])
        has_failed = ~np.isfinite(found["shares"][:, 0])
        if is_fishers := bool(np.isfinite(fishers[~has_failed]).all()):
            rows = fishers
    return Scores(values, found["totals"][:, 1:], rows, is_fishers)


def scores_at(
    gaussian: GaussianFilter, points: np.ndarray, moves: np.ndarray, needs_information: bool
) -> np.ndarray:
    """For each point: a row of slopes along its `moves`, and under that their information.

    `moves` has the shape (directions, points, size of a point). Slopes are NaN where the run fails.
    """
    found = np.zeros((len(points), 1 + len(moves) * needs_information, len(moves)))
    for own, group in zip(gaussian.filters, gaussian.units.groups, strict=True):
        size, at = len(group.places), own.problem.parameters_at
        inputs = own.inputs(group, points, *np.divmod(np.arange(len(points) * size), size))
        each = len(inputs["starts"]) // len(points)

        def starts(rows: np.ndarray) -> np.ndarray:
            return own.inputs(group, rows, *np.divmod(np.arange(len(rows) * each), each))["starts"]  # noqa: B023

        changes = at(moves.reshape(-1, points.shape[1])) - at(0 * points[:1])
        inputs["points"] = np.dstack(
            [inputs["points"], *changes.reshape(len(moves), len(points), -1)]
        )
        inputs["starts"] = as_duals(starts, points, moves)
        observations = len(points) * int(group.counts.sum()) * needs_information
        values, slopes, rows, _ = differentiated(own, inputs, observations)
        slopes[~np.isfinite(values)] = math.nan
        found[:, 0] += slopes.reshape(len(points), size, -1).sum(axis=1)
        if needs_information:
            rows = rows.reshape(len(points), -1, len(moves))
            found[:, 1:] += rows.swapaxes(1, 2) @ rows
    return found
