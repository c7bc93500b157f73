"""The units of a panel, under one model. Data that are no panel are one unit, with no name."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._compiler.identity.snapshot import Snapshot
from .._compiler.steps.scales import Scale
from .._data.dosing import is_scheduled
from .._data.series import Series
from .._data.timetable import Timetable
from .._model.diffusion import Diffusion
from .._support.checks import within
from .._support.doubts import one_of_each_kind
from .course import course_words
from .domain import check_the_domain
from .measurements import check_the_cover
from .observed import check_the_starts, with_targets
from .problem import Parcel, Problem


class Group:
    """Units that share their compiled code, packed for the Gaussian filter."""

    def __init__(self, places: list[int], members: list[Series]) -> None:
        self.places, self._members, self._held = np.array(places), members, list[np.ndarray]()
        known: dict[Timetable, tuple[int, ...]] = {}
        self.courses = np.array(
            [course_words(each, self._held, known) for each in members], np.int64
        )
        self.counts = self.courses[:, 0]
        constants = [value for each in members for value in each.constants.values()]
        self.constants = np.array(constants, float).reshape(len(members), -1)

    @cached_property
    def first_clocks(self) -> np.ndarray:
        if self._members[0].covariates:
            return np.vstack([each.clock(np.array([each.timetable.t0])) for each in self._members])
        return np.array([[each.timetable.t0] for each in self._members])


class Units(Mapping[str, Problem]):
    """A *point* holds the model's parameters, and then x0 if it is fixed.

    Each group has one `Problem` in `templates`. The other units' are made only when asked for.
    """

    def __init__(
        self, model: Diffusion, panel: Mapping[str, Series], is_weighed: bool = True
    ) -> None:
        is_new = (
            is_weighed
            and bool(model._described.observed)
            and next(iter(panel.values())).targets is None
        )
        panel = with_targets(model, panel) if is_new else panel
        self.model, self.panel, self._is_weighed = model, panel, is_weighed
        self.labels, self.series = list(panel), list(panel.values())
        kinds: dict[object, list[int]] = {}
        for place, each in enumerate(self.series):
            events = each.events.names if len(each.events.times) else None
            form = (
                each.values.shape[1],
                each.is_scalar,
                each.is_stepwise,
                each.measured,
                is_scheduled(each.events),
            )
            kinds.setdefault(
                (form, tuple(each.constants), tuple(each.covariates), events), []
            ).append(place)
        self.groups = [Group(own, [self.series[k] for k in own]) for own in kinds.values()]
        self.group_of = np.zeros(len(panel), np.int64)
        self.templates: list[Problem] = []
        for number, places in enumerate(kinds.values()):
            self.group_of[places] = number
            with within(self.labels[places[0]]):
                self.templates.append(Problem(model, self.series[places[0]], is_weighed))
        self.point = self.templates[0].point
        for place, each in enumerate(self.series):
            if each.spans:
                with within(self.labels[place]):
                    check_the_cover(self.templates[self.group_of[place]], each)
        if is_new:
            check_the_starts(self)
            check_the_domain(self)

    def __reduce__(self) -> tuple[Any, ...]:
        first = self.templates[0]
        return _rebuilt, (first.parcel, self.panel, self.point, first.scales)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        vars(other).pop("problems", None)
        return other

    def at(self, point: np.ndarray) -> Self:
        other = copy.copy(self)
        other.point, other.templates = point, [each.at(point) for each in self.templates]
        return other

    def with_values(self, places: np.ndarray, values: np.ndarray) -> Self:
        """At the point that has these values at these places."""
        point = self.point.copy()
        point[places] = values
        other = self.at(point)
        if "problems" in vars(self):
            other.problems = [each.at(point) for each in self.problems]
        return other

    def with_timetables(self, tables: Sequence[Timetable]) -> "Units":
        """The same data and parameters, with other steps between the observations."""
        series = (
            each._replace(timetable=own) for each, own in zip(self.series, tables, strict=True)
        )
        panel = dict(zip(self.labels, series, strict=True))
        return Units(self.model, panel, self._is_weighed).at(self.point)

    def rescaled(self, scales: Sequence[Scale]) -> Self:
        other = copy.copy(self)
        other.templates = [each.rescaled(scales) for each in self.templates]
        return other

    @cached_property
    def problems(self) -> list[Problem]:
        templates = (self.templates[number] for number in self.group_of.tolist())
        return [own.for_series(each) for own, each in zip(templates, self.series, strict=True)]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: place for place, label in enumerate(self.labels)}

    def __getitem__(self, label: str) -> Problem:
        return self.problems[self._places[label]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def doubts(self) -> list[str]:
        """One of each kind, however many units raise it."""
        own = ((label, doubt) for label, each in self.panel.items() for doubt in each.doubts)
        firsts = zip(self.groups, self.templates, strict=True)
        shared = ((self.labels[g.places[0]], doubt) for g, each in firsts for doubt in each.doubts)
        return one_of_each_kind([*own, *shared]) + self._clock_doubts() + self._dose_doubts()

    def _dose_doubts(self) -> list[str]:
        """For dose records whose amounts, under some other name, have become a covariate."""
        if any(len(each.events.times) or "RATE" in each.covariates for each in self.series):
            return []
        first, on_event = self.templates[0], self.model.on_event
        if not (self.model.doses or (on_event and "AMT" in Snapshot((on_event,)).attribute_names)):
            return []
        series = first.series
        names = {name.partition("@")[0] for name in (*series.covariates, *series.constants)}
        unread = ", ".join(sorted(names - first.code.attributes - {"CENS"}))
        text = "the model takes doses, but the data have none; if their amounts are in one of "
        return [f"{text}the columns that it does not read ({unread}), name that AMT"] * bool(unread)

    def _clock_doubts(self) -> list[str]:
        origins = {each.origin for each in self.series}
        if len(origins) < 2 or "t" in self.model.params:
            return []
        return [
            "the model reads p.t, which counts from each unit's own first date, and those dates "
            "differ; for a season or a trend, give the times as days since one common date, and "
            "each unit's start as its t0"
        ] * any("t" in each.code.attributes for each in self.templates)


def _rebuilt(
    parcel: Parcel, panel: Mapping[str, Series], point: np.ndarray, scales: Sequence[Scale]
) -> Units:
    return Units(parcel.opened().model, panel).at(point).rescaled(scales)
