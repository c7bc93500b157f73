"""Observations taken from a file."""

from typing import Any

from ..._data.data import Data
from ..._data.reader.reading import read_with_notes
from ..._data.reader.request import Request
from ..design.datasets import Dataset, write_dataset
from ..design.side_tables import tables_of


def read_data_file(path: str, *, length: int, **options: Any) -> tuple[Dataset, list[str]]:
    """The file's first `length` observations, and the reader's notes on how it took them.

    The `options` are those of `read_data`.
    """
    data, notes, _ = read_with_notes(Request(path, **options))
    assert isinstance(data, Data)
    dataset = Dataset(data.y, data.times, data.t0, tables_of(data))
    return dataset.first(length), [*(note.text for note in notes), *data._doubts]


def copy_observations(path: str, output: str, *, length: int, **options: Any) -> str:
    dataset, notes = read_data_file(path, length=length, **options)
    write_dataset(output, dataset)
    return "\n".join([f"{len(dataset.values)} observations from {path}", *notes])
