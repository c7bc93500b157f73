"""One run of a scale at a time in a folder."""

import fcntl
import os
import warnings
from pathlib import Path


class ScaleInUseError(RuntimeError):
    """Another process is running this scale here."""


def lock_scale(scale: str) -> int:
    """Hold the scale until the returned descriptor is closed, at the latest when the process ends.

    The kernel drops the lock however the process dies, so a killed run leaves nothing to unlock.
    """
    path = Path("results", scale, ".lock")
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        holder = os.read(descriptor, 32).decode(errors="replace").strip()
        os.close(descriptor)
        raise ScaleInUseError(
            f"another run (process {holder or 'unknown'}) is writing results/{scale} in this "
            "folder; wait for it to end, or use another folder"
        ) from None
    except OSError as error:  # some cluster file systems have no locks
        warnings.warn(
            f"cannot lock {path}, so a second run would go unnoticed: {error}", stacklevel=2
        )
    else:
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"{os.getpid()}\n".encode())
    return descriptor
