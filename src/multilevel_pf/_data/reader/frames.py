"""A DataFrame as a table, with the types that its columns have."""

from typing import Any

import numpy as np

from ..indexes import doubts_of_row_labels, holds_dates
from ..names import may_be_time
from .cells import is_date
from .column import Column
from .notes import Note, doubt
from .table import TYPED, Table


def _as_typed(singles: np.ndarray) -> np.ndarray:
    """The short decimals that were rounded to these, so that three times 0.1 is still 0.3."""
    values = singles.astype(float)
    with np.errstate(all="ignore"):
        scales = 10.0 ** (6 - np.floor(np.log10(np.abs(values))))
        short = np.round(values * scales) / scales
        return np.where((short.astype(np.float32) == singles) & (scales >= 1), short, values)


def _column(series: Any) -> Column:
    if hasattr(series.array, "to_dense"):
        series = series.sparse.to_dense()
    if hasattr(series.dtype, "freq"):  # periods
        series = series.dt.to_timestamp()
    kind, zone = series.dtype.kind, getattr(series.dtype, "tz", None)
    if kind in "mM":
        return Column(
            (series.dt.tz_convert(None) if zone else series).to_numpy(f"{kind}8[us]"), zone
        )
    if kind in "iub" and not series.hasnans:
        return Column(series.to_numpy({"i": np.int64, "u": np.uint64, "b": bool}[kind]))
    if kind in "fiub":
        is_single = kind == "f" and series.dtype.itemsize == 4
        values = series.to_numpy(np.float32 if is_single else float, na_value=np.nan)
        return Column(_as_typed(values) if is_single else values)
    if series.dtype == "category":
        labels = np.append(series.cat.categories.to_numpy(object), "")
        return Column(series.cat.codes.to_numpy(), labels=labels)
    return Column(np.asarray(series.array, object))


def table_of_frame(frame: Any, is_indexed_by_time: bool) -> Table:
    """An index becomes the first columns, unless it only numbers the rows."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if not frame.size and not (len(frame) and is_indexed_by_time):
        raise ValueError("it is empty")
    index, names = frame.index, [str(name).strip() for name in frame.columns]
    is_dated = index.dtype.kind == "m" or holds_dates(index)
    is_numbered = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    has_times = any(map(may_be_time, names))
    may_be_times = not has_times and (
        index.dtype.kind == "f"
        or (is_indexed_by_time and not is_numbered)
        or is_date(str(index[0]))
    )
    first_names, first_columns = [], []
    for level, name in enumerate(index.names):
        is_time = index.nlevels == 1 and (is_dated or may_be_times)
        if (name is not None or is_time) and str(name) not in names:
            first_names.append("index" if name is None else str(name))
            first_columns.append(_column(index.get_level_values(level).to_series()))
    columns = [*first_columns, *(_column(frame.iloc[:, k]) for k in range(len(names)))]
    is_timed = len(first_names) == 1 and (is_dated or (is_indexed_by_time and not has_times))
    notes = list(map(doubt, doubts_of_row_labels("it", frame))) if is_timed else []
    if is_timed and is_dated and index.dtype == object:
        text = "its index holds Python's dates, which are taken as the times; "
        notes.append(Note(text + "pandas.to_datetime would make that plain"))
    numbers = np.arange(1, len(frame) + 1)
    return Table(first_names + names, columns, numbers, TYPED, notes, 0 if is_timed else None)
