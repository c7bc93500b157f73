"""Fitting cholera's 18 parameters from poor starts, beside pypomp."""

import time

import numpy as np
from support.cases import example
from support.environments import python_for, worker
from support.markdown_tables import print_table
from support.options import parse

import multilevel_pf as mlpf

POSITIVE, SEASONAL = ("gamma", "epsilon", "m", "sigma", "tau"), ("log_beta", "log_omega")
FREE = dict.fromkeys(POSITIVE, (0, None)) | dict.fromkeys(("beta_trend", *SEASONAL))
HIGHEST_START = -3850
# Iterated filtering, with a customary random walk and cooling. They are not tuned.
PYPOMP = {"swarm": 1000, "walk": 0.02, "cooling": 0.5, "gradients": 0}


def log_likelihood(model, rmse=0.2):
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


def own_row(seed):
    start, clock = poor_start(seed)[0], time.process_time()
    fit = mlpf.fit(start, example("cholera")[1], FREE, level=0, seed=seed, progress=False)
    seconds, errors = time.process_time() - clock, np.isfinite(fit.summary().std_error).sum()
    return [seed, seconds, f"{log_likelihood(fit.model):.1f}", fit.converged, errors]


def pypomp_row(pypomp, seed, seconds):
    """As many passes as fit in the time, and the mean of the last twentieth of them."""
    start, names = poor_start(seed)[0], {"log_beta": "bs", "log_omega": "omegas"}
    flat = {k: start.params[k] for k in (*POSITIVE, "beta_trend")}
    flat |= {f"{names[k]}{j + 1}": v for k in SEASONAL for j, v in enumerate(start.params[k])}
    settings = PYPOMP | {"start": flat}
    passes = int(2 * seconds / pypomp("cholera_search", seed, filterings=2, **settings)[0])
    taken, traces = pypomp("cholera_search", seed, filterings=passes, **settings)
    last = {name: np.mean(trace[0][-passes // 20 :]) for name, trace in traces.items()}
    found = {k: last[k] for k in (*POSITIVE, "beta_trend")}
    found |= {k: [last[f"{names[k]}{j + 1}"] for j in range(6)] for k in SEASONAL}
    return [seed, passes, taken, f"{log_likelihood(start.with_params(**found)):.1f}"]


if __name__ == "__main__":
    options = parse(
        __doc__,
        ["ours", "pypomp"],
        tries=(4, "starts"),
        first_seed=(11, "of the starts"),
        seconds=(150.0, "for pypomp"),
    )
    seeds = range(options.first_seed, options.first_seed + options.tries)
    method = "The log-likelihood at the end is measured afresh by `estimate`, to within 0.2."
    if "ours" in options.only:
        header = ["Seed", "CPU s", "End", "Converged", "Finite standard errors"]
        print_table("Cholera: the whole fit", method, header, map(own_row, seeds))
    if "pypomp" in options.only:
        with worker("pypomp", python_for("pypomp")) as pypomp:
            rows = (pypomp_row(pypomp, seed, options.seconds) for seed in seeds)
            print_table("Cholera: pypomp", method, ["Seed", "Passes", "CPU s", "End"], rows)
