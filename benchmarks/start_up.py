"""The wait for a first result, and the cost of the smallest call."""

import os
import subprocess
import sys
import tempfile
import timeit

import numpy as np
from support.environments import PEERS, one_core
from support.markdown_tables import print_table
from support.options import parse

import multilevel_pf as mlpf

WAITS = (
    "The first `estimate` on a machine, which compiles the filters",
    "The first `estimate` of a new model, in a new process",
    "An edited model, in the same process",
    "The report of a typo, in a new process",
)


def _script(cache, kind, *rates):
    command = [sys.executable, PEERS / "first_call.py", kind, *map(str, rates)]
    output = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    return [float(line) for line in output.split()]


def waits():
    with tempfile.TemporaryDirectory() as cache:
        first, (new, edited) = _script(cache, "plain", 0.01), _script(cache, "plain", 0.02, 0.03)
        return [*first, new, edited - new, *_script(cache, "typo", 0.04)]


def smallest_call(calls=300):
    model, y = mlpf.models.ou(), np.array([0.3])
    timer = timeit.Timer(lambda: mlpf.particle_filter(model, y, level=0, particles=1, seed=1))
    return min(timer.repeat(9, calls)) / calls


if __name__ == "__main__":
    options = parse(__doc__, [], rounds=(3, "of the waits"))
    with one_core():
        medians = np.median([waits() for _ in range(options.rounds)], axis=0)
        print_table(
            "The first result",
            "For a non-linear model of one component, with 20 observations. A new process is timed "
            f"from the start of Python. Each wait is the median of {options.rounds}.",
            ["Wait", "CPU s"],
            [*zip(WAITS, medians, strict=True), ("The smallest filter", smallest_call())],
        )
