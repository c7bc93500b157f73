"""A model's functions as graphs, with their shapes checked."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._model.arguments import ParameterShapes, StateForm, make_p
from ..._model.arranging import in_state_order
from ..._model.errors import ModelError
from ..._model.laws import mapped, numbers_in, without_arrays
from ..._model.measuring import Groups, by_column, groups_of, log_density_of, scored
from ..._model.places import place
from ..machine.emitting import given
from ..symbolic.graph import (
    PER_PARTICLE,
    Node,
    Untraceable,
    constant,
    in_order,
    is_constant,
    is_number,
    retyped,
    select,
)
from ..tracing.containers import PartlyBound, Unusable
from ..tracing.tracer import Mistake, PythonError, Tracer
from .helpers import written_function
from .plain import as_plain, result_in_python

_ADVICE = "Use numbers, tuples, arrays, p.name, math, NumPy and mlpf.distributions."
AT_EVENTS = ("on_event", "doses")  # the functions that see an event's values
_MOST_NODES = 12_000  # past this, code with loops in it compiles and runs quicker


# Inputs at which plain Python is run: rows of states, parameters, clocks, observations and events.
Examples = Callable[[], dict[str, np.ndarray]]


def example_inputs(examples: dict[str, np.ndarray], role: str) -> list[dict[str, np.ndarray]]:
    """Each row, as a loop's arguments. An event's values take the place of the observation."""
    named = examples | {"table": examples["events" if role in AT_EVENTS else "observations"]}
    return [
        {name: np.array(values[row]) for name, values in named.items()}
        for row in range(len(named["states"]))
    ]


class Signature(NamedTuple):
    """What a model's functions are given. With the functions, it decides the machine code."""

    state: StateForm
    shapes: ParameterShapes
    width: int  # of an observation; 0 if none is to be weighed
    is_scalar: bool  # y had one dimension
    constants: tuple[str, ...]
    covariates: tuple[str, ...]
    event_values: tuple[str, ...] | None  # None if there are no events
    accumulators: tuple[int, ...]
    observed: tuple[int, ...]  # the components that the first columns hold, without error
    resets: tuple[int, ...] = ()  # each state's bit in a leg's resets, if it has accumulators
    columns: tuple[str, ...] = ()  # a measure's name for each column, if the model has one
    is_scheduled: bool = False  # the events have a reset, a steady state, or a modelled infusion

    @property
    def parameter_count(self) -> int:
        return sum(1 if size is None else size for _, size in self.shapes)

    def arguments(self, role: str, takes_rows: bool, value: Any) -> tuple[Any, ...]:
        """A function's arguments, made of `value(argument, index)` for each input of a loop."""
        states = [value("states", c) for c in range(self.state.dimension)]
        x, count = self.state.make_x(states), self.parameter_count
        context = {name: value("clock", k) for k, name in enumerate(("t", *self.covariates))}
        context |= {name: value("parameters", count + k) for k, name in enumerate(self.constants)}
        if role in AT_EVENTS:
            context |= {name: value("table", k) for k, name in enumerate(self.event_values or ())}
        p = make_p(self.shapes, [value("parameters", k) for k in range(count)], context)
        p = p if role == "x0" else self.state.with_effects(states, p)
        if role != "log_density":
            return x, p
        row = tuple(value("table", k) for k in range(self.width))
        return row if takes_rows else row[0], x, p


class Formula(NamedTuple):
    outputs: list[Node]  # NaN where the function would raise
    shape: tuple[int, ...]
    takes_rows: bool
    obstacle: str = ""  # why and where it was left to Numba, if it was
    groups: Groups | None = None  # of a measure: its distributions, whose numbers are the outputs

    def reads(self, argument: str) -> set[int]:
        inputs = (x.detail for x in in_order(self.outputs) if x.op == "given")
        return {index for name, index in inputs if name == argument}


def in_python(role: str, function: Any, signature: Signature) -> Callable[..., Any]:
    """The function as plain Python, with the arguments and the result of its formula."""
    plain = as_plain(function)

    def by_measure(y: Any, x: Any, p: Any) -> float:
        return log_density_of(scored(groups_of(plain(x, p), function), signature.columns), y)

    def arranged(*args: Any) -> Any:
        return in_state_order(role, plain(*args), args[-2], signature.state, function)

    return by_measure if role == "log_density" and signature.columns else arranged


def density_of(measure: Formula, signature: Signature) -> Formula:
    """The log density of a row, from a measure's formula."""
    assert measure.groups is not None
    row, tracer = tuple(given("table", k) for k in range(signature.width)), Tracer({})
    value = tracer.trace(log_density_of, scored(measure.groups, signature.columns), row)  # type: ignore[arg-type]
    return Formula([retyped(select(tracer.fault, math.nan, value))], (), True, measure.obstacle)


def with_effects(role: str, formula: Formula, state: StateForm) -> Formula:
    """A formula of the model's own states, with rows for the effects, which it leaves alone."""
    hidden = range(state.own.dimension, state.dimension)
    if not hidden or role not in ("drift", "diffusion", "constrain", "on_event"):
        return formula
    width = len(formula.outputs) // state.own.dimension
    is_a_rate = role in ("drift", "diffusion")
    rest = [
        constant(0.0) if is_a_rate else given("states", c) for c in hidden for _ in range(width)
    ]
    return formula._replace(
        outputs=formula.outputs + rest, shape=(state.dimension, *formula.shape[1:])
    )


def formula_of(
    role: str, function: Any, signature: Signature, attributes: set[str], examples: Examples
) -> Formula:
    python = written_function(function)
    if python is None:
        raise ModelError(f"{role} must be written with def or lambda, but it is {function!r}")
    code, expected = python.__code__, ("y", "x", "p")[role != "log_density" :]
    start = place(code.co_filename, code.co_firstlineno)
    least = code.co_argcount - len(python.__defaults__ or ())
    if (
        python is function
        and not least <= len(expected) <= code.co_argcount
        and not code.co_flags & 4
    ):
        raise ModelError(f"{role} must take the arguments ({', '.join(expected)}), at {start}")
    # A single column goes in the form that the density accepts.
    forms = [signature.width > 1]
    if role == "log_density" and signature.width == 1:
        forms = [not signature.is_scalar, signature.is_scalar]
    result, takes_rows, obstacle = _result(
        role, function, signature, forms, attributes, start, examples
    )
    if role == "measure":
        groups = groups_of(result, function)
        if set(by_column(groups)) != set(signature.columns):
            raise ModelError(f"measure must give the same columns every time, at {start}")
        outputs = list(map(retyped, numbers_in(groups)))
        return Formula(outputs, (len(outputs),), True, obstacle, groups)
    shape = _shape(result)
    if role == "jumps" and shape is None:
        raise ModelError(
            "jumps must give a change the same kind of distribution at every call; list a jump of "
            "each kind, and turn one off with a rate of 0"
        )
    if (wanted := _wanted_instead(role, shape, signature.state.own)) is not None:
        raise ModelError(
            f"{role} must return {wanted}, but it returns {_describe(result)}, at {start}"
        )
    assert shape is not None
    outputs = [retyped(x) for x in np.array(result, object).flat]
    return Formula(outputs, shape, takes_rows, obstacle)


def _result(
    role: str,
    function: Any,
    signature: Signature,
    forms: list[bool],
    names: set[str],
    start: str,
    examples: Examples,
) -> tuple[Any, bool, str]:
    """The result as nodes; the form of y that it takes; and any obstacle to tracing it."""
    obstacles: dict[bool, tuple[Exception, str]] = {}
    mistakes, state = [], signature.state.own
    for takes_rows in forms:
        args = signature.arguments(role, takes_rows, given)
        tracer = Tracer(
            {given("states"): state.names[0]} if state.is_scalar and state.names else {}
        )
        try:
            result = tracer.trace(function, *args)
            if role == "measure":
                return _traced_laws(tracer, result, start), takes_rows, ""
            result = in_state_order(role, result, args[-2], state, function, tracer.containers.get)
            return _traced(tracer, result), takes_rows, ""
        except Mistake as mistake:
            mistakes.append(str(mistake))
        except (Untraceable, RecursionError) as obstacle:
            obstacles[takes_rows] = obstacle, tracer.last_place or start
    for takes_rows, (cause, cause_place) in obstacles.items():
        if role == "jumps":  # only their formulas show which states are counts
            raise ModelError(
                f"cannot compile jumps, because of {cause}, at {cause_place}\n{_ADVICE} "
                "For a random size, give a distribution as the change."
            )
        from .fallback import Refused, compile_with_numba  # it registers a rewrite with Numba

        args = signature.arguments(role, takes_rows, given)
        example = _example_result(role, function, signature, takes_rows, examples)
        try:
            result = compile_with_numba(function, args, names, example)
        except Refused as refusal:
            reason, where = refusal.args
            mistakes.append(_explained(reason, where, cause, cause_place))
        else:
            result = in_state_order(role, result, args[-2], state, function)
            return (
                result,
                takes_rows,
                f"{role} was left to Numba because of {cause}, at {cause_place}",
            )
    advice = _ADVICE
    if role == "log_density" and signature.width > 1:
        advice = f"Here y is a row of {signature.width} columns. {advice}"
    # Of two forms of y, the one that only Numba refused came further.
    raise ModelError(f"cannot compile {role}: {mistakes[-len(obstacles)]}\n{advice}")


def _example_result(
    role: str, function: Any, signature: Signature, takes_rows: bool, examples: Examples
) -> Any:
    for inputs in example_inputs(examples(), role):
        args = signature.arguments(role, takes_rows, lambda name, k, own=inputs: own[name][k])
        if (result := result_in_python(as_plain(function), args)) is not None:
            return result
    return None


def _explained(reason: str, where: str, cause: Exception, cause_place: str) -> str:
    """Numba's reason, and why the function needed Numba. Curing either may be enough."""
    if isinstance(cause, PythonError) and where in ("", cause_place):
        return f"{cause}, at {cause_place}"
    line = "" if where in ("", cause_place) else f", at {cause_place.partition(': ')[0]}"
    return f"{reason}, at {where or cause_place}\nIt was left to Numba because of {cause}{line}."


def _traced_laws(tracer: Tracer, result: Any, start: str) -> Any:
    laws = without_arrays(result)
    if any(isinstance(each, PartlyBound) for each in numbers_in(laws)):
        raise Mistake(f"it must give the same columns every time, at {start}")
    if any(isinstance(each, Unusable) for each in numbers_in(laws)):
        raise Mistake(f"it must give distributions, whichever way an if goes, at {start}")
    if is_constant(tracer.fault, False):
        return laws
    return mapped(lambda each: select(tracer.fault, math.nan, each), laws)


def _traced(tracer: Tracer, result: Any) -> Any:
    if _shape(result) is None:
        if isinstance(result, Unusable) or tracer.fault.op != "constant" or tracer.fault.detail:
            raise Untraceable("a result whose type depends on the state")
        return result
    array = np.array(result, object)
    array.flat[0] = select(tracer.fault, math.nan, array.flat[0])
    if sum(x.tier == PER_PARTICLE for x in in_order(map(retyped, array.flat))) > _MOST_NODES:
        raise Untraceable("too many operations")
    return array.tolist()


def _shape(result: Any) -> tuple[int, ...] | None:
    if is_number(result):
        return ()
    if isinstance(result, np.ndarray):
        return _shape(result.tolist())
    if not isinstance(result, (tuple, list)):
        return None
    shapes = set(map(_shape, result))
    inner = shapes.pop() if len(shapes) == 1 else None
    return None if inner is None else (len(result), *inner)


def _wanted_instead(role: str, shape: tuple[int, ...] | None, state: StateForm) -> str | None:
    if role in ("phi", "doses", "jumps"):
        return None if shape is not None and len(shape) <= 1 else "a number or a tuple of numbers"
    if role == "log_density":
        return None if shape == () else "one number"
    size, most_axes = state.dimension, 2 if role == "diffusion" else 1
    if shape is not None and len(shape) <= most_axes and (shape or (1,))[0] == size:
        return None
    wanted = "one number" if state.is_scalar else f"a tuple of {size} numbers"
    wanted = f"a dictionary by state name, or {wanted}" if state.names else wanted
    if role == "diffusion" and not state.is_scalar:
        return f"{wanted} or of {size} equally long tuples"
    return wanted if state.names else f"{wanted}, like x0"


def _describe(result: Any) -> str:
    if (shape := _shape(result)) is not None:
        return f"an array or tuple of shape {shape}" if shape else "one number"
    if isinstance(result, (tuple, list)):
        return "a tuple whose items differ in shape"
    return result if isinstance(result, str) else repr(result)[:60]
