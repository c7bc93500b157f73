"""Is `estimate` right, honest and quick on models that nobody has tuned it to?

Seeds under 1,000 are for development and the tests. Report others. A call's time includes the
compilation of its model, but not of the library's own kernels.
"""

import signal
import sys
import time
import warnings
from functools import partial

import numpy as np
from support import jump_processes, networks, scalar_diffusions
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse
from support.random_models import draw, draw_exact

import multilevel_pf as mlpf

RMSE, QUICK_SECONDS, MOST_SECONDS = 0.1, 3.0, 60.0


def _give_up(*_):
    raise TimeoutError(f"no answer in {MOST_SECONDS:g} CPU seconds")


def measure(draw, seed):
    """Its kind; and the error, the standard error, the bias and the seconds. NaN for no answer."""
    drawn = draw(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlpf.DoubtWarning)
        try:
            exact = drawn.exact()
        except ValueError as error:
            print(f"seed {seed} ({drawn.kind}) has no reference: {error}", file=sys.stderr)
            return None
        start = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
        try:
            found = mlpf.estimate(drawn.model, drawn.data, rmse=RMSE, seed=seed, progress=False)
            row = found.log_likelihood - exact, found.std_error, found.bias
        except (ValueError, TimeoutError) as error:
            if "has no noise of its own" in str(error) and "hidden noise" in drawn.kind:
                signal.setitimer(signal.ITIMER_PROF, 0)
                return None  # a stated limit
            print(f"seed {seed} ({drawn.kind}): {error}", file=sys.stderr)
            row = np.nan, np.nan, np.nan
        signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - start
    if seconds > QUICK_SECONDS:
        print(f"seed {seed} ({drawn.kind}) took {seconds:.1f} s", file=sys.stderr)
    return drawn.kind, (*row, seconds)


def summary(title, rows):
    has_answer = ~np.isnan(rows[:, 0])
    errors, std_errors, biases, seconds = rows[has_answer].T
    biases = biases + 1e-6  # for the reference's rounding
    return [
        title,
        len(rows),
        np.count_nonzero(~has_answer),
        at_least(100 * np.count_nonzero(seconds <= QUICK_SECONDS) / len(rows), 95),
        f"{np.median(seconds):.2g}",
        at_most(np.sqrt(np.mean(errors**2)) / RMSE, 1.15),
        at_least(100 * np.mean(np.abs(errors) <= 2 * std_errors + biases), 93),
        at_most(np.max(np.abs(errors) / np.hypot(std_errors, biases)), 5),
    ]


def measure_all(draw, seeds):
    for seed in range(12):  # so that the kernels for each size of state are compiled
        measure(draw, seed + 3)
    kinds, rows = zip(*filter(None, (measure(draw, seed) for seed in seeds)), strict=True)
    return kinds, np.array(rows)


def report_networks(seeds):
    _, rows = measure_all(networks.draw, seeds)
    errors, seconds = np.abs(rows[:, 0]), rows[:, -1]
    solved = at_least(100 * np.mean(errors <= 1e-3), 100)
    print_table(
        "Stiff networks",
        f"Seeds {seeds[0]} to {seeds[-1]}, against SciPy's Radau.",
        ["Models", "Within 0.001, %", "Worst error", "Median CPU s"],
        [[len(rows), solved, f"{np.nanmax(errors):.1g}", f"{np.median(seconds):.2g}"]],
    )


def report(title, draw, heading, group_of, seeds):
    kinds, rows = measure_all(draw, seeds)
    names = np.array([group_of(kind) for kind in kinds])
    groups = {name: rows[names == name] for name in np.unique(names)}
    print_table(
        title,
        f"Seeds {seeds[0]} to {seeds[-1]}, asked for an RMSE of {RMSE}. Covered is within two "
        "standard errors plus the stated bias.",
        [heading, "Models", "No answer", f"Within {QUICK_SECONDS:g} s, %", "Median CPU s"]
        + ["RMSE / asked", "Covered, %", "Worst, in errors"],
        (summary(*each) for each in (groups | {"All": rows}).items()),
    )


if __name__ == "__main__":
    by_size = "Components", lambda kind: kind[0]
    by_wall = "Reaches", lambda kind: kind.partition(",")[0]
    by_error = "Observed", lambda kind: kind.partition(", ")[2]
    parts = {
        "noisy": partial(report, "Random models", draw, *by_size),
        "exact": partial(report, "Observed without error", draw_exact, *by_size),
        "scalar": partial(report, "Non-linear, of one component", scalar_diffusions.draw, *by_wall),
        "networks": report_networks,
        "chains": partial(report, "Chains of counts", jump_processes.draw_chain, *by_error),
        "jumps": partial(report, "Jump diffusions", jump_processes.draw_jump_diffusion, *by_error),
    }
    options = parse(__doc__, parts, models=(200, "to draw"), first_seed=(10000, "of the models"))
    signal.signal(signal.SIGPROF, _give_up)
    for part in options.only:
        parts[part](range(options.first_seed, options.first_seed + options.models))
