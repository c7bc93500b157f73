"""A model of the study together with its data, as the config describes them."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import numpy as np

from ..._data.series import Series, as_series
from ..._filters.options import FilterOptions
from ..._model.diffusion import Diffusion
from ..._model.loading import model_file, split_spec
from ...models import _built_in_name
from ..runs.file_data import read_data_file
from .allocation import strong_rate
from .config import Config
from .shared_models import Constants, shared_model


class ModelSpec(TypedDict):
    """The arguments of `shared_model`."""

    definition: str
    constants: Constants


class Reading(TypedDict):
    """The options of `read_data_file`."""

    columns: list[str] | None
    time_column: str | None
    length: int


@dataclass(frozen=True)
class StudiedModel:
    model: ModelSpec
    source_files: list[str]
    built_in: str | None
    beta: int
    data_file: str | None  # None: simulated
    reading: Reading
    series: Series  # the study's data set; if it is simulated, zeros stand in for its values
    other_series: Series
    diffusion: Diffusion


def load_studied_model(name: str, config: Config, root: Path) -> StudiedModel:
    entry = config["model_settings"].get(name, {})
    definition, constants = entry.get("definition", name), entry.get("constants", {})
    source_files = []
    if file := model_file(definition):
        source_files.append(_locate(str(file), root))
        definition = f"{source_files[0]}:{split_spec(definition)[1]}"
    model = shared_model(definition, constants)

    data_file = _locate(entry["data"], root) if entry.get("data") else None
    length = config["observations"]
    reading = Reading(
        columns=entry.get("columns"), time_column=entry.get("time_column"), length=length
    )
    if data_file:
        series = as_series(model, *read_data_file(data_file, **reading)[0])
        reading["length"] = len(series.values)
    else:
        series = as_series(model, np.zeros(length))
    if model.observe is None and not data_file:
        raise ValueError(f"give it data (model_settings.{name}.data) or an `observe` function")
    if model.observe is None and config["other_datasets"]["count"]:
        raise ValueError("other_datasets are simulated, which needs an `observe` function")
    FilterOptions(config["ess_threshold"], config["coupling"])
    return StudiedModel(
        model={"definition": definition, "constants": dict(sorted(constants.items()))},
        source_files=source_files,
        built_in=_built_in_name(model),
        beta=entry.get("beta") or strong_rate(model),
        data_file=data_file,
        reading=reading,
        series=series,
        other_series=as_series(model, np.zeros(config["other_datasets"]["observations"])),
        diffusion=model,
    )


def _locate(path: str, root: Path) -> str:
    """A relative path is looked for in the working directory, then in the repository."""
    for candidate in (Path(path).expanduser(), root / path):
        if candidate.is_file():
            return os.path.relpath(candidate)
    raise FileNotFoundError(f"there is no file {path}")
