"""The times at which a model's formulas switch, as at the start of a school term."""

import numpy as np

from .._compiler.symbolic.graph import TRUTH, Node, in_meaning_order
from .._compiler.symbolic.structure import reads
from .._data.timetable import snapped
from .problem import Problem

_ROUNDED = "floor", "ceil", "rint", "trunc"
_TIMES_IN_A_LEG, _HALVINGS = 16, 50


def switching_times(problem: Problem, outputs: list[Node]) -> np.ndarray:
    """At which a comparison or a rounding changes, of those that read the clock and no state."""
    switches = [
        x
        for x in in_meaning_order(outputs)
        if (x.kind == TRUTH or x.op in _ROUNDED) and reads([x], "clock") and not reads([x])
    ]
    series, edges = problem.series, problem.series.timetable.edges
    if not switches:
        return np.zeros(0)
    function = problem.code.row_function(("switches", *switches), switches.copy)

    def values_at(times: np.ndarray) -> np.ndarray:
        inputs = {"parameters": problem.parameters, "clock": series.clock(times)}
        return np.nan_to_num(function(len(times), inputs))

    grid = np.interp(
        np.arange(0, len(edges) - 0.999, 1 / _TIMES_IN_A_LEG), range(len(edges)), edges
    )
    values = values_at(grid)
    places, columns = np.nonzero(np.diff(values, axis=0))
    before, after = grid[places], grid[places + 1]
    for _ in range(_HALVINGS if len(places) else 0):
        middle = (before + after) / 2
        is_unchanged = values_at(middle)[range(len(places)), columns] == values[places, columns]
        before = np.where(is_unchanged, middle, before)
        after = np.where(is_unchanged, after, middle)
    return np.unique(snapped(after, edges))
