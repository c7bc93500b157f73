"""Fitting the cholera model's 18 parameters from poor starts, beside pypomp in the same time."""

import time
import warnings

import numpy as np
from support.cases import example
from support.environments import python_for, worker
from support.markdown_tables import print_table
from support.options import parse

import multilevel_pf as mlpf

POSITIVE, SEASONAL = ("gamma", "epsilon", "m", "sigma", "tau"), ("log_beta", "log_omega")
FREE = dict.fromkeys(POSITIVE, (0, None)) | dict.fromkeys(("beta_trend", *SEASONAL))
HIGHEST_START, GOAL = -3850, -3752
# Iterated filtering, with a customary random walk and cooling. They are not tuned.
PYPOMP = {"swarm": 1000, "walk": 0.02, "cooling": 0.5, "gradients": 0}


def height(model, rmse=0.2):
    return mlpf.estimate(model, example("cholera")[1], level=0, rmse=rmse, seed=0).log_likelihood


def poor_start(seed):
    """Up to a factor of 2 off in each rate, drawn again until it is 100 log units down."""
    (model, data), rng = example("cholera"), np.random.default_rng(seed)
    while True:
        scaled = {k: model.params[k] * 2 ** rng.uniform(-1, 1) for k in (*POSITIVE, "beta_trend")}
        shifted = {k: model.params[k] + np.log(2) * rng.uniform(-1, 1, 6) for k in SEASONAL}
        start = model.with_params(**scaled, **shifted)
        found = mlpf.particle_filter(start, data, level=0, particles=5000, seed=0).log_likelihood
        if found < HIGHEST_START:
            return start, found


def ours(start, seed, max_work):
    clock = time.process_time()
    fit = mlpf.fit(start, example("cholera")[1], FREE, level=0, seed=seed, max_work=max_work)
    seconds = time.process_time() - clock
    state = "converged" if fit.converged else "not converged" if fit.finished else "unfinished"
    end = height(fit.model)
    return [seconds, f"{end:.1f} (≥ {GOAL}: {'met' if end >= GOAL else 'missed'})", state]


def theirs(pypomp, start, seed, seconds):
    """As many passes as fit in the time, and the mean of the last twentieth of them."""
    names = {"log_beta": "bs", "log_omega": "omegas"}
    flat = {k: start.params[k] for k in (*POSITIVE, "beta_trend")}
    flat |= {f"{names[k]}{j + 1}": v for k in SEASONAL for j, v in enumerate(start.params[k])}
    settings = PYPOMP | {"start": flat}
    passes = int(2 * seconds / pypomp("cholera_search", seed, filterings=2, **settings)[0])
    taken, traces = pypomp("cholera_search", seed, filterings=passes, **settings)
    last = {name: np.mean(trace[0][-passes // 20 :]) for name, trace in traces.items()}
    found = {k: last[k] for k in (*POSITIVE, "beta_trend")}
    found |= {k: [last[f"{names[k]}{j + 1}"] for j in range(6)] for k in SEASONAL}
    return [passes, taken, f"{height(start.with_params(**found)):.1f}"]


if __name__ == "__main__":
    options = parse(
        __doc__,
        ["ours", "pypomp"],
        tries=(4, "starts"),
        first_seed=(1, "of the starts"),
        max_work=(5e10, "for `fit`"),
        seconds=(150.0, "for pypomp"),
    )
    warnings.simplefilter("ignore", mlpf.DoubtWarning)
    seeds = range(options.first_seed, options.first_seed + options.tries)
    starts = {seed: poor_start(seed) for seed in seeds}
    method = "The log-likelihood at the end is measured afresh by `estimate`, to within 0.2."
    if "ours" in options.only:
        rows = (
            [seed, f"{low:.0f}", *ours(start, seed, options.max_work)]
            for seed, (start, low) in starts.items()
        )
        print_table("Cholera: `fit`", method, ["Seed", "Start", "CPU s", "End", "State"], rows)
    if "pypomp" in options.only:
        with worker("pypomp", python_for("pypomp")) as pypomp:
            rows = (
                [seed, f"{low:.0f}", *theirs(pypomp, start, seed, options.seconds)]
                for seed, (start, low) in starts.items()
            )
            header = ["Seed", "Start", "Passes", "CPU s", "End"]
            print_table("Cholera: pypomp", method, header, rows)
