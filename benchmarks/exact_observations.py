"""Diffusions observed without error: accuracy against closed forms, growth, and fits beside pymle.

`random_models.py --only exact` has the random models.
"""

import time

import numpy as np
from support.closed_forms import GBM, OU, SQUARE_ROOT
from support.environments import one_core, python_for, worker
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse

import multilevel_pf as mlpf

RMSE, COUNT, ROUNDS = 0.1, 100, 7
# With the gap between observations. Feller's ratio is 2 kappa mu / sigma^2.
CASES = {
    "OU": (OU, 0.5),
    "GBM": (GBM, 0.5),
    "Square root, Feller's ratio 8": (SQUARE_ROOT, 0.5),
    "The same, gaps of 2": (SQUARE_ROOT, 2.0),
    "Ratio 2": (SQUARE_ROOT.with_params(sigma=1.0), 0.5),
    "Ratio 1.1, close to zero": (SQUARE_ROOT.with_params(sigma=1.35), 0.25),
    "Ratio 0.7, reaching zero": (SQUARE_ROOT.with_params(sigma=1.69), 0.25),
}
START = {"kappa": 2.0, "mu": 1.5, "sigma": 0.3}


def timed(function, *args, **options):
    start = time.process_time()
    result = function(*args, **options, progress=False)
    return time.process_time() - start, result


def accuracy_row(title, seeds):
    (form, gap), rows = CASES[title], []
    for seed in seeds:
        data = form.draw(COUNT, gap, seed)
        seconds, found = timed(mlpf.estimate, form.model, data, rmse=RMSE, seed=seed)
        error = abs(found.log_likelihood - form.log_likelihood(data))
        rows.append((error, 2 * found.std_error + found.bias + 1e-6, seconds, data.y.min()))
    errors, margins, seconds, least = np.array(rows).T
    return [
        title,
        f"{np.median(least):.1g}",
        at_most(np.sqrt(np.mean(errors**2)) / RMSE, 1.15),
        at_least(100 * np.mean(errors <= margins), 93),
        float(np.median(seconds)),
    ]


def growth_row(title, first_seed):
    """The error asked for is in proportion to the count."""
    (form, gap), means = CASES[title], []
    for count in (1000, 10_000):
        options = {"rmse": RMSE * count / 1000}
        sets = [form.draw(count, gap, first_seed + k) for k in range(ROUNDS)]
        runs = [
            timed(mlpf.estimate, form.model, each, seed=k, **options) for k, each in enumerate(sets)
        ]
        means.append(float(np.median([seconds for seconds, _ in runs])))
    return [title, *means, at_most(means[1] / means[0], 12)]


def fit_rows(peer, gap, first_seed):
    model, found = SQUARE_ROOT.model.with_params(**START), {}
    for seed in range(first_seed, first_seed + ROUNDS):
        data = SQUARE_ROOT.draw(1000, gap, seed)
        seconds, ours = timed(mlpf.fit, model, data, dict.fromkeys(START, (0, None)), seed=seed)
        runs = {"Ours": (seconds, ours.params.values())}
        case = {"path": np.append(model.x0, data.y), "gap": gap, "start": list(START.values())}
        for density in ("Euler", "Kessler", "ShojiOzaki", "AitSahalia", "Exact"):
            runs[f"pymle, {density}"] = peer("fit", seed, density=density, **case)
        best = SQUARE_ROOT.maximum(data)[1]
        for name, (seconds, values) in runs.items():
            value = SQUARE_ROOT.log_likelihood(data, **dict(zip(START, values, strict=True)))
            found.setdefault(name, []).append((seconds, best - value))
    for name, rows in found.items():
        seconds, shortfalls = np.array(rows).T
        yield [
            gap,
            name,
            *map(float, (np.median(seconds), np.median(shortfalls), shortfalls.max())),
        ]


if __name__ == "__main__":
    options = parse(
        __doc__,
        ["accuracy", "growth", "peer"],
        runs=(200, "of a case"),
        first_seed=(10000, "of the data"),
    )
    first = options.first_seed
    if "accuracy" in options.only:
        print_table(
            "Against closed forms",
            f"{options.runs} series of {COUNT} observations, asked for an RMSE of {RMSE}. "
            "Covered is within two standard errors plus the stated bias.",
            ["Model", "Typical least value", "RMSE / asked", "Covered, %", "Median CPU s"],
            (accuracy_row(title, range(first, first + options.runs)) for title in CASES),
        )
    if "growth" in options.only:
        print_table(
            "Ten times the observations",
            f"Median CPU seconds of {ROUNDS} series, asked for an RMSE of 0.0001 an observation.",
            ["Model", "1,000", "10,000", "Ratio"],
            (growth_row(title, first) for title in list(CASES)[:-1]),
        )
    if "peer" in options.only:
        with one_core(), worker("pymle", python_for("pymle")) as run_job:
            print_table(
                "Fits of the square-root process",
                f"{ROUNDS} series of 1,000 observations. The shortfall is that of the exact "
                "log-likelihood at the estimates, from its maximum. Compilation is left out.",
                ["Gap", "Method", "Median CPU s", "Median shortfall", "Worst"],
                (row for gap in (0.05, 1.0) for row in fit_rows(run_job, gap, first)),
            )
