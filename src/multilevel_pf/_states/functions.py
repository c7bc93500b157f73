"""A user's function of the state and of `p`, at every draw and time."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._model.arguments import ParameterShapes, StateForm, make_p
from .._problem.problem import Problem
from .draws import Draws

OfState = Callable[[Any, Any], Any]
_CHECKED = 3  # draws at each time, at which a call on whole arrays must agree with plain calls


class Arguments(NamedTuple):
    """What `p` was, for each draw and time."""

    shapes: ParameterShapes
    parameters: np.ndarray  # a row for each batch of draws
    counts: np.ndarray  # of the draws in each batch
    context: dict[str, np.ndarray]  # the time and the covariates, at each time


def arguments_of(problem: Problem, rows: np.ndarray, found: Draws) -> Arguments:
    signature, series = problem.code.signature, problem.series
    context = dict(zip(("t", *series.covariates), series.clock(series.stamps[rows]).T, strict=True))
    context |= {name: np.full(len(rows), value) for name, value in series.constants.items()}
    parameters = [own.parameters[: signature.parameter_count] for own, _ in found.batches]
    counts = [states.shape[2] for _, states in found.batches]
    return Arguments(signature.shapes, np.array(parameters), np.array(counts), context)


def _parts(result: Any) -> list[Any]:
    if isinstance(result, Mapping):
        return list(result.values())
    return list(result) if isinstance(result, tuple | list) else [result]


def _form_of(result: Any) -> StateForm:
    if isinstance(result, Mapping):
        return StateForm(len(result), len(result) == 1, tuple(map(str, result)))
    if not np.ndim(result):
        return StateForm(1, True, ("value",))
    return StateForm(len(result), False, tuple(f"value{k + 1}" for k in range(len(result))))


def evaluated(
    function: OfState, states: np.ndarray, form: StateForm, arguments: Arguments
) -> tuple[np.ndarray, StateForm]:
    """From states of the shape (draws, n, d) to values of the shape (draws, n, k)."""
    if not callable(function):
        raise TypeError(f"derived takes a function, such as lambda x, p: 2 * x, not {function!r}")
    shapes, parameters, counts, context = arguments
    by_draw = np.repeat(parameters, counts, axis=0)
    is_shared = (parameters == parameters[0]).all(axis=0)
    has_one_p = bool(is_shared.all())
    columns = [own[0] if same else own for own, same in zip(by_draw.T, is_shared, strict=True)]
    checked, values = np.linspace(0, len(states) - 1, _CHECKED).astype(int), []

    def call(draw: int, index: int, p: Any) -> Any:
        x = form.make_x(states[draw, index].tolist())
        p = p if has_one_p else make_p(shapes, by_draw[draw].tolist(), vars(p))
        try:
            return function(x, form.with_effects(states[draw, index].tolist(), p))
        except Exception as error:
            where = f"at time {context['t'][index]:.6g}, for the state {x}"
            raise ValueError(f"the function failed {where}: {error}") from error

    def at(draws: Any, index: int, p: Any) -> np.ndarray:
        rows = [_parts(call(draw, index, p)) for draw in draws]
        return np.array(rows, float).reshape(len(rows), -1)

    def on_arrays(index: int, now: dict[str, float], some: np.ndarray) -> np.ndarray | None:
        """Most plain arithmetic works on arrays, and is far quicker. It must agree with `some`."""
        with suppress(Exception):
            x, p = list(states[:, index].T.copy()), make_p(shapes, columns, now)
            parts = _parts(function(form.make_x(x), form.with_effects(x, p)))
            whole = np.column_stack([np.broadcast_to(each, len(states)) for each in parts])
            return whole if np.allclose(whole[checked], some, rtol=1e-9, atol=0) else None
        return None

    for index in range(states.shape[1]):
        now = {name: float(own[index]) for name, own in context.items()}
        p = make_p(shapes, parameters[0].tolist(), now)
        some = at(checked, index, p)
        can_tell = np.ptp(some, axis=0).all()  # agreeing with equal values proves little
        whole = on_arrays(index, now, some) if can_tell else None
        values.append(at(range(len(states)), index, p) if whole is None else whole)
    return np.stack(values, axis=1).astype(float), _form_of(call(0, index, p))
