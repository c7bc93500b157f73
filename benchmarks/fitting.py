"""The time to the maximum likelihood, beside pypomp tuned for the very problem that is timed.

Also linear models beside statsmodels.
"""

import time
import warnings

import numpy as np
from support.cases import example, ou_series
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
    "heavy": {"steps": 8, "filterings": 10, "swarm": 100, "walk": 0.02, "cooling": 0.3}
    | {"gradients": 80, "particles": 100, "rate": 0.05, "momentum": 0.5, "discount": 0.9},
    "flu": {"steps": 32, "filterings": 10, "swarm": 300, "walk": 0.1, "cooling": 0.2}
    | {"gradients": 80, "particles": 300, "rate": 0.02, "momentum": 0.5, "discount": 0.9},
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

    counts = range(0, tuned["gradients"] + 1, 8 if task.name == "heavy" else 2)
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
    return [name, *cells, at_least(sides[1][0] / sides[0][0], 2)]


def linear_row(peer, name, count):
    """statsmodels' whole `fit`, with its standard errors, beside ours."""
    if name == "nile":
        model, data = example(name)
        model = mlpf.Model(
            x0=model.start,
            diffusion=lambda x, p: p.sigma,
            measure=lambda x, p: mlpf.distributions.Normal(x, p.tau),
            params={"sigma": 37.0, "tau": 123.0},
        )
        free = dict.fromkeys(model.params, (0, None))
    else:
        model, free = mlpf.models.ou(), {"theta": (0, None), "mu": None, "sigma": (0, None)}
        data = mlpf.Data(ou_series(model, 1000, seed=2))
    times, gaps = [], []
    for seed in [0, *range(count)]:
        factors = 3 ** np.random.default_rng(seed).uniform(-1, 1, len(free))
        start = {k: model.params[k] * f or np.log(f) for k, f in zip(free, factors, strict=True)}
        case = {"model": name, "y": data.y, "x0": model.x0, "interval": model.interval}
        theirs, height = peer("fit", seed, **case, params=model.params | start, free=list(free))
        clock = time.process_time()
        fit = mlpf.fit(model.with_params(**start), data, free, seed=seed, progress=False)
        times.append([theirs, time.process_time() - clock])
        gaps.append(fit.log_likelihood - height)
    theirs, own = np.median(times[1:], axis=0)
    return [name, 1e3 * theirs, 1e3 * own, at_least(theirs / own, 1), f"{min(gaps):.1g}"]


if __name__ == "__main__":
    options = parse(__doc__, [*TUNED, "linear"], starts=(10, "scattered by up to a factor of 3"))
    warnings.simplefilter("ignore", mlpf.DoubtWarning)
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
    if "linear" in options.only:
        with one_core(), worker("statsmodels", python_for("statsmodels")) as peer:
            print_table(
                "Linear models",
                f"Median CPU ms of {options.starts} fits, with standard errors. The last column is "
                "the least by which our maximum is the higher.",
                ["Model", "statsmodels", "Ours", "statsmodels / ours", "Height"],
                (linear_row(peer, name, options.starts) for name in ("nile", "ou")),
            )
