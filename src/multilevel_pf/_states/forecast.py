"""`forecast`: states and observations after the data end."""

import copy
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._data.clock import as_numbers
from .._data.data import Covariates, Data, Observed
from .._data.series import Series, as_series, with_tables
from .._data.tables import Covariate, Events, checked_covariates, checked_events
from .._model.simulation import observe_each
from .._support.checks import whole_number
from .._support.doubts import warn
from .._support.progress import bar
from .._support.seeds import Seed, generator, seed_key
from .drawing import draw_states
from .islands import Draws
from .results import Paths
from .sources import Problems, Source, central_model

if TYPE_CHECKING:
    import pandas as pd


def forecast(
    model: Source,
    data: Observed,
    times: ArrayLike,
    *,
    covariates: Covariates = None,
    events: "pd.DataFrame | None" = None,
    draws: int = 2000,
    seed: Seed = None,
    level: int | None = None,
    progress: bool | None = None,
) -> Paths:
    """Draw the state, and observations of it, at times after the data.

    The data's own covariates and events go on as far as their tables reach. Accumulators are zero
    again after each of `times`. The other arguments are those of `smooth`.

    Args:
        times: Sorted numbers, or dates if the data have dates.
        covariates: Future values, as for `Data`. They take over after the last observation.
        events: Further events, at or after the last observation.

    Returns:
        The paths, with `observations` if the model has an `observe` function or needs none.

    Examples:
        >>> ahead = mlpf.forecast(mlpf.models.ou(), [0.3, -0.1, 0.5], times=[2, 2.5], seed=1)
        >>> ahead.mean.shape, ahead.observations.shape[1]
        ((2,), 2)
    """
    central, key = central_model(model), seed_key(seed)
    past, draws = as_series(central, data), whole_number("draws", draws, 1)
    future = as_numbers("times", np.atleast_1d(times), past.origin)
    if (
        future.ndim != 1
        or not len(future)
        or not np.all(np.diff(future, prepend=past.times[-1]) >= 0)
    ):
        raise ValueError(
            f"times must be sorted, and not before the data end, at {past.times[-1]:.15g}; "
            "for the states up to then, use smooth"
        )
    values = np.vstack([past.values, np.full((len(future), past.values.shape[1]), np.nan)])
    tables = _with_future(
        data if isinstance(data, Data) else Data(data), past, future, covariates, events
    )
    whole = with_tables(
        central,
        values[:, 0] if past.is_scalar else values,
        np.append(past.times, future),
        past.timetable.t0,
        tables,
        stamps=None if tables._stamps is None else np.append(tables._stamps, future),
    )
    with bar("forecast", progress) as shown:
        problems = Problems(model, whole._replace(doubts=tuple(tables._doubts)))
        found = draw_states(problems, len(past.times), None, level, draws, key, shown)
    observations, exact = None, problems.central.code.observed
    if len(exact) == values.shape[1]:
        observations = found.states[..., exact[0] if past.is_scalar else exact]
    elif central.observe:
        observations = _observations(found, future, generator(key, "observe"))
    warn(*found.doubts)
    return Paths("Forecast", past, problems.central.state, future, found, observations)


def _with_future(
    data: Data,
    past: Series,
    future: np.ndarray,
    covariates: Covariates,
    events: "pd.DataFrame | None",
) -> Data:
    tables, start, now = copy.copy(data), past.timetable.t0, past.times[-1]
    soon = now + 1e-6 * (future[-1] - now or 1.0)  # the last observation keeps its own values
    doubts: list[str] = []
    for name, new in checked_covariates(covariates, past.origin, doubts).items():
        if name not in tables._covariates:
            raise ValueError(f"the data have no covariate {name!r} to go on with")
        old = tables._covariates[name]
        old = old if isinstance(old, Covariate) else Covariate(np.array([start]), np.array([old]))
        new = (
            new
            if isinstance(new, Covariate)
            else Covariate(np.array([now, max(future[-1], soon)]), np.full(2, new))
        )
        is_past, is_future = old.times < now, new.times > soon
        times, values = [*old.times[is_past], now], [*old.values[is_past], past.context(now)[name]]
        if new.times[0] <= soon:
            held = new.values[~is_future][-1]
            times, values = (
                [*times, soon],
                [*values, held if past.holds(name) else np.interp(soon, *new)],
            )
        joined = np.append(times, new.times[is_future]), np.append(values, new.values[is_future])
        tables._covariates = tables._covariates | {name: Covariate(*joined)}
    if events is not None:
        tables._events = _joined_events(
            tables._events, checked_events(events, past.origin, doubts), now
        )
    warn(*doubts)
    return tables


def _joined_events(old: Events, new: Events, now: float) -> Events:
    if len(new.times) and new.times[0] < now:
        raise ValueError(
            f"a future event is at {new.times[0]:.15g}, before the data end; give it to Data"
        )
    if not len(old.times):
        return new
    if set(old.names) != set(new.names):
        raise ValueError(
            f"future events must have the columns of the data's: {', '.join(old.names)}"
        )
    times = np.append(old.times, new.times)
    values = np.vstack([old.values, new.values[:, [new.names.index(name) for name in old.names]]])
    order = np.argsort(times, kind="stable")
    return Events(times[order], old.names, values[order])


def _observations(found: Draws, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    parts = []
    for problem, states in found.batches:
        drawn = [
            observe_each(
                problem.model,
                problem.state,
                cloud.T,
                problem.p_at(time),
                rng,
                f"at time {time:.6g}",
            )
            for time, cloud in zip(times.tolist(), states, strict=True)
        ]
        parts.append(np.swapaxes(np.array(drawn, dtype=float), 0, 1))
    return np.concatenate(parts)
