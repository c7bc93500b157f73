"""Tidy tables of made-up runs whose rates are known, for the tests of the analysis."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from multilevel_pf.study.analysis.labels import read_shown_models
from multilevel_pf.study.analysis.summaries import read_experiments
from multilevel_pf.study.analysis.table_files import read_csv
from multilevel_pf.study.analysis.verdict_tables import weigh_evidence
from multilevel_pf.study.runs.formats import write_json

ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT / "config" / "published.yaml"
N = np.array([1, 10, 100, 1000])
TRUTH = -1.3 * N  # far below what a float can hold on the natural scale
FINEST = 6


def write_study(
    folder,
    *,
    name="ou",
    repetitions=100,
    noise=1e-6,
    rate=1.0,
    datasets=1,
    offset=0,
    times=1,
    largest=FINEST,
):
    """Log-normal estimates without bias. N times the log variance is `noise` n h^rate.

    The plain filter has MSE 4^-L at cost 8^L, a slope of -1.5. The multilevel one has 4^L particles
    at each level, so its MSE is 4^-L sum_l h_l^rate; it is charged so that its slope is -1. The
    particle reference is off by `offset`. `times` multiplies the particles and the costs.
    """
    rng = np.random.default_rng(times - 1)

    def log_normal(variance):
        return rng.normal(-variance / 2, np.sqrt(variance), (repetitions, len(N)))

    runs, references = [], []
    for dataset in range(datasets):
        for finest in range(1, largest + 1):
            variance = noise * N / (times * 4**finest)
            weight = sum(0.5 ** (rate * level) for level in range(finest + 1))
            share = 4**finest / weight / (finest + 1)
            filters = [("pf", finest, TRUTH + log_normal(variance), math.nan, 8**finest)]
            filters.append(("mlpf", 0, TRUTH + log_normal(variance), math.nan, share))
            for level in range(1, finest + 1):
                coarse = TRUTH + log_normal(variance)
                fine = coarse + log_normal(variance * 0.5 ** (rate * level))
                filters.append(("mlpf", level, fine, coarse, share))
            for method, level, fine, coarse, cost in filters:
                columns = {
                    "repetition": np.arange(repetitions)[:, None],
                    "n": N,
                    "log_fine": fine,
                    "log_coarse": coarse,
                    "same_index": 1 - 0.5 ** (rate * level),
                    "steps": times * cost * N,
                    "cpu_seconds": cost * N * (1e-9 if method == "pf" else 1e-6),
                }
                flat = {k: np.broadcast_to(v, fine.shape).ravel() for k, v in columns.items()}
                key = {"dataset": dataset, "method": method, "L": finest, "level": level}
                key["particles"] = times * 4**finest
                runs.append(pd.DataFrame({"model": name, **key, **flat}))
        sources = [("grid", level, 0) for level in (*range(10), math.inf)] + [("pf", 9, offset)]
        for source, level, error in sources:
            key = {"model": name, "dataset": dataset, "source": source, "level": level, "n": N}
            values = {"log_likelihood": TRUTH + error, "std_error": 1e-3 * (source == "pf")}
            references.append(pd.DataFrame({**key, **values, "scored": level == math.inf}))

    folder.mkdir(parents=True, exist_ok=True)
    pd.concat(runs).to_csv(folder / "runs.csv", index=False)
    pd.concat(references).to_csv(folder / "references.csv", index=False)
    write_json(folder / "design.json", _design(name, repetitions, datasets))
    return read_study(folder)


def read_study(folder):
    experiments = read_experiments(
        folder / "runs.csv", folder / "references.csv", seed=1, bootstrap_samples=200
    )
    return read_shown_models(folder / "design.json", PUBLISHED), experiments


def evidence_of(folder, **options):
    """The tables of `weigh_evidence`, for the study in `folder`."""
    return weigh_evidence(*read_study(folder), variance_at=[10, 100, 1000], cost="steps", **options)


def edit_table(folder, name, change):
    rows = read_csv(folder / f"{name}.csv")
    change(rows)
    rows.to_csv(folder / f"{name}.csv", index=False)


def assert_within_errors(row, name, exact):
    """Within two half-widths of the 95% interval, which is four standard errors."""
    assert row[name] == pytest.approx(exact, abs=row["ci_high"] - row["ci_low"])


def _design(name, repetitions, datasets):
    settings = {
        "seed": 1,
        "max_level": FINEST,
        "repetitions": repetitions,
        "ess_threshold": 0.25,
        "coupling": "maximal",
        "plain_particle_factor": 1,
        "data_level": 10,
        "reference": {"scored": "grid", "level": 9, "particles": 1024, "repetitions": 4},
        "other_datasets": {"count": datasets - 1, "observations": 1000, "max_level": FINEST},
    }
    versions = {"python": "3.11", "numpy": "2", "numba": "0.68"}
    model = {
        "built_in": "ou" if name == "ou" else None,
        "definition": "ou",
        "constants": {},
        "beta": 2,
        "data": "simulated",
        "observations": 1000,
        "settings": settings,
        "provenance": {"cpu": ["a CPU"], "versions": [versions]},
    }
    return {"scale": "test", "cpu_seconds": 7200, "wall_seconds": 90, "models": {name: model}}
