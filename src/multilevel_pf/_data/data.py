"""Observations, with all else that is known about one unit."""

import copy
from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import finite_number, real_array
from .clock import as_dates, as_numbers
from .tables import Covariate, Events, checked_covariates, checked_events

if TYPE_CHECKING:
    import pandas as pd

Covariates: TypeAlias = "Mapping[str, float | pd.Series | Covariate] | pd.DataFrame | None"
Interpolation = Literal["linear", "previous"]
Observed: TypeAlias = "Data | ArrayLike"
Panel: TypeAlias = "Mapping[str, Observed] | Mapping[int, Observed]"

_FORMAT = 1
# A first gap this many times the longest other one suggests a clock that does not start at 0.
_SUSPECT_FIRST_GAP = 20


class Data:
    """Observations with their times, covariates and events. It goes wherever `y` does.

    A dictionary of them is a panel, whose units are independent and share the parameters.

    Args:
        y: Observations, of shape (n,) or (n, m). NaN is missing.
        times: Sorted numbers or dates. Dates count in days since the first. A repeated time is
            another measurement of one state. Default: one model interval apart, after `t0`.
        t0: The time of the model's `x0`. Default: 0, or for dates one median gap before the first.
        covariates: Numbers, and Series indexed by time; or a DataFrame indexed by time. The
            model reads each as `p.name`.
        interpolation: "linear" between a covariate's times, or "previous" to hold each value
            until the next.
        events: A DataFrame indexed by time. At each row the model's `on_event` runs, with the
            row's values on `p`. An event at an observation's time follows it.

    Attributes:
        y: The observations, as an array.
        times: Their times as numbers, or None.
        t0: The start, as a number.

    Examples:
        >>> import pandas as pd
        >>> data = mlpf.Data(
        ...     [3.1, 4.0, 2.2],
        ...     times=["2024-03-01", "2024-03-08", "2024-03-15"],
        ...     covariates={"weight": 70.0},
        ...     events=pd.DataFrame({"dose": [120.0]}, index=["2024-03-04"]),
        ... )
        >>> data
        Data(3 observations from 0 to 14, t0=-7, covariates: weight, 1 event)
    """

    def __init__(
        self,
        y: ArrayLike,
        *,
        times: ArrayLike | None = None,
        t0: float | str | datetime | None = None,
        covariates: Covariates = None,
        interpolation: Interpolation = "linear",
        events: "pd.DataFrame | Events | None" = None,
    ) -> None:
        self.y = checked_observations(y)
        self._columns = _column_names(y)
        dates = None if times is None else as_dates("times", times)
        self._origin: datetime | None = None if dates is None else dates[0]
        self.times = None if times is None else as_numbers("times", times, self._origin)
        self.t0 = start_time(t0, self.times, self._origin)
        self._doubts: list[str] = []
        if self.times is not None:
            checked_gaps(self.times, self.t0, len(self.y))
            self._doubts += forgotten_start(self.times) if t0 is None else []
        if interpolation not in ("linear", "previous"):
            raise ValueError(f"interpolation must be 'linear' or 'previous', not {interpolation!r}")
        self._is_stepwise = interpolation == "previous"
        self._covariates = checked_covariates(covariates, self._origin)
        self._events = checked_events(events, self._origin)
        self._doubts += self._indexed_by_row(covariates)
        for name in set(self._covariates) & set(self._events.names):
            raise ValueError(f"{name!r} names both a covariate and an event value; rename one")

    def _indexed_by_row(self, given: Covariates) -> list[str]:
        """A column taken from the observations' own table has row numbers for its index."""
        rows = np.arange(len(self.y))
        if given is None or self.times is None or np.array_equal(self.times, rows):
            return []
        return [
            f"covariate {name} is indexed by row number, and those numbers are taken as its times; "
            "if its rows are the observations', give pd.Series(values, index=times)"
            for name, own in self._covariates.items()
            if type(getattr(given[name], "index", None)).__name__ == "RangeIndex"
            and isinstance(own, Covariate)
            and np.array_equal(own.times, rows)
        ]

    def _counted_from(self, origin: datetime) -> "Data":
        """The same dated data, with time 0 at another date."""
        shift, other = float(as_numbers("times", [self._origin], origin)[0]), copy.copy(self)
        assert self.times is not None
        other._origin, other.times, other.t0 = origin, self.times + shift, self.t0 + shift
        other._events = self._events._replace(times=self._events.times + shift)
        other._covariates = {
            name: own._replace(times=own.times + shift) if isinstance(own, Covariate) else own
            for name, own in self._covariates.items()
        }
        return other

    def __getstate__(self) -> dict[str, Any]:
        """Plain values and arrays, so that a pickle does not depend on the code's layout."""
        covariates = {
            k: tuple(v) if isinstance(v, tuple) else v for k, v in self._covariates.items()
        }
        return vars(self) | {
            "format": _FORMAT,
            "_covariates": covariates,
            "_events": tuple(self._events),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] != _FORMAT:
            raise ValueError(
                f"these data were saved in format {state['format']}; upgrade multilevel-pf"
            )
        vars(self).update({name: value for name, value in state.items() if name != "format"})
        saved = state["_covariates"].items()
        self._covariates = {k: Covariate(*v) if isinstance(v, tuple) else v for k, v in saved}
        self._events = Events(*state["_events"])

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        span = "" if self.times is None else f" from {self.times[0]:g} to {self.times[-1]:g}"
        parts = [f"{len(self)} observations{span}", f"t0={self.t0:g}"]
        if self._covariates:
            parts.append(f"covariates: {', '.join(self._covariates)}")
        if count := len(self._events.times):
            parts.append(f"{count} event{'s' * (count > 1)}")
        return f"Data({', '.join(parts)})"


def start_time(t0: object, times: np.ndarray | None, origin: datetime | None) -> float:
    """t0 as a number. `origin` is the date of time 0, if the times were dates."""
    if t0 is not None and (dates := as_dates("t0", [t0])) is not None:
        return float(as_numbers("t0", dates, origin)[0])
    if t0 is not None:
        return finite_number("t0", t0)
    if origin is None or times is None:
        return 0.0
    gaps = np.diff(times)
    return -float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else -1.0


def _column_names(y: object) -> tuple[str, ...]:
    names = getattr(y, "columns", [getattr(y, "name", None)])
    return tuple(names) if all(isinstance(name, str) for name in names) else ()


def checked_observations(y: object, first: int = 1) -> np.ndarray:
    """Messages number the observations from `first`."""
    if isinstance(y, dict):
        raise TypeError(
            "this takes one unit's data, not a panel; give it each unit in turn, or give the "
            "panel to estimate, fit or posterior"
        )
    values = real_array("y", y)
    if values.ndim not in (1, 2):
        raise ValueError(f"y must have one or two dimensions, but its shape is {values.shape}")
    if values.size == 0:
        raise ValueError("y is empty: there are no observations")
    if np.count_nonzero(is_infinite := np.isinf(values)):
        number = np.argwhere(is_infinite)[0, 0] + first
        raise ValueError(f"observation {number} is infinite; write a missing value as NaN")
    return values


def checked_gaps(times: np.ndarray, t0: float, count: int, first: int = 1) -> np.ndarray:
    """The time since the observation before, or since t0."""
    if times.shape != (count,):
        raise ValueError(f"there are {count} observations, but times has shape {times.shape}")
    for index in np.flatnonzero(~np.isfinite(times))[:1]:
        raise ValueError(
            f"times must be finite, but observation {index + first} has {times[index]}"
        )
    gaps = np.diff(times, prepend=t0)
    for index in np.flatnonzero(gaps < 0)[:1]:
        number, time = index + first, times[index]
        if number == 1:
            raise ValueError(f"the first time, {time:.15g}, is before the start t0 = {t0:.15g}")
        raise ValueError(
            f"times must not decrease, but they are not sorted: observation {number} is at "
            f"{time:.15g}, after one at {times[index - 1] if index else t0:.15g}"
        )
    return gaps


def forgotten_start(times: np.ndarray) -> list[str]:
    """The doubt, if any, about leaving t0 at 0."""
    longest = np.diff(times).max(initial=0)
    if not 0 < _SUSPECT_FIRST_GAP * longest < times[0]:
        return []
    return [
        f"t0 was left at 0, so the state starts {times[0] / longest:.0f} gaps before the first "
        f"observation, at {times[0]:.15g}; set t0 (--t0 in a command) to the time of x0, or to 0 "
        "if that is meant"
    ]
