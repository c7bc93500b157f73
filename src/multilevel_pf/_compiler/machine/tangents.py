"""A program on dual numbers, for kernels that carry tangents.

A value is computed once, as a scalar, and its tangents fill a vector's lanes. The particles are
therefore taken one at a time.
"""

from ...kernels.structs import TANGENTS
from ..symbolic.derivatives import tangents_of
from ..symbolic.graph import PER_PARTICLE, PER_STEP, REAL, Node, in_order, node, substituted
from .emitting import Program


def _value(x: Node) -> Node:
    return node("given", (), REAL, (*x.detail, 0), min(x.tier, PER_STEP))


def _tangents(x: Node) -> Node:
    return node("given", (), REAL, (*x.detail, 1), PER_PARTICLE)


def with_tangents(program: Program, is_table_plain: bool = True) -> Program:
    places, outputs = list(program.stores), list(program.stores.values())
    inputs = [
        x
        for x in in_order(outputs)
        if x.op == "given" and not (x.detail[0] == "table" and is_table_plain)
    ]
    outputs += tangents_of(outputs, {x: _tangents(x) for x in inputs if x.detail[0] != "clock"})
    outputs = substituted(outputs, {x: _value(x) for x in inputs})
    places = [*map(_value, places), *map(_tangents, places)]
    return Program(dict(zip(places, outputs, strict=True)), lanes=TANGENTS, is_dual=True)
