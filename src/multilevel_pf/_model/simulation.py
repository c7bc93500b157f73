"""The parts of simulation that run as plain Python: exact paths, and observations of states."""

import math
from typing import Any

import numpy as np

from .arguments import StateForm
from .diffusion import Diffusion
from .errors import ModelError


def require_observe(model: Diffusion) -> None:
    if not model._can_observe:
        raise ValueError(
            "this model cannot simulate observations: give it a measure, or a function such as "
            "observe=lambda rng, x, p: rng.normal(x, p.tau)"
        )


def _whole_row(exact: list[float], drawn: Any) -> list[float]:
    """`observe` may return the whole row, or only the columns that have an error."""
    row = np.ravel(drawn).tolist()
    return row if row[: len(exact)] == exact and len(row) > len(exact) else exact + row


def observe_each(
    model: Diffusion,
    form: StateForm,
    states: np.ndarray,
    p: Any,
    rng: np.random.Generator,
    where: str,
) -> list[Any]:
    """An observation of each of `states`, which has the shape (count, d)."""
    exact = list(model._observed(form.dimension))
    if model.log_density is None:
        return states[:, exact if len(exact) > 1 else exact[0]].tolist()
    assert model.observe is not None
    observations = []
    for components in states.tolist():
        try:
            drawn = model.observe(rng, form.make_x(components), form.with_effects(components, p))
        except Exception as error:
            x = components[0] if form.is_scalar else components
            raise ModelError(f"observe failed {where}, for the state x = {x}: {error}") from error
        observations.append(_whole_row([components[c] for c in exact], drawn) if exact else drawn)
    return observations


def exact_path(
    name: str, p: Any, x: float, gaps: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Of the built-in "ou" or "gbm"."""
    states = []
    for gap, normal in zip(gaps, rng.standard_normal(len(gaps)), strict=True):
        if name == "gbm":
            x *= math.exp((p.mu - p.sigma**2 / 2) * gap + p.sigma * math.sqrt(gap) * normal)
        else:
            spread = -math.expm1(-2 * p.theta * gap) / (2 * p.theta) if p.theta else gap
            x = p.mu + (x - p.mu) * math.exp(-p.theta * gap) + p.sigma * math.sqrt(spread) * normal
        states.append(x)
    return np.array(states)
