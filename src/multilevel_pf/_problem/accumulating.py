"""Whether an accumulator is emptied at rows that do not look at it."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .problem import Problem


def _is_read(problem: "Problem", row: int, component: int) -> bool:
    """Whether the row's density changes with this component, or it is observed exactly there."""
    y, exact = problem.series.values[row], problem.code.signature.observed
    if component in exact or np.isnan(y).all():
        return component in exact and not np.isnan(y[exact.index(component)])
    states = np.full((problem.state.dimension, 2), max(np.nanmax(np.abs(y)), 1.0))
    states[component, 1] *= 2
    first, second = problem.log_densities(y, states, problem.series.stamps[row])
    return not (np.isfinite(first) and first == second)


def wasted_counts(problem: "Problem") -> list[str]:
    """A doubt, if half of the rows or more do so, as daily rows do to a weekly count."""
    code, values = problem.code, problem.series.values
    if isinstance(problem.model.accumulators, dict) or not code.signature.width:
        return []
    # A row that was added for a picture empties nothing, and one for a forecast follows the data.
    table = problem.series.timetable
    last = np.flatnonzero(~np.isnan(values).all(axis=1)).max(initial=0)
    emptied = np.append(np.flatnonzero(table.resets[table.first_leg[1 : last + 1]]), last)
    for c in set(code.signature.accumulators) & {*code.weighed, *code.signature.observed}:
        _, rows, counts = np.unique(
            np.isnan(values[emptied]), axis=0, return_index=True, return_counts=True
        )
        unread = sum(
            n for row, n in zip(emptied[rows], counts, strict=True) if not _is_read(problem, row, c)
        )
        if len(emptied) > unread >= len(emptied) / 2:
            name = problem.state.labels[c]
            return [
                f"the accumulator {name} is emptied at every row, but {unread} of the "
                f"{len(emptied)} rows have no value for it, so what it has counted by then is "
                f"lost; give accumulators={{{name!r}: its column}} to empty it only where that "
                f"has a value, or {{{name!r}: None}} if every row is meant"
            ]
    return []
