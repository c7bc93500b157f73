"""A shortcut for a drift or diffusion that ends in `a / sqrt(b)`.

A float64 root and then a division keep the CPU's one divider busy for longer than all the rest of
an Euler step takes, noise included. `a * reciprocal_root(b)` is as accurate and a third quicker per
step, but only within float32's range, and a test for that would cost all that it saves. Outside the
range it spoils the state instead, and `stepping.move_hastily` then repeats the move without it.
"""

import dis
import math
import operator
from itertools import pairwise
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import ir
from numba.core.errors import ConstantInferenceError
from numba.core.rewrites import Rewrite, register_rewrite

from ..kernels.elementary import reciprocal_root
from ..kernels.lowlevel import inlined

MODULE = __name__  # only a function that claims to be from here is rewritten


def may_divide_by_root(function: FunctionType) -> bool:
    """A quick look, so that other models do not compile their moves twice."""
    return "sqrt" in function.__code__.co_names and any(
        first.opname == "CALL" and second.argrepr == "/"
        for first, second in pairwise(dis.get_instructions(function))
    )


@inlined
def _divide_by_root(a: float, b: float) -> float:
    return a * reciprocal_root(np.float64(b))


def _expression(statement: Any, kind: str) -> Any:
    value = statement.value if isinstance(statement, ir.Assign) else None
    return value if isinstance(value, ir.Expr) and value.op == kind else None


def _passes_on_nan(statement: Any) -> bool:
    """False for what could turn NaN or infinity back into a number: a call, a test, a division."""
    if binary := _expression(statement, "binop"):
        return binary.fn in (operator.add, operator.sub, operator.mul)
    if isinstance(statement, ir.Assign):
        return not isinstance(statement.value, ir.Expr) or statement.value.op in ("cast", "getattr")
    return isinstance(statement, ir.Return | ir.Del)


@register_rewrite("before-inference")
class _DivideByRoot(Rewrite):
    def match(self, function: Any, block: Any, typemap: Any, calltypes: Any) -> bool:
        if function.func_id.func.__module__ != MODULE:
            return False
        for index, (before, statement) in enumerate(pairwise(block.body), start=1):
            call, quotient = _expression(before, "call"), _expression(statement, "binop")
            if not (call and quotient and quotient.fn is operator.truediv and len(call.args) == 1):
                continue
            try:
                callee = function.infer_constant(call.func.name)
            except ConstantInferenceError:
                continue
            if (
                (callee is math.sqrt or callee is np.sqrt)
                and quotient.rhs.name == before.target.name
                and all(map(_passes_on_nan, block.body[index + 1 :]))
            ):
                self._found = block, index, [quotient.lhs, call.args[0]]
                return True
        return False

    def apply(self) -> Any:
        block, index, arguments = self._found
        target, place = block.body[index].target, block.body[index].loc
        name = block.scope.redefine("$divide_by_root", place)
        block.body[index : index + 1] = [
            ir.Assign(ir.Global("divide_by_root", _divide_by_root, place), name, place),
            ir.Assign(ir.Expr.call(name, arguments, (), place), target, place),
        ]
        return block
