"""Whether the state can be where an exact observation puts it, and what its noise is like there."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._compiler.steps.loops import loadings_of
from .._compiler.symbolic.graph import Node
from .._compiler.symbolic.structure import reads
from .._support.checks import within
from .problem import Problem

if TYPE_CHECKING:
    from .units import Units

_HALVINGS = 60
_ROUNDING = 1e-9  # relative


class Coefficients(NamedTuple):
    """Of the observed components, with a row for each observation."""

    drifts: np.ndarray
    kept: np.ndarray  # what `constrain` makes of them
    loadings: np.ndarray  # (n, k, noises)


def _typical_starts(problem: Problem) -> np.ndarray:
    """The start's mean, in a row for each observation."""
    return np.tile(problem.draw_start(0, 64).mean(axis=1), (problem.course.count, 1))


def states_at_targets(problem: Problem) -> np.ndarray:
    """(n, d). What is not observed has its mean at the start."""
    states = _typical_starts(problem)
    targets = problem.series.targets
    observed = problem.code.observed
    assert targets is not None
    states[:, observed] = np.where(np.isnan(targets), states[:, observed], targets)
    return states


def rates_at(problem: Problem, states: np.ndarray) -> Coefficients:
    """At the times of the observations."""
    code, count = problem.code.continuous, len(problem.code.observed)

    def outputs() -> list[Node]:
        rows = loadings_of(code.formulas["diffusion"], problem.state.dimension, is_compact=False)
        drifts = code.formulas["drift"].outputs
        kept = code.formulas.get("constrain", code.formulas["drift"]).outputs
        own = code.signature.observed
        return [
            *(drifts[c] for c in own),
            *(kept[c] for c in own),
            *(b for c in own for b in rows[c]),
        ]

    series = problem.series
    inputs = {
        "states": states,
        "parameters": problem.parameters,
        "clock": series.clock(series.stamps),
    }
    values = code.row_function("observed rates", outputs)(len(states), inputs)
    drifts, kept, loadings = np.split(values, [count, 2 * count], axis=1)
    kept = kept if "constrain" in code.formulas else states[:, code.observed]
    return Coefficients(drifts, kept, loadings.reshape(len(states), count, -1))


def _reads_only_itself(problem: Problem, role: str, c: int) -> bool:
    """And nothing of the clock."""
    outputs = problem.code.continuous.formulas[role].outputs
    width = len(outputs) // problem.state.dimension
    own = outputs[c * width : (c + 1) * width]
    return reads(own) == {c} and not reads(own, "clock")


def _is_past_a_wall(problem: Problem, states: np.ndarray, k: int) -> np.ndarray:
    """Whether the noise vanishes on the way from the start, and the drift does not lead on."""
    c, inner, outer = problem.code.observed[k], states.copy(), states.copy()
    inner[:, c] = start = _typical_starts(problem)[:, c]
    at_start = rates_at(problem, inner).loadings[:, k]

    def has_turned(states: np.ndarray) -> np.ndarray:
        return np.sum(rates_at(problem, states).loadings[:, k] * at_start, axis=1) < 0

    is_past = has_turned(states)
    if not is_past.any() or len(problem.series.events.times):
        return np.zeros(len(states), bool)
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        is_outside = has_turned(middle)[:, None]
        inner, outer = np.where(is_outside, inner, middle), np.where(is_outside, middle, outer)
    at_wall, scale = rates_at(problem, inner), np.abs(rates_at(problem, states).drifts[:, k])
    is_past &= np.abs(at_wall.loadings[:, k]).max(axis=1) <= _ROUNDING * np.abs(at_start).max(
        axis=1
    )
    onward = at_wall.drifts[:, k] * np.sign(states[:, c] - start)
    is_closed = onward if _reads_only_itself(problem, "drift", c) else np.abs(onward)
    return is_past & (is_closed <= _ROUNDING * scale)


def _check(problem: Problem) -> None:
    states, targets = states_at_targets(problem), problem.series.targets
    assert targets is not None
    rates, start = rates_at(problem, states), _typical_starts(problem)
    is_defined = np.isfinite(rates.drifts + rates.loadings.sum(axis=2))
    at_start = rates_at(problem, start)
    is_defined |= ~np.isfinite(at_start.drifts + at_start.loadings.sum(axis=2))  # not y's fault
    for k, c in enumerate(problem.code.signature.observed):
        y = states[:, c]
        causes = {
            "its drift or diffusion is not a number there": ~is_defined[:, k],
            "constrain moves it": np.abs(rates.kept[:, k] - y) > _ROUNDING * np.abs(y),
        }
        if c in problem.code.counts:
            causes["it is a count, which is whole and never negative"] = np.floor(y) != np.abs(y)
        if _reads_only_itself(problem, "diffusion", c):
            is_still = ~rates.loadings[:, k].any(axis=1)
            causes["it has no noise there"] = is_still & (
                at_start.loadings[:, k].any() or not is_still.all()
            )
            causes["it cannot get there from x0, past a state at which its noise vanishes"] = (
                _is_past_a_wall(problem, states, k)
            )
        for cause, is_outside in causes.items():
            for row in np.flatnonzero(is_outside & ~np.isnan(targets[:, k]))[:1]:
                raise ValueError(
                    f"observation {row + 1} (time {problem.series.times[row]:.15g}) gives "
                    f"{problem.state.labels[c]} as {y[row]:.15g}, which is outside the model's "
                    f"domain: {cause}; correct it, leave it out, or model an error in log_density"
                )


def check_the_domain(units: "Units") -> None:
    """That of a linear model is everywhere."""
    if all(each.structure().has_linear_dynamics for each in units.templates):
        return
    for label, problem in units.items():
        with within(label), np.errstate(all="ignore"):
            _check(problem)
