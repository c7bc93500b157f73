"""Observations simulated from a model."""

from ..._states.paths import sample_path
from ..design.datasets import Dataset, write_dataset
from ..design.seeds import stream_key
from ..design.shared_models import Constants, shared_model


def simulate_observations(
    output: str,
    *,
    name: str,
    definition: str,
    constants: Constants,
    dataset: int,
    length: int,
    level: int | None,
    seed: int,
) -> str:
    model = shared_model(definition, constants)
    key = stream_key(seed, name, dataset, "data")
    path = sample_path(model, length, level=level, seed=key)
    write_dataset(output, Dataset(path.observations))
    return f"{length} observations, simulated {'exactly' if level is None else f'at level {level}'}"
