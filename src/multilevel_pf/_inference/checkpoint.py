"""A run's likelihoods so far, on disk. A resumed run replays them, and so ends as it would have.

It is a NumPy .npz file: `header` is JSON, and `values` holds the batches one after another. The
header's `batches` has each one's digest, shape and work. A batch is found by its digest alone, so a
file stays valid if the search changes: what is no longer asked for is merely not used.

Format 2 knows the model by a digest of its formulas. Format 1 knew it only by a few filters'
values, so its batches are kept, and never used.
"""

import hashlib
import json
import math
import os
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._compiler.identity.fingerprint import fingerprint
from .._data.series import Series
from .._filters.options import FilterOptions, FilterShape
from .._filters.repeats import Repeat, logs_or_nan
from .._problem.units import Units
from .._support.files import atomic_write
from .._support.seeds import Key

FORMAT = 2
_SECONDS_BETWEEN_SAVES = 2.0


def digest_of(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(part.tobytes())
        else:
            digest.update((getattr(part, "stored_name", None) or repr(part)).encode())
    return digest.hexdigest()[:32]


def _all_data(series: Series) -> list[object]:
    tables = [array for covariate in series.covariates.values() for array in covariate]
    held = (
        series.is_stepwise if isinstance(series.is_stepwise, bool) else sorted(series.is_stepwise)
    )
    names = dict(series.constants), list(series.covariates), held, series.timetable.t0
    return [series.values, series.stamps, *tables, *series.events, names]


def identity_of(units: Units, arguments: str) -> dict[str, str]:
    model = units.model
    formulas = [fingerprint(model, each.code, each.start.outputs) for each in units.templates]
    return {
        "data": digest_of(*(part for series in units.series for part in _all_data(series))),
        "model parameters": digest_of(model._shapes, np.array(model._values), model.interval),
        "arguments": arguments,
        "model": digest_of(*formulas, units.point),
    }


def released_probes(units: Units, places: np.ndarray) -> list[float]:
    """How format 1 knew a model."""
    shape, options = FilterShape(3, 32, False), FilterOptions(reports_means=False)
    shifted = (units.with_values(places, units.point[places] * (1 + k) + k / 9) for k in (0.0, 0.1))
    return [
        sum(logs_or_nan(Repeat(problem, shape, options, (0,)))[0] for problem in own.problems)
        for own in shifted
    ]


class Checkpoint:
    """`identity` must equal that of the run which wrote the file."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        identity: dict[str, str],
        probes: Callable[[], list[float]],
        key: Key,
        is_seeded: bool,
    ) -> None:
        self._path, self.key = Path(path), key
        self._identity, self._probes = identity, probes
        self._batches: dict[str, tuple[np.ndarray, float]] = {}
        self.doubts: list[str] = []
        if self._path.exists():
            self._load(is_seeded)
        try:
            self._write()  # so that a bad path fails before the work
        except OSError as error:
            raise type(error)(error.errno, error.strerror, str(self._path)) from None

    def _is_of_this_model(self, header: dict[str, Any]) -> bool:
        if header["format"] == 1:
            return np.allclose(header["probes"], self._probes(), 1e-9, 1e-9, equal_nan=True)
        return bool(header["identity"]["model"] == self._identity["model"])

    def _load(self, is_seeded: bool) -> None:
        try:
            with np.load(self._path, allow_pickle=False) as file:
                header, values = json.loads(file["header"].item()), file["values"]
            version = header["format"]
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise self._refusal("is not a checkpoint, or is damaged") from None
        if version not in (1, FORMAT):
            raise self._refusal(f"has format {version}, which needs a later multilevel-pf")
        for name in ("data", "model parameters", "arguments"):
            if header["identity"].get(name) != self._identity[name]:
                raise self._refusal(f"is from a run with other {name}")
        if not self._is_of_this_model(header):
            raise self._refusal("is from another model")
        if is_seeded and tuple(header["key"]) != self.key:
            raise self._refusal("is from a run with another seed")
        self.key, start = tuple(header["key"]), 0
        for digest, shape, *work in header["batches"]:
            batch = values[start : (start := start + math.prod(shape))]
            self._batches[digest] = batch.reshape(shape), sum(work)

    def _refusal(self, fault: str) -> ValueError:
        return ValueError(f"the checkpoint {self._path} {fault}; give another path, or delete it")

    def get(self, digest: str) -> tuple[np.ndarray, float] | None:
        return self._batches.get(digest)

    def add(self, digest: str, values: np.ndarray, work: float) -> None:
        self._batches[digest] = values.copy(), work
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        """A failure, such as a full disk, does not stop the run: it is kept in `doubts`."""
        try:
            self._write()
        except OSError as error:
            self.doubts = [
                f"the checkpoint {self._path} is behind this run, since it could not be written "
                f"({error.strerror}); the result itself is whole"
            ]

    def _write(self) -> None:
        self._saved_at = time.monotonic()
        batches = [(digest, batch.shape, work) for digest, (batch, work) in self._batches.items()]
        header = {"format": FORMAT, "identity": self._identity, "key": self.key, "batches": batches}
        values = np.concatenate(
            [np.zeros(0), *(each.ravel() for each, _ in self._batches.values())]
        )
        with atomic_write(self._path) as temporary, temporary.open("wb") as file:
            np.savez(file, header=json.dumps(header), values=values)
        self.doubts = []
