"""Times as numbers. Dates count in days since the first observation."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import real_array
from .dates import parse_dates
from .zones import comparable

if TYPE_CHECKING:
    import pandas as pd

_DAY = np.timedelta64(1, "D")
_UNEVEN = 1.15  # the longest gap over the shortest; months differ by less
MOST_TICKS = 1024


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
    for position in np.flatnonzero(pd.isna(array))[:1]:
        raise ValueError(f"{name}: date {position + 1} is missing")
    zone = getattr(array[0], "tzinfo", None)
    if array.dtype == object:
        if any((getattr(each, "tzinfo", None) is None) != (zone is None) for each in array):
            raise ValueError(f"{name}: every date must have a time zone, or none")
        array = np.array([d.astimezone(UTC).replace(tzinfo=None) for d in array]) if zone else array
    # Nanoseconds span only 292 years, so they are kept only where they are used.
    coarse = array.astype("M8[us]")
    is_fine = array.dtype == "M8[ns]" and not np.array_equal(coarse, array)
    dates = pd.DatetimeIndex(array if is_fine else coarse)
    return dates.tz_localize(UTC).tz_convert(zone) if zone else dates


def is_duration(times: Any) -> bool:
    array = np.asarray(times)
    return array.dtype.kind == "m" or (array.size > 0 and isinstance(array.flat[0], timedelta))


def as_numbers(name: str, times: Any, origin: datetime | None) -> np.ndarray:
    """Numbers as they are, durations in days, and dates as days since `origin`."""
    if is_duration(times):
        import pandas as pd

        return np.asarray(pd.to_timedelta(np.ravel(times)) / _DAY, dtype=float)
    dates = as_dates(name, times)
    if dates is None:
        return real_array(name, times)
    if origin is None:
        raise ValueError(f"{name} has dates, but the observations' times are not dates")
    if (own := comparable(origin, dates[0])) is None:
        raise ValueError(f"{name} and the observations must both have a time zone, or neither")
    return np.asarray((dates - own) / _DAY, dtype=float)


def to_dates(days: np.ndarray, origin: datetime) -> "pd.DatetimeIndex":
    import pandas as pd

    offsets = pd.TimedeltaIndex(np.round(days * 86_400_000).astype("m8[ms]"))
    return pd.DatetimeIndex(pd.Timestamp(origin).as_unit("us") + offsets)


def only_count_rows(gaps: np.ndarray, weekdays: Iterable[int] | None) -> bool:
    """Whether times run in equal steps; or in working days, if they are dates."""
    if not len(gaps):
        return True
    if weekdays is not None and np.median(gaps) == 1 and 1 <= gaps.min() <= gaps.max() < 7:
        return gaps.max() == 1 or all(day < 5 for day in weekdays)
    return bool(gaps.min() > 0 and gaps.max() < _UNEVEN * gaps.min())


def tick(times: np.ndarray) -> np.ndarray:
    """Records at one time are put in order by *stamps*, which precede it by a few of these."""
    return np.spacing(np.maximum(np.abs(times), 1e-200))


def rounding(times: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """How far rounding may have moved each time: 0.1 * 3 is not quite 0.3."""
    return 4 * np.spacing(np.maximum(np.abs(times), np.abs(times - gaps))) + 1e-9 * gaps
