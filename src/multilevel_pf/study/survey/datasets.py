"""The survey's data sets, and the exact bias of each level on them.

Data set 0 is the study's own. The others are drawn from their seeds whenever they are needed.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._data.data import Data
from ..._exact.grid import grid_log_likelihoods
from ..._inference.fitting.fit import fit
from ..._model.diffusion import Diffusion
from ..._states.paths import path_like
from ..design.datasets import Dataset, checkpoints
from ..design.plan import LINEAR_MODELS
from ..design.seeds import stream_key
from ..design.shared_models import shared_model
from ..runs.archive import Archive, shared_archive
from ..runs.formats import Json, read_json, write_json

# For each source: are its data drawn with the refitted constants, and are they scored with them?
SOURCES = {
    "study": (False, False),
    "simulated": (False, False),
    "misspecified": (True, False),
    "study_refitted": (False, True),
}
_BIAS_DECIMALS = 6  # the grid's own error is larger


def model_of(study: Archive, changes: Mapping[str, float] | None = None) -> Diffusion:
    return shared_model(study.manifest["definition"], study.manifest["constants"] | (changes or {}))


def seed_of(study: Archive, dataset: int, purpose: str, *rest: int) -> tuple[int, ...]:
    manifest = study.manifest
    return stream_key(manifest["settings"]["seed"], manifest["name"], dataset, purpose, *rest)


def dataset_of(study: Archive, dataset: int, refit: Mapping[str, float] | None = None) -> Dataset:
    """A data set at the times of the study's. With `refit`, it is drawn with those constants."""
    like = study.observations(0)
    if dataset == 0:
        return like
    manifest, model = study.manifest, model_of(study, refit)
    level = None if manifest["built_in"] in LINEAR_MODELS else manifest["settings"]["data_level"]
    seed = seed_of(study, dataset, "misspecified" if refit else "simulated")
    return like._replace(values=path_like(model, like.series(model), level, seed).observations)


def write_refit(study_file: str, output: str, *, free: Sequence[str]) -> str:
    """Fit these positive constants of the model to the study's data, by maximum likelihood."""
    study = shared_archive(study_file)
    data = study.observations(0).arguments()
    found = fit(
        model_of(study),
        data["y"] if isinstance(data["y"], Data) else Data(**data),
        free=dict.fromkeys(free, (0, None)),
        seed=seed_of(study, 0, "refit"),
    )
    constants = {name: float(f"{found.params[name]:.2g}") for name in free}
    write_json(output, {"constants": constants})
    return f"refitted {constants}"


def bias_rows(
    study: Archive, source: str, dataset: int, finest: int, refit: Mapping[str, float]
) -> list[Json]:
    """At each kept n, the exact log p, and log p^l - log p for the levels 0 to `finest`."""
    drawn_with, scored_with = (refit if is_refitted else None for is_refitted in SOURCES[source])
    data, model = dataset_of(study, dataset, drawn_with), model_of(study, scored_with)
    running = grid_log_likelihoods(model, data.series(model), finest)
    rows = []
    for n in checkpoints(len(data.values)):
        *levels, limit = running[:, n - 1]
        biases = np.round(np.subtract(levels, limit), _BIAS_DECIMALS)
        rows.append(
            {"source": source, "dataset": dataset, "n": n, "log_likelihood": round(limit, 9)}
            | {f"bias_{level}": bias for level, bias in enumerate(biases.tolist())}
        )
    return rows


def write_biases(
    study_file: str,
    refit_file: Sequence[str],
    output: str,
    *,
    source: str,
    dataset: int,
    finest: int,
) -> str:
    """`refit_file` holds one file where the source needs it, and is empty otherwise."""
    refit = read_json(refit_file[0])["constants"] if refit_file else {}
    rows = bias_rows(shared_archive(study_file), source, dataset, finest, refit)
    write_json(output, {"biases": rows})
    return f"the biases of levels 0 to {finest}"
