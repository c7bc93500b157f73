"""What ten times the units cost `estimate`, at one total error and at one error for each unit."""

import math
import time

import numpy as np
from support import references
from support.cases import ou_series
from support.environments import one_core
from support.markdown_tables import at_most, print_table
from support.options import parse

import multilevel_pf as mlpf

MODEL, OBSERVATIONS = mlpf.models.ou(), 20
# The RMSE asked of 100 units, and of 1000.
PARTS = {
    "total": ("The same total error", 0.1, 0.1),
    "unit": ("The same error for each unit", 0.1, 0.1 * math.sqrt(10)),
}


def _run(units, rmse, seed):
    panel = {unit: ou_series(MODEL, OBSERVATIONS, (seed, unit)) for unit in range(units)}
    start = time.process_time()
    found = mlpf.estimate(MODEL, panel, rmse=rmse, seed=seed, progress=False)
    seconds = time.process_time() - start
    exact = sum(references.kalman(MODEL, y) for y in panel.values())
    return seconds, abs(found.log_likelihood - exact) / rmse


def row(part, runs):
    title, *rmses = PARTS[part]
    found = np.array([[_run(100, rmses[0], s), _run(1000, rmses[1], s)] for s in range(runs)])
    small, large = found[..., 0].mean(axis=0)
    asked = " and ".join(f"{rmse:.2g}" for rmse in rmses)
    return [title, asked, small, large, at_most(large / small, 12), f"{found[..., 1].max():.1f}"]


if __name__ == "__main__":
    options = parse(__doc__, PARTS, runs=(2, "panels of each size"))
    with one_core():
        _run(10, 0.02, 0)  # compiles
        print_table(
            "Panels",
            f"Mean CPU seconds over {options.runs} panels of OU, with {OBSERVATIONS} observations "
            "a unit. The last column is against Kalman's filter.",
            ["Accuracy", "`rmse`", "100 units", "1000 units", "Ratio", "Largest error / `rmse`"],
            (row(part, options.runs) for part in options.only),
        )
