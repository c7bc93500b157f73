"""An observation of each draw of the state."""

import numpy as np

from .._model.simulation import observe_each
from .draws import Draws


def observations_of(found: Draws, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """With draws along the first axis. `found` is at these rows. None if `observe` is lacking."""
    first = found.batches[0][0]
    series, exact = first.series, first.code.observed
    if len(exact) == series.values.shape[1]:
        return found.states[..., exact[0] if series.is_scalar else exact]
    if first.model.observe is None:
        return None
    parts = []
    for problem, states in found.batches:
        drawn = [
            observe_each(
                problem.model,
                problem.state,
                cloud.T,
                problem.p_at(time),
                rng,
                f"at time {time:.6g}",
            )
            for time, cloud in zip(series.stamps[rows].tolist(), states, strict=True)
        ]
        parts.append(np.swapaxes(np.array(drawn, dtype=float), 0, 1))
    return np.concatenate(parts)
