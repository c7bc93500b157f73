"""The times on which steps must land: where a formula switches, or a covariate has a pulse."""

import numpy as np

from .._compiler.symbolic.graph import TRUTH, Node, in_meaning_order
from .._compiler.symbolic.structure import reads
from .._data.timetable import snapped
from .problem import Problem

_ROUNDED = "floor", "ceil", "rint", "trunc"
_TIMES_IN_A_LEG, _HALVINGS = 16, 50
_LEAST_PULSE = 0.01  # its area, over that of the covariate's usual deviation in its leg


def _grid(edges: np.ndarray, count: int) -> np.ndarray:
    """With so many times in each leg."""
    return np.interp(np.arange(0, len(edges) - 0.999, 1 / count), range(len(edges)), edges)


def pulse_times(problem: Problem, times_in_a_leg: int) -> np.ndarray:
    """The corners of the pulses that so many times would miss, in the interpolated covariates that
    the dynamics read."""
    series, edges, found = problem.series, problem.series.timetable.edges, [np.zeros(0)]
    for place, (name, (knots, values)) in enumerate(series.covariates.items(), start=1):
        if series.holds(name) or place not in problem.code.dynamics_clock:
            continue
        grid = _grid(edges, times_in_a_leg)
        seen, legs = np.interp(grid, knots, values), np.searchsorted(edges[1:-1], knots[1:-1])
        misses = np.abs(values - np.interp(knots, grid, seen))[1:-1]
        least = _LEAST_PULSE * np.abs(seen - seen.mean()).mean() * np.diff(edges)[legs]
        (peaks,) = np.nonzero(misses * (knots[2:] - knots[:-2]) / 2 > least)
        found.append(knots[np.add.outer(peaks, range(3))].ravel())
    times = np.concatenate(found)
    return np.unique(snapped(times[(edges[0] < times) & (times < edges[-1])], edges))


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

    grid = _grid(edges, _TIMES_IN_A_LEG)
    values = values_at(grid)
    places, columns = np.nonzero(np.diff(values, axis=0))
    before, after = grid[places], grid[places + 1]
    for _ in range(_HALVINGS if len(places) else 0):
        middle = (before + after) / 2
        is_unchanged = values_at(middle)[range(len(places)), columns] == values[places, columns]
        before = np.where(is_unchanged, middle, before)
        after = np.where(is_unchanged, after, middle)
    return np.unique(snapped(after, edges))
