"""The `mlpf` command by the wall clock: its start-up, and two cores against one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from support.markdown_tables import at_least, print_table
from support.timing import data_for

MLPF = Path(sys.executable).with_name("mlpf")
TINY = "--level 1 --particles 16"
LONG_RUNS = ["--level 6 --particles 30000 --repeats 40", "--rmse 0.005"]


def run():
    """Print the tables, and return whether the results on one core and on two are the same."""
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "data.csv"
        np.savetxt(data, data_for("ou")[:1000], header="y", comments="")
        loglik = ["loglik", data, "--model", "ou", "--seed", "1", "--json"]
        _print_start_up([*loglik, *TINY.split()], Path(folder) / "cache")
        return _print_two_cores(loglik)


def _timed(arguments, **environment):
    start = time.perf_counter()
    done = subprocess.run([MLPF, *arguments], capture_output=True, env=os.environ | environment)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return time.perf_counter() - start, done.stdout


def _print_start_up(tiny_run, empty_cache):
    def best(arguments, repeats, **environment):
        return f"{min(_timed(arguments, **environment)[0] for _ in range(repeats)):.2f}"

    cache = {"NUMBA_CACHE_DIR": str(empty_cache)}
    rows = [
        ["`mlpf --help`", best(["--help"], 3)],
        [f"`mlpf loglik {TINY}`, first run", best(tiny_run, 1, **cache)],
        ["the same, later runs", best(tiny_run, 3, **cache)],
    ]
    print_table("Start-up", "Wall-clock seconds.", ["Command", "Seconds"], rows)


def _print_two_cores(loglik):
    rows, same = [], True
    _timed([*loglik, "--rmse", "1"])  # compiles
    for options in LONG_RUNS:
        one, first = _timed([*loglik, *options.split(), "--cores", "1"])
        two, second = _timed([*loglik, *options.split(), "--cores", "2"])
        same &= first == second
        times = [f"{one:.1f}", f"{two:.1f}", at_least(one / two, 1.8)]
        rows.append([f"`{options}`", *times, "yes" if first == second else "**no**"])
    print_table(
        "Two cores",
        "Wall-clock seconds of `mlpf loglik` for OU with 1,000 observations, start-up included.",
        ["Options", "One core", "Two cores", "Ratio", "Same result"],
        rows,
    )
    return same
