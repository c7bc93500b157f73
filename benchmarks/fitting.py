"""The time to the maximum likelihood, beside pypomp tuned for the very problem that is timed.

Also the examples' fits.
"""

import time

import numpy as np
from support.cases import example, names_in_example
from support.environments import one_core, python_for, worker
from support.inference_cases import problem
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse

import multilevel_pf as mlpf

TOLERANCE = 0.1
EXAMPLES = "nile.py", "flu.py", "theophylline.py", "volatility.py"
# The quickest of the settings tried. `steps` to an interval leave a bias well under the tolerance.
TUNED = {
    "ou": {"steps": 8, "filterings": 10, "swarm": 100, "walk": 0.02, "cooling": 0.3}
    | {"gradients": 80, "particles": 100, "rate": 0.05, "momentum": 0.5, "discount": 0.9},
    "flu": {"steps": 32, "filterings": 10, "swarm": 300, "walk": 0.1, "cooling": 0.2}
    | {"gradients": 80, "particles": 300, "rate": 0.02, "momentum": 0.5, "discount": 0.9},
}


def ours(task, starts):
    seconds, shortfalls = [], []
    mlpf.coupled_filter(task.model, task.data, level=4, particles=32, guided=True, seed=0)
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


def from_afar(name, count):
    """Each parameter is a factor of 3 off, or as far if it is a logarithm."""
    found = names_in_example(name)
    model, data, free = found["model"], found["data"], found["free"]
    mlpf.coupled_filter(*example("flu"), level=4, particles=32, guided=True, seed=0)  # compiles
    seconds, fits, own = [], [], model.params | {"x0": model.x0}
    for seed in range(count):
        shifts = np.log(3) * np.random.default_rng(seed).choice([-1, 1], len(free))
        start = {
            key: own[key] + shift if key.startswith(("log_", "mu")) else own[key] * np.exp(shift)
            for key, shift in zip(free, shifts, strict=True)
        }
        clock = time.process_time()
        fits.append(mlpf.fit(model.with_params(**start), data, free, seed=seed, progress=False))
        seconds.append(time.process_time() - clock)
    heights = [fit.log_likelihood for fit in fits]
    ends = f"{min(heights):.2f} to {max(heights):.2f}"
    return [
        name,
        sum(f.converged for f in fits),
        ends,
        np.median(seconds),
        at_most(max(seconds), 60),
    ]


if __name__ == "__main__":
    options = parse(__doc__, [*TUNED, *EXAMPLES], starts=(10, "scattered by up to a factor of 3"))
    within = f"Within {TOLERANCE} (worst)"
    if names := [name for name in options.only if name in TUNED]:
        with one_core(), worker("pypomp", python_for("pypomp")) as pypomp:
            print_table(
                "To the maximum",
                f"CPU seconds for each of {options.starts} starts, compilation left out. Our time "
                "has the pilots, the standard errors and the check of convergence. pypomp's leaves "
                "out its tuning.",
                ["Model", "Ours", within, "pypomp", within, "pypomp / ours"],
                (row(pypomp, name, options.starts) for name in names),
            )
    if names := [name for name in options.only if name in EXAMPLES]:
        print_table(
            "The examples",
            f"{options.starts} fits each, from starts a factor of 3 off.",
            ["Example", "Converged", "Log-likelihoods", "Median CPU s", "Longest"],
            (from_afar(name.removesuffix(".py"), options.starts) for name in names),
        )
