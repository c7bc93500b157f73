"""Effective posterior draws a CPU second, beside pypomp; and two cores against one."""

import time

import numpy as np
from scipy import signal
from support.environments import one_core, python_for, worker
from support.inference_cases import problem
from support.markdown_tables import at_least, print_table
from support.options import parse

import multilevel_pf as mlpf

ESS, CHAINS = 2000, 8
# A log-likelihood's variance of about 1.5 is best for this sampler. These steps leave more bias
# than `posterior` allows itself.
TUNED = {
    "ou": {"steps": 16, "particles": 100, "iterations": 1000},
    "flu": {"steps": 32, "particles": 100, "iterations": 2000},
}


def _posterior(task, seed, clock=time.process_time, **settings):
    start = clock()
    settings = {"priors": task.priors, "ess": ESS, "progress": False} | settings
    found = mlpf.posterior(task.model, task.data, seed=seed, **settings)
    return clock() - start, found


def _compile(task):
    mlpf.coupled_filter(task.model, task.data, level=1, particles=32, guided=True, seed=0)
    _posterior(task, 0, ess=100)


def effective_size(chains):
    """By Geyer's initial positive sequence, with the chains' autocovariances pooled."""
    centred, length = chains - chains.mean(), chains.shape[1] // 2 * 2
    products = sum(signal.correlate(each, each)[len(each) - 1 :] for each in centred)
    pairs = products[:length].reshape(-1, 2).sum(axis=1) / products[0]
    return chains.size / (2 * pairs[np.cumprod(pairs > 0) > 0].sum() - 1)


def against_pypomp(pypomp, name, runs):
    task = problem(name)
    _compile(task)
    seconds, found = zip(*(_posterior(task, seed) for seed in range(1, runs + 1)), strict=True)
    ours, draws = sum(each.ess for each in found) / sum(seconds), task.points(found[0].draws)
    taken, chains = pypomp(
        "chains",
        1,
        starts=[task.params(z) for z in draws[:: len(draws) // CHAINS][:CHAINS]],
        proposal=2.38**2 / len(task.names) * np.cov(draws.T),
        centres=task.centre,
        **task.for_peer | TUNED[name],
    )
    chains = task.points(chains)
    size = min(map(effective_size, np.moveaxis(chains, -1, 0)))
    gap = np.abs(chains.mean(axis=(0, 1)) - draws.mean(axis=0)) / draws.std(axis=0)
    ratio = at_least(ours * taken / size, 100 if name == "ou" else None)
    return [name, np.mean(seconds), ours, size, size / taken, ratio, f"{gap.max():.2f}"]


def two_cores(name, runs):
    task = problem(name)
    _compile(task)
    turns = [
        [_posterior(task, 1, time.perf_counter, workers=workers) for workers in (1, 2)]
        for _ in range(runs)
    ]
    one, two = np.min([[seconds for seconds, _ in turn] for turn in turns], axis=0)
    is_same = turns[0][0][1].draws.equals(turns[0][1][1].draws)
    return [name, one, two, at_least(one / two, 1.7), "yes" if is_same else "**no**"]


if __name__ == "__main__":
    options = parse(__doc__, [*TUNED, "cores"], runs=(3, "of ours"))
    if names := [name for name in options.only if name in TUNED]:
        with one_core(), worker("pypomp", python_for("pypomp")) as pypomp:
            print_table(
                "Effective draws a CPU second",
                f"For the worst parameter, compilation left out. Ours is at `ess={ESS}`, pilots "
                f"included. pypomp's {CHAINS} chains start in the posterior, and are given its "
                "covariance. The gap is between the two sides' means, in posterior deviations.",
                ["Model", "Our CPU s", "Ours", "pypomp's ESS", "pypomp", "Ours / pypomp", "Gap"],
                (against_pypomp(pypomp, name, options.runs) for name in names),
            )
    if "cores" in options.only:
        print_table(
            "Two cores",
            f"Wall-clock seconds of `posterior`, best of {options.runs}. Both cores must be idle.",
            ["Model", "One worker", "Two", "Ratio", "Same draws"],
            (two_cores(name, options.runs) for name in TUNED),
        )
