"""One path of the state, with its observations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data.series import Series, as_series
from .._filters.options import FilterOptions, FilterShape, check_steps
from .._filters.running import RunningFilter
from .._model.arguments import StateForm
from .._model.diffusion import Diffusion, ModelError
from .._model.simulation import exact_path, observe_each, require_observe
from .._problem.problem import Problem
from .._support.checks import whole_number
from .._support.doubts import warn
from .._support.seeds import Key, Seed, seed_key
from ..kernels.lowlevel import GROUP
from ..kernels.noise import seeded_state
from ..models import _built_in_name

MAX_OBSERVATIONS = 10**7
UNWEIGHED = FilterOptions(ess_threshold=0.0, reports_means=False)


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
    return path_like(model, as_series(model, np.zeros(count), times, t0), level, seed_key(seed))


def without_observations(series: Series) -> Series:
    return series._replace(values=np.full((len(series.times), 1), np.nan))


def path_like(model: Diffusion, series: Series, level: int | None, key: Key) -> Path:
    """At the times of `series`, and under its covariates and events."""
    require_observe(model)
    name = f"simulate;{','.join(map(str, key))}"
    start_seed, path_seed, noise_seed = np.random.SeedSequence(list(name.encode())).spawn(3)
    p = model._p_with(series.context(series.timetable.t0))
    start, form = model._draw_start(start_seed, 1, p)[0], model._form_of(model._typical_start(p))
    if level is not None:
        states = _euler_path(model, np.reshape(start, (-1, 1)), series, level, path_seed)
    elif (built_in := _built_in_name(model)) in ("ou", "gbm"):
        states = exact_path(
            built_in, p, float(start), series.gaps, np.random.default_rng(path_seed)
        )
    else:
        raise ValueError("only ou and gbm can be simulated exactly; give a level")
    rng, observations = np.random.default_rng(noise_seed), []
    for index, clock in enumerate(series.clock(series.stamps).tolist()):
        vars(p).update(
            (n, v)
            for n, v in zip(("t", *series.covariates), clock, strict=True)
            if n not in p._fields
        )
        state = states[index].reshape(1, -1)
        observations += observe_each(model, form, state, p, rng, f"at observation {index + 1}")
    states = states.reshape(len(states), *np.shape(start))
    return Path(series.times, states, np.array(observations, dtype=float), form)


def _euler_path(
    model: Diffusion, start: np.ndarray, series: Series, level: int, seed: np.random.SeedSequence
) -> np.ndarray:
    shape = FilterShape(level, GROUP, False)  # the kernel moves a whole group; one path is kept
    check_steps(series, [shape])
    problem = Problem(model, without_observations(series), is_weighed=False)
    warn(*problem.unmet_needs)
    running = RunningFilter(problem, shape, UNWEIGHED, (0,))
    running.start_from(np.repeat(start, GROUP, axis=1), 0.0)
    running.memory.cloud.size = 1  # so that a NaN in one of the others does not count
    running.use_stream(seeded_state(seed))
    history = running.keep_history(len(series.times), kept=1)
    try:
        running.take(problem)
    except ModelError as error:
        raise ModelError(f"the path broke down: {error}".replace(" (y = nan)", "")) from None
    return history.states[:, 0, :, 0]
