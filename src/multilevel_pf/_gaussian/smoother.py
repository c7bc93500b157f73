"""The exact law of the states given the data, from a record of an exact Gaussian filter."""

import numpy as np

from ..kernels.gaussian.smoothing import Smoother, run_smoother
from ..kernels.structs import address
from .filter import Record, UnitFilter, means_and_spreads


def smoothed(
    gaussian: UnitFilter,
    record: Record,
    ends: np.ndarray | None,
    draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Moments with a row for each observation, and draws of shape (n, d, draws).

    Each row is given the data up to its row in `ends`, or given all.
    """
    if record.is_diffuse and (found := _from_fixed_starts(gaussian, ends, draws, rng)):
        return found
    return _backward(record, ends, draws, rng)


def _backward(
    record: Record, ends: np.ndarray | None, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    n, d = means_and_spreads(record.filtered)[0].shape
    exact_width = record.updates.shape[1] // (2 * d + 2) - d - 1
    arrays = (
        np.array([0] if ends is None else ends, np.int64),
        *(record.start, record.filtered, record.maps, record.updates),
        rng.standard_normal((n + 1, 2 * d + exact_width, draws)),
        moments := np.empty((n, d + d * d)),
        states := np.empty((n, d, draws)),
        *(np.empty((rows, draws)) for rows in (d + 1, d)),
        np.empty((4, d + d * d)),
    )
    run_smoother(Smoother(d, n, ends is not None, draws, exact_width, *map(address, arrays)))
    return moments, states


def _from_fixed_starts(
    gaussian: UnitFilter, ends: np.ndarray | None, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """For a diffuse start, whose variance the backward pass would subtract from itself.

    As in de Jong (1991), the start is a regression on its normals z. Given z, the innovations and
    the smoothed means are linear in it, so least squares give its posterior. None if a fixed start
    leaves an exact observation with no density, or the density has a part that is no square.
    """
    problem = gaussian.problem
    q, d = problem.start.count, problem.state.dimension
    starts = problem.own_starts(np.vstack([np.zeros(q), np.eye(q)]))[0]
    records = [gaussian.record_from(start) for start in starts]
    updates = np.array([each.updates.reshape(len(each.shares), -1, 2 * d + 2) for each in records])
    if not all(each.is_whole for each in records) or updates[:, :, d].any():
        return None
    innovations = np.moveaxis(updates[..., -1] * np.sqrt(updates[..., -2]), 0, -1)
    equations = np.dstack([innovations[..., :1] - innovations[..., 1:], innovations[..., :1]])
    triangles = [np.eye(q + 1) - np.diag(np.arange(q + 1) == q)]
    for rows in equations if ends is not None else [np.concatenate(equations)]:
        triangles.append(np.linalg.qr(np.vstack([triangles[-1], rows]), mode="r"))
    own = np.array(triangles[1:])[[0] if ends is None else ends]
    roots = np.linalg.inv(own[:, :q, :q])

    moments, states = _backward(records[0], ends, draws, rng)
    slopes = np.dstack([_backward(each, ends, 1, rng)[0][:, :d] for each in records[1:]])
    loadings = (slopes - moments[:, :d, None]) @ roots
    shifts = loadings @ own[:, :q, q:]
    moments[:, :d] += shifts[..., 0]
    moments[:, d:] += (loadings @ loadings.swapaxes(1, 2)).reshape(-1, d * d)
    return moments, states + shifts + loadings @ rng.standard_normal((q, draws))
