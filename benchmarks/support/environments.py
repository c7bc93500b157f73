"""The peers, each in a process and an environment of its own."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PEERS = ROOT / "benchmarks" / "peers"
LEAST_PYTHON = {"pypomp": (3, 12)}
# glibc would otherwise hand each large array back to the system, which slows NumPy by a third.
ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**30)}


@contextmanager
def one_core():
    """Hold this process and its children to one core, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextmanager
def worker(module, python=sys.executable, environment=None):
    """Yield `run(job, seed, **settings) -> CPU seconds, result` for a module of peers/."""
    with subprocess.Popen(
        [python, PEERS / "worker.py", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | ALLOCATOR | (environment or {}),
    ) as child:

        def run(job, seed, **settings):
            text = json.dumps(settings, default=lambda array: array.tolist())
            print(job, seed, text, file=child.stdin, flush=True)
            return json.loads(child.stdout.readline() or sys.exit(f"{module} failed in {job}"))

        yield run


def python_for(peer):
    """The interpreter of the peer's own environment, which is made if missing or out of date."""
    requirements = PEERS / f"{peer}.txt"
    if not requirements.exists():
        return sys.executable
    home = ROOT / f".venv-{peer}"
    python, installed = home / "bin" / "python", home / "installed.txt"
    if not installed.exists() or installed.read_text() != requirements.read_text():
        print(f"installing {peer} in {home.name}", file=sys.stderr)
        subprocess.run([_base_python(peer), "-m", "venv", "--clear", home], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "--requirement", requirements]
        subprocess.run(install, check=True, stdout=sys.stderr)
        shutil.copyfile(requirements, installed)
    return python


def _base_python(peer):
    major, minor = least = LEAST_PYTHON.get(peer, sys.version_info[:2])
    variable = f"{peer.upper()}_PYTHON"
    names = [os.environ.get(variable), sys.executable]
    names += [f"python{major}.{later}" for later in range(minor, minor + 4)]
    check = f"import sys; sys.exit(sys.version_info < {least})"
    for python in filter(None, map(shutil.which, filter(None, names))):
        if not subprocess.run([python, "-c", check], capture_output=True).returncode:
            return python
    sys.exit(f"{peer} needs Python {major}.{minor} or later: put it on PATH, or set {variable}")
