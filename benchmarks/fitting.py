"""The time to the maximum likelihood, beside pypomp tuned for the very problem that is timed."""

import time

import numpy as np
from support.environments import one_core, python_for, worker
from support.inference_cases import problem
from support.markdown_tables import at_least, print_table
from support.options import parse

import multilevel_pf as mlpf

TOLERANCE = 0.1
# The quickest of the settings tried. `steps` to an interval leave a bias well under the tolerance.
TUNED = {
    "ou": {"steps": 8, "filterings": 10, "swarm": 100, "walk": 0.02, "cooling": 0.3}
    | {"gradients": 80, "particles": 100, "rate": 0.05, "momentum": 0.5, "discount": 0.9},
    "flu": {},
}


def ours(task, starts):
    seconds, shortfalls = [], []
    for seed, start in [(0, starts[0]), *enumerate(starts)]:  # the first compiles
        model, clock = task.model.with_params(**start), time.process_time()
        fit = mlpf.fit(model, task.data, free=task.free, seed=seed, progress=False)
        seconds.append(time.process_time() - clock)
        shortfalls.append(task.shortfall(task.points(fit.params)))
    return np.mean(seconds[1:]), np.array(shortfalls[1:])


def theirs(pypomp, task, starts):
    """pypomp averages its trace, and is stopped with hindsight, as soon as most starts are in."""
    tuned = TUNED[task.name]
    settings = {**task.for_peer, **tuned, "starts": starts}
    traces, warm = task.points(pypomp("search", 1, **settings)[1]), tuned["filterings"]

    def shortfalls(count):
        tail = traces[:, warm + count // 3 : warm + count + 1]
        return np.array([task.shortfall(z) for z in tail.mean(axis=1)])

    counts = range(0, tuned["gradients"] + 1, 2)
    count = max(counts, key=lambda count: np.sum(shortfalls(count) <= TOLERANCE))
    seconds = min(pypomp("search", 1, **settings | {"gradients": count})[0] for _ in range(2))
    return seconds / len(starts), shortfalls(count)


def row(pypomp, name, count):
    task = problem(name)
    starts = task.starts(count)
    sides = ours(task, starts), theirs(pypomp, task, starts)
    cells = [
        cell
        for seconds, short in sides
        for cell in (seconds, f"{np.sum(short <= TOLERANCE)} ({short.max():.2f})")
    ]
    return [name, *cells, at_least(sides[1][0] / sides[0][0], 5 if name == "ou" else None)]


if __name__ == "__main__":
    options = parse(__doc__, TUNED, starts=(10, "scattered by up to a factor of 3"))
    within = f"Within {TOLERANCE} (worst)"
    with one_core(), worker("pypomp", python_for("pypomp")) as pypomp:
        print_table(
            "To the maximum",
            f"CPU seconds for each of {options.starts} starts, compilation left out. Our time has "
            "the pilots, the standard errors and the check of convergence. pypomp's has no tuning.",
            ["Model", "Ours", within, "pypomp", within, "pypomp / ours"],
            (row(pypomp, name, options.starts) for name in options.only),
        )
