"""Running the survey's trials. Each filter gives one row of the survey's table of runs."""

from collections.abc import Iterable, Sequence

import pandas as pd

from ..comparison.designs import Design, choose_design
from ..design.datasets import Dataset
from ..runs.archive import Archive, shared_archive
from ..runs.batches import run_filter
from ..runs.formats import Json, read_json, write_json
from ..runs.provenance import describe_environment
from .datasets import dataset_of, model_of, seed_of
from .plan import Filter, Trial, multilevel_filters
from .tables import Survey, name_key

# The designs that meet on a simulated data set, and on the study's own.
HEAD_TO_HEAD = ("plain", "best")
ON_THE_STUDYS_DATA = ("plain", "unbiased", "sorted")


def run_once(study: Archive, trial: Trial, data: Dataset, repetition: int) -> list[Json]:
    rows = []
    for one in trial.filters:
        run = run_filter(
            model_of(study),
            data.first(trial.observations),
            **one._asdict(),
            ess_threshold=study.manifest["settings"]["ess_threshold"],
            seed=seed_of(study, trial.dataset, "survey", name_key(trial.name), repetition),
        )
        rows.append(
            {"trial": trial.name, "dataset": trial.dataset, "n": trial.observations}
            | one._asdict()
            | {"repetition": repetition, "steps": run["steps"]}
            | {"cpu_seconds": float(f"{run['cpu_seconds']:.3g}")}
            | {key: round(run[key][-1], 9) for key in ("log_fine", "log_coarse") if key in run}
        )
    return rows


def write_runs(study_file: str, output: str, *, trials: Sequence[Trial], repetitions: range) -> str:
    """The trials share a data set. They take turns, so that the machine's noise falls on all."""
    study = shared_archive(study_file)
    data = dataset_of(study, trials[0].dataset)
    for trial in trials:  # compiles, outside the timing
        tiny = [one._replace(particles=1) for one in trial.filters]
        run_once(study, trial._replace(filters=tiny, observations=1), data, 0)
    rows = [
        row
        for repetition in repetitions
        for trial in trials
        for row in run_once(study, trial, data, repetition)
    ]
    write_json(output, {"provenance": describe_environment(), "runs": rows})
    return f"{len(rows)} filters in {sum(row['cpu_seconds'] for row in rows):.3g} s of CPU time"


def head_to_head(survey: Survey, dataset: int) -> dict[str, Design]:
    """The designs that meet on a data set, chosen from its exact biases and from the pilots."""
    target, least = survey.settings["target"], survey.settings["least_particles"]
    return {
        name: choose_design(
            "best" if name == "sorted" else name,
            survey.pilots(dataset, is_sorted=name == "sorted"),
            target,
            least,
        )
        for name in (HEAD_TO_HEAD if dataset else ON_THE_STUDYS_DATA)
    }


def filters_of(survey: Survey, name: str, design: Design) -> list[Filter]:
    coupling = "sorted" if name == "sorted" else survey.study.manifest["settings"]["coupling"]
    return multilevel_filters(design.coarsest, design.particles, coupling)


def write_head_to_head(
    study_file: str, parts: Sequence[str], output: str, *, dataset: int, settings: Json
) -> str:
    """`parts` are the files of the pilots and of this data set's biases."""
    contents = [read_json(path) for path in parts]
    study = shared_archive(study_file)
    survey = Survey(study, settings, table_of(contents, "biases"), table_of(contents, "runs"))
    trials = [
        Trial(name, dataset, filters_of(survey, name, design), survey.last_n)
        for name, design in head_to_head(survey, dataset).items()
    ]
    repetitions = range(settings["repetitions" if dataset else "study_repetitions"])
    return write_runs(study_file, output, trials=trials, repetitions=repetitions)


def table_of(parts: Iterable[Json], name: str) -> pd.DataFrame:
    return pd.DataFrame([row for part in parts for row in part.get(name, [])])
