"""One path of the state, with its observations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._compiler.steps.schemes import EULER, Scheme
from .._data.series import Series, as_series
from .._filters.options import FilterOptions, FilterShape, check_steps
from .._filters.running import RunningFilter
from .._model.arguments import StateForm
from .._model.diffusion import Diffusion
from .._model.errors import ModelError
from .._model.simulation import exact_path, observe_each, require_observe
from .._problem.measurements import Measurements
from .._problem.problem import Problem
from .._support.checks import whole_number
from .._support.doubts import warn
from .._support.seeds import Key, Seed, seed_key
from ..kernels.lowlevel import GROUP
from ..kernels.noise import seeded_state
from ..models import _built_in_name

MAX_OBSERVATIONS = 10**7
UNWEIGHED = FilterOptions(ess_threshold=0.0, reports_means=False)
# From a start and a seed, to the state at each time.
StatesFrom = Callable[[np.ndarray, np.random.SeedSequence], np.ndarray]


class Path(NamedTuple):
    times: np.ndarray
    states: np.ndarray
    observations: np.ndarray
    form: StateForm


def sample_path(
    model: Diffusion,
    n: int | None = None,
    *,
    level: int | None = 10,
    seed: Seed = None,
    times: ArrayLike | None = None,
    t0: float | None = None,
) -> Path:
    """`n` intervals long, or at `times`. `level=None` is exact, which OU and GBM allow."""
    count = whole_number("n", np.size(times) if n is None else n, 1, MAX_OBSERVATIONS)  # type: ignore[arg-type]
    return path_like(
        model, as_series(model, np.zeros(count), times, t0, is_design=True), level, seed_key(seed)
    )


def without_observations(series: Series) -> Series:
    return series._replace(values=np.full((len(series.times), 1), np.nan))


def path_like(model: Diffusion, series: Series, level: int | None, key: Key) -> Path:
    """At the times of `series`, and under its covariates and events."""
    if level is None:
        return path_by(partial(_exact_states, model, series), model, series, key)
    return path_by(partial(euler_states, model, series, level), model, series, key)


def path_by(draw_states: StatesFrom, model: Diffusion, series: Series, key: Key) -> Path:
    require_observe(model)
    name = f"simulate;{','.join(map(str, key))}"
    start_seed, path_seed, noise_seed = np.random.SeedSequence(list(name.encode())).spawn(3)
    p = model._p_with(series.context(series.timetable.t0))
    start, form = model._draw_start(start_seed, 1, p)[0], model._form_of(model._typical_start(p))
    states = draw_states(np.reshape(start, -1), path_seed)
    rng, rows = np.random.default_rng(noise_seed), states.reshape(len(states), -1)
    if model.measure is None:
        observations = _observed_by_python(model, series, form, rows, rng)
    else:
        problem = Problem(model, without_observations(series), is_weighed=False)
        observations = Measurements(problem, rows, series.stamps).draw(rng)
        observations = observations[:, 0] if len(series.measured) == 1 else observations
    return Path(series.times, states.reshape(len(states), *np.shape(start)), observations, form)


def _observed_by_python(
    model: Diffusion, series: Series, form: StateForm, states: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    p, observations = model._p_with(series.context(series.timetable.t0)), []
    for index, clock in enumerate(series.clock(series.stamps).tolist()):
        own = zip(("t", *series.covariates), clock, strict=True)
        vars(p).update((name, value) for name, value in own if name not in p._fields)
        observations += observe_each(
            model, form, states[[index]], p, rng, f"at observation {index + 1}"
        )
    return np.array(observations, dtype=float)


def _exact_states(
    model: Diffusion, series: Series, start: np.ndarray, seed: np.random.SeedSequence
) -> np.ndarray:
    if (built_in := _built_in_name(model)) not in ("ou", "gbm"):
        raise ValueError("only ou and gbm can be simulated exactly; give a level")
    return exact_path(built_in, model._p, start.item(), series.gaps, np.random.default_rng(seed))


def euler_states(
    model: Diffusion, series: Series, level: int, start: np.ndarray, seed: np.random.SeedSequence
) -> np.ndarray:
    check_steps(series, [FilterShape(level, GROUP, False)])
    problem = Problem(model, without_observations(series), is_weighed=False)
    warn(*problem.unmet_needs)
    return stepped_states(problem, EULER, level, start, seed)


def stepped_states(
    problem: Problem, scheme: Scheme, level: int, start: np.ndarray, seed: np.random.SeedSequence
) -> np.ndarray:
    """The kernel moves a whole group of particles, of which one is kept."""
    options = replace(UNWEIGHED, scheme=scheme)
    running = RunningFilter(problem, FilterShape(level, GROUP, False), options, (0,))
    running.start_from(np.repeat(start[:, None], GROUP, axis=1), 0.0)
    running.memory.cloud.size = 1  # so that a NaN in one of the others does not count
    running.use_stream(seeded_state(seed))
    history = running.keep_history(problem.course.count, kept=1)
    try:
        record = running.take(problem)
    except ModelError as error:
        raise ModelError(f"the path broke down: {error}".replace(" (y = nan)", "")) from None
    if running.deaths:  # a split step drops a state that is not finite, and does not say why
        time = problem.series.times[np.argmin(record.ess[0])]
        raise ModelError(
            f"the path broke down before time {time:.6g}, where the model gave NaN or the state "
            "exploded; simulate with a level to see which function did"
        )
    return history.states[:, 0, :, 0]
