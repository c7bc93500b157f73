"""What `fit` and `posterior` do alike."""

import math
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..console import Console
from ..inputs import Inputs
from ..options import keywords
from ..output import print_fields, print_table, rounded, write_frame, write_json


def check_once_each(option: str, names: Sequence[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{option} names {name} twice")


def running_arguments(job: Inputs, options: Namespace, console: Console) -> dict[str, Any]:
    running = {"seed": job.seed, "workers": job.cores, "progress": console.is_terminal}
    return running | keywords(options, "level", "max_work", "checkpoint")


def record_of(
    job: Inputs, options: Namespace, console: Console, results: Mapping[str, object]
) -> dict[str, object]:
    """The JSON object: the results, and what they came from."""
    return {
        "kind": options.command,
        **results,
        "model": job.label,
        "model_spec": job.chosen.spec,
        "settings": job.chosen.settings,
        "level": options.level,
        **job.counts,
        "seed": job.seed,
        "warnings": console.warnings,
    }


def save_output(
    path: str | None, record: Mapping[str, object], table: pd.DataFrame, default: str
) -> None:
    """The file's ending, if it is .json or .csv, chooses between the record and the table."""
    if path is None:
        return
    ending = Path(path).suffix.lower()
    if (ending if ending in (".json", ".csv") else default) == ".json":
        write_json(record, path)
    else:
        write_frame(table, path)


def print_report(
    job: Inputs, options: Namespace, table: pd.DataFrame, error: str, fields: Mapping[str, object]
) -> None:
    """A row for each parameter, to the digits that its `error` column allows; then `fields`."""
    rows = [["parameter", *(str(name).replace("_", " ") for name in table.columns)]]
    for name, row in table.iterrows():
        rows.append([str(name), *(rounded(value, row[error]) for value in row)])
    print_table(rows, align_right=True)
    print()
    source = {"observations": job.describe_data(), "model": job.label, "level": options.level}
    print_fields({**fields, **source, "seed": job.seed})


def with_error(value: float, error: float) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{rounded(value, error)} +/- {rounded(error, error)}"
