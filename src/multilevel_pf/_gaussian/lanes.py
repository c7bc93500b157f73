"""Many runs of the Gaussian filter on one unit's data, several at once in the lanes of a vector.

The runs in one vector share their steps, which are those of the most demanding. So a result depends
on its neighbours, but by less than the solver's error.
"""

from collections.abc import Callable

import numpy as np

from ..kernels.structs import WIDTH

_BY_RUN = ("unit_of", "point_of", "start_of")


def side_by_side(
    run: Callable[..., np.ndarray],
    inputs: dict[str, np.ndarray],
    rows: np.ndarray,
    **outputs: np.ndarray,
) -> np.ndarray:
    """The log-likelihoods of all runs, as from `run`, which is that of a `UnitFilter`.

    Each of the `rows` has the numbers of some runs of one unit. If there are `outputs`, all runs
    are of the same unit, and their leading axes are those of the `rows`. Runs whose vector failed
    or diverged are made again, one at a time.
    """
    if rows.shape[1] < WIDTH // 2:
        return run(rows.size, **inputs, **outputs)
    outputs = {name: each.reshape(rows.size, -1) for name, each in outputs.items()}
    vectors = np.pad(rows, [(0, 0), (0, -rows.shape[1] % WIDTH)], "edge").reshape(-1, WIDTH)
    places, values = np.arange(len(vectors)), np.empty(rows.size)
    together = {
        "unit_of": inputs["unit_of"][vectors[:, 0]],
        "point_of": places,
        "start_of": places,
        "points": inputs["points"][inputs["point_of"][vectors]].swapaxes(1, 2).copy(),
        "starts": inputs["starts"][inputs["start_of"][vectors]].swapaxes(1, 2).copy(),
    }
    lanes = {name: np.empty((len(vectors), each.shape[1], WIDTH)) for name, each in outputs.items()}
    values[vectors] = run(len(vectors), **inputs | together, **lanes)
    for name, each in outputs.items():
        each[vectors] = lanes[name].swapaxes(1, 2)
    if len(again := np.flatnonzero(np.isnan(values))):
        alone = {name: np.full_like(each[again], np.nan) for name, each in outputs.items()}
        some = {name: inputs[name][again] for name in _BY_RUN}
        values[again] = run(len(again), **inputs | some, **alone)
        for name, each in outputs.items():
            each[again] = alone[name]
    return values
