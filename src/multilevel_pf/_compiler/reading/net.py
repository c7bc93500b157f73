"""The net under the compiler: newly compiled code must give what plain Python gives."""

from typing import Any

import numpy as np

from ..._model.errors import ModelError
from ..._model.places import place
from ...kernels.lowlevel import CHUNK
from ...kernels.structs import address
from ..machine.emitting import Loop
from ..steps import loops
from .formulas import AT_EVENTS, Formula, Signature, example_inputs, in_python
from .helpers import written_function
from .plain import exception_of, value_of

_NUDGE = 1e-11  # an input's relative change, whose effect is taken for rounding


def evaluate(loop: Loop, rows: int, inputs: dict[str, np.ndarray]) -> np.ndarray:
    """The outputs of a `loops.tabulate`, for one state."""
    states, out = np.repeat(inputs["states"], 32), np.zeros((rows, CHUNK))
    parameters, clock, table = (address(inputs[name]) for name in ("parameters", "clock", "table"))
    loop.call(address(states), 32, 1, 1, 0.0, parameters, clock, 0, table, address(out), 0)
    return out[:, 0]


def check_against_python(
    functions: dict[str, Any],
    formulas: dict[str, Formula],
    signature: Signature,
    examples: dict[str, np.ndarray],
) -> None:
    """`examples` has rows of states, parameters, clocks, observations and event values."""
    # An event's values take the place of the observation, so that function has a loop of its own.
    for roles in (
        [role for role in formulas if role not in AT_EVENTS],
        formulas.keys() & set(AT_EVENTS),
    ):
        if not roles:
            continue
        outputs = [x for role in roles for x in formulas[role].outputs]
        loop = Loop(loops.tabulate(outputs), is_for_speed=False)
        plain = {role: in_python(role, functions[role], signature) for role in roles}
        for inputs in example_inputs(examples, min(roles)):
            values = iter(evaluate(loop, len(outputs), inputs))
            for role in roles:
                got = np.array([next(values) for _ in formulas[role].outputs])
                _compare(role, functions[role], plain[role], formulas[role], signature, inputs, got)


def _compare(
    role: str,
    function: Any,
    plain: Any,
    formula: Formula,
    signature: Signature,
    inputs: dict[str, np.ndarray],
    got: np.ndarray,
) -> None:
    def with_numbers_of(kind: type, nudge: float = 0.0) -> np.ndarray | None:
        def value(argument: str, index: int) -> float:
            return kind(inputs[argument][index] * (1 + nudge * (1 + index + len(argument))))

        values = value_of(plain, signature.arguments(role, formula.takes_rows, value))
        return values if values is not None and values.shape == got.shape else None

    # Python's floats and NumPy's differ in corners, such as ~(x > 0). Either is a fair meaning.
    is_off, wanted = np.ones(len(got), bool), None
    for kind in (float, np.float64):
        if not is_off.any() or (values := with_numbers_of(kind)) is None:
            continue
        wanted = values
        with np.errstate(invalid="ignore", over="ignore"):
            error = np.abs(got - wanted)
            is_off &= np.isfinite(wanted) & ~(error <= 1e-6 * np.abs(wanted) + 1e-13)
            for nudge in (-_NUDGE, _NUDGE) if is_off.any() else ():
                if (near := with_numbers_of(kind, nudge)) is None:
                    return
                is_off &= np.isfinite(near) & ~(error <= 2 * np.abs(near - wanted))
    if wanted is None and np.isfinite(got).all():
        # Numba reads a variable that was never assigned to as zero.
        args = signature.arguments(role, formula.takes_rows, lambda name, k: inputs[name][k])
        if (found := exception_of(plain, args)) and isinstance(found[0], UnboundLocalError):
            raise ModelError(f"{role} fails at x = {_state(inputs)}: {found[0]}, at {found[1]}")
    if wanted is not None and is_off.any():
        index = np.argmax(is_off)
        raise ModelError(_mismatch(role, function, inputs, got[index], wanted[index]))


def _state(inputs: dict[str, np.ndarray]) -> str:
    return ", ".join(f"{each:.6g}" for each in inputs["states"])


def _mismatch(
    role: str, function: Any, inputs: dict[str, np.ndarray], got: float, wanted: float
) -> str:
    code = written_function(function).__code__  # type: ignore[union-attr]
    return (
        f"compiled, {role} gives {got:.9g} at x = {_state(inputs)}, but in Python it gives "
        f"{wanted:.9g}; look for whole numbers past 64 bits (write 1e7 for 10**7), a sum of "
        "NumPy's truth values, or a try that should be an if, "
        f"at {place(code.co_filename, code.co_firstlineno)}"
    )


def lost_in_compiling(
    role: str, function: Any, formula: Formula, signature: Signature, inputs: dict[str, np.ndarray]
) -> str | None:
    """A message, if Numba's code gives NaN at these inputs and Python gives a number."""
    if formula.outputs[0].op != "part":
        return None
    args = signature.arguments(role, formula.takes_rows, lambda name, k: float(inputs[name][k]))
    loop = Loop(loops.tabulate(formula.outputs), is_for_speed=False)
    got = evaluate(loop, len(formula.outputs), inputs)
    wanted = value_of(in_python(role, function, signature), args)
    if wanted is None or wanted.shape != got.shape or not np.isfinite(wanted).all():
        return None
    lost = np.flatnonzero(np.isnan(got))
    return _mismatch(role, function, inputs, got[lost[0]], wanted[lost[0]]) if lost.size else None
