"""The covariates and events of a data set, in a form that JSON keeps exactly."""

from typing import Any

import numpy as np

from ..._data.data import Data
from ..._data.tables import Covariate, Events
from ..runs.formats import Json


def _interpolation(data: Data) -> str | dict[str, str]:
    if isinstance(data._is_stepwise, bool):
        return "previous" if data._is_stepwise else "linear"
    return dict.fromkeys(sorted(data._is_stepwise), "previous")


def tables_of(data: Data) -> Json | None:
    """None if the data have neither covariates nor events."""
    times, names, values = data._events
    if not data._covariates and not len(times):
        return None
    return {
        "covariates": {
            name: [part.tolist() for part in own] if isinstance(own, Covariate) else own
            for name, own in data._covariates.items()
        },
        "interpolation": _interpolation(data),
        "events": {"times": times.tolist(), "names": list(names), "values": values.tolist()},
    }


def data_arguments(tables: Json) -> dict[str, Any]:
    """The arguments that give a `Data` these tables."""
    times, names, values = (tables["events"][key] for key in Events._fields)
    return {
        "covariates": {
            name: Covariate(*map(np.array, own)) if isinstance(own, list) else own
            for name, own in tables["covariates"].items()
        },
        "interpolation": tables["interpolation"],
        "events": Events(
            np.array(times), tuple(names), np.reshape(values, (len(times), len(names)))
        ),
    }
