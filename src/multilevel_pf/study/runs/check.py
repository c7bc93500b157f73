"""Checks that the stored study still follows from the code. Each yields the faults it finds."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..._estimate.exact import exact_log_likelihood
from ..._states.paths import sample_path
from ..design.datasets import Dataset
from ..design.seeds import stream_key
from ..design.shared_models import shared_model
from .archive import SERIES, Archive
from .batches import run_filter
from .formats import Json
from .reruns import log_scale, rerun, run_like

REPLAY_TOLERANCE = 1e-8
_MOMENT_TOLERANCE = 1e-6
# A longer run is replayed up to the last checkpoint within this many Euler steps. Ample particles
# make every run long, and a step at their coarse levels several times dearer.
_REPLAY_STEPS = 1e9
_AMPLE_REPLAY_STEPS = 1e8
# A correct filter fails one of a model's comparisons for about one seed in 10,000.
_STANDARD_ERRORS = 4.5


def sample_runs(archive: Archive) -> Iterator[tuple[int, dict[str, str]]]:
    """Every filter of one repetition for each method and L, on the first and last data sets."""
    rng = np.random.default_rng(0)
    for dataset in sorted({archive.datasets[0], archive.datasets[-1]}):
        cells = defaultdict(list)
        for row in archive.table(dataset, "runs"):
            cells[row["method"], row["L"]].append(row)
        for rows in cells.values():
            chosen = rows[rng.integers(len(rows))]["repetition"]
            yield from ((dataset, row) for row in rows if row["repetition"] == chosen)


def replay_faults(archive: Archive) -> Iterator[str]:
    """Run the sample again from its seeds, and compare it with what is stored."""
    manifest, settings = archive.manifest, archive.manifest["settings"]
    limit = _AMPLE_REPLAY_STEPS if settings.get("particle_multiplier", 1) > 1 else _REPLAY_STEPS
    for dataset, row in sample_runs(archive):
        intervals = archive.intervals(dataset)
        steps_per_interval = int(row["steps"]) / max(1, *intervals.values())
        kept = [n for n in intervals if intervals[n] * steps_per_interval <= limit] or [1]
        run = (row["method"], int(row["L"]), int(row["repetition"]))
        data = archive.observations(dataset).first(kept[-1])
        replayed = run_like(archive, dataset, row, data, run[2])
        for name in (name for name in SERIES if name in replayed):
            stored = [float(row[f"{name}_{n}"]) for n in kept]
            close = np.isclose(replayed[name], stored, 0, REPLAY_TOLERANCE, equal_nan=True)
            for index in np.flatnonzero(~close)[:1]:
                yield (
                    f"{manifest['name']}, data set {dataset}, {run[0]}, L={run[1]}, "
                    f"level {row['level']}, repetition {run[2]}: {name} at n={kept[index]} "
                    f"is stored as {stored[index]:.9f} but replays as {replayed[name][index]:.9f}"
                )


def rerun_faults(archive: Archive, reruns: Json) -> Iterator[str]:
    """Make one of the reruns of each method and L again, and compare its moments."""
    stored = {(row["estimator"], row["L"], row["run"]): row for row in reruns["moments"]}
    if reruns["log_scale"] != log_scale(archive):
        yield f"the reruns of {reruns['model']} are of other data than its archive"
    rng = np.random.default_rng(0)
    for method in ("pf", "mlpf"):
        for finest in sorted({finest for _, finest, _ in stored}):
            run = int(rng.choice(sorted({run for _, _, run in stored})))
            for row in rerun(archive, method, finest, run):
                kept = stored[row["estimator"], finest, run]
                for name in ("mean", "mean_square"):
                    if not math.isclose(row[name], kept[name], rel_tol=_MOMENT_TOLERANCE):
                        yield (
                            f"{reruns['model']}, {row['estimator']}, L={finest}, rerun {run}: "
                            f"{name} is stored as {kept[name]} but replays as {row[name]}"
                        )


def bias_faults(name: str, repetitions: int = 400) -> Iterator[str]:
    """Fresh filters on fresh data: each must be unbiased for its own level's exact likelihood."""
    model = shared_model(name, {})
    data = Dataset(sample_path(model, 20, seed=stream_key(0, name, 0, "data")).observations)
    exact = [exact_log_likelihood(model, data.values, level=level) for level in range(3)]
    for level, coupling in [(0, None), (2, None), (1, "maximal"), (2, "maximal")]:
        run = partial(run_filter, model, data, level=level, particles=512, coupling=coupling)
        runs = [run(ess_threshold=0.25, seed=(0, repetition)) for repetition in range(repetitions)]
        for member, own_level in [("log_fine", level), ("log_coarse", level - 1)]:
            if member in runs[0]:
                ratios = np.exp([each[member][-1] - exact[own_level] for each in runs])
                mean, error = ratios.mean(), ratios.std(ddof=1) / math.sqrt(repetitions)
                if not abs(mean - 1) <= _STANDARD_ERRORS * error:
                    yield (
                        f"{name}, {'pair' if coupling else 'plain filter'} at level {level}: "
                        f"exp({member}) averages {mean:.4f} ± {error:.4f} times the exact value"
                    )


def table_faults(rebuilt: Path, committed: Path) -> Iterator[str]:
    """CSV files may differ in a number's last digits; the rounded, printed forms may not differ."""
    if not committed.exists():
        yield f"{committed} is missing"
    elif rebuilt.suffix == ".csv":
        try:
            pd.testing.assert_frame_equal(pd.read_csv(rebuilt), pd.read_csv(committed), rtol=1e-6)
        except AssertionError as difference:
            yield f"{committed} is not what the stored runs give: {difference}"
    elif rebuilt.read_bytes() != committed.read_bytes():
        yield f"{committed} is not what the stored runs give"
