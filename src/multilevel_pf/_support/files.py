"""Atomic file writes."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds.

    A link is followed. A pipe or a device is written in place, since it cannot be replaced.
    """
    given = Path(path)
    if given.exists() and not given.is_file():
        yield given
        return
    target = given.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    # The name keeps its ending: pandas and matplotlib choose the format from it.
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.{given.name}")
    try:
        yield temporary
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
