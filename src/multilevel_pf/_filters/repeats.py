"""Many independent filters, of which only the final log-likelihoods are wanted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._gaussian.guide import GuideTables
from .._model.errors import ModelError
from .._problem.observed import ends_of_stretches
from .._problem.problem import Problem
from .._support.checks import within
from .._support.seeds import Key
from .options import FilterOptions, FilterShape
from .running import RunningFilter


class Repeat(NamedTuple):
    problem: Problem
    shape: FilterShape
    options: FilterOptions
    key: Key
    guides: Sequence[GuideTables] | None = None
    label: str = ""  # the unit, for messages


class Outcome(NamedTuple):
    logs: np.ndarray  # (members, stretches)
    losses: np.ndarray
    death: str


def run_repeat(repeat: Repeat) -> Outcome:
    running, ends = RunningFilter(*repeat[:-1]), ends_of_stretches(repeat.problem)
    prefix = repeat.label and f"{repeat.label}: "
    with within(repeat.label):
        logs = running.take(repeat.problem).log_likelihood[:, ends]
    logs[:, 1:] -= np.where(np.isneginf(logs[:, :-1]), 0.0, logs[:, :-1])
    death = prefix + running.deaths[0] if 0 in running.deaths else ""
    return Outcome(logs, np.repeat(running.lost[:, None] / len(ends), len(ends), axis=1), death)


def logs_or_nan(repeat: Repeat) -> np.ndarray:
    """Each member's log-likelihood, or NaN for all if the model gave NaN or exploded."""
    try:
        record = RunningFilter(*repeat[:-1]).try_to_take(repeat.problem)
    except ModelError:  # from x0
        record = None
    if record is None:
        return np.full(repeat.shape.members, math.nan)
    return record.log_likelihood[:, -1]
