"""What a DataFrame's index holds: dates, times, or only the labels of its rows."""

from datetime import date
from typing import Any

import numpy as np

from .names import may_count_time


def as_pandas(table: Any) -> Any:
    """Another library's frame, such as one of Polars or Arrow, as pandas's. Anything else stays."""
    return table.to_pandas() if hasattr(table, "to_pandas") else table


def holds_dates(index: Any) -> bool:
    is_typed = index.dtype.kind == "M" or hasattr(index, "to_timestamp")
    return is_typed or (len(index) > 0 and isinstance(index[0], date))


def doubts_of_row_labels(label: str, frame: Any) -> list[str]:
    """For a frame whose index is taken as its times. Filtering a frame keeps its old row numbers
    there, and those look like times. A column that could hold the true ones gives them away."""
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        return []
    for name, column in frame.items():
        if (
            column.dtype.kind in "fiu"
            and (np.diff(column.to_numpy(float, na_value=np.nan)) > 0).all()
        ):
            is_one_of_several = min(frame.shape) > 1 and len(frame) > 2
            if (
                may_count_time(name) or is_one_of_several
            ) and column.tolist() != frame.index.tolist():
                return [
                    f"{label} takes its times from its index, which may only be row numbers; for "
                    f"the column {name!r}, give table.set_index({name!r}), or else name the index"
                ]
    return []
