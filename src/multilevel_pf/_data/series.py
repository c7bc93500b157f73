"""Observations and their times, checked and put in the form that the filters use."""

from typing import Any, NamedTuple

import numpy as np

from .._model.diffusion import Diffusion
from .._support.checks import finite_number

MAX_LEVEL = 20
MAX_STEPS_PER_GAP = 2**22


class Series(NamedTuple):
    values: np.ndarray  # (n, m); NaN is missing
    is_scalar: bool  # y had one dimension
    times: np.ndarray
    gaps: np.ndarray  # the time since the observation before, or since t0
    intervals: np.ndarray  # ceil(gap / interval): a gap's Euler steps at level 0


def as_series(model: Diffusion, y: Any, times: Any = None, t0: Any = 0.0, first: int = 1) -> Series:
    """Check the data. Messages number the observations from `first`."""
    if not isinstance(model, Diffusion):
        raise TypeError(f"model must be a Diffusion, such as models.ou(), not {model!r}")
    values = _as_floats("y", y)
    if values.ndim not in (1, 2):
        raise ValueError(f"y must have one or two dimensions, but its shape is {values.shape}")
    if values.size == 0:
        raise ValueError("y is empty: there are no observations")
    rows = np.ascontiguousarray(values.reshape(len(values), -1))
    infinite = np.flatnonzero(np.isinf(rows).any(axis=1))
    if infinite.size:
        raise ValueError(
            f"observation {infinite[0] + first} is infinite; write a missing value as NaN"
        )
    if times is None:
        gaps = np.full(len(rows), model.interval)
        times = finite_number("t0", t0) + model.interval * np.arange(1, len(rows) + 1)
        return Series(rows, values.ndim == 1, times, gaps, np.ones(len(rows), np.int64))
    times = _as_floats("times", times)
    if times.shape != (len(rows),):
        raise ValueError(f"there are {len(rows)} observations, but times has shape {times.shape}")
    gaps = _gaps(times, finite_number("t0", t0), first)
    return Series(rows, values.ndim == 1, times, gaps, _intervals(model, times, gaps, first))


def _as_floats(name: str, data: Any) -> np.ndarray:
    try:
        array = np.asarray(data)
        if array.dtype.kind in "mMc":
            raise TypeError(f"it has type {array.dtype}; convert dates to days since the start")
        if isinstance(data, np.ma.MaskedArray):
            return np.ma.filled(data.astype(float), np.nan)
        if array.dtype == object:
            import pandas as pd  # slow to import, and only its NA needs it

            array = np.where(pd.isna(array), np.nan, array)
        return array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


def _gaps(times: np.ndarray, t0: float, first: int) -> np.ndarray:
    not_finite = np.flatnonzero(~np.isfinite(times))
    if not_finite.size:
        index = not_finite[0]
        raise ValueError(
            f"times must be finite, but observation {index + first} has {times[index]}"
        )
    gaps = np.diff(times, prepend=t0)
    for index in np.flatnonzero(gaps <= 0):
        number, time = index + first, times[index]
        if number > 1:
            before = times[index - 1] if index else t0
            fault = "repeated" if time == before else "not sorted"
            raise ValueError(
                f"times must increase, but they are {fault}: "
                f"observation {number} is at {time:.15g}, after one at {before:.15g}"
            )
        if time < t0:
            raise ValueError(f"the first time, {time:.15g}, is before the start t0 = {t0:.15g}")
    return gaps


def _intervals(model: Diffusion, times: np.ndarray, gaps: np.ndarray, first: int) -> np.ndarray:
    # Times such as 0.1 * k differ by a rounding error more than 0.1: that is still one interval.
    rounding = 4 * np.spacing(np.maximum(np.abs(times), np.abs(times - gaps))) + 1e-9 * gaps
    intervals = np.maximum(np.ceil((gaps - rounding) / model.interval), gaps > 0)
    longest = int(np.argmax(intervals))
    if intervals[longest] > MAX_STEPS_PER_GAP:
        raise ValueError(
            f"the gap before observation {longest + first} spans {intervals[longest]:.3g} "
            f"intervals, past the limit of {MAX_STEPS_PER_GAP} steps a gap; "
            "check t0 and the unit of time, or raise the model's interval"
        )
    return intervals.astype(np.int64)
