"""What the reader decided where a file did not spell it out."""

from typing import NamedTuple


class Note(NamedTuple):
    """A guess could be wrong, so `read_data` warns of it.

    A command prints every note, and counts as a warning one that is about the data's meaning.
    """

    text: str
    is_guess: bool = True
    is_about_meaning: bool = False


def doubt(text: str) -> Note:
    return Note(text, is_about_meaning=True)


def remark(text: str) -> Note:
    return Note(text, is_guess=False)
