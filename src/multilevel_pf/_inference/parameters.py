"""The parameters that an inference varies, as one flat list of numbers."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._model.diffusion import Diffusion

Setting = TypeVar("Setting")
Values = dict[str, float | tuple[float, ...]]


class _Entry(NamedTuple):
    name: str
    item: int | None  # within a sequence

    @property
    def label(self) -> str:
        return self.name if self.item is None else f"{self.name}[{self.item}]"


def _entries(values: Values) -> list[_Entry]:
    return [
        _Entry(name, index)
        for name, value in values.items()
        for index in (range(len(value)) if isinstance(value, tuple) else [None])
    ]


class FreeParameters(Generic[Setting]):
    """Each has a setting: its bounds, or its prior.

    A sequence's name takes one setting for all its items, or a list of one for each. `name[i]` is
    one item. A fixed `x0` can be free too. `is_one` tells one setting from a list of them.
    """

    def __init__(
        self,
        model: Diffusion,
        argument: str,
        given: Mapping[str, Setting | Sequence[Setting]],
        is_one: Callable[[object], bool],
    ) -> None:
        if not isinstance(given, Mapping):
            raise TypeError(f"{argument} must be a dictionary by parameter name, not {given!r}")
        if not given:
            raise ValueError(f"{argument} is empty; name at least one parameter")
        self.model, self._all = model, dict(model.params)
        if not callable(model._x0):
            self._all.setdefault("x0", model._x0)
        everything = _entries(self._all)
        chosen: dict[_Entry, Setting] = {}
        for name, setting in given.items():
            own = [
                each
                for each in everything
                if re.sub(r"\s", "", str(name)) in (each.name, each.label)
            ]
            if not own:
                known = ", ".join(self._all) or "none"
                raise ValueError(
                    f"{argument} names {name!r}, but the model's parameters are {known}"
                )
            is_list = not is_one(setting) and isinstance(setting, list | tuple)
            settings: Any = setting if is_list and own[0].item is not None else [setting] * len(own)
            if len(settings) != len(own):
                raise ValueError(
                    f"{name} has {len(own)} items, but {argument} gives {len(settings)}"
                )
            if twice := chosen.keys() & set(own):
                raise ValueError(f"{argument} names {min(twice).label} twice")
            chosen |= zip(own, settings, strict=True)
        self._chosen, self.settings = list(chosen), list(chosen.values())
        self.labels = [entry.label for entry in chosen]
        self._places = [everything.index(entry) for entry in chosen]
        self.start = np.hstack(list(self._all.values()))[self._places]

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def places(self) -> np.ndarray:
        """Where they are in a point: the model's parameters, and then x0."""
        return np.array(self._places)

    def by_name(self, numbers: np.ndarray, others: float | None = None) -> Values:
        """A sequence's fixed items get `others`, or else keep the model's values."""
        values: Values = {}
        for (name, index), number in zip(self._chosen, numbers.tolist(), strict=True):
            if index is None:
                values[name] = number
                continue
            known = (
                values.get(name)
                or np.where(others is None, self._all[name], others or 0.0).tolist()
            )
            values[name] = tuple(number if k == index else old for k, old in enumerate(known))  # type: ignore[arg-type]
        return values

    def model_at(self, numbers: np.ndarray) -> Diffusion:
        return self.model.with_params(**self.by_name(numbers))
