"""Why a filter stopped: the observation, the level, the state, and a cure."""

import math
import warnings
from bisect import bisect_left
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from .._compiler.compiled import CompiledModel
from .._model.diffusion import Diffusion, ModelError
from ..kernels import driver, stepping
from ..kernels.cloud import Cloud
from ..kernels.lowlevel import CHUNK, whole_groups
from ..kernels.weighting import chunk_size

_EXPLODED = 1e100  # no model means a state this large; its square is near overflow
_LONG_STEP = (
    "the step is too long for this drift, so raise the level or shorten the model's interval"
)


def locate(index: int, y: np.ndarray, level: int) -> str:
    return f"at observation {index + 1} (y = {_show(y)}), level {level}"


def warn_of_death(message: str, stacklevel: int) -> None:
    # While Numba compiles, in any thread, it takes every thread's warnings for its own.
    with global_compiler_lock:
        warnings.warn(message, RuntimeWarning, stacklevel=stacklevel + 1)


def check_for_explosion(dead_states: np.ndarray, where: str) -> None:
    """A density can overflow to zero while the exploding state is still finite."""
    if np.all(np.abs(dead_states).max(axis=0) > _EXPLODED):
        state = _show(dead_states[:, 0])
        raise ModelError(f"the Euler steps exploded to the state x = {state} {where}; {_LONG_STEP}")


def describe_fault(
    model: Diffusion,
    code: CompiledModel,
    cloud: Cloud,
    task: driver.FilterInputs,
    status: int,
    level: int,
    seen: int,
) -> str:
    """The message for a fault at `task.position`, in a filter that had `seen` observations."""
    index, chunk, member = task.position.tolist()
    where = locate(seen + index, task.observations[index], level - member)
    if status == driver.MODEL_RAISED:
        return (
            f"one of the model's functions raised an exception {where}; "
            "look for a raise, an assert or an index past the end of x or y"
        )
    part = slice(chunk * CHUNK, min((chunk + 1) * CHUNK, cloud.size))
    states, log_weights = cloud.states[member, :, part], cloud.log_weights[member, part]
    if (broken := np.flatnonzero(~np.isfinite(states).all(axis=0))).size:
        last = _last_finite_state(code, cloud, task, int(broken[0]))
        return f"the Euler step from the state x = {_show(last)} {_step_fault(model, last, where)}"
    if (broken := np.flatnonzero(~(log_weights < math.inf))).size:
        value = "NaN" if math.isnan(log_weights[broken[0]]) else "+inf"
        cure = (
            "check that its variance or scale is positive, and return -math.inf for a state that "
            "cannot give y; if the state itself is out of range, raise the level"
        )
        if np.isnan(task.observations[index]).any():
            cure = "part of y is missing, so test each component with math.isnan and leave it out"
        x = _show(states[:, broken[0]])
        return f"log_density is {value} {where}, for the state x = {x}; {cure}"
    is_broken = ~np.isfinite(cloud.phi_values[:, : states.shape[1]]).all(axis=0)
    state = states[:, np.argmax(is_broken & (cloud.weights[member, part] > 0))]
    return f"phi is NaN {where}, for the state x = {_show(state)}; define it for every state"


def _step_fault(model: Diffusion, state: np.ndarray, where: str) -> str:
    if np.abs(state).max() > _EXPLODED or _overflows(model, state):
        return f"exploded {where}; {_LONG_STEP}"
    return (
        f"gave NaN {where}; drift and diffusion must be defined wherever a step can land, "
        "so write math.sqrt(max(x, 0.0)) for math.sqrt(x), or model log X instead"
    )


def _overflows(model: Diffusion, state: np.ndarray) -> bool:
    x = tuple(state.tolist()) if isinstance(model._example_state, tuple) else float(state[0])
    try:
        with np.errstate(all="ignore"):
            return any(np.isinf(f(x, model._p)).any() for f in (model.drift, model.diffusion))
    except (ArithmeticError, ValueError, TypeError) as error:
        return isinstance(error, OverflowError)


def _last_finite_state(
    code: CompiledModel, cloud: Cloud, task: driver.FilterInputs, particle: int
) -> np.ndarray:
    """Replay the chunk's move with the same noise, to find where a particle last was."""
    index, chunk, member = task.position.tolist()
    is_alive = cloud.log_likelihood > -math.inf
    first, is_pair = int(np.argmax(is_alive)), int(is_alive.sum() == 2)
    count = whole_groups.py_func(chunk_size.py_func(cloud, chunk))
    steps = int(task.steps[index]) >> first
    h = task.gaps[index] / steps

    def state_after(taken: int) -> np.ndarray:
        states, rng = cloud.saved_states.copy(), cloud.saved_rng.copy()
        shape = is_pair, CHUNK, count, taken, h
        code.run(stepping.move, states[first], states[-1], *shape, task.parameters, rng)
        return states[member, :, particle]

    broken = bisect_left(range(steps), True, key=lambda k: not np.isfinite(state_after(k)).all())
    return state_after(broken - 1)


def _show(values: Any) -> str:
    text = ", ".join(f"{value:.6g}" for value in values)
    return text if len(values) == 1 else f"({text})"
