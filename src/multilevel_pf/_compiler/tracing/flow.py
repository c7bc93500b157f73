"""A function's bytecode as blocks of simple statements, by Numba's front end.

No source text is needed, so this works for lambdas and in notebooks, on any version of Python.
"""

import dis
import warnings
from functools import lru_cache
from types import CellType, CodeType, FunctionType
from typing import Any, NamedTuple

from numba.core import bytecode, errors, interpreter, ir, postproc

from ..symbolic.graph import Untraceable

EXIT = -1  # the block that every return leads to


class Flow(NamedTuple):
    blocks: dict[int, list[Any]]
    joins: dict[int, int]  # where the two sides of each block's branch meet again
    live: dict[int, set[str]]  # the variables that are still to be read, at each block
    global_names: frozenset[str]
    is_generator: bool


class _Interpreter(interpreter.Interpreter):
    def _var_used_in_binop(self, *_: Any) -> bool:
        """True keeps each temporary. Numba would drop one that `:=` goes on to use."""
        return True

    def op_LOAD_FAST_AND_CLEAR(self, inst: Any, res: str) -> None:
        """From Python 3.12, a comprehension saves a variable, which may be unbound."""
        name = self.code_locals[inst.arg] if inst.arg < len(self.code_locals) else ""
        try:
            self.store(ir.Expr("save", self.loc, value=self.get(name)), res)
        except errors.NotDefinedError:
            self.store(ir.Expr("save", self.loc, value=None), res)


@lru_cache(maxsize=1024)
def flow_of(code: CodeType) -> Flow:
    instructions = list(dis.get_instructions(code))
    for each in instructions:
        is_nonlocal = each.opname == "STORE_DEREF" and each.argval in code.co_freevars
        if is_nonlocal or each.opname in ("STORE_GLOBAL", "PUSH_EXC_INFO"):
            raise Untraceable("a try, a with, a global or a nonlocal")
    blank = FunctionType(code, {}, None, None, tuple(CellType(0) for _ in code.co_freevars))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            identity = bytecode.FunctionIdentity.from_function(blank)
            function = _Interpreter(identity).interpret(bytecode.ByteCode(identity))
            postproc.PostProcessor(function).run()
    except Exception as error:  # Numba's failures have no common class
        raise Untraceable("a statement that cannot be traced") from error
    blocks = {label: block.body for label, block in function.blocks.items()}
    live = {label: set(names) for label, names in function.variable_lifetime.livemap.items()}
    return Flow(
        blocks=blocks,
        joins=_joins({label: _successors(body[-1]) for label, body in blocks.items()}),
        live={label: names | set(code.co_cellvars) for label, names in live.items()},
        global_names=frozenset(i.argval for i in instructions if i.opname == "LOAD_GLOBAL"),
        is_generator=function.is_generator,
    )


def _successors(last: Any) -> list[int]:
    return [EXIT] if isinstance(last, ir.Return) else last.get_targets()


def _joins(successors: dict[int, list[int]]) -> dict[int, int]:
    """Each block's nearest post-dominator. A path that ends by raising does not count."""
    after: dict[int, frozenset[int]] = {EXIT: frozenset([EXIT])}
    is_changing = True
    while is_changing:
        is_changing = False
        for label in sorted(successors, reverse=True):
            if known := [after[each] for each in successors[label] if each in after]:
                common = frozenset.intersection(*known) | {label}
                is_changing |= after.get(label) != common
                after[label] = common
    return {
        label: max(after.get(label, {EXIT}) - {label}, key=lambda each: len(after[each]))
        for label in successors
    }
