"""Why a filter stopped: the observation, the level, the state, and a cure."""

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._compiler.machine.emitting import PROTOTYPE, Loop
from .._compiler.reading.formulas import in_python
from .._compiler.reading.net import lost_in_compiling
from .._compiler.reading.plain import exception_of, refused_density, value_of
from .._model.errors import ModelError
from .._model.jumps import describe_broken_count, describe_invalid
from .._problem.measurements import Measurements
from .._problem.problem import Problem
from ..kernels import driver
from ..kernels.cloud import Loops
from ..kernels.jumps.rows import FAULT, KINDS, TOO_MANY_EVENTS
from ..kernels.lattice import RNG_WORDS
from ..kernels.lowlevel import CHUNK
from ..kernels.memory import CloudMemory

_EXPLODED = 1e100  # no model means a state this large; its square is near overflow
_LONG_STEP = (
    "the step is too long for this drift, so raise the level or shorten the model's interval"
)


class _Call(NamedTuple):
    """The inputs of one of the model's functions."""

    states: np.ndarray
    clock: np.ndarray
    table: np.ndarray


def locate(problem: Problem, index: int, seen: int, level: int) -> str:
    y = _show(problem.series.values[index])
    return f"at observation {seen + index + 1} (y = {y}), level {level}"


def describe_death(
    problem: Problem, memory: CloudMemory, member: int, index: int, seen: int
) -> str:
    where = locate(problem, index, seen, memory.cloud.level - member)
    states = memory.states[member, :, : memory.cloud.size]
    # A density can overflow to zero while the exploding state is still finite.
    if np.all(np.abs(states).max(axis=0) > _EXPLODED):
        state = _show(states[:, 0])
        raise ModelError(f"the Euler steps exploded to the state x = {state} {where}; {_LONG_STEP}")
    return (
        f"every particle died {where}, so the likelihood is estimated as zero; "
        "check that observation, or use more particles"
    )


def describe_fault(problem: Problem, memory: CloudMemory, loops: Loops, seen: int) -> str:
    """The message for a NaN where the cloud stopped, in a filter that had `seen` observations."""
    cloud = memory.cloud
    index, member = cloud.index, cloud.member
    where = locate(problem, index, seen, cloud.level - member)
    part = slice(cloud.chunk * CHUNK, min((cloud.chunk + 1) * CHUNK, cloud.size))
    states, log_weights = memory.states[member, :, part], memory.log_weights[member, part]
    if loops.jumps and (found := _describe_jumps(problem, memory, states, where)):
        return found
    if (broken := np.flatnonzero(~np.isfinite(states).all(axis=0))).size:
        return _describe_step(problem, *_replay(problem, memory, loops, int(broken[0])), where)
    clock, y = problem.series.clock(problem.series.stamps[[index]])[0], problem.series.values[index]
    if (broken := np.flatnonzero(~(log_weights < math.inf))).size:
        call = _Call(states[:, broken[0]], clock, y)
        return _describe_density(problem, call, math.isnan(log_weights[broken[0]]), where)
    phi = memory.view("phi_values", loops.phi_size * CHUNK).reshape(-1, CHUNK)
    has_weight = memory.view("weights", cloud.members * cloud.row).reshape(cloud.members, -1) > 0
    is_broken = ~np.isfinite(phi[:, : states.shape[1]]).all(axis=0) & has_weight[member, part]
    call = _Call(states[:, np.argmax(is_broken)], clock, y)
    return _raised(problem, "phi", call, where) or (
        f"phi is NaN {where}, for the state x = {_show(call.states)}; define it for every state"
    )


def _describe_jumps(
    problem: Problem, memory: CloudMemory, states: np.ndarray, where: str
) -> str | None:
    """From the chunk's counts, or the record that `kernels.jumps.rows.give_up` keeps."""
    work = memory.view("work", problem.state.dimension * KINDS * CHUNK).reshape(-1, KINDS, CHUNK)
    state, (_, cause, time), jumps = work[:, FAULT, 0], work[0, FAULT, :3], problem.model.jumps
    for c in sorted(problem.code.counts):
        counts = np.append(state[c], states[c])
        for value in counts[np.floor(counts) < np.abs(counts)][:1]:
            return describe_broken_count(problem.state.labels[c], value, f"is {{}} {where}")
    if not cause:
        return None
    at = f"{where}, for the state x = {_show(state)}"
    if cause == TOO_MANY_EVENTS:
        return f"the jumps come ever faster {at}; bound their rates, or give a level"
    time = time if problem.code.reads_clock else problem.series.timetable.t0
    call = _Call(state, problem.series.clock(np.array([time]))[0], np.zeros(0))
    if found := exception_of(*(plain := _in_python(problem, "jumps", call))):
        return f"jumps raised an exception {at}: {found[0]!r}, at {found[1]}"
    with np.errstate(all="ignore"):
        text = describe_invalid(jumps, *plain[1]) or "a jump's size has invalid parameters"
    cure = "; write max(..., 0.0) if it is to stop there" * ("negative rate" in text)
    return f"{text}; this is {at}{cure}"


def _in_python(problem: Problem, role: str, call: _Call) -> tuple[Callable[..., Any], Any]:
    inputs = call._asdict() | {"parameters": problem.parameters}
    takes_rows = problem.code.formulas[role].takes_rows
    args = problem.code.signature.arguments(role, takes_rows, lambda name, k: inputs[name][k])
    return in_python(role, problem.model._described.functions[role], problem.code.signature), args


def _is_out_of_domain(error: Exception) -> bool:
    """Where Python's `math` raises, compiled code gives NaN or infinity."""
    return isinstance(error, ArithmeticError) or (
        isinstance(error, ValueError) and str(error).startswith(("math domain", "expected a"))
    )


def _raised(problem: Problem, role: str, call: _Call, where: str) -> str | None:
    if role not in problem.model._described.functions:  # it was made from the model's doses
        return None
    found = exception_of(*_in_python(problem, role, call))
    if found is None:
        code, inputs = problem.code, call._asdict() | {"parameters": problem.parameters}
        function = problem.model._described.functions[role]
        return lost_in_compiling(role, function, code.formulas[role], code.signature, inputs)
    if _is_out_of_domain(found[0]):
        return None
    error, line = found
    return (
        f"{role} raised an exception {where}, for the state x = {_show(call.states)}: "
        f"{type(error).__name__}: {error}, at {line}"
    )


def _describe_density(problem: Problem, call: _Call, is_nan: bool, where: str) -> str:
    if raised := _raised(problem, "log_density", call, where):
        return raised
    if problem.model.measure:
        fault = Measurements(problem, call.states[None], call.clock[0]).fault(0, call.table)
        cure = "; if a step has left the state's range, give the model bounds" * bool(
            (call.states < 0).any()
        )
        return f"{fault or 'measure gives an infinite density'}; this is {where}{cure}"
    plain = _in_python(problem, "log_density", call)
    in_range = (
        "an Euler step can leave the range that the diffusion keeps to, so give the model a "
        "constrain, write max(x, 0.0), or raise the level"
    )
    if np.isnan(call.table).any():
        cure = "part of y is missing, so test each component with math.isnan and leave it out"
    elif (refusal := refused_density(*plain)) is not None:
        cure = refusal
    elif (found := exception_of(*plain)) is not None:
        cure = f"a function was given a value outside its domain, at {found[1]}"
    else:
        cure = "return -math.inf for a state that cannot give y"
    if (call.states < 0).any() and not np.isnan(call.table).any():
        cure += f"; the state is negative: {in_range}"
    elif "needs" not in cure and not np.isnan(call.table).any():
        cure += "; check that its variance or scale is positive"
    value = "NaN" if is_nan else "+inf"
    return f"log_density is {value} {where}, for the state x = {_show(call.states)}; {cure}"


def _describe_step(problem: Problem, is_event: bool, call: _Call, where: str) -> str:
    roles = ["on_event"] if is_event else ["drift", "diffusion", "constrain"]
    roles = [role for role in roles if role in problem.code.continuous.formulas]
    start = (
        f"{'on_event' if is_event else 'the Euler step'} from the state x = {_show(call.states)}"
    )
    if np.abs(call.states).max() > _EXPLODED:
        return f"{start} exploded {where}; {_LONG_STEP}"
    line = ""
    for role in roles:
        if raised := _raised(problem, role, call, where):
            return raised
        plain = _in_python(problem, role, call)
        found, value = exception_of(*plain), value_of(*plain)
        is_infinite = value is not None and np.isinf(value).any()
        overflows = isinstance(found[0], OverflowError) if found else is_infinite
        if overflows and not is_event:
            return f"{start} exploded {where}; {_LONG_STEP}"
        line = line or (f"{role} left its domain at {found[1]}; " if found else "")
    return (
        f"{start} gave NaN {where}; {line}{' and '.join(roles)} must be defined wherever a step "
        "can land, so write math.sqrt(max(x, 0.0)) for math.sqrt(x), give the model bounds or a "
        "constrain, "
        "or model log X instead"
    )


def _floats(start: int, count: int) -> np.ndarray:
    return np.frombuffer(ctypes.string_at(start, 8 * count))


def _replay(
    problem: Problem, memory: CloudMemory, loops: Loops, particle: int
) -> tuple[bool, _Call]:
    """Move the chunk again with the same noise, one step at a time, until a particle is lost.

    Returns whether an event lost it, and where it last was.
    """
    cloud, d = memory.cloud, loops.dimension
    first = cloud.chunk * CHUNK
    width = min(CHUNK, cloud.row - first)
    saved = memory.view("saved_states", cloud.members * d * CHUNK).reshape(-1, d, CHUNK)
    memory.states[:, :, first : first + width] = saved[:, :, :width]
    memory.rng[:] = memory.view("saved_rng", RNG_WORDS).view(np.uint64)
    state = memory.states[cloud.member, :, first + particle]
    watched = cloud.states + 8 * (cloud.member * d * cloud.row + first)
    found: list[tuple[bool, _Call]] = []

    def stepwise(loop: Loop, is_event: bool) -> Any:
        def run(x: int, stride: int, count: int, steps: int, h: float, *rest: int) -> int:
            parameters, clock, noise, table, out, flags = (each or 0 for each in rest)
            moves = {"clock": 0, "noise": 0, "table": 0} | loop.program.advances
            for _ in range(steps if x == watched and not found else 0):
                before = state.copy()
                loop.call(x, stride, count, 1, h, parameters, clock, noise, table, out, flags)
                if not np.isfinite(state).all():
                    times = _floats(clock, 1 + problem.course.covariates).copy()
                    values = _floats(table, problem.course.event_width * is_event).copy()
                    found.append((is_event, _Call(before, times, values)))
                    break
                clock, table = clock + 8 * moves["clock"], table + 8 * moves["table"]
                noise += 4 * count * moves["noise"]
            return 0

        return PROTOTYPE(run)

    careful, callbacks = Loops.from_buffer_copy(loops), []
    for name in ("move", "move_coarse", "land", "on_event"):
        if getattr(loops, name):
            callbacks.append(
                stepwise(problem.code.loop_at(getattr(loops, name)), name == "on_event")
            )
            setattr(careful, name, ctypes.cast(callbacks[-1], ctypes.c_void_p).value)
    start = _Call(
        state.copy(), problem.series.clock(problem.series.stamps[[cloud.index]])[0], np.zeros(0)
    )
    cloud.loops, cloud.budget = ctypes.addressof(careful), 1
    driver.advance(cloud)
    return found[0] if found else (False, start)  # random draws inside a function do not replay


def _show(values: np.ndarray) -> str:
    text = ", ".join(f"{value:.6g}" for value in values)
    return text if len(values) == 1 else f"({text})"
