"""Times as numbers. Dates count in days since the first observation."""

from datetime import date, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import real_array
from .dates import parse_dates

if TYPE_CHECKING:
    import pandas as pd


def as_dates(name: str, times: Any) -> "pd.DatetimeIndex | None":
    """`times` as dates, or None if they are not dates."""
    array = np.asarray(times)
    if array.dtype.kind not in "MOUT" or array.size == 0 or array.ndim != 1:
        return None
    import pandas as pd

    def bad_date(position: int, problem: str) -> ValueError:
        return ValueError(f"{name}: {str(array[position])!r} {problem}")

    first = array[0]
    if isinstance(first, str):
        try:
            float(first)
            return None
        except ValueError:
            array = np.array(parse_dates([str(cell).strip() for cell in array], bad_date)[0])
    elif isinstance(first, pd.Period):
        array = np.asarray(pd.PeriodIndex(array).to_timestamp())
    elif not isinstance(first, date | np.datetime64):
        return None
    zone = getattr(array[0], "tzinfo", None)
    dates = pd.DatetimeIndex(pd.to_datetime(array, utc=zone is not None))
    if dates.hasnans:
        raise ValueError(f"{name}: date {np.argmax(dates.isna()) + 1} is missing")
    return dates.tz_convert(zone) if zone else dates


def as_numbers(name: str, times: Any, origin: datetime | None) -> np.ndarray:
    """Numbers as they are, and dates as days since `origin`."""
    dates = as_dates(name, times)
    if dates is None:
        return real_array(name, times)
    if origin is None:
        raise ValueError(f"{name} has dates, but the observations' times are not dates")
    if (dates.tz is None) != (origin.tzinfo is None):
        raise ValueError(f"{name} and the observations must both have a time zone, or neither")
    return np.asarray((dates - origin) / np.timedelta64(1, "D"), dtype=float)


def to_dates(days: np.ndarray, origin: datetime) -> "pd.DatetimeIndex":
    import pandas as pd

    offsets = pd.to_timedelta(np.round(days * 86_400_000), unit="ms")
    return pd.DatetimeIndex(pd.Timestamp(origin) + offsets)


def rounding(times: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """How far rounding may have moved each time: 0.1 * 3 is not quite 0.3."""
    return 4 * np.spacing(np.maximum(np.abs(times), np.abs(times - gaps))) + 1e-9 * gaps
