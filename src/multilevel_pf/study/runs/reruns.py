"""The study's small L run again and again, to see how far an independent run's MSE would land.

There the sample MSE hangs on rare, huge estimates, which a bootstrap cannot draw if the sample has
none. Only each run's moments are kept: the filters' own values would be twice the other archives.
"""

import numpy as np

from ..._filters.telescoping import non_negative_estimate, unbiased_estimate
from ..design.datasets import Dataset
from ..design.seeds import stream_key
from ..design.shared_models import shared_model
from .archive import Archive, read_archive
from .batches import run_filter
from .formats import Json, write_json
from .provenance import describe_environment

RUNS = 20
LARGEST_L = 4


def write_reruns(archive_file: str, output: str) -> str:
    archive = read_archive(archive_file)
    largest = min(LARGEST_L, archive.manifest["settings"]["max_level"])
    moments = [
        row
        for method in ("pf", "mlpf")
        for finest in range(1, largest + 1)
        for run in range(1, RUNS + 1)
        for row in rerun(archive, method, finest, run)
    ]
    described = {"model": archive.manifest["name"], "log_scale": log_scale(archive)}
    write_json(output, {**described, **describe_environment(), "moments": moments})
    return f"{RUNS} further runs of L = 1 to {largest}"


def rerun(archive: Archive, method: str, finest: int, run: int) -> list[Json]:
    """Each estimator's mean and mean square at the last n, in units of exp(`log_scale`).

    Run 0 is the archive's own, and each later one takes the next block of repetitions.
    """
    filters = [
        row
        for row in archive.table(0, "runs")
        if (row["method"], row["L"], row["repetition"]) == (method, str(finest), "0")
    ]
    size, data = archive.manifest["settings"]["repetitions"], archive.observations(0)
    results = [
        [run_like(archive, 0, row, data, index) for index in range(run * size, (run + 1) * size)]
        for row in filters
    ]
    fine = np.array([[one["log_fine"][-1] for one in level] for level in results])
    coarse = np.array([[one["log_coarse"][-1] for one in level] for level in results[1:]])
    scale = log_scale(archive)
    estimates = {
        "pf" if method == "pf" else "biased": np.exp(non_negative_estimate(fine, coarse) - scale)
    }
    if method == "mlpf":
        sign, log_size = unbiased_estimate(fine, coarse)
        estimates["unbiased"] = sign * np.exp(log_size - scale)
    return [
        {
            "estimator": estimator,
            "L": finest,
            "run": run,
            "mean": float(f"{values.mean():.9g}"),
            "mean_square": float(f"{np.mean(values**2):.9g}"),
        }
        for estimator, values in estimates.items()
    ]


def run_like(
    archive: Archive, dataset: int, row: dict[str, str], data: Dataset, repetition: int
) -> Json:
    """The filter that a row of the archive describes, with the seed of `repetition`."""
    manifest, settings = archive.manifest, archive.manifest["settings"]
    key = settings["seed"], manifest["name"], dataset, row["method"], int(row["L"]), repetition
    return run_filter(
        shared_model(manifest["definition"], manifest["constants"]),
        data,
        level=int(row["level"]),
        particles=int(row["particles"]),
        coupling=settings["coupling"] if row["log_coarse_1"] else None,
        ess_threshold=settings["ess_threshold"],
        seed=stream_key(*key),
    )


def log_scale(archive: Archive) -> float:
    """The exact log-likelihood at the last n."""
    exact = [row for row in archive.table(0, "exact") if row["level"] == "inf"]
    if not exact:
        raise ValueError(
            f"reruns need an exact likelihood, and {archive.manifest['name']} has none"
        )
    return float(exact[0][f"log_likelihood_{max(archive.intervals(0))}"])
