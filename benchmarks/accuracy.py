"""Does `estimate` reach the RMSE asked for, and does its error bar cover the exact value?

Each model gets ten simulated data sets and ten seeds on each. None was used to tune the estimator.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from markdown_tables import at_least, at_most, print_table

import multilevel_pf as mlpf
from multilevel_pf._states.paths import sample_path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
import linear_model  # noqa: E402

RMSE = 0.1
DATA_SEEDS, SEEDS = range(2000, 2010), range(10)
LENGTHS = {"ou": 1000, "gbm": 1000, "langevin": 1000, "nlm": 1000, "linear_2d": 100}


def measure(name):
    is_linear = name == "linear_2d"
    model = linear_model.MODEL if is_linear else mlpf.models._BUILT_IN[name]()
    runs = []
    for data_seed in DATA_SEEDS:
        y = sample_path(model, LENGTHS[name], seed=data_seed).observations
        exact = linear_model.kalman(y)[0] if is_linear else mlpf.exact_log_likelihood(model, y)
        mlpf.estimate(model, y[:1], seed=0)  # compiles
        for seed in SEEDS:
            start = time.process_time()
            fit = mlpf.estimate(model, y, rmse=RMSE, seed=(data_seed, seed))
            seconds = time.process_time() - start
            runs.append((fit.log_likelihood - exact, 2 * fit.std_error + fit.bias, seconds))
    errors, margins, seconds = np.transpose(runs)
    return [
        name,
        LENGTHS[name],
        at_most(np.sqrt(np.mean(errors**2)) / RMSE, 1.15),
        at_least(100 * np.mean(np.abs(errors) <= margins), 90),
        f"{np.median(seconds):.2g}",
        f"{seconds.max():.2g}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=LENGTHS, help="this model alone")
    print_table(
        "Accuracy and coverage",
        f"{len(DATA_SEEDS) * len(SEEDS)} runs a model, each asked for an RMSE of {RMSE}.",
        ["Model", "n", "RMSE / asked", "Covered, %", "Median CPU s", "Longest"],
        [measure(name) for name in parser.parse_args().only or LENGTHS],
    )
