"""One model's raw results in one file. paper/runs/README.md describes the format."""

import csv
import hashlib
import io
import lzma
import shutil
import tarfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..._support.files import atomic_write
from ..design.datasets import Dataset, parse_dataset
from .formats import Json, dump_json, load_json, read_json

SERIES = ("log_fine", "log_coarse", "same_index")
_RUN_COLUMNS = ("method", "L", "level", "repetition", "particles", "steps", "cpu_seconds")
_MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Archive:
    manifest: Json
    files: dict[str, str]  # the text of every other member

    @property
    def datasets(self) -> range:
        return range(len(self.manifest["intervals"]))

    def intervals(self, dataset: int) -> dict[int, int]:
        """For each checkpoint n, a particle's Euler steps up to n at level 0."""
        return {int(n): count for n, count in self.manifest["intervals"][dataset].items()}

    def observations(self, dataset: int) -> Dataset:
        name = f"data{dataset}/observations.csv"
        return parse_dataset(self.files[name], name)

    def table(self, dataset: int, name: str) -> list[dict[str, str]]:
        """The rows of `runs` or `exact`."""
        return list(csv.DictReader(io.StringIO(self.files[f"data{dataset}/{name}.csv"])))


def pack(
    output: str,
    design: Json,
    observations: Sequence[str],
    exact: Sequence[str],
    batch_files: Sequence[str],
) -> str:
    """Gather a model's files. `observations` and `exact` have one for each data set."""
    settings = design["settings"]
    batches = [read_json(path) for path in batch_files]
    for batch in batches:
        # A batch made before the repetitions were lowered may hold more than are wanted.
        wanted = (settings["reference"] if batch["method"] == "reference" else settings)[
            "repetitions"
        ]
        batch["runs"] = [run for run in batch["runs"] if run["repetition"] < wanted]
    files, intervals = {}, []
    for dataset, (data_file, exact_file) in enumerate(zip(observations, exact, strict=True)):
        own = [batch for batch in batches if batch["dataset"] == dataset]
        intervals.append(own[0]["intervals"])
        kept = list(own[0]["intervals"])
        files[f"data{dataset}/observations.csv"] = Path(data_file).read_text(encoding="utf-8")
        files[f"data{dataset}/runs.csv"] = _runs_table(own, kept)
        files[f"data{dataset}/exact.csv"] = _exact_table(read_json(exact_file)["references"], kept)
    files["jobs.csv"] = _jobs_table(batches)
    provenance = {
        key: [batch[key] for batch in {str(batch[key]): batch for batch in batches}.values()]
        for key in ("commit", "versions", "cpu")
    }
    write_archive(
        output, Archive({**design, "provenance": provenance, "intervals": intervals}, files)
    )
    return f"{len(batches)} batches in {Path(output).stat().st_size} bytes"


def write_archive(path: str | Path, archive: Archive) -> None:
    checksums = {name: _checksum(text) for name, text in archive.files.items()}
    members = {_MANIFEST: dump_json({**archive.manifest, "sha256": checksums}), **archive.files}
    with atomic_write(path) as temporary, tarfile.open(temporary, "w:xz") as tar:
        for name, text in members.items():
            member, content = tarfile.TarInfo(name), text.encode()
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))


def read_archive(path: str | Path) -> Archive:
    try:
        with tarfile.open(fileobj=io.BytesIO(lzma.decompress(Path(path).read_bytes()))) as tar:
            streams = {member.name: tar.extractfile(member) for member in tar}
            files = {name: stream.read().decode() for name, stream in streams.items() if stream}
        manifest = load_json(files.pop(_MANIFEST), path)
    except (lzma.LZMAError, tarfile.TarError, KeyError) as error:
        raise ValueError(f"{path} is damaged, or is not an archive of runs: {error}") from error
    for name, checksum in manifest.pop("sha256").items():
        if _checksum(files.get(name, "")) != checksum:
            raise ValueError(f"{path} is damaged: {name} does not match its checksum")
    return Archive(manifest, files)


def shared_archive(path: str) -> Archive:
    """The archive at `path`, read once for all the jobs of a process unless the file changes."""
    return _read_version(path, Path(path).stat().st_mtime_ns)


@lru_cache(maxsize=8)
def _read_version(path: str, _modified: int) -> Archive:
    return read_archive(path)


def copy(source: str, target: str) -> str:
    with atomic_write(target) as temporary:
        shutil.copyfile(source, temporary)
    return f"stored {target}"


def _runs_table(batches: list[Json], kept: list[str]) -> str:
    rows = []
    for batch in batches:
        for run in batch["runs"]:
            described = {**batch, **run, "cpu_seconds": f"{run['cpu_seconds']:.3g}"}
            row = [described[column] for column in _RUN_COLUMNS]
            for name in SERIES:
                row += _rounded(run[name]) if name in run else [""] * len(kept)
            rows.append(row)
    # Like values side by side compress better, and the order is then the same for any batching.
    rows.sort(key=lambda row: row[:4])
    return _csv([*_RUN_COLUMNS, *(f"{name}_{n}" for name in SERIES for n in kept)], rows)


def _exact_table(references: list[Json], kept: list[str]) -> str:
    rows = ([r["source"], r["level"], *_rounded(r["log_likelihood"])] for r in references)
    return _csv(["source", "level", *(f"log_likelihood_{n}" for n in kept)], rows)


def _jobs_table(batches: list[Json]) -> str:
    rows = (
        [
            *(batch[key] for key in ("dataset", "method", "L")),
            batch["runs"][0]["repetition"],
            batch["runs"][-1]["repetition"],
            *(f"{batch[key]:.3f}" for key in ("started", "finished")),
            f"{sum(run['cpu_seconds'] for run in batch['runs']):.3f}",
        ]
        for batch in batches
    )
    header = ["dataset", "method", "L", "first", "last", "started", "finished", "cpu_seconds"]
    return _csv(header, rows)


def _rounded(values: list[float]) -> list[str]:
    """Nine decimals: enough to replay a run to 1e-8, and digits are what an archive's size is."""
    return [f"{value:.9f}" for value in values]


def _csv(header: list[str], rows: Iterable[list[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
