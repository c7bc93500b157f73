"""The models and the data that a command's options name."""

import secrets
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._data.data import Data, Interpolation
from .._data.reader.reading import read_schedule, read_with_notes
from .._data.reader.request import Reading, Request
from .._data.series import as_panel
from .._model.diffusion import Diffusion
from .._model.loading import model_file
from .._support.checks import whole_number, within
from .._support.workers import core_count
from .console import Console
from .models import ChosenModel, chosen_model
from .options import given
from .output import check_destinations


@dataclass(frozen=True)
class Inputs:
    """One model with the data, and how to run it."""

    chosen: ChosenModel
    data: Data | dict[str, Data]
    dates: list[str]  # the time column as written, unit after unit, if it holds dates
    seed: int
    cores: int

    @property
    def model(self) -> Diffusion:
        return self.chosen.model

    @property
    def label(self) -> str:
        return self.chosen.label

    @property
    def units(self) -> dict[str, Data]:
        """Data that are no panel are one unit, with an empty name."""
        return self.data if isinstance(self.data, dict) else {"": self.data}

    @property
    def counts(self) -> dict[str, int]:
        """The keys that describe the data in a JSON object."""
        is_missing = np.hstack(
            [np.isnan(own.y).reshape(len(own), -1).all(axis=1) for own in self.units.values()]
        )
        counts = {"observations": len(is_missing), "missing": int(is_missing.sum())}
        return counts | ({"units": len(self.data)} if isinstance(self.data, dict) else {})

    def describe_data(self) -> str:
        counts = self.counts
        missing = f" ({counts['missing']} missing)" if counts["missing"] else ""
        units = f" in {counts['units']} units" if counts.get("units", 1) > 1 else ""
        return f"{counts['observations']}{missing}{units}"

    def refuse_panel_plot(self, plot: str | None) -> None:
        if plot is not None and len(self.units) > 1:
            raise ValueError(
                f"--plot draws one unit; choose it, as in --unit {next(iter(self.units))}"
            )


def unit_label(name: str) -> str:
    return name and f"unit {name!r}"


def load_job(options: Namespace, console: Console) -> Inputs:
    if len(options.models) > 1:
        raise ValueError(f"{options.command} takes one --model; mlpf compare takes several")
    return load_jobs(options, console)[0]


def load_jobs(options: Namespace, console: Console) -> list[Inputs]:
    _check_files(options)
    models = [chosen_model(own, console) for own in options.models]
    own = models[0].model._described.columns
    data, dates = _read(options, console, own.names if own and own.is_named else ())
    seed, cores = _seed(options), vars(options).get("cores") or core_count()
    jobs = [Inputs(model, data, dates, seed, cores) for model in models]
    for job in jobs[1:]:  # so that a later model is not refused after an earlier one's work
        with within(job.label):
            as_panel(job.model, data)
    if options.command in ("loglik", "compare", "filter", "fit", "posterior"):
        for level in {job.chosen.level for job in jobs} - {None, options.level}:
            console.note(f"the fit in --params was made with --level {level}, and this run is not")
    if jobs[0].counts["missing"] == jobs[0].counts["observations"]:
        console.warn("every observation is missing")
    return jobs


def _seed(options: Namespace) -> int:
    if options.seed is not None:
        return int(options.seed)
    # A checkpoint resumes only under the seed that began it.
    return 0 if vars(options).get("checkpoint") else secrets.randbelow(10**9)


def _check_files(options: Namespace) -> None:
    inputs = [options.data, options.covariates, options.events]
    for choice in options.models:
        inputs += [model_file(choice.spec), *choice.files]
    output, plot, checkpoint = map(vars(options).get, ("output", "plot", "checkpoint"))
    outputs = [output, checkpoint, vars(options).get("random_effects")]
    check_destinations(outputs, plot, [Path(file) for file in inputs if file])


def _read(
    options: Namespace, console: Console, measured: tuple[str, ...]
) -> tuple[Data | dict[str, Data], list[str]]:
    if options.interpolation and not (options.covariate or options.covariates or options.layout):
        raise ValueError("--interpolation needs --covariate or --covariates")
    if options.unit is not None and options.unit_column is None and not options.layout:
        raise ValueError("--unit needs --unit-column or --layout")
    data, notes, dates = _schedule(options) if options.data is None else _file(options, measured)
    for note in notes:
        (console.warn if note.is_about_meaning else console.note)(note.text)
    if isinstance(data, dict) and options.unit is not None:
        if options.unit not in data:
            listing = ", ".join(map(repr, list(data)[:12])) + ", ..." * (len(data) > 12)
            raise ValueError(f"{options.data} has no unit {options.unit!r}; it has {listing}")
        data = {options.unit: data[options.unit]}
    units = data if isinstance(data, dict) else {"": data}
    if (
        options.t0 is None
        and not options.layout
        and (starts := {own.t0 for own in units.values()} - {0})
    ):
        when = f"at day {min(starts):g}" if len(starts) == 1 else "one median gap before day 0"
        console.note(f"the initial state is {when}; --t0 moves it")
    return data, [date for name in units for date in dates(name)]


def _file(options: Namespace, measured: tuple[str, ...]) -> Reading:
    if vars(options).get("observations") is not None:
        raise ValueError("--observations cannot go with --like, whose rows say how many")
    request = Request(
        options.data,
        columns=options.column,
        time_column=options.time_column,
        unit_column=options.unit_column,
        covariate_columns=options.covariate,
        covariates=options.covariates,
        events=options.events,
        t0=options.t0,
        interpolation=_interpolation(options),
        layout=options.layout,
        sheet=options.sheet,
        measured=measured,
    )
    return read_with_notes(request, is_observed=options.command != "simulate")


def _interpolation(options: Namespace) -> Interpolation | None:
    kinds = dict(options.interpolation or ())
    if "" in kinds and len(kinds) > 1:
        raise ValueError("--interpolation takes one kind for all covariates, or NAME=KIND for each")
    return kinds.get("", kinds or None)


def _schedule(options: Namespace) -> Reading:
    """For `simulate` with no data file."""
    from .._states.paths import MAX_OBSERVATIONS

    for option in given(options, "time_column", "unit_column", "covariate", "layout", "sheet"):
        raise ValueError(f"{option} names a column, so it needs --like DATA.csv")
    return read_schedule(
        whole_number("observations", options.observations or 100, 1, MAX_OBSERVATIONS),
        covariates=options.covariates,
        events=options.events,
        t0=options.t0,
        interpolation=_interpolation(options) or "linear",
    )
