"""A data set of the study, and its file."""

import io
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._data.data import Data
from ..._data.series import Series, as_series
from ..._model.diffusion import Diffusion
from ..._support.files import atomic_write
from ..runs.formats import FORMAT, Json, require_format
from .side_tables import data_arguments

_TITLE = re.compile(r"# observations, format (\d+), t0 = (\S+)")
_TABLES = "# covariates and events: "


class Dataset(NamedTuple):
    values: np.ndarray  # (n,) or (n, m)
    times: np.ndarray | None = None  # None: one model interval apart
    t0: float = 0.0
    tables: Json | None = None  # covariates and events

    def first(self, count: int) -> "Dataset":
        times = None if self.times is None else self.times[:count]
        return self._replace(values=self.values[:count], times=times)

    def arguments(self) -> dict[str, Any]:
        """As the library's functions take it."""
        plain: dict[str, Any] = {"y": self.values, "times": self.times, "t0": self.t0}
        return {"y": Data(**plain, **data_arguments(self.tables))} if self.tables else plain

    def series(self, model: Diffusion) -> Series:
        return as_series(model, **self.arguments())


def checkpoints(length: int) -> list[int]:
    """The n at which a run's running values are kept."""
    return [n for n in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if n < length] + [length]


def write_dataset(path: str | Path, dataset: Dataset) -> None:
    values, times, t0, tables = dataset
    columns = {"y": values} if values.ndim == 1 else {f"y{i}": y for i, y in enumerate(values.T, 1)}
    if times is not None:
        columns = {"time": times, **columns}
    comments = [f"# observations, format {FORMAT}, t0 = {float(t0)!r}"]
    comments += [_TABLES + json.dumps(tables)] if tables else []
    header = "\n".join([*comments, ",".join(columns)])
    table = np.column_stack(list(columns.values()))
    with atomic_write(path) as temporary:
        np.savetxt(temporary, table, fmt="%.17g", delimiter=",", header=header, comments="")


def parse_dataset(text: str, source: object) -> Dataset:
    title, header, rows = text.split("\n", 2)
    match = _TITLE.fullmatch(title)
    if match is None:
        raise ValueError(f"{source} is not one of the study's data sets")
    require_format(int(match[1]), source)
    tables = None
    if header.startswith(_TABLES):
        tables = json.loads(header.removeprefix(_TABLES))
        header, rows = rows.split("\n", 1)
    table = np.loadtxt(io.StringIO(rows), delimiter=",", ndmin=2)
    times = None
    if header.startswith("time,"):
        times, table = table[:, 0], table[:, 1:]
    return Dataset(table[:, 0] if header.endswith("y") else table, times, float(match[2]), tables)


def read_dataset(path: str | Path) -> Dataset:
    return parse_dataset(Path(path).read_text(encoding="utf-8"), path)
