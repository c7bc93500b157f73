"""The exact law of the states given the data, from a record of an exact Gaussian filter."""

import numpy as np

from ..kernels.gaussian.smoothing import Smoother, run_smoother
from ..kernels.structs import address
from .filter import Record, means_and_spreads


def smoothed(
    record: Record, ends: np.ndarray | None, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Moments with a row for each observation, and draws of shape (n, d, draws).

    Each row is given the data up to its row in `ends`, or given all.
    """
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
