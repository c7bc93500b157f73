"""A program for one state, rewritten for the kernels whose numbers are not plain floats.

Of a dual number, the value is computed once, as a scalar, and the tangents fill a vector. With
lanes, each has a run of its own, and only the clock and the data are the same for all.
"""

from ...kernels.structs import DUALS, PLAIN, WIDTH
from ..symbolic.derivatives import tangents_of
from ..symbolic.graph import PER_PARTICLE, PER_STEP, REAL, Node, in_order, node, substituted
from .emitting import Program


def _scalar(x: Node) -> Node:
    return node("given", (), REAL, (*x.detail, 0), min(x.tier, PER_STEP))


def _vector(x: Node) -> Node:
    return node("given", (), REAL, (*x.detail, 1), PER_PARTICLE)


def on_numbers(program: Program, numbers: int, is_table_plain: bool = True) -> Program:
    if numbers == PLAIN:
        return program
    places, outputs = list(program.stores), list(program.stores.values())
    inputs = [
        x
        for x in in_order(outputs)
        if x.op == "given" and not (x.detail[0] == "table" and is_table_plain)
    ]
    scalars = {x: _scalar(x) for x in inputs}
    vectors = {x: _vector(x) for x in inputs if x.detail[0] != "clock"}
    if numbers == DUALS:
        outputs = substituted(outputs + tangents_of(outputs, vectors), scalars)
        places = [*map(_scalar, places), *map(_vector, places)]
    else:
        outputs, places = substituted(outputs, scalars | vectors), list(map(_vector, places))
    return Program(dict(zip(places, outputs, strict=True)), lanes=WIDTH, numbers=numbers)
