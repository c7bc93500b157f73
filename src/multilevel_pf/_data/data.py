"""Observations, with all else that is known about one unit."""

import copy
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import finite_number, real_array
from .clock import as_dates, as_numbers, is_duration, only_count_rows
from .indexes import as_pandas, holds_dates
from .names import is_surely_time, may_be_time
from .tables import Covariate, Events, Need, checked_covariates, checked_events, held_back

if TYPE_CHECKING:
    import pandas as pd

Covariates: TypeAlias = "Mapping[str, float | pd.Series | Covariate] | pd.DataFrame | None"
Interpolation: TypeAlias = Literal["linear", "previous", "next"] | Mapping[str, str]
Observed: TypeAlias = "Data | ArrayLike"
Panel: TypeAlias = "Mapping[str, Observed] | Mapping[int, Observed]"

_FORMAT = 3  # the earlier ones lack some fields, which have defaults
# A first gap this many times the longest other one suggests a clock that does not start at 0.
_SUSPECT_FIRST_GAP = 20


class Data:
    """Observations with their times, covariates and events. It goes wherever `y` does.

    A dictionary of them is a panel, whose units are independent and share the parameters.

    Args:
        y: Observations, of shape (n,) or (n, m). NaN is missing.
        times: Sorted numbers, dates or timedeltas. Dates count in days since the first, and
            timedeltas in days. A repeated time is another measurement of one state. Default: one
            model interval apart, after `t0`.
        t0: The time of the model's `x0`. Default: 0, or for dates one median gap before the first.
        covariates: Numbers, and Series indexed by time; or a DataFrame with an index or a
            column of times. The model reads each as `p.name`. A NaN is passed over.
        interpolation: "linear" between a covariate's times, "previous" to hold each value until
            the next, or "next" to hold it back to the one before; or a dictionary of these, by
            covariate.
        events: A DataFrame with an index or a column of times. At each row the model's `on_event`
            runs, with the row's values on `p`. An event at an observation's time follows it. For
            a model with `doses`, the columns are `AMT` and any of NONMEM's other dose items.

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

    # Only dose records have these. With stamps, the tables' times are stamps too: see `clock.tick`.
    _stamps: np.ndarray | None = None
    _needs: tuple[Need, ...] = ()
    _doses: Events | None = None  # every dose and reset, as `dosing` writes them out

    def __init__(
        self,
        y: ArrayLike,
        *,
        times: ArrayLike | None = None,
        t0: float | str | datetime | timedelta | None = None,
        covariates: Covariates = None,
        interpolation: Interpolation = "linear",
        events: "pd.DataFrame | Events | None" = None,
    ) -> None:
        self.y = checked_observations(y := as_pandas(y))
        self._columns = column_names(y)
        dates = None if times is None else as_dates("times", times)
        self._origin: datetime | None = None if dates is None else dates[0]
        self.times = None if times is None else as_numbers("times", times, self._origin)
        self.t0 = start_time(t0, self.times, self._origin)
        self._doubts = unused_times(y, self.times is not None)
        if self.times is not None:
            checked_gaps(self.times, self.t0, len(self.y))
            self._doubts += forgotten_start(self.times) if t0 is None else []
        # Row numbers are right as times if they are the observations' too.
        is_by_row = self.times is not None and np.array_equal(self.times, np.arange(len(self.y)))
        self._covariates = checked_covariates(
            covariates, self._origin, [] if is_by_row else self._doubts
        )
        self._is_stepwise = stepwise_among(list(self._covariates), interpolation)
        for name, own in self._covariates.items():
            kind = interpolation.get(name) if isinstance(interpolation, Mapping) else interpolation
            if kind == "next" and isinstance(own, Covariate):
                self._covariates[name] = held_back(own, self.t0)
        self._events = checked_events(events, self._origin, self._doubts)
        for name in set(self._covariates) & set(self._events.names):
            raise ValueError(f"{name!r} names both a covariate and an event value; rename one")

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

    def __copy__(self) -> "Data":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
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
            "_doses": self._doses and tuple(self._doses),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError(
                f"these data were saved in format {state['format']}; upgrade multilevel-pf"
            )
        vars(self).update({name: value for name, value in state.items() if name != "format"})
        saved = state["_covariates"].items()
        self._covariates = {k: Covariate(*v) if isinstance(v, tuple) else v for k, v in saved}
        self._events = Events(*state["_events"])
        self._doses = Events(*state["_doses"]) if state.get("_doses") else None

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


def stepwise_among(names: list[str], interpolation: Interpolation) -> bool | frozenset[str]:
    """Whether all of these covariates are stepwise; or, if only some are, their names."""
    kinds = interpolation if isinstance(interpolation, Mapping) else {"": interpolation}
    for name, kind in kinds.items():
        if kind not in ("linear", "previous", "next"):
            raise ValueError(f"interpolation must be 'linear', 'previous' or 'next', not {kind!r}")
        if kinds is interpolation and name not in names:
            raise ValueError(
                f"interpolation names {name!r}, but the data have: {', '.join(names) or 'none'}"
            )
    if kinds is not interpolation:
        return interpolation != "linear"
    own = frozenset(name for name, kind in kinds.items() if kind != "linear")
    return own if 0 < len(own) < len(names) else bool(own)


def is_among(name: str, stepwise: bool | frozenset[str]) -> bool:
    """Whether this covariate keeps each value until the next, by what `stepwise_among` gave."""
    return stepwise if isinstance(stepwise, bool) else name in stepwise


def unused_times(y: Any, has_times: bool) -> list[str]:
    """The doubts, if y is a pandas object that holds times of its own."""
    if not hasattr(y, "iloc"):
        return []
    doubts = [
        f"y has a column {name!r}, which is taken as an observation; leave it out, or give the "
        f"table to read_data with time_column={name!r}"
        for name in getattr(y, "columns", ())
        if is_surely_time(name)
    ]
    index = y.index
    is_dated = holds_dates(index)
    is_timed = index.dtype.kind in "fm" or (index.dtype.kind in "iu" and may_be_time(index.name))
    if has_times or index.nlevels > 1 or not (is_dated or is_timed):
        return doubts
    dates = as_dates("the index of y", index.dropna())
    gaps = np.diff(as_numbers("the index", index.dropna(), None if dates is None else dates[0]))
    if not only_count_rows(gaps, None if dates is None else dates.day_of_week):
        doubts.append(
            "the index of y holds uneven times, but is not used: the rows count as one model "
            "interval apart; to use it, give mlpf.Data(y, times=y.index)"
        )
    return doubts


def start_time(t0: object, times: np.ndarray | None, origin: datetime | None) -> float:
    """t0 as a number. `origin` is the date of time 0, if the times were dates."""
    if t0 is not None and (is_duration(t0) or as_dates("t0", [t0]) is not None):
        return float(as_numbers("t0", [t0], origin)[0])
    if t0 is not None:
        return finite_number("t0", t0)
    if origin is None or times is None:
        return 0.0
    gaps = np.diff(times)
    return -float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else -1.0


def column_names(y: object) -> tuple[str, ...]:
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


def is_late_start(first_time: Any, longest_gap: Any) -> Any:
    return (longest_gap > 0) & (_SUSPECT_FIRST_GAP * longest_gap < first_time)


def forgotten_start(times: np.ndarray) -> list[str]:
    """The doubt, if any, about leaving t0 at 0."""
    longest = np.diff(times).max(initial=0)
    if not is_late_start(times[0], longest):
        return []
    return [
        f"t0 was left at 0, so the state starts {times[0] / longest:.0f} gaps before the first "
        f"observation, at {times[0]:.15g}; set t0 (--t0 in a command) to the time of x0, or to 0 "
        "if that is meant"
    ]
