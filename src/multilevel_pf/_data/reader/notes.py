"""What the reader decided where a file did not spell it out."""

from typing import NamedTuple


class Note(NamedTuple):
    """A guess could be wrong, so `read_data` warns of it. A command prints every note."""

    text: str
    is_guess: bool = True


def remark(text: str) -> Note:
    return Note(text, is_guess=False)
