"""One unit's data, as the kernels read them."""

import numpy as np

from .._data.series import Series
from .._data.timetable import Timetable
from ..kernels.structs import address


def _leg_addresses(table: Timetable) -> tuple[int, ...]:
    legs = table.first_leg, table.edges, table.lengths, table.intervals_before
    return (*map(address, legs), address(table.events), address(table.resets))


def course_words(
    series: Series, held: list[np.ndarray], known: dict[Timetable, tuple[int, ...]]
) -> tuple[int, ...]:
    """The fields of a `Course`. `held` gets any new arrays that they point to.

    `known` saves work for units that share a timetable.
    """
    if (legs := known.get(series.timetable)) is None:
        legs = known[series.timetable] = _leg_addresses(series.timetable)
    events, knots = (0, 0), (0, 0, 0)
    if len(series.events.times):
        held.append(np.ascontiguousarray(series.events.values))
        events = len(series.events.names), address(held[-1])
    if series.covariates:
        rows = []
        for name, (times, values) in series.covariates.items():
            slopes = np.diff(values) * (not series.holds(name)) / np.maximum(np.diff(times), 1e-300)
            rows.append(np.column_stack([times, values, np.append(slopes, 0.0)]))
        held += [np.cumsum([0, *map(len, rows)], dtype=np.int64), np.vstack(rows)]
        knots = len(rows), address(held[-2]), address(held[-1])
    observations = *series.values.shape, address(series.values)
    targets = series.targets
    exact = (0, 0) if targets is None else (targets.shape[1], address(targets))
    return (*observations, *exact, *legs, *events, *knots)
