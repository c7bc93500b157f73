"""Data from a model."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiler.compiled import compiled, parameter_values
from .._data.series import Series, as_series
from .._filters.running import FilterShape, Seed, check_steps, seed_key
from .._model.diffusion import Diffusion, ModelError
from .._support import progress
from .._support.checks import whole_number
from ..kernels import stepping
from ..kernels.lowlevel import GROUP
from ..kernels.noise import seeded_state
from ..models import _built_in_name

MAX_OBSERVATIONS = 10**7


class Path(NamedTuple):
    times: np.ndarray
    states: np.ndarray
    observations: np.ndarray


def simulate(
    model: Diffusion,
    n: int | None = None,
    *,
    level: int | None = 10,
    seed: Seed = None,
    times: Any = None,
    t0: float = 0.0,
) -> Path:
    """One path and its observations, `n` intervals long or at `times`.

    `level=None` samples the diffusion exactly, which OU and GBM allow.
    """
    if model.observe is None:
        raise ValueError(
            "this model cannot simulate observations: give its Diffusion a function such as "
            "observe=lambda rng, x, p: rng.normal(x, p.tau)"
        )
    count = whole_number("n", len(times) if n is None else n, 1, MAX_OBSERVATIONS)
    series = as_series(model, np.zeros(count), times, t0)
    name = f"simulate;{','.join(map(str, seed_key(seed)))}"
    start_seed, path_seed, noise_seed = np.random.SeedSequence(list(name.encode())).spawn(3)
    start = model._draw_start(start_seed, 1)[0]
    if level is None:
        states = _exact_path(model, float(start), series, np.random.default_rng(path_seed))
    else:
        states = _euler_path(model, start, series, level, seeded_state(path_seed))
    rng, p = np.random.default_rng(noise_seed), model._p
    observations = []
    for number, x in enumerate(states.tolist(), start=1):
        try:
            observations.append(model.observe(rng, tuple(x) if states.ndim > 1 else x, p))
        except Exception as error:
            message = f"observe failed at observation {number}, for the state x = {x}: {error}"
            raise ModelError(message) from error
    return Path(series.times, states, np.array(observations, dtype=float))


def _euler_path(
    model: Diffusion, start: np.ndarray, series: Series, level: int, rng: np.ndarray
) -> np.ndarray:
    shape = FilterShape(level, GROUP, False)  # the kernel moves a whole group; one path is kept
    check_steps(series, [shape])
    code, parameters = compiled(model, 1, is_scalar=True), parameter_values(model)
    group = np.repeat(np.reshape(start, (-1, 1)), GROUP, axis=1)
    states = np.empty((len(series.gaps), len(group)))
    for index, steps in enumerate((series.intervals << shape.level).tolist()):
        before = group[:, 0].tolist()
        h = series.gaps[index] / max(steps, 1)
        status = code.run(stepping.move, group, group, 0, GROUP, GROUP, steps, h, parameters, rng)
        states[index] = group[:, 0]
        if status == stepping.RAISED or not np.isfinite(states[index]).all():
            raise ModelError(
                f"the path broke down before observation {index + 1} at level {level}, from the "
                f"state x = {before}; raise the level, and define drift and diffusion everywhere"
            )
        progress.report(steps)
    return states.reshape(len(states), *np.shape(start))


def _exact_path(model: Diffusion, x: float, series: Series, rng: np.random.Generator) -> np.ndarray:
    name, p = _built_in_name(model), model._p
    if name not in ("ou", "gbm"):
        raise ValueError("only ou and gbm can be simulated exactly; give a level")
    states = []
    for gap, normal in zip(series.gaps, rng.standard_normal(len(series.gaps)), strict=True):
        if name == "gbm":
            x *= math.exp((p.mu - p.sigma**2 / 2) * gap + p.sigma * math.sqrt(gap) * normal)
        else:
            spread = -math.expm1(-2 * p.theta * gap) / (2 * p.theta) if p.theta else gap
            x = p.mu + (x - p.mu) * math.exp(-p.theta * gap) + p.sigma * math.sqrt(spread) * normal
        states.append(x)
    return np.array(states)
