"""Observations taken from a file."""

from ..._data.data import Data
from ..._data.reader.reading import read_with_notes
from ..design.datasets import Dataset, write_dataset


def read_data_file(
    path: str, *, columns: list[str] | None, time_column: str | None, length: int
) -> tuple[Dataset, list[str]]:
    """The file's first `length` observations, and the reader's notes on how it took them."""
    data, notes, _ = read_with_notes(path, columns=columns, time_column=time_column)
    assert isinstance(data, Data)
    return Dataset(data.y, data.times, data.t0).first(length), [note.text for note in notes]


def copy_observations(
    path: str, output: str, *, columns: list[str] | None, time_column: str | None, length: int
) -> str:
    dataset, notes = read_data_file(path, columns=columns, time_column=time_column, length=length)
    write_dataset(output, dataset)
    return "\n".join([f"{len(dataset.values)} observations from {path}", *notes])
