"""Formulas as a function of NumPy arrays, with a value of each input for every row."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...kernels.lowlevel import whole_groups
from ...kernels.structs import address
from ..symbolic.graph import Node, in_order, retyped, substituted
from .emitting import Loop, Program, given


class RowFunction:
    def __init__(self, outputs: Sequence[Node]) -> None:
        inputs = [x for x in in_order(outputs) if x.op == "given"]
        self._inputs: list[tuple[str, int]] = [x.detail for x in inputs]
        self._count = len(outputs)
        rows = {x: given("states", k) for k, x in enumerate(inputs)}
        values = substituted(list(map(retyped, outputs)), rows)
        stores = {given("states", len(inputs) + k): x for k, x in enumerate(values)}
        self._loop = Loop(Program(stores, lanes=4))

    def reads(self, argument: str) -> set[int]:
        return {index for name, index in self._inputs if name == argument}

    def __call__(self, count: int, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """(count, outputs). An argument has `count` rows, or is one row that serves them all."""
        padded = whole_groups(count)
        rows = np.ones((len(self._inputs) + self._count, padded))
        for row, (argument, index) in zip(rows, self._inputs, strict=False):
            row[:count] = inputs[argument][..., index]
        self._loop.call(address(rows), padded, count, 1, 0.0, 0, 0, 0, 0, 0, 0)
        return rows[len(self._inputs) :, :count].T
