"""How results are pickled, and how the pickles of earlier releases find their classes.

A result is stored as `restored(format, data)`. In `data`, each of the library's own records is a
dictionary of its fields, with its kind under "kind of record". So no pickle names a class that may
move. Models and data inside it keep their own formats.
"""

import sys
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Any

FORMAT = 4  # the earlier ones lack some fields, which have defaults
_KIND = "kind of record"
_HOMES = {
    "_data.series": ("Series",),
    "_data.tables": ("Covariate", "Events"),
    "_data.timetable": ("Timetable",),
    "_estimate.repeated.averaged": ("RepeatedResult",),
    "_estimate.repeated.diagnose": ("Diagnosis",),
    "_filters.diagnostics": ("LevelSummary", "Rate", "Rates"),
    "_filters.options": ("FilterOptions",),
    "_filters.results": (
        "CoupledResult",
        "Estimate",
        "FilterResult",
        "MultilevelResult",
        "SignedLog",
    ),
    "_inference.derived": ("Derived",),
    "_inference.fitting.standard_errors": ("Curvature",),
    "_inference.fitting.fit_result": ("Fit",),
    "_inference.fitting.intervals": ("Profile",),
    "_inference.parameters": ("FreeParameters", "_Entry"),
    "_inference.sampling.posterior_result": ("Posterior",),
    "_model.arguments": ("StateForm",),
    "_states.check": ("PredictiveCheck",),
    "_states.functions": ("Arguments",),
    "_states.panels": ("PanelPaths", "PanelResiduals"),
    "_states.residuals": ("Residuals",),
    "_states.results": ("Paths",),
}
_HOME_OF = {kind: f"{__package__}.{home}" for home, kinds in _HOMES.items() for kind in kinds}


def _plain(value: Any) -> Any:
    kind = type(value)
    if _HOME_OF.get(kind.__name__) == kind.__module__:
        fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
        kept = (
            name for name in fields if not isinstance(getattr(kind, name, None), cached_property)
        )
        return {_KIND: kind.__name__} | {name: _plain(fields[name]) for name in kept}
    if kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas"):
        columns = {name: column.to_numpy() for name, column in value.items()}
        return {_KIND: "DataFrame", "columns": columns, "index": value.index.to_numpy()}
    if kind is dict:
        return {key: _plain(each) for key, each in value.items()}
    return kind(map(_plain, value)) if kind in (list, tuple) else value


def _rebuilt(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_rebuilt, value))
    if type(value) is not dict:
        return value
    fields = {key: _rebuilt(each) for key, each in value.items()}
    if (name := fields.pop(_KIND, None)) is None:
        return fields
    if name == "DataFrame":
        return import_module("pandas").DataFrame(fields["columns"], index=fields["index"])
    kind = getattr(import_module(_HOME_OF[name]), name)
    if issubclass(kind, tuple):
        return kind(**fields)  # type: ignore[call-overload]
    record = object.__new__(kind)
    vars(record).update(fields)
    return record


def restored(version: int, data: dict[str, Any]) -> Any:
    if version > FORMAT:
        raise ValueError(f"this result was saved in format {version}; upgrade multilevel-pf")
    return _rebuilt(data)


class Stored:
    """A subclass with fields that are not to be stored leaves them out of its `_asdict`."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (FORMAT, _plain(self))


class ReleasedProblem:
    """Stands in for the compiled problem inside a fit that the second release pickled."""

    def __init__(self, model: object, series: object) -> None:
        self.series = series

    def __setstate__(self, state: object) -> None:
        """Its parameters were those at which the search began, which nothing needs."""


class ReleasedObject:
    """Stands in for another of its objects, and keeps the attributes."""


class ReleasedTuple(tuple[Any, ...]):
    """And for one of its named tuples."""

    def __new__(cls, *fields: Any) -> "ReleasedTuple":
        return super().__new__(cls, fields)


class _MovedModule(ModuleType):
    def __init__(self, name: str, homes: dict[str, str]) -> None:
        super().__init__(name)
        self._homes = homes

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        home, _, new = (self._homes.get(name) or self._homes[""]).partition(":")
        return getattr(import_module(home, __package__), new or name)


def register_moved_modules() -> None:
    """Earlier releases' pickles name these, which no longer exist."""
    moved = {
        "_results": {"": "._filters.results"},
        "_filters.problem": {"": "._stored:ReleasedProblem"},
        "_inference.likelihood": {"": "._stored:ReleasedTuple"},
        "_inference.fitting.bounds": {"": "._stored:ReleasedObject"},
        "_inference.fitting.profiles": {
            "Summit": "._stored:ReleasedTuple",
            "": "._inference.fitting.intervals",
        },
    }
    for old, homes in moved.items():
        sys.modules[f"{__package__}.{old}"] = _MovedModule(f"{__package__}.{old}", homes)
