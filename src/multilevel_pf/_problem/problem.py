"""A model with one unit's data, ready to be filtered any number of times."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from .._compiler.compiling import compiled
from .._compiler.identity.shipping import by_value, unpacked
from .._compiler.identity.snapshot import Snapshot
from .._compiler.reading.formulas import Signature
from .._compiler.steps.scales import Scale
from .._compiler.steps.schemes import Scheme
from .._compiler.steps.walls import NO_WALLS, Walls
from .._compiler.symbolic.structure import Structure
from .._data.dosing import is_scheduled
from .._data.series import Series
from .._model.arguments import make_p
from .._model.diffusion import Diffusion
from .._model.errors import ModelError
from .._model.jumps import describe_broken_count
from ..kernels.cloud import Course
from ..kernels.lowlevel import whole_groups
from ..kernels.structs import address
from ..models import _built_in_name
from .accumulating import wasted_counts
from .course import course_words
from .measurements import check_the_cover
from .start import Start, start_of
from .walls import find_walls

_EXAMPLES = (0.0, 0.013, -0.21, 0.37, -0.55, 1.3)  # relative to x0, and of its sign
_RANDOM_DRAWS = (
    "a compiled function of the model draws random numbers: the seed does not fix those draws, "
    "the levels do not share them, and their effect vanishes as the step shrinks; put noise in "
    "diffusion, and a random effect in x0"
)


def refuse_exact_observations(model: Diffusion) -> None:
    if model._described.observed:
        raise ValueError(
            "the paper's plain and coupled filters need an error on every observation, since no "
            "particle would hit an exact one; for a model with observed components, call estimate "
            "(mlpf loglik, with no design), or smooth with lag=0 for the filter (mlpf smooth)"
        )


class Problem:
    """`parameters` holds the model's, the constant covariates, x0 if it is fixed, and the scales'.

    With `scales`, every state that goes in or comes out is on those scales.
    """

    scales: tuple[Scale, ...] = ()
    held = 0  # parameters that `given_start` added
    moving: list[int]

    def __init__(self, model: Diffusion, series: Series, is_weighed: bool = True) -> None:
        if is_weighed and series.targets is None:  # which `Units` would have filled in
            refuse_exact_observations(model)
        self.model, self.series = model, series
        self.has_random_start = callable(model._x0)
        width = series.values.shape[1] * is_weighed
        if width > 1 and _built_in_name(model):
            raise ValueError(f"this model observes one number, but y has {width} columns")
        values = model._values + list(series.constants.values())
        first, self._start = len(values), model._x0
        if self.has_random_start:
            self._start = model._typical_start(model._p_with(series.context(series.timetable.t0)))
        else:
            values += model._x0 if type(model._x0) is tuple else [model._x0]
        self.parameters, self.start_places = np.array(values), slice(first, len(values))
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
            model._observed(state.dimension) if model._described.observed and is_weighed else (),
            model._reset_bits(state.dimension) if model.accumulators else (),
            series.measured,
            is_scheduled(series.events),
        )
        self.code = compiled(model, signature, self._examples)
        self._set_series(series)
        self._shared = _Shared(self)
        if self.code.counts:
            self._check_the_counts()
        if series.spans:
            check_the_cover(self, series)

    def _check_the_counts(self) -> None:
        starts = self.draw_start(0, 32)
        for c in sorted(self.code.counts):
            for value in starts[c][np.floor(starts[c]) != np.abs(starts[c])][:1]:
                raise ModelError(describe_broken_count(self.state.labels[c], value, "starts at {}"))

    def _set_series(self, series: Series) -> None:
        self.series, self._held = series, list[np.ndarray]()
        self.course = Course(*course_words(series, self._held, {}))

    def for_series(self, series: Series) -> Self:
        """Of another unit whose data have the same form."""
        other, first = copy.copy(self), self.code.signature.parameter_count
        vars(other).pop("first_clock", None)
        other._set_series(series)
        other.parameters = self.parameters.copy()
        other.parameters[first : first + len(series.constants)] = list(series.constants.values())
        return other

    @cached_property
    def _point_places(self) -> np.ndarray:
        start = range(self.start_places.start, self.start_places.stop)
        return np.array([*range(self.code.signature.parameter_count), *start], np.int64)

    @property
    def point(self) -> np.ndarray:
        """The model's parameters, and then x0 if it is fixed."""
        return self.parameters[self._point_places]

    def parameters_at(self, points: np.ndarray) -> np.ndarray:
        rows = np.repeat(self.parameters[None], len(points), axis=0)
        rows[:, self._point_places] = points
        return rows

    def at(self, point: np.ndarray) -> Self:
        """The same problem at another point, with nothing checked again."""
        other = copy.copy(self)
        other.parameters = self.parameters.copy()
        other.parameters[self._point_places] = point
        return other

    def rescaled(self, scales: Sequence[Scale]) -> Self:
        """On these scales, in place of any that it has."""
        other, first, code = copy.copy(self), self.start_places.stop, self.code.natural
        links = tuple((each.component, each.link) for each in scales)
        other.scales, other.code = tuple(scales), code.rescaled(links, first) if links else code
        numbers = [number for each in scales for number in each.numbers]
        other.parameters = np.append(self.parameters[:first], numbers)
        return other

    def given_start(self) -> Self:
        """For the Gaussian filter alone: with only the components that are `moving`. The whole
        start follows the other parameters, and each run gives its own."""
        other, d, fixed = copy.copy(self), self.state.dimension, self.code.motionless
        other.code = self.code.with_constants(fixed, len(self.parameters))
        other.state = other.code.signature.state
        other.parameters = np.append(self.parameters, np.zeros(d))
        other.moving, other.held = [c for c in range(d) if c not in fixed], d
        return other

    def structure(
        self, is_given_start: bool = False, free: frozenset[int] = frozenset()
    ) -> Structure:
        """The parameters at the places `free` may be given other values."""
        count = self.code.signature.parameter_count
        zeros = [
            k for k in self.code.noise_parameters - free if k < count and not self.parameters[k]
        ]
        return self.code.structure(
            frozenset() if is_given_start else self.start.random, frozenset(zeros)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Machine code cannot be pickled, so another process finds or compiles its own."""
        return _rebuilt, (self._shared.parcel, self.series, self.point, self.scales)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    @property
    def start(self) -> Start:
        return self._shared.start

    def walls_for(self, scheme: Scheme) -> Walls:
        """Euler steps are taken as they are written, and ignore walls."""
        return self.walls if scheme.is_split else NO_WALLS

    @property
    def walls(self) -> Walls:
        """A component on another scale keeps to its range by that."""
        walls = self._shared.walls
        if walls == NO_WALLS or not self.scales:
            return walls
        return walls.without({each.component for each in self.scales})

    def step_cost(self, scheme: Scheme) -> float:
        return self.code.cost_of(scheme, self.walls_for(scheme))

    @property
    def parcel(self) -> "Parcel":
        return self._shared.parcel

    @cached_property
    def first_clock(self) -> np.ndarray:
        t0 = np.array([self.series.timetable.t0])
        return self.series.clock(t0)[0] if self.series.covariates else t0

    def starts(
        self, parameters: np.ndarray, clocks: np.ndarray, z: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`Start.at`, on this problem's scales."""
        states, slopes = self.start.at(parameters, clocks, z)
        if self.scales:
            states, slopes = states.copy(), slopes.copy()
        for scale in self.scales:
            states[:, scale.component], factor = scale.from_state(states[:, scale.component])
            slopes[:, scale.component] *= factor[:, None]
        return states, slopes

    def own_starts(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = (
            np.broadcast_to(row, (len(z), len(row))) for row in (self.parameters, self.first_clock)
        )
        return self.starts(next(rows), next(rows), z)

    def on_scales(self, states: np.ndarray) -> np.ndarray:
        """Components are along the first axis."""
        states = states.copy() if self.scales else states
        for scale in self.scales:
            states[scale.component] = scale.from_state(states[scale.component])[0]
        return states

    def as_written(self, states: np.ndarray) -> np.ndarray:
        """Back from the scales. Components are along the last axis but one."""
        states = states.copy() if self.scales else states
        for scale in self.scales:
            states[..., scale.component, :] = scale.to_state(states[..., scale.component, :])
        return states

    @property
    def fixed_start(self) -> np.ndarray:
        return self.on_scales(self.parameters[self.start_places])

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
        return self.on_scales(states.reshape(size, -1).T)

    @property
    def unmet_needs(self) -> list[str]:
        """Doubts about items of dose records that the model does not read."""
        is_weighed, read = self.code.signature.width > 0, self.code.attributes
        if (columns := self.model._described.columns) and columns.is_censored:
            read = read | {"CENS"}
        return [
            text
            for names, is_of_density, text in self.series.needs
            if not read.intersection(names) and (is_weighed or not is_of_density)
        ]

    @property
    def doubts(self) -> list[str]:
        doubts = [*self.series.doubts, *[_RANDOM_DRAWS] * self.code.draws_at_random]
        if self.model.effects and any("@" not in name for name in self.series.covariates):
            read = Snapshot((self.model.effects,)).attribute_names
            doubts += [
                f"effects reads {name}, which changes in time, and takes its first value; to "
                "follow the changes, read it in drift or measure"
                for name in read.intersection(self.series.covariates)
                if np.ptp(self.series.covariates[name].values)
            ]
        doubts += self.unmet_needs + wasted_counts(self)
        rows, columns = self.series.values.shape
        if columns > max(rows, 2) and self.model.log_density and not self.model._described.observed:
            density = self.code.formulas["log_density"].outputs[0]
            used = self.state.dimension if density.op == "part" else len(self.code.columns_read)
            if 2 * used < columns:
                doubts.append(
                    f"y has {rows} rows and {columns} columns, more than log_density seems to "
                    "read; each row must be one time, so if y is transposed, pass y.T"
                )
        if self.model.log_density and columns == len(self.code.observed):
            doubts.append(
                "log_density is not used: every column of y is observed without error; drop it "
                "from the model, or drop observed if the data do have an error"
            )
        return doubts

    def log_densities(self, y: np.ndarray, states: np.ndarray, time: float) -> np.ndarray:
        """log G(y; x) for states of shape (d, count)."""
        count = states.shape[1]
        padded = whole_groups(count)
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
        padded = whole_groups(count)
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
            "clock": series.clock(series.stamps[rows]),
            "observations": np.where(
                np.isnan(series.values[rows]).all(1, keepdims=True), 1.0, series.values[rows]
            ),
            "events": events[rows % len(events)] if len(events) else np.zeros((count, 0)),
        }


class Parcel(NamedTuple):
    """What another process needs in order to make the very problem that was first made here."""

    model: bytes
    series: Series
    fingerprint: str

    def opened(self) -> Problem:
        problem = Problem(unpacked(self.model), self.series)
        if problem.code.fingerprint != self.fingerprint:
            raise ValueError(
                "a worker has another version of the model, which reads something that could not "
                "be sent to it; start new workers, or keep what changes in params"
            )
        return problem


class _Shared:
    """What all copies of a problem take from the first, whatever their own points and units."""

    def __init__(self, first: Problem) -> None:
        self._first = copy.copy(first)

    @cached_property
    def start(self) -> Start:
        return start_of(self._first)

    @cached_property
    def walls(self) -> Walls:
        return find_walls(self._first, self._first._examples())

    @cached_property
    def parcel(self) -> Parcel:
        first = self._first
        return Parcel(by_value(first.model), first.series, first.code.fingerprint)


def _rebuilt(parcel: Parcel, series: Series, point: np.ndarray, scales: Sequence[Scale]) -> Problem:
    return parcel.opened().for_series(series).at(point).rescaled(scales)
