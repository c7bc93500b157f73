"""Draws of the state: solved where that can be done, and otherwise from particles."""

import numpy as np

from .._support.progress import Bar
from .._support.seeds import Key
from .draws import Draws, check_the_size
from .exact import exact_draws
from .independent import IndependentFilters
from .sources import Problems


def draw_states(
    problems: Problems,
    first: int,
    ends: np.ndarray | None,
    level: int | None,
    wanted: int,
    key: Key,
    bar: Bar,
) -> Draws:
    """For the rows from `first` on, each given the data up to its row in `ends`, or given all."""
    central = problems.central
    check_the_size(wanted, (central.course.count - first) * central.state.dimension)
    likelihoods = problems.likelihoods(level, key)
    exact = (exact_draws(each, problems, first, ends, wanted, key) for each in likelihoods)
    found = next(filter(None, exact), None)
    found = found or IndependentFilters(problems, first, ends, level, key, bar).draw(wanted)
    return found.limited_by(problems.parameters.ess) if problems.is_uncertain else found
