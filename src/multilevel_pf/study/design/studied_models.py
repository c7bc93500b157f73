"""A model of the study together with its data, as the config describes them."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from ..._data.series import Series
from ..._filters.options import FilterOptions
from ..._model.diffusion import Diffusion
from ..._model.loading import model_file, split_spec
from ...models import _built_in_name
from ..runs.file_data import read_data_file
from .allocation import strong_rate
from .config import Config
from .datasets import Dataset
from .shared_models import Constants, shared_model

# The keys of `model_settings` that are options of `read_data`.
_TABLE_FILES = ("covariates", "events")
_READER_KEYS = ("columns", "time_column", "t0", "covariate_columns", "interpolation", *_TABLE_FILES)


class ModelSpec(TypedDict):
    """The arguments of `shared_model`."""

    definition: str
    constants: Constants


@dataclass(frozen=True)
class StudiedModel:
    model: ModelSpec
    source_files: list[str]
    built_in: str | None
    beta: int
    data_file: str | None  # None: simulated
    table_files: list[str]  # of covariates and events
    has_tables: bool
    reading: dict[str, Any]  # the options of `read_data_file`
    series: Series  # the study's data set; if it is simulated, zeros stand in for its values
    other_series: Series
    dimension: int


def load_studied_model(name: str, config: Config, root: Path) -> StudiedModel:
    entry = config["model_settings"].get(name, {})
    definition, constants = entry.get("definition", name), entry.get("constants", {})
    source_files = []
    if file := model_file(definition):
        source_files.append(_locate(str(file), root))
        definition = f"{source_files[0]}:{split_spec(definition)[1]}"
    model = shared_model(definition, constants)

    data_file = _locate(entry["data"], root) if entry.get("data") else None
    reading = {key: entry[key] for key in _READER_KEYS if entry.get(key) is not None}
    reading |= {key: _locate(reading[key], root) for key in _TABLE_FILES if key in reading}
    data = _dataset(model, data_file, config["observations"], reading)
    series, other_length = data.series(model), config["other_datasets"]["observations"]
    other = data.first(other_length) if data.tables else Dataset(np.zeros(other_length))
    context = series.context(data.t0)
    if model.observe is None and model.measure is None and not data_file:
        raise ValueError(f"give it data (model_settings.{name}.data) or an `observe` function")
    if model.observe is None and model.measure is None and config["other_datasets"]["count"]:
        raise ValueError("other_datasets are simulated, which needs an `observe` function")
    FilterOptions(config["ess_threshold"], config["coupling"])
    return StudiedModel(
        model={"definition": definition, "constants": dict(sorted(constants.items()))},
        source_files=source_files,
        built_in=_built_in_name(model),
        beta=entry.get("beta") or strong_rate(model, context),
        data_file=data_file,
        table_files=[reading[key] for key in _TABLE_FILES if key in reading],
        has_tables=data.tables is not None,
        reading={**reading, "length": len(data.values)},
        series=series,
        other_series=other.series(model),
        dimension=np.size(model._typical_start(model._p_with(context))),
    )


def _dataset(model: Diffusion, file: str | None, length: int, reading: dict[str, Any]) -> Dataset:
    if file is None:
        # Columns may be left over from the default config, whose `data` was set to null.
        if needing := sorted(reading.keys() - {"columns", "time_column"}):
            raise ValueError(f"{needing[0]} needs a `data` file; `mlpf simulate` can write one")
        return Dataset(np.zeros(length))
    data, _ = read_data_file(file, length=length, **reading)
    if data.tables and _built_in_name(model):
        raise ValueError("a built-in model reads no covariates or events; give it a `definition`")
    return data


def _locate(path: str, root: Path) -> str:
    """A relative path is looked for in the working directory, then in the repository."""
    for candidate in (Path(path).expanduser(), root / path):
        if candidate.is_file():
            return os.path.relpath(candidate)
    raise FileNotFoundError(f"there is no file {path}")
