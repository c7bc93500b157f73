"""Archives unpacked into the three tables that the analysis reads."""

import csv
import gzip
import io
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._filters.averages import log_mean
from ..._support.files import atomic_write
from ..runs.archive import Archive, read_archive
from ..runs.formats import Json, write_json

_RUNS_HEADER = (
    "model,dataset,method,L,level,repetition,particles,"
    "n,log_fine,log_coarse,same_index,steps,cpu_seconds\n"
)
_REFERENCES_HEADER = "model,dataset,source,level,n,log_likelihood,std_error,scored\n"


def write_tables(
    scale: str, archive_files: Sequence[str], *, runs: str, references: str, design: str
) -> str:
    archives = [read_archive(path) for path in archive_files]
    run_lines, reference_lines = [_RUNS_HEADER], [_REFERENCES_HEADER]
    for archive in archives:
        for dataset in archive.datasets:
            rows = archive.table(dataset, "runs")
            run_lines += _run_lines(archive, dataset, rows)
            reference_lines += _reference_lines(archive, dataset, rows)
    with atomic_write(runs) as temporary:
        temporary.write_bytes(gzip.compress("".join(run_lines).encode(), 1, mtime=0))
    with atomic_write(references) as temporary:
        temporary.write_text("".join(reference_lines), encoding="utf-8")
    write_json(design, _design(scale, archives))
    return f"{len(run_lines) - 1} rows of runs, {len(reference_lines) - 1} of references"


def natural_mean(log_values: Sequence[float]) -> tuple[float, float]:
    """The log of the mean of exp(`log_values`), and its standard error by the delta method."""
    logs = np.array(log_values)
    if (mean := float(log_mean(logs))) == -math.inf:
        return mean, math.nan
    return mean, float(np.exp(logs - mean).std(ddof=1)) / math.sqrt(len(logs))


def jobs_of(archive: Archive) -> list[dict[str, float]]:
    """When each job started and finished, and its CPU time."""
    rows = csv.DictReader(io.StringIO(archive.files["jobs.csv"]))
    return [
        {key: float(row[key]) for key in ("started", "finished", "cpu_seconds")} for row in rows
    ]


def busy_seconds(jobs: list[dict[str, float]]) -> float:
    """For how long at least one of the jobs was running."""
    total, reached = 0.0, -math.inf
    for started, finished in sorted((job["started"], job["finished"]) for job in jobs):
        total += max(finished, reached) - max(started, reached)
        reached = max(finished, reached)
    return total


def _run_lines(archive: Archive, dataset: int, rows: list[dict[str, str]]) -> Iterator[str]:
    # The values stay text: parsing and printing them again would take most of a redraw's time.
    intervals = archive.intervals(dataset)
    whole = max(1, *intervals.values())
    columns = [
        (n, f"log_fine_{n}", f"log_coarse_{n}", f"same_index_{n}", count)
        for n, count in intervals.items()
    ]
    for row in rows:
        if row["method"] == "reference":
            continue
        keys = ",".join(row[key] for key in ("method", "L", "level", "repetition", "particles"))
        start = f"{archive.manifest['name']},{dataset},{keys}"
        steps, seconds = int(row["steps"]) // whole, float(row["cpu_seconds"]) / whole
        for n, fine, coarse, same, count in columns:
            values = f"{row[fine]},{row[coarse]},{row[same]}"
            yield f"{start},{n},{values},{steps * count},{seconds * count:.3g}\n"


def _reference_lines(archive: Archive, dataset: int, rows: list[dict[str, str]]) -> Iterator[str]:
    name, kept = archive.manifest["name"], list(archive.intervals(dataset))
    estimates = {
        (row["source"], row["level"]): [(float(row[f"log_likelihood_{n}"]), 0.0) for n in kept]
        for row in archive.table(dataset, "exact")
    }
    reference = archive.manifest["settings"]["reference"]
    particle, grid = ("pf", str(reference["level"])), ("grid", "inf")
    if repeats := [row for row in rows if row["method"] == "reference"]:
        estimates[particle] = [
            natural_mean([float(row[f"log_fine_{n}"]) for row in repeats]) for n in kept
        ]
    preferred = [
        ("kalman", "inf"),
        particle if reference["scored"] == "pf" else grid,
        grid,
        particle,
    ]
    scored = next((key for key in preferred if key in estimates), None)
    if scored is None or not math.isfinite(estimates[scored][-1][0]):
        raise ValueError(f"data set {dataset} of {name} has no finite reference; see its exact.log")
    for (source, level), values in estimates.items():
        for n, (value, error) in zip(kept, values, strict=True):
            is_scored = (source, level) == scored
            yield f"{name},{dataset},{source},{level},{n},{value:.9f},{error:.6g},{is_scored}\n"


def _design(scale: str, archives: list[Archive]) -> Json:
    models, all_jobs = {}, []
    for archive in archives:
        described = {k: v for k, v in archive.manifest.items() if k not in ("name", "intervals")}
        jobs = jobs_of(archive)
        described["provenance"] = {**described["provenance"], **_times(jobs)}
        models[archive.manifest["name"]] = described
        all_jobs += jobs
    return {"scale": scale, **_times(all_jobs), "models": models}


def _times(jobs: list[dict[str, float]]) -> dict[str, float]:
    return {
        "cpu_seconds": round(sum(job["cpu_seconds"] for job in jobs), 3),
        "job_seconds": round(sum(job["finished"] - job["started"] for job in jobs), 3),
        "wall_seconds": round(busy_seconds(jobs), 3),
    }
