"""The exact likelihoods that runs are measured against."""

import math

import numpy as np

from ..._estimate.exact import running_exact_log_likelihood
from ..design.datasets import checkpoints, read_dataset
from ..design.shared_models import Constants, shared_model
from .formats import write_json


def write_exact(
    observations: str,
    output: str,
    *,
    definition: str,
    constants: Constants,
    kalman: bool,
    grid_levels: int,
) -> str:
    """Write the grid's value at each level below `grid_levels`, and the diffusion's own."""
    model, data = shared_model(definition, constants), read_dataset(observations)
    wanted: list[tuple[str, int | None]] = [("kalman", None)] if kalman else []
    if grid_levels:
        wanted += [("grid", level) for level in (*range(grid_levels), None)]
    kept = np.array(checkpoints(len(data.values))) - 1
    references, notes = [], []
    for source, level in wanted:
        try:
            running = running_exact_log_likelihood(
                model,
                **data.arguments(),
                level=level,
                method="grid" if source == "grid" else "auto",
            )
        except ValueError as error:
            notes.append(f"no {source} value at level {level}: {error}")
            continue
        level_or_limit = math.inf if level is None else level
        references.append(
            {"source": source, "level": level_or_limit, "log_likelihood": running[kept].tolist()}
        )
    write_json(output, {"references": references})
    return "\n".join([f"{len(references)} exact references", *notes])
