"""A model with one unit's data, ready to be filtered any number of times."""

import copy
import re
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from .._compiler.compiled import compiled
from .._compiler.formulas import Signature
from .._data.series import Series
from .._data.timetable import Timetable
from .._model.arguments import make_p
from .._model.diffusion import Diffusion, ModelError
from .._support.checks import within
from ..kernels.cloud import Course
from ..kernels.lowlevel import whole_groups
from ..kernels.structs import address
from ..models import _built_in_name

_EXAMPLES = (0.0, 0.013, -0.21, 0.37, -0.55, 1.3)  # relative to x0, and of its sign
_RANDOM_DRAWS = (
    "a compiled function of the model draws random numbers: the seed does not fix those draws, "
    "the levels do not share them, and their effect vanishes as the step shrinks; put noise in "
    "diffusion, and a random effect in x0"
)


@lru_cache(maxsize=8)
def _leg_addresses(table: Timetable) -> list[int]:
    legs = table.first_leg, table.edges, table.lengths, table.intervals_before
    return [address(array) for array in (*legs, table.events, table.resets)]


class Problem:
    """`parameters` holds the model's, then the constant covariates, then x0 if it is fixed."""

    def __init__(self, model: Diffusion, series: Series, is_weighed: bool = True) -> None:
        self.model, self.series = model, series
        self.has_random_start = callable(model.x0)
        width = series.values.shape[1] * is_weighed
        if width > 1 and _built_in_name(model):
            raise ValueError(f"this model observes one number, but y has {width} columns")
        values = model._values + list(series.constants.values())
        self._start_index, self._start = len(values), model.x0
        if self.has_random_start:
            self._start = model._typical_start(model._p_with(series.context(series.timetable.t0)))
        else:
            values += model.x0 if type(model.x0) is tuple else [model.x0]
        self.parameters = np.array(values)
        self.state = state = model._form_of(self._start)
        signature = Signature(
            state,
            model._shapes,
            width,
            series.is_scalar,
            tuple(series.constants),
            tuple(series.covariates),
            series.events.names if len(series.events.times) else None,
            model._accumulated(state.dimension) if model.accumulators else (),
        )
        self.code = compiled(model, signature, self._examples)
        self.course = self._course()
        self.start_notes: dict[str, int | None] = {}  # what is learnt of x0; its copies share it

    def with_parameters(self, positions: np.ndarray, values: np.ndarray) -> Self:
        """The same problem with some of `parameters` changed, and nothing checked again."""
        other = copy.copy(self)
        vars(other).pop("start_sample", None)
        other.parameters = self.parameters.copy()
        other.parameters[positions] = values
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        """Machine code cannot be pickled, so another process finds or compiles its own."""
        return Problem, (self.model, self.series), {"parameters": self.parameters}

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    @property
    def fixed_start(self) -> np.ndarray:
        return self.parameters[self._start_index :]

    def p_at(self, time: float) -> Any:
        shapes = self.code.signature.shapes
        return make_p(shapes, self.parameters.tolist(), self.series.context(time))

    def draw_start(self, seed: int | np.random.SeedSequence, size: int) -> np.ndarray:
        """Initial states, with shape (d, size)."""
        if not self.has_random_start:
            return np.repeat(self.fixed_start[:, None], size, axis=1)
        states = self.model._draw_start(seed, size, self.p_at(self.series.timetable.t0))
        if states.size != size * self.state.dimension:
            raise ModelError(f"x0 gave states of {self.state.dimension} components, and now others")
        return states.reshape(size, -1).T

    @cached_property
    def start_sample(self) -> np.ndarray:
        """Enough initial states to show their mean and spread, always from the same seed."""
        return self.draw_start(0, 256 if self.has_random_start else 1)

    @property
    def doubts(self) -> list[str]:
        doubts = [*self.series.doubts, *[_RANDOM_DRAWS] * self.code.draws_at_random]
        rows, columns = self.series.values.shape
        if columns > max(rows, 2) and self.code.signature.width:
            density = self.code.formulas["log_density"].outputs[0]
            read = self.state.dimension if density.op == "part" else len(self.code.columns_read)
            if 2 * read < columns:
                doubts.append(
                    f"y has {rows} rows and {columns} columns, more than log_density seems to "
                    "read; each row must be one time, so if y is transposed, pass y.T"
                )
        return doubts

    def log_densities(self, y: np.ndarray, states: np.ndarray, time: float) -> np.ndarray:
        """log G(y; x) for states of shape (d, count)."""
        count = states.shape[1]
        padded = whole_groups.py_func(count)
        rows, result = np.empty((len(states), padded)), np.zeros(padded)
        rows[:, :count], rows[:, count:] = states, states[:, :1]
        clock, row = self.series.clock(np.array([time])), np.array(y, dtype=float)
        inputs = address(self.parameters), address(clock), 0, address(row)
        self.code.weigh.call(address(rows), padded, padded, 1, 0.0, *inputs, address(result), 0)
        return result[:count]

    def log_density_table(self, y: np.ndarray, states: np.ndarray, time: float) -> np.ndarray:
        """log G(y; x), with a row for each column of `states`, and a column for each of `y`."""
        shape = states.shape[1], y.shape[1]
        count = shape[0] * shape[1]
        padded = whole_groups.py_func(count)
        rows, result = np.empty((len(states) + len(y), padded)), np.empty(padded)
        rows[: len(states), :count], rows[len(states) :, :count] = (
            np.repeat(states, shape[1], axis=1),
            np.tile(y, shape[0]),
        )
        rows[:, count:], clock = rows[:, :1], self.series.clock(np.array([time]))
        inputs = address(self.parameters), address(clock), 0, 0
        self.code.weigh_rows.call(
            address(rows), padded, padded, 1, 0.0, *inputs, address(result), 0
        )
        return result[:count].reshape(shape)

    def _examples(self) -> dict[str, np.ndarray]:
        series, count = self.series, len(_EXAMPLES)
        start, events = np.atleast_1d(self._start), series.events.values
        changes = np.array([np.roll(_EXAMPLES[1:], c) for c in range(len(start))]).T
        changes = np.vstack([0 * start, changes])
        rows = np.linspace(0, len(series.times) - 1, count).astype(int)
        return {
            "states": np.where(start == 0, np.abs(changes), start * (1 + changes)),
            "parameters": np.tile(self.parameters, (count, 1)),
            "clock": series.clock(series.times[rows]),
            "observations": np.where(
                np.isnan(series.values[rows]).all(1, keepdims=True), 1.0, series.values[rows]
            ),
            "events": events[rows % len(events)] if len(events) else np.zeros((count, 0)),
        }

    def _course(self) -> Course:
        series, table = self.series, self.series.timetable
        course = Course(*series.values.shape, address(series.values), *_leg_addresses(table))
        if len(series.events.times):
            self._event_values = np.ascontiguousarray(series.events.values)
            course.event_width, course.event_values = (
                len(series.events.names),
                address(self._event_values),
            )
        if series.covariates:
            knots = []
            for times, values in series.covariates.values():
                slopes = (
                    np.diff(values) / np.maximum(np.diff(times), 1e-300) * (not series.is_stepwise)
                )
                knots.append(np.column_stack([times, values, np.append(slopes, 0.0)]))
            self._knots = np.vstack(knots), np.cumsum([0, *map(len, knots)], dtype=np.int64)
            course.covariates = len(knots)
            course.knots, course.first_knot = map(address, self._knots)
        return course


def problems_of(model: Diffusion, panel: Mapping[str, Series]) -> dict[str, Problem]:
    problems = {}
    for label, series in panel.items():
        with within(label):
            problems[label] = Problem(model, series)
    return problems


def doubts_about(units: Mapping[str, Problem]) -> list[str]:
    """One of each kind, which its first words tell, however many units raise it."""
    kinds: dict[str, str] = {}
    for label, problem in units.items():
        for doubt in problem.doubts:
            kinds.setdefault(
                re.sub(r"\d+", "", doubt)[:20], f"{label}: {doubt}" if label else doubt
            )
    return list(kinds.values())
