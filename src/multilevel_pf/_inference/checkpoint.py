"""A run's likelihoods so far, on disk. A resumed run replays them, and so ends as it would have.

Format 1 is a NumPy .npz file: `header` is JSON, and `values` holds the batches one after another.
The header's `batches` has each one's digest and shape. A batch is found by its digest alone, so a
file stays valid if the search changes: what is no longer asked for is merely not used.
"""

import hashlib
import json
import math
import os
import time
import zipfile
from pathlib import Path

import numpy as np

from .._support.files import atomic_write
from .._support.seeds import Key

FORMAT = 1
_SECONDS_BETWEEN_SAVES = 2.0


def digest_of(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()[:32]


class Checkpoint:
    """`identity` must equal that of the run which wrote the file; `probes` to within rounding."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        identity: dict[str, str],
        probes: list[float],
        key: Key,
        is_seeded: bool,
    ) -> None:
        self._path, self.key = Path(path), key
        self._identity, self._probes = identity, probes
        self._batches: dict[str, np.ndarray] = {}
        if self._path.exists():
            self._load(is_seeded)
        self.save()  # so that a path which cannot be written fails before the work, not after

    def _load(self, is_seeded: bool) -> None:
        try:
            with np.load(self._path, allow_pickle=False) as file:
                header, values = json.loads(file["header"].item()), file["values"]
            version = header["format"]
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise self._refusal("is not a checkpoint, or is damaged") from None
        if version != FORMAT:
            raise self._refusal(f"has format {version}, which needs a later multilevel-pf")
        for name, digest in self._identity.items():
            if header["identity"].get(name) != digest:
                raise self._refusal(f"is from a run with other {name}")
        if not np.allclose(header["probes"], self._probes, rtol=1e-9, atol=1e-9, equal_nan=True):
            raise self._refusal("is from another model")
        if is_seeded and tuple(header["key"]) != self.key:
            raise self._refusal("is from a run with another seed")
        self.key, start = tuple(header["key"]), 0
        for digest, shape in header["batches"]:
            self._batches[digest] = values[start : (start := start + math.prod(shape))].reshape(
                shape
            )

    def _refusal(self, fault: str) -> ValueError:
        return ValueError(f"the checkpoint {self._path} {fault}; give another path, or delete it")

    def get(self, digest: str) -> np.ndarray | None:
        return self._batches.get(digest)

    def add(self, digest: str, values: np.ndarray) -> None:
        self._batches[digest] = values
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        header = {
            "format": FORMAT,
            "identity": self._identity,
            "probes": self._probes,
            "key": self.key,
        }
        header["batches"] = [(digest, batch.shape) for digest, batch in self._batches.items()]
        values = np.concatenate([np.zeros(0), *(batch.ravel() for batch in self._batches.values())])
        with atomic_write(self._path) as temporary, temporary.open("wb") as file:
            np.savez(file, header=json.dumps(header), values=values)
        self._saved_at = time.monotonic()
