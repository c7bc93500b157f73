"""Observations simulated from a model."""

from collections.abc import Sequence

import numpy as np

from ..._states.paths import path_like
from ..design.datasets import Dataset, read_dataset, write_dataset
from ..design.seeds import stream_key
from ..design.shared_models import Constants, shared_model


def simulate_observations(
    output: str,
    like: Sequence[str] = (),
    *,
    name: str,
    definition: str,
    constants: Constants,
    dataset: int,
    length: int,
    level: int | None,
    seed: int,
) -> str:
    """`like` may hold one data set's file, whose times, covariates and events are kept."""
    model = shared_model(definition, constants)
    key = stream_key(seed, name, dataset, "data")
    design = read_dataset(like[0]).first(length) if like else Dataset(np.zeros(length))
    path = path_like(model, design.series(model), level, key)
    write_dataset(output, design._replace(values=path.observations))
    return f"{length} observations, simulated {'exactly' if level is None else f'at level {level}'}"
