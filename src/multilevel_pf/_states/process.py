"""A path of the process itself, for `simulate`.

Euler steps of level 10 stand for the process wherever they are right, so that a seed keeps its
path. The moment equations tell where they are not. The path is then solved, or takes split steps.
"""

import copy
import math

import numpy as np

from .._data.series import Series
from .._data.timetable import MAX_LEVEL, MAX_STEPS_PER_GAP
from .._gaussian.filter import Record, Steps, UnitFilter, careful_steps, means_and_spreads
from .._gaussian.guide import MOST_COMPONENTS
from .._gaussian.smoother import smoothed
from .._likelihood.choose import candidates
from .._likelihood.particles.likelihood import Particles
from .._likelihood.particles.stepping import Stepping
from .._likelihood.settings import STATE_TOLERANCE
from .._model.diffusion import Diffusion
from .._model.errors import ModelError
from .._problem.problem import Problem
from .._problem.units import Units
from .._problem.walls import approach, closer
from .._support.doubts import warn
from ..kernels.cloud import Course
from .paths import euler_states, stepped_states, without_observations

FINE_LEVEL = 10
_CHEAP_LEVEL = 6  # if even this one is right, the finer need not be looked at
_TOLERANCE = 0.01  # of the range that a component's mean covers
_MOST_ROWS_CHECKED = 10_000
_MOST_SPREADING = 100  # since the first gap. Past that, a linearised model says nothing
_REACH = 4.0  # standard deviations to a wall
_PRECISE = Steps(tolerance=1e-9)


def process_states(
    model: Diffusion, series: Series, start: np.ndarray, seed: np.random.SeedSequence
) -> np.ndarray:
    """The state at each of the series' times, as rows."""
    units, failure = Units(model, {"": without_observations(series)}, is_weighed=False), None
    if model.jumps:
        warn(*units.templates[0].unmet_needs)
        return _split_states(units, start, seed, _CHEAP_LEVEL)
    is_kinetic = model.doses or any(model._effect_names) or units.templates[0].code.is_timed
    if is_kinetic and (solved := _solved_states(units, start, seed)) is not None:
        return solved
    if _is_euler_right(units, start):
        try:
            return euler_states(model, series, FINE_LEVEL, start, seed)
        except ModelError as error:
            failure = error
    warn(*units.templates[0].unmet_needs)
    try:
        solved = _solved_states(units, start, seed)
        return _split_states(units, start, seed, FINE_LEVEL) if solved is None else solved
    except ModelError as error:
        raise failure or error from None  # Euler steps stop at a NaN, and explain it


@np.errstate(all="ignore")
def _is_euler_right(units: Units, start: np.ndarray) -> bool:
    """True unless the moment equations, or a wall, show that it is not."""
    problem = copy.copy(units.templates[0])
    structure = problem.structure(is_given_start=True)
    if problem.series.timetable.most_intervals << FINE_LEVEL > MAX_STEPS_PER_GAP:
        return False
    if problem.code.draws_at_random or (structure.random and len(start) > MOST_COMPONENTS):
        return True
    problem.course = Course.from_buffer_copy(problem.course)
    problem.course.count = min(problem.course.count, _MOST_ROWS_CHECKED)

    def solved_by(steps: Steps) -> Record:
        return UnitFilter(problem, steps, is_given_start=True).record_from(start)

    if not (exact := solved_by(careful_steps(units, Steps()))).is_whole:
        return True
    means, spreads = means_and_spreads(exact.filtered)
    if _clipping_adds_mass(problem, np.vstack([start, means]), np.vstack([0 * start, spreads])):
        return False
    allowed = STATE_TOLERANCE * spreads + _TOLERANCE * np.ptp([start, *means], axis=0)
    allowed += _PRECISE.tolerance * np.abs(means)
    if not structure.has_linear_dynamics:
        has_spread = (spreads > _MOST_SPREADING * spreads[0]).any(axis=1)
        allowed[np.logical_or.accumulate(has_spread)] = math.inf
    for level in (_CHEAP_LEVEL, FINE_LEVEL):
        stepped = solved_by(Steps(level))
        gaps = np.abs(np.subtract(means_and_spreads(stepped.filtered), (means, spreads)))
        if stepped.is_whole and (gaps.sum(axis=0) <= allowed).all():
            return True
    return False


def _clipping_adds_mass(problem: Problem, means: np.ndarray, spreads: np.ndarray) -> bool:
    """Whether the state reaches a wall from which the drift pushes it back only weakly.

    With Feller's ratio r there, the process is within a step h of the wall for a share h^r of the
    time, and clipping then adds as much as the drift does.
    """
    if "constrain" not in problem.code.formulas:
        return False
    inputs = {"states": means, "parameters": problem.parameters, "clock": problem.first_clock}
    for wall in problem.walls.walls:
        far = approach(problem, wall.distance, inputs)
        on = closer(problem, wall.distance, inputs, 0)
        near = closer(problem, wall.distance, inputs, 2.0**-FINE_LEVEL)
        ratios = 2 * on.drifts * near.distances / np.sum(near.noises**2, axis=1)
        is_reached = np.abs(far.distances) < _REACH * np.linalg.norm(far.normals * spreads, axis=1)
        if (is_reached & (ratios > 0) & (2.0 ** (-FINE_LEVEL * ratios) > _TOLERANCE)).any():
            return True
    return False


def _solved_states(
    units: Units, start: np.ndarray, seed: np.random.SeedSequence
) -> np.ndarray | None:
    """None unless the model is linear and normal, or has no noise, once its start is given."""
    likelihood = next(candidates(units, None, ()))
    if isinstance(likelihood, Particles):
        return None
    problem, steps = likelihood.units.templates[0], careful_steps(units, _PRECISE)
    for own in (steps._replace(negligible=0.0), steps):
        gaussian = UnitFilter(problem, own, is_given_start=True)
        if (record := gaussian.record_from(problem.on_scales(start))).is_whole:
            states = smoothed(gaussian, record, None, 1, np.random.default_rng(seed))[1]
            return problem.as_written(states)[..., 0]
    return None


def _split_states(
    units: Units, start: np.ndarray, seed: np.random.SeedSequence, least: int
) -> np.ndarray:
    """One path is cheap, so its level is not under the `least`, unless its steps have no bias."""
    stepping = Stepping(units, None, is_of_states=True)
    problem, first = stepping.units.templates[0], stepping.forecast().first_level(_TOLERANCE)
    finest = min(
        int(math.log2(MAX_STEPS_PER_GAP / problem.series.timetable.most_intervals)), MAX_LEVEL
    )
    if first is None:
        warn(
            "the path may depend on the time step, since shorter steps keep changing the state's "
            "mean or spread; simulate at two values of level, and compare them"
        )
    level = min(max(stepping.unstable_levels if first is None else first, least), finest)
    level = level if stepping.fixed_level is None else stepping.fixed_level
    return stepped_states(problem, stepping.scheme, level, start, seed)
