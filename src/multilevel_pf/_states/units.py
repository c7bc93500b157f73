"""One call for each unit of a panel."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._data.data import Data, Observed, Panel
from .._data.series import Series, as_panel
from .._likelihood.choose import Integrated, candidates
from .._model.diffusion import Diffusion
from .._problem.units import Units
from .._support.checks import within
from .._support.doubts import one_of_each_kind, warn
from .._support.progress import Bar, bar
from .._support.seeds import Key, Seed, seed_key
from .sources import Known, Parameters


class HasDoubts(Protocol):
    @property
    def doubts(self) -> Any: ...


Result = TypeVar("Result", bound=HasDoubts)


class UnitData(NamedTuple):
    """Data that are no panel are one unit, whose name is None."""

    name: Any
    label: str
    data: Observed
    series: Series
    key: Key
    known: Known | None = None

    @property
    def tables(self) -> Data:
        return self.data if isinstance(self.data, Data) else Data(self.data)

    def own(self, argument: str, value: Any) -> Any:
        """Of an argument that may be a dictionary by unit."""
        if not (self.label and isinstance(value, Mapping)):
            return value
        if self.name not in value:
            raise ValueError(f"{argument} is a dictionary by unit, but it lacks this one")
        return value[self.name]


def split(model: Diffusion, data: "Observed | Panel", seed: Seed) -> list[UnitData]:
    panel, key = as_panel(model, data), seed_key(seed)
    if not isinstance(data, Mapping):
        return [UnitData(None, "", data, panel[""], key)]
    return [
        UnitData(name, label, own, series, (*key, place))
        for place, ((name, own), (label, series)) in enumerate(
            zip(data.items(), panel.items(), strict=True)
        )
    ]


def with_their_modes(parameters: Parameters, units: list[UnitData]) -> list[UnitData]:
    """Those of all units' random effects are found far sooner together than one by one."""
    if len(units) == 1 or not callable(parameters.model._x0):
        return units
    panel = Units(parameters.model, {each.label: each.series for each in units})
    free = frozenset(parameters.places.tolist())
    with np.errstate(all="ignore"):
        whole = next(candidates(panel, parameters.level, units[0].key, free=free))
        if not (isinstance(whole, Integrated) and whole.is_possible):
            return units
        whole.adapt()
    return [each._replace(known=(whole, place)) for place, each in enumerate(units)]


def for_each(
    units: list[UnitData],
    function: Callable[[UnitData, Bar], Result],
    title: str,
    progress: bool | None,
) -> tuple[dict[Any, Result], list[str]]:
    """The results by name, and one doubt of each kind, which it also warns of."""
    results = {}
    with bar(title, progress) as shown, np.errstate(all="ignore"):
        for unit in units:
            shown.say(unit.label)
            shown.advance(0)
            with within(unit.label):
                results[unit.name] = function(unit, shown)
    doubts = one_of_each_kind((u.label, text) for u in units for text in results[u.name].doubts)
    warn(*doubts)
    return results, doubts
