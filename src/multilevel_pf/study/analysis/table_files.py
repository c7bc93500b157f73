"""Reading and writing tables, the same to the byte on every machine."""

from pathlib import Path

import pandas as pd

from ..._support.files import atomic_write

# For fits that a legend or a text rounds again: -1.4949 must not become -1.495, and then -1.50.
FIT_DIGITS = 7


def write_text(path: str | Path, text: str) -> None:
    with atomic_write(path) as temporary:
        temporary.write_bytes(text.encode())


def write_csv(path: str | Path, table: pd.DataFrame, digits: int = 4) -> None:
    # Four digits are more than the sampling error leaves, and hide the last bits of exp and log.
    write_text(path, table.to_csv(index=False, float_format=f"%.{digits}g", lineterminator="\n"))


def read_csv(path: str | Path) -> pd.DataFrame:
    """A model's name stays text, even "nan" or "true"."""
    missing = {name: ("", "nan") for name in pd.read_csv(path, nrows=0).columns if name != "model"}
    return pd.read_csv(path, dtype={"model": str}, keep_default_na=False, na_values=missing)
