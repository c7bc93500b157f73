"""A model's survey in one file, and the check that it still follows from the code."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..runs.archive import Archive, read_archive, shared_archive, write_archive
from ..runs.check import REPLAY_TOLERANCE
from ..runs.formats import Json, read_json
from ..runs.reruns import log_scale
from .datasets import bias_rows, dataset_of
from .plan import Filter, Trial
from .tables import Survey
from .trials import filters_of, head_to_head, run_once, table_of

_ORDER = {"biases": ["source", "dataset", "n"], "runs": ["trial", "dataset", "level", "repetition"]}
_BIAS_TOLERANCE = 1e-5


def pack(study_file: str, parts: Sequence[str], output: str, *, settings: Json) -> str:
    """Gather the files of the survey's jobs."""
    study, contents = shared_archive(study_file), [read_json(path) for path in parts]
    refits = [part["constants"] for part in contents if "constants" in part]
    machines = {str(part["provenance"]): part["provenance"] for part in contents if "runs" in part}
    manifest = {
        "name": study.manifest["name"],
        "log_scale": log_scale(study),
        "settings": settings | {"refit": refits[0] if refits else {}},
        "provenance": list(machines.values()),
    }
    files = {
        f"{name}.csv": table_of(contents, name)
        .sort_values(order)
        .to_csv(index=False, lineterminator="\n")
        for name, order in _ORDER.items()
    }
    write_archive(output, Archive(manifest, files))
    return f"{len(parts)} jobs in {Path(output).stat().st_size} bytes"


def read_survey(study: Archive, path: str | Path, bootstrap_samples: int = 0) -> Survey:
    stored = read_archive(path)
    if stored.manifest["log_scale"] != log_scale(study):
        raise ValueError(
            f"the survey in {path} is of other data than its model's archive; "
            "`snakemake store_survey` measures it anew"
        )
    biases, runs = (pd.read_csv(io.StringIO(stored.files[f"{name}.csv"])) for name in _ORDER)
    settings = stored.manifest["settings"] | {"provenance": stored.manifest["provenance"]}
    return Survey(study, settings, biases, runs, bootstrap_samples)


def replay_faults(survey: Survey) -> Iterator[str]:
    """Compute a data set of each source, choose every design, and run a filter of each trial."""
    rng = np.random.default_rng(0)
    for source, rows in survey.biases.groupby("source"):
        yield from _bias_faults(survey, str(source), int(rng.choice(rows["dataset"])))
    for dataset in range(survey.settings["compared"] + 1):
        yield from _design_faults(survey, dataset)
    for _, rows in survey.runs.groupby(["trial", survey.runs["dataset"] > 0]):
        yield from _run_faults(survey, rows.iloc[rng.integers(len(rows))])


def _bias_faults(survey: Survey, source: str, dataset: int) -> Iterator[str]:
    settings = survey.settings
    stored = survey.biases.query("source == @source and dataset == @dataset").drop(columns="source")
    rows = bias_rows(survey.study, source, dataset, settings["pilot_level"], settings["refit"])
    gap = np.abs(pd.DataFrame(rows)[stored.columns].to_numpy() - stored.to_numpy()).max()
    if not gap <= _BIAS_TOLERANCE:
        yield f"the biases of data set {dataset} ({source}) are {gap:.2g} from those stored"


def _design_faults(survey: Survey, dataset: int) -> Iterator[str]:
    for name, design in head_to_head(survey, dataset).items():
        rows = survey.runs.query("trial == @name and dataset == @dataset and repetition == 0")
        stored = [_filter_of(row) for _, row in rows.iterrows()]
        if stored != (chosen := filters_of(survey, name, design)):
            yield f"{name}, data set {dataset}: {stored} is stored, but the pilots give {chosen}"


def _run_faults(survey: Survey, row: pd.Series) -> Iterator[str]:
    trial = Trial(row["trial"], int(row["dataset"]), [_filter_of(row)], int(row["n"]))
    data = dataset_of(survey.study, trial.dataset)
    (replayed,) = run_once(survey.study, trial, data, int(row["repetition"]))
    for key in replayed.keys() & {"log_fine", "log_coarse"}:
        if not abs(replayed[key] - row[key]) <= REPLAY_TOLERANCE:
            yield (
                f"{trial.name}, data set {trial.dataset}, level {row['level']}, repetition "
                f"{row['repetition']}: {key} is stored as {row[key]} but replays as {replayed[key]}"
            )


def _filter_of(row: pd.Series) -> Filter:
    coupling = row["coupling"] if isinstance(row["coupling"], str) else None
    return Filter(int(row["level"]), int(row["particles"]), coupling)
