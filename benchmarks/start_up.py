"""The wait for a first result, and the cost of a call and of a step, beside the first release."""

import os
import subprocess
import sys
import tempfile
from statistics import median

from support.environments import PEERS, RELEASE, one_core, release_environment, worker
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse
from support.timing import MODELS, data_for

HEADER = [RELEASE, "Now", f"{RELEASE} / now"]
NOISE = 0.95  # "no slower", on a shared machine


def _script(environment, kind, *rates):
    command = [sys.executable, PEERS / "first_call.py", kind, *map(str, rates)]
    output = subprocess.check_output(command, env=os.environ | environment)
    return [float(line) for line in output.split()]


def print_waits(rounds):
    times, guided = {}, []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
            sides = [release_environment() | {"NUMBA_CACHE_DIR": old}, {"NUMBA_CACHE_DIR": new}]
            for job in [("plain", 0.01), ("plain", 0.02, 0.03), ("typo", 0.04)]:
                times.setdefault(job[1], []).append([_script(side, *job) for side in sides])
            guided += _script(sides[1], "sharp", 0.05)

    def row(title, rate, target, seconds=lambda clock: clock[0]):
        old, new = (median(map(seconds, side)) for side in zip(*times[rate], strict=True))
        return [title, old, at_most(new, None if target else 2), at_least(old / new, target)]

    print_table(
        "The first result",
        "CPU seconds to `estimate` a scalar model on 20 observations, from the start of Python; "
        f"the median of {rounds}.",
        ["Wait", *HEADER],
        [
            row("The very first run, with an empty cache", 0.01, 1.5),
            row("A new model", 0.02, 3),
            row("An edit of it, in the same process", 0.02, 3, lambda clock: clock[1] - clock[0]),
            row("The report of a typo", 0.04, None),
            ["The first run with a guide, once for each cache", "–", median(guided), "–"],
        ],
    )


def _best(sides, job, rounds, **settings):
    """The two take turns, so that a slow spell of the machine falls on both."""
    runs = [[run(job, seed, **settings)[0] for run in sides] for seed in range(rounds)]
    return [min(side) for side in zip(*runs, strict=True)]


def print_calls(sides, calls=300):
    rows = []
    for title, name in [("A user's model", "typed"), ("The built-in OU", "ou")]:
        times = _best(sides, "smallest_calls", 9, model=name, calls=calls)
        rows.append([title, *(1e6 * t / calls for t in times), at_least(times[0] / times[1], 5)])
    print_table(
        "The smallest call",
        "CPU µs of `particle_filter` with one particle, one observation and one step; best of 9.",
        ["Model", *HEADER],
        rows,
    )


def print_steps(sides, particles=4096):
    def row(name, level, count):
        cells = [name, level]
        for coupled in (False, True)[: 1 + (level > 0)]:
            shape = {"level": level, "particles": particles, "coupled": coupled}
            times = _best(sides, "likelihood", 15, model=name, y=data_for(name)[:count], **shape)
            old, new = (1e9 * t / (particles * count * 2**level) for t in times)
            cells += [old, new, at_least(old / new, NOISE)]
        return cells + ["–"] * (8 - len(cells))

    print_table(
        "A step",
        f"CPU ns a fine Euler step of the paper's filter, with {particles:,} particles; "
        "best of 15.",
        ["Model", "Level", *HEADER, f"Pair, {RELEASE}", *HEADER[1:]],
        (row(name, *size) for name in MODELS[:4] for size in [(0, 600), (2, 300), (8, 15)]),
    )


if __name__ == "__main__":
    options = parse(__doc__, ["waits", "calls", "steps"], rounds=(1, "of the waits"))
    with (
        one_core(),
        worker("release", environment=release_environment()) as old,
        worker("release") as new,
    ):
        if "waits" in options.only:
            print_waits(options.rounds)
        if "calls" in options.only:
            print_calls([old, new])
        if "steps" in options.only:
            print_steps([old, new])
