"""The cholera model's likelihood at its published step, beside pypomp's own model of it."""

import time

import numpy as np
from scipy import stats
from support.cases import example
from support.environments import one_core, python_for, worker
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse

import multilevel_pf as mlpf

PARTICLES, MORE_PARTICLES, STEPS, ERROR = 1000, 4000, 600 * 20, 0.1


def _timed(function, seed, **settings):
    start = time.process_time()
    found = function(*example("cholera"), level=0, seed=seed, **settings)
    return time.process_time() - start, found


def _filter(seed):
    seconds, found = _timed(mlpf.particle_filter, seed, particles=PARTICLES)
    return seconds, found.log_likelihood


def _log_mean_with_error(logs):
    """The log of the mean likelihood, which no resampling scheme changes, and its error."""
    ratios = np.exp(logs - logs.max())
    return logs.max() + np.log(ratios.mean()), stats.sem(ratios) / ratios.mean()


def print_filters(title, ours, theirs, particles, steps, least_ratio):
    """Each side has a row for each run: its seconds, and its log-likelihood."""
    (own, own_error), (other, other_error) = (
        _log_mean_with_error(ours[:, 1]),
        _log_mean_with_error(theirs[:, 1]),
    )
    fast, slow = (1e9 * np.median(runs[:, 0]) / (particles * steps) for runs in (ours, theirs))
    gap = abs(own - other) / np.hypot(own_error, other_error)
    values = [f"{own:.2f} ± {own_error:.2f}", f"{other:.2f} ± {other_error:.2f}"]
    print_table(
        title,
        f"{len(ours)} plain filters each, taken in turns, with {particles} particles.",
        ["", "Ours", "pypomp", "Ratio, or gap in standard errors"],
        [
            ["CPU ns a step, median", fast, slow, at_least(slow / fast, least_ratio)],
            ["Log of the mean likelihood", *values, at_most(gap, 3)],
        ],
    )


def print_accuracy(pypomp, small, runs):
    large, ours = [], []
    _timed(mlpf.estimate, 0, rmse=1.0, progress=False)  # compiles
    for seed in range(len(small) // 2):
        large.append(pypomp("cholera_filter", seed, particles=MORE_PARTICLES))
        if seed < runs:
            ours.append(_timed(mlpf.estimate, seed, rmse=ERROR, progress=False))
    costs = [np.median(r[:, 0]) * r[:, 1].var(ddof=1) / ERROR**2 for r in (small, np.array(large))]
    seconds = np.mean([taken for taken, _ in ours])
    print_table(
        f"To a standard error of {ERROR}",
        f"CPU seconds. Ours is the mean of {runs} calls of `estimate`, pilots included. pypomp's "
        f"is a projection: one filter's time × its variance / {ERROR}², from {len(small)} and "
        f"{len(large)} runs. The ratio takes the smaller.",
        ["Ours", "Our values", *(f"pypomp, N = {n}" for n in (PARTICLES, MORE_PARTICLES)), "Ratio"],
        [
            [
                seconds,
                ", ".join(f"{fit.log_likelihood:.2f} ± {fit.std_error:.2f}" for _, fit in ours),
                *costs,
                at_least(min(costs) / seconds, 10),
            ]
        ],
    )


if __name__ == "__main__":
    options = parse(
        __doc__, ["filter", "accuracy"], repeats=(60, "of each filter"), runs=(4, "of `estimate`")
    )
    with one_core(), worker("pypomp", python_for("pypomp")) as pypomp:
        _filter(0)  # compiles
        turns = [
            [_filter(seed), pypomp("cholera_filter", seed, particles=PARTICLES)]
            for seed in range(options.repeats)
        ]
        ours, theirs = np.swapaxes(turns, 0, 1)
        if "filter" in options.only:
            print_filters("The cholera filter", ours, theirs, PARTICLES, STEPS, least_ratio=4)
        if "accuracy" in options.only:
            print_accuracy(pypomp, theirs, options.runs)
