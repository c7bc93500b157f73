"""What a run was made with."""

import platform
import subprocess
from functools import cache
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding

from .formats import Json


@cache
def describe_environment() -> Json:
    packages = {name: version(name) for name in ("numpy", "numba", "llvmlite")}
    return {
        "commit": _commit(),
        "versions": {"python": platform.python_version(), **packages},
        "cpu": f"{_processor()} ({llvmlite.binding.get_host_cpu_name()})",
    }


def _commit() -> str:
    """HEAD, with "-dirty" if tracked files differ from it."""
    command = ["git", "--no-optional-locks", "describe", "--always", "--dirty", "--abbrev=40"]
    try:
        return subprocess.check_output(
            [*command, "--exclude=*"],
            cwd=Path(__file__).parent,
            text=True,
            stderr=subprocess.DEVNULL,
        ).strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
