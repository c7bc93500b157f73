"""What each design costs at its target, and how the plain filter's cost compares.

No run lands exactly on its target. So a cost is that of the run, times the variance of its log
over the variance that the target allows. Where a design was too costly to repeat, the pilots
project its cost, and each bootstrap replicate of them chooses its own design.
"""

import zlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..analysis.labels import COSTS
from ..analysis.rates import Row, Rows, gather
from ..analysis.summaries import NO_INTERVAL, Runs, interval
from ..runs.archive import Archive
from ..runs.formats import Json
from .designs import Design, allowed_log_variance, least_steps
from .pilots import Pilots, read_pilots
from .runs import design_of, is_measured

# The targets of the projected curves: four to each halving, from 0.25 to about 0.008.
CURVE_TARGETS = 2.0 ** -np.arange(2, 7.1, 0.25)
RIVALS = ("paper", "best")


def compare(
    archives: Sequence[Archive], comparisons: Sequence[Json], *, seed: int, bootstrap_samples: int
) -> dict[str, pd.DataFrame]:
    """`designs`, `ratios`, `curves` and `break_even`."""
    rows = {}
    for archive, stored in zip(archives, comparisons, strict=True):
        pilots = read_pilots(archive, bootstrap_samples)
        if stored["log_scale"] != pilots.log_truth:
            raise ValueError(
                f"the comparison of {stored['model']} is of other data than its archive; "
                "`snakemake store_comparison` measures it anew"
            )
        rows[stored["model"]] = [
            *_target_rows(pilots, stored, seed, bootstrap_samples),
            *_curve_rows(pilots, stored["settings"]["least_particles"]),
        ]
    return gather(rows)


def break_even(ratios: np.ndarray) -> np.ndarray:
    """The largest of CURVE_TARGETS from which on the ratio stays above 1, or 0 if there is none."""
    stays_above = np.logical_and.accumulate(ratios[..., ::-1] > 1, axis=-1)[..., ::-1]
    return (stays_above * CURVE_TARGETS).max(axis=-1)


def costs_at_target(
    runs: Runs, estimator: str, design: Design, pilots: Pilots, target: float
) -> dict[str, np.ndarray]:
    """Each of COSTS, scaled from the variance that the runs have to the one the target allows."""
    allowed = allowed_log_variance(target, pilots.level_ratio(design.finest))
    factor = _log_variance(runs, estimator, design, pilots) / allowed
    return {name: factor * runs.mean(runs.costs[name][:, 0]) for name in COSTS}


def relative_rmse(runs: Runs, estimator: str, pilots: Pilots) -> np.ndarray:
    estimates = runs.relative_estimate(estimator, np.array(pilots.log_truth))[:, 0]
    return np.sqrt(runs.mean((estimates - 1) ** 2))


def describe(design: Design) -> Row:
    particles = " ".join(map(str, design.particles))
    return {"coarsest": design.coarsest, "finest": design.finest, "particles": particles}


def _log_variance(runs: Runs, estimator: str, design: Design, pilots: Pilots) -> np.ndarray:
    """That of a log-normal estimate with the runs' mean square about p^L."""
    log_level = np.array(pilots.log_truth + np.log(pilots.level_ratio(design.finest)))
    return np.log1p(runs.mean((runs.relative_estimate(estimator, log_level)[:, 0] - 1) ** 2))


def _target_rows(pilots: Pilots, stored: Json, seed: int, samples: int) -> Rows:
    plain, least = {}, stored["settings"]["least_particles"]
    for cell in stored["cells"]:  # a target's plain filter comes first
        method, target, design = cell["method"], cell["target"], design_of(cell)
        key = zlib.crc32(f"{stored['model']} {method} {target}".encode())
        runs = _as_runs(cell, design.steps(pilots), (seed, key), samples)
        if measured := is_measured(cell, stored["settings"]):
            costs = costs_at_target(runs, "biased", design, pilots, target)
            rmse = interval(relative_rmse(runs, "biased", pilots))
        else:
            factor = least_steps(method, pilots, target, least) / design.steps(pilots)
            costs = {name: factor * runs.mean(runs.costs[name][:, 0]) for name in COSTS}
            rmse = NO_INTERVAL
        case = {"method": method, "target": target}
        described = {
            **describe(design),
            "repetitions": len(cell["cpu_seconds"]),
            "measured": measured,
            "variance_over_predicted": costs["steps"][0] / design.steps(pilots),
            **{name: cost[0] for name, cost in costs.items()},
        }
        yield "designs", {**case, **described, **rmse.columns("rmse")}
        if method == "plain":
            plain[target] = costs, measured
            continue
        plain_costs, plain_measured = plain[target]
        for name in COSTS:
            ratio = interval(plain_costs[name] / costs[name]).columns()
            yield "ratios", {**case, "cost": name, "measured": measured and plain_measured, **ratio}


def _as_runs(cell: Json, steps: float, seed: tuple[int, ...], samples: int) -> Runs:
    seconds = np.array(cell["cpu_seconds"])[:, None]
    return Runs(
        log_fine=np.array(cell["log_fine"]).T[..., None],
        log_coarse=np.array(cell["log_coarse"]).T[..., None],
        same_index=np.empty(0),
        particles=np.array(cell["particles"]),
        costs={"steps": np.full_like(seconds, steps), "cpu_seconds": seconds},
        bootstrap_seed=seed,
        bootstrap_samples=samples,
    )


def _curve_rows(pilots: Pilots, least_particles: int) -> Rows:
    """The plain filter's steps over each rival's at any target, from the pilots alone."""

    def steps(method: str) -> np.ndarray:
        costs = [least_steps(method, pilots, target, least_particles) for target in CURVE_TARGETS]
        return np.stack(costs, axis=1)

    plain = steps("plain")
    for method in RIVALS:
        ratios = plain / steps(method)
        for target, ratio in zip(CURVE_TARGETS, ratios.T, strict=True):
            yield "curves", {"method": method, "target": target, **interval(ratio).columns()}
        yield "break_even", {"method": method, **interval(break_even(ratios)).columns("target")}
