"""Runs of the particle filters, kept at a few n."""

import time

import numpy as np

from ..._filters import single
from ..._filters.options import FilterOptions, FilterShape
from ..._filters.results import FilterResult
from ..._model.diffusion import Diffusion
from ..design.datasets import Dataset, checkpoints, read_dataset
from ..design.seeds import stream_key
from ..design.shared_models import Constants, shared_model
from .formats import Json, write_json
from .provenance import describe_environment


def run_filter(
    model: Diffusion,
    dataset: Dataset,
    *,
    level: int,
    particles: int,
    coupling: str | None,
    ess_threshold: float,
    seed: tuple[int, ...],
) -> Json:
    """One plain filter (`coupling` None) or one pair: its cost, and its values at checkpoints."""
    # The study has no use for filter means, which take up to a fifth of a weight's time.
    options = FilterOptions(ess_threshold, coupling or "maximal", reports_means=False)
    setup = model, dataset.series(model), FilterShape(level, particles, coupling is not None)
    started = time.thread_time()
    result = single.run(*setup, options, seed)
    steps = result.cost
    if isinstance(result, FilterResult):
        series = {"log_fine": result.running_log_likelihood}
    else:
        series = {
            "log_fine": result.fine.running_log_likelihood,
            "log_coarse": result.coarse.running_log_likelihood,
            "same_index": result.same_index_probability,
        }
    cpu_seconds = time.thread_time() - started
    kept = np.array(checkpoints(len(dataset.values))) - 1
    return {
        "level": level,
        "particles": particles,
        "steps": int(steps),
        "cpu_seconds": cpu_seconds,
        **{name: values[kept].tolist() for name, values in series.items()},
    }


def run_batch(
    observations: str,
    output: str,
    *,
    name: str,
    definition: str,
    constants: Constants,
    dataset: int,
    method: str,
    finest: int,
    repetitions: range,
    filters: list[tuple[int, int, str | None]],
    ess_threshold: float,
    seed: int,
) -> str:
    """Run each of `filters`, a (level, particles, coupling), once per repetition."""
    started = time.time()
    model, data = shared_model(definition, constants), read_dataset(observations)

    def run(on: Dataset, level: int, size: int, coupling: str | None, index: int) -> Json:
        return run_filter(
            model,
            on,
            level=level,
            particles=size,
            coupling=coupling,
            ess_threshold=ess_threshold,
            seed=stream_key(seed, name, dataset, method, finest, index),
        )

    # Compile on a missing observation first, so that no run's CPU time includes the compiler's.
    blank = data.first(1)._replace(values=np.full_like(data.values[:1], np.nan))
    for level, _, coupling in filters:
        run(blank, level, 1, coupling, 0)

    rows = [
        {"repetition": repetition, **run(data, *one, repetition)}
        for repetition in repetitions
        for one in filters
    ]
    intervals = np.cumsum(data.series(model).intervals)
    batch = {
        "dataset": dataset,
        "method": method,
        "L": finest,
        "intervals": {n: int(intervals[n - 1]) for n in checkpoints(len(intervals))},
        "started": started,
        "finished": time.time(),
        **describe_environment(),
        "runs": rows,
    }
    write_json(output, batch)
    steps, seconds = (sum(row[key] for row in rows) for key in ("steps", "cpu_seconds"))
    return f"{len(rows)} filters, {steps:.3g} Euler steps, {seconds:.3g} s of CPU time"
