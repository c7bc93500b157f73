"""The limit on what one call may allocate."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path


def container_limits(root: Path = Path("/")) -> Iterator[int]:
    """Of this process's control group and those above it, as Docker and Slurm set them."""
    groups = ["0::/"]
    with suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in groups):
        if controllers and "memory" not in controllers.split(","):
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            for kind, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
                with suppress(OSError, ValueError):  # which "max" gives
                    yield int((root / "sys/fs/cgroup" / kind / folder / name).read_text())


@cache
def memory_limit() -> int:
    """Half of the machine's memory, or of a lower limit on the container or the process."""
    limits = list(container_limits())
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits += [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    return min((each for each in limits if each > 0), default=2**34) // 2


def check_bytes(needed: int, what: str, remedy: str) -> None:
    if needed > memory_limit():
        raise ValueError(
            f"{what} {needed / 2**30:.1f} GiB of memory, past the limit of "
            f"{memory_limit() / 2**30:.1f} GiB (half of what this process may use); {remedy}"
        )
