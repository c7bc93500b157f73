"""The model and the data that a command's options name."""

from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._data.data import Data
from .._data.reader.reading import read_with_notes
from .._data.series import Series, as_series
from .._model.diffusion import Diffusion
from .._model.loading import load_model, model_file
from .console import Console
from .output import check_destinations
from .parser import ModelChoice

# A first gap this many times the longest other one suggests a clock that does not start at 0.
_SUSPECT_FIRST_GAP = 20


@dataclass(frozen=True)
class Observations:
    values: np.ndarray
    times: np.ndarray | None
    t0: float
    columns: tuple[str, ...]
    dates: list[str] | None


@dataclass(frozen=True)
class Problem:
    """One model with the data."""

    label: str
    model: Diffusion
    data: Observations
    series: Series

    @property
    def arguments(self) -> dict[str, Any]:
        """What every filter takes first."""
        data = self.data
        return {"model": self.model, "y": data.values, "times": data.times, "t0": data.t0}

    @property
    def missing(self) -> int:
        return int(np.isnan(self.series.values).all(axis=1).sum())

    def describe_data(self) -> str:
        return f"{len(self.data.values)}" + (f" ({self.missing} missing)" if self.missing else "")


def only_model(arguments: Namespace) -> ModelChoice:
    if len(arguments.models) > 1:
        raise ValueError(f"{arguments.command} takes one --model; mlpf compare takes several")
    return arguments.models[0]


def load_problem(arguments: Namespace, console: Console) -> Problem:
    only_model(arguments)
    return load_problems(arguments, console)[0]


def load_problems(arguments: Namespace, console: Console) -> list[Problem]:
    check_files(arguments)
    data = _read(arguments, console)
    problems = []
    for choice in arguments.models:
        model = load_model(choice.spec, choice.settings)
        series = as_series(model, data.values, data.times, data.t0)
        problems.append(Problem(_label(choice), model, data, series))
    if problems[0].missing == len(data.values):
        console.warn("every observation is missing")
    return problems


def check_files(arguments: Namespace) -> None:
    inputs = [file for choice in arguments.models if (file := model_file(choice.spec))]
    inputs += [Path(arguments.data)] if "data" in arguments else []
    options = vars(arguments)
    check_destinations(output=options.get("output"), plot=options.get("plot"), inputs=inputs)


def _read(arguments: Namespace, console: Console) -> Observations:
    own, notes, dates = read_with_notes(
        arguments.data, columns=arguments.column, time_column=arguments.time_column, t0=arguments.t0
    )
    assert isinstance(own, Data)
    labels = own._columns or ("y",) * (own.y.size // len(own))
    data = Observations(own.y, own.times, own.t0, labels, dates.get(""))
    for note in notes:
        console.note(note.text)
    if arguments.t0 is not None:
        return replace(data, t0=arguments.t0)
    if data.t0:
        console.note(f"the initial state is at day {data.t0:g}; --t0 moves it")
    if data.times is not None and len(data.times) > 1:
        first = data.times[0]
        if first - data.t0 > _SUSPECT_FIRST_GAP * np.diff(data.times).max():
            console.note(
                f"the initial state is at time 0, long before the first observation at "
                f"{first:.15g}; --t0 moves it"
            )
    return data


def _label(choice: ModelChoice) -> str:
    settings = (
        f"{name}={','.join(f'{number:.12g}' for number in np.atleast_1d(value))}"
        for name, value in choice.settings.items()
    )
    return " ".join([choice.spec, *settings])
