"""The time that `estimate` takes, pilots included, beside the first release."""

import time

import numpy as np
from support import references
from support.cases import PAPER, TITLES, case, subjects
from support.environments import RELEASE, one_core, release_environment, worker
from support.markdown_tables import at_least, print_table
from support.options import parse

import multilevel_pf as mlpf

RMSE, MAX_WORK = 0.1, 3e10
TARGETS = {**dict.fromkeys(PAPER, 0.91), "two": 3, "four": 20, "flu": 10, "theophylline": 10}
SLOW_BEFORE = ("four", "flu", "theophylline")
REFUSED_BEFORE = ("sharp", "eight", "jumps")


def timed_estimate(model, data, seed, **settings):
    """The second of two like runs, since any run may be the first to need a guide compiled."""
    for _ in range(2):
        start = time.process_time()
        found = mlpf.estimate(model, data, rmse=RMSE, seed=seed, progress=False, **settings)
    return time.process_time() - start, found.log_likelihood


def _units(name, data):
    """The data as the first release takes them."""
    if name != "theophylline":
        return [{"y": getattr(data, "y", data), "times": None, "params": {}}]
    params = {"ke": references.KE, "sigma": references.SIGMA, "tau2": references.TAU**2}
    params |= {"log_ka": references.LOG_KA, "sd_ka": references.SD_KA}
    params |= {"log_cl": references.LOG_CL, "sd_cl": references.SD_CL}
    return [{"y": y, "times": t, "params": params | {"dose": d}} for d, t, y in subjects(data)]


def compared(old, name, runs):
    own, rounds = case(name), []
    for seed in range(1, runs + 1):
        data = own.data(seed)
        before = old("estimate", seed, model=name, units=_units(name, data), rmse=RMSE)
        repeats = range(5 if name in SLOW_BEFORE else 1)
        now = np.mean([timed_estimate(own.model, data, (seed, k)) for k in repeats], axis=0)
        rounds.append([before[0], now[0], abs(before[1] - now[1])])
    before, now, _ = np.mean(rounds, axis=0)
    ratio = at_least(before / now, TARGETS[name])
    return [TITLES[name], runs, before, now, ratio, f"{np.max(rounds, axis=0)[2]:.2f}"]


def within_budget(name, runs):
    own, seconds, errors = case(name), [], []
    for seed in range(1, runs + 1):
        y = own.data(seed)
        try:
            taken, value = timed_estimate(own.model, y, seed, max_work=MAX_WORK)
        except ValueError:
            continue
        seconds.append(taken)
        errors.append(abs(value - own.reference(y)[0]))
    figures = [np.mean(seconds), f"{max(errors):.2f}"] if errors else ["–", "–"]
    return [TITLES[name], at_least(100 * len(errors) / runs, 100), *figures]


if __name__ == "__main__":
    options = parse(
        __doc__,
        [*TARGETS, *REFUSED_BEFORE],
        runs=(16, "for each case"),
        slow_runs=(1, f"for {', '.join(SLOW_BEFORE)}, which take the release up to a minute"),
    )
    with one_core(), worker("release", environment=release_environment()) as old:
        if names := [name for name in options.only if name in TARGETS]:
            counts = [options.slow_runs if name in SLOW_BEFORE else options.runs for name in names]
            print_table(
                "An accuracy, then and now",
                f"Mean CPU seconds to an RMSE of {RMSE}, compilation left out. Each run has its "
                "own seed, and its own data unless they are real.",
                ["Case", "Runs", RELEASE, "Now", f"{RELEASE} / now", "Largest gap in value"],
                (compared(old, *each) for each in zip(names, counts, strict=True)),
            )
        if names := [name for name in options.only if name in REFUSED_BEFORE]:
            print_table(
                "What the first release refuses",
                f"{options.runs} data sets each, with `max_work={MAX_WORK:.0e}`.",
                ["Case", "Returned, %", "Mean CPU s", "Largest error"],
                (within_budget(name, options.runs) for name in names),
            )
