"""Where a model's doses go, and how."""

import math
import zlib
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

from .arranging import check_the_names
from .errors import ModelError
from .measuring import lenient, tried
from .places import place_in

ITEMS = ("AMT", "CMT", "RATE", "DUR", "SS", "II", "EVID", "ADDL")  # of a dose's record
# The same, as events have them. Kernels read these by position, and a model can read only two.
SCHEDULED = ("AMT", "CMT", *(f"@{name}" for name in ITEMS[2:-1]))
_NAMES: dict[float, str] = {}  # of the compartments that were given by name, for messages


class Dose(NamedTuple):
    """How each dose in the data enters the state. NONMEM's rules hold.

    Args:
        state: The name of the state that a bolus or an infusion is added to.
        lag: The time from the dose's record until it begins.
        fraction: The share of the amount that arrives. An infusion whose rate is given keeps that
            rate, and so changes its length.
        duration: The length of an infusion whose `RATE` is -2.
        rate: The rate of one whose `RATE` is -1.

    Examples:
        >>> import pandas as pd
        >>> model = mlpf.Model(
        ...     states=("body",),
        ...     params={"lag": 0.5},
        ...     doses=lambda p: mlpf.Dose("body", lag=p.lag, fraction=0.8),
        ...     measure=lambda x, p: mlpf.distributions.Normal(x.body, 1.0),
        ... )
        >>> dose = pd.DataFrame({"AMT": [10]}, index=[0.0])
        >>> data = mlpf.Data([0.0, 9.0], times=[0.4, 0.6], events=dose)
        >>> mlpf.smooth(model, data).mean.tolist()
        [0.0, 8.0]
    """

    state: str
    lag: Any = 0.0
    fraction: Any = 1.0
    duration: Any = None
    rate: Any = None


class Route(NamedTuple):
    """What can be told of one `Dose` before there are data."""

    compartment: float | None  # the `CMT` that it takes; None for any
    component: int
    has_duration: bool
    has_rate: bool


def compartment_code(compartment: str | float) -> float:
    """A number is itself. A name gets a negative one, which is the same in every process."""
    if not isinstance(compartment, str) or compartment.strip().isdecimal():
        return float(compartment)
    code = -1.0 - zlib.crc32(compartment.strip().casefold().encode())
    _NAMES[code] = compartment
    return code


def compartment_name(code: float) -> str:
    return repr(_NAMES.get(code, "a name")) if code < 0 else f"{code:g}"


def inflow_name(compartment: float) -> str:
    """Of the covariate that holds the rate of the infusions into a compartment."""
    return f"@inflow {compartment:.0f}"


def _listed(given: Any) -> list[Any]:
    each = list(given.values()) if isinstance(given, dict) else [given]
    return [Dose(own) if isinstance(own, str) else own for own in each]


def _numbers(doses: Any, is_a_function: bool, x: Any, p: Any) -> Any:
    """It is traced: a lag, a fraction, a duration and a rate, for each route in turn."""
    found = []
    for dose in _listed(doses(p) if is_a_function else doses):
        found += [dose.lag, dose.fraction]
        found += [math.nan if own is None else own for own in (dose.duration, dose.rate)]
    return tuple(found)


def routes_of(doses: Any, names: tuple[str, ...], p: Any) -> tuple[tuple[Route, ...], Any]:
    """With the function of `(x, p)` that gives their numbers."""
    given = tried("doses", lambda value: doses(lenient(p, value))) if callable(doses) else doses
    keys, each = list(given) if isinstance(given, Mapping) else [None], _listed(given)
    where = f", at {place_in(doses)}" if callable(doses) else ""
    if not each or not all(isinstance(own, Dose) for own in each):
        raise ModelError(
            "doses must give a state's name, a Dose, or a dictionary of those by CMT, not "
            f"{given!r:.60}{where}"
        )
    check_the_names("doses", [own.state for own in each], names, doses)
    for key, dose in zip(keys, each, strict=True):
        if not isinstance(key, str | Real | None):
            raise ModelError(
                f"doses must have the numbers or names of CMT as keys, not {key!r}{where}"
            )
        for name, value in zip(dose._fields[1:], dose[1:], strict=True):
            is_absent = value is None and name in ("duration", "rate")
            if not (is_absent or isinstance(value, Real) and (callable(doses) or value >= 0)):  # type: ignore[operator]
                raise ModelError(
                    f"a Dose's {name} must be a number, and not negative, but it is "
                    f"{value!r:.40}{where}"
                )
    routes = tuple(
        Route(
            None if key is None else compartment_code(key),
            names.index(dose.state),
            dose.duration is not None,
            dose.rate is not None,
        )
        for key, dose in zip(keys, each, strict=True)
    )
    return routes, partial(_numbers, doses, callable(doses))
