"""`simulate`: data from a model."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.data import Data, Observed, Panel
from .._data.matching import reset_places
from .._data.series import Series, as_panel, time_columns
from .._data.timetable import MAX_LEVEL
from .._model.diffusion import Diffusion
from .._support.checks import whole_number
from .._support.doubts import warn
from .._support.seeds import Key, Seed, generator, seed_key
from .paths import MAX_OBSERVATIONS, path_by, path_like
from .process import FINE_LEVEL, process_states
from .sources import Source, drawn_model


class _Default(int):
    """A released default, which can still be told from the same value given on purpose."""


THE_PROCESS = _Default(FINE_LEVEL)


def simulate(
    model: Source,
    observations: int | None = None,
    *,
    seed: Seed = None,
    times: ArrayLike | None = None,
    t0: float | None = None,
    like: "Observed | Panel | None" = None,
    level: int = THE_PROCESS,
) -> pd.DataFrame:
    """Simulate one path of the state, and an observation of it at each time.

    Args:
        model: A diffusion, a fit, or a posterior (for one draw). If it has a `log_density` in place
            of a `measure`, it needs an `observe` function.
        observations: How many, one interval apart. Default: 100, unless `times` or `like` is given.
        seed: A whole number, a tuple of them, or a NumPy Generator.
        times: The times to observe at, as numbers or dates.
        t0: The time of `model.x0`.
        like: Data, or a panel, whose times, covariates and events are to be used.
        level: Take 2^level Euler steps an interval. Default: the level that a fit or a posterior
            was made with, or else the process itself. That is level 10 wherever that is right.

    Returns:
        A row for each time, with the columns `time`, then those that `measure` names (or `y`, or
        `y1`, `y2`, ...), then the state's components by name. Dates add a column `date`, and a
        panel a column `unit`.

    Examples:
        >>> list(mlpf.simulate(mlpf.models.ou(), observations=5, seed=1).columns)
        ['time', 'y', 'x']
    """
    if sum(given is not None for given in (observations, times, like)) > 1:
        raise ValueError("give only one of observations, times and like")
    if like is None:
        count = (
            np.size(times) if times is not None else 100 if observations is None else observations
        )
        like = Data(
            np.zeros(whole_number("observations", count, 1, MAX_OBSERVATIONS)),
            times=times,
            t0=t0,
        )
        t0 = None
    chosen = getattr(model, "_level", None) if level is THE_PROCESS else level
    if chosen is not None or level is not THE_PROCESS:
        chosen = whole_number("level", chosen, 0, MAX_LEVEL)
    key = seed_key(seed)
    model = drawn_model(model, generator(key, "parameters"))
    panel = as_panel(model, like, None, t0, is_design=True)
    warn(*(doubt for series in panel.values() for doubt in series.doubts))
    if not isinstance(like, Mapping):
        return _frame(model, panel[""], chosen, key)
    frames = [_frame(model, series, chosen, (*key, k)) for k, series in enumerate(panel.values())]
    for name, frame in zip(like, frames, strict=True):
        frame.insert(0, "unit", [name] * len(frame))
    return pd.concat(frames, ignore_index=True)


def _frame(model: Diffusion, series: Series, level: int | None, key: Key) -> pd.DataFrame:
    if level is None:
        path = path_by(partial(process_states, model, series), model, series, key)
    else:
        path = path_like(model, series, level, key)
    columns = time_columns(series, path.times)
    values, measured = path.observations.reshape(len(path.times), -1), model._described.columns
    for place in reset_places(model, series) if model.measure else ():
        is_missing = np.isnan(series.values[:, place])
        values[is_missing & ~is_missing.all(), place] = np.nan  # it would be only part of a count
    if measured:
        labels = dict(
            zip(
                series.measured,
                series.labels if measured.is_named else series.measured,
                strict=True,
            )
        )
        columns |= {labels[name]: values[:, series.measured.index(name)] for name in measured.names}
    elif path.observations.ndim == 1:
        columns["y"] = path.observations
    else:
        columns |= {f"y{k}": column for k, column in enumerate(values.T, start=1)}
    for name, column in zip(
        path.form.labels, path.states.reshape(len(path.times), -1).T, strict=True
    ):
        columns[f"{name}_state" if name in (*columns, "unit") else name] = column
    return pd.DataFrame(columns)
