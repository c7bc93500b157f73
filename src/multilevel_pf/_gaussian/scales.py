"""Finding, for each component, a scale on which its noise is constant.

Let g(x) be the size of a component's noise; or, if it has none, of its response to the one that
drives it. The scale is the integral of 1 / g. It is known in closed form if g is linear (a log), a
parabola with two roots (a logit), the root of a positive parabola (an inverse sinh), or the root of
the component (a square root). Otherwise it is fitted, over the likely states. All this is told by
trying values, which is safe, since any scale gives the same likelihood.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from .._compiler.steps.scales import DEGREE, Scale
from .._compiler.symbolic.structure import noise_rows, reads
from .._problem.problem import Problem
from .._problem.units import Units
from .filter import UnitFilter, means_and_spreads
from .guide import MOST_COMPONENTS, ROUGH

_OFFSETS = np.linspace(-1, 1, 7)
_MISFIT = 1e-7  # of g: more than rounding, even after a few cancellations
_NARROWINGS = 6
_MOST_UNITS = 8  # whose states a fitted scale covers
_MARGINS = (4.0, 3.0, 2.0)  # past the filter's means, in its spreads: the widest that can be fitted
_MOST_STEPS = 200  # along the scale, each way
_LEAST_CHANGE, _MOST_CHANGE = 1.2, 300.0  # of g over the likely states; the second marks a bound
_FAR = 3.0  # from zero, in spreads. On the scale of the square root that is twice as many
_UNEVEN = 0.1  # the noise on a fitted scale may vary by this share
_LASTING = ("log", "root", "fitted")  # links that hold whatever the parameters are

Sizes = Callable[[np.ndarray], np.ndarray]  # g, at values of its component


def _sizes_of(problem: Problem, component: int, centre: np.ndarray) -> Sizes:
    """g up to a factor, with the other components at `centre`. NaN outside the model's domain."""
    gaussian = UnitFilter(problem)
    at_centre = gaussian.rates(centre[None])[0][0, component]
    drivers = [c for c in sorted(gaussian.structure.random - {component}) if at_centre[c]]

    def sizes(values: np.ndarray) -> np.ndarray:
        states = np.tile(centre, (len(values), 1))
        states[:, component] = values
        responses, covariances = (each[:, component] for each in gaussian.rates(states))
        if component in gaussian.structure.noisy:
            return np.sqrt(covariances[:, component])
        if not drivers:
            return np.full(len(values), math.nan)
        shapes = np.abs(responses[:, drivers] / at_centre[drivers])
        return np.where(np.ptp(shapes, axis=1) <= 1e-5 * shapes[:, 0], shapes[:, 0], math.nan)

    return sizes


def _fitted(values: np.ndarray, degree: int) -> np.ndarray | None:
    basis = polynomial.polyvander(_OFFSETS, degree)
    coefficients = np.linalg.lstsq(basis, values, rcond=None)[0]
    return coefficients if np.abs(basis @ coefficients - values).max() < _MISFIT else None


def _link(sizes: np.ndarray) -> tuple[str, float, float] | None:
    """With its offset and factor, in the units of `_OFFSETS`."""
    sizes = sizes / sizes.max()
    if np.ptp(sizes) < 1000 * _MISFIT:
        return None
    if (line := _fitted(sizes, 1)) is not None:
        return "shifted log", -line[0] / line[1], line[0] / line[1]
    if (parabola := _fitted(sizes, 2)) is not None and parabola[2] < 0:
        low, high = polynomial.polyroots(parabola)
        return "logit", low, high - low
    if (square := _fitted(sizes**2, 2)) is not None and square[2] > 1000 * _MISFIT:
        middle = -square[1] / (2 * square[2])
        if (width := square[0] / square[2] - middle**2) > 0:
            return "asinh", middle, math.sqrt(width)
    return None


def _known_scale(sizes_at: Sizes, component: int, centre: float, reach: float) -> Scale | None:
    for _ in range(_NARROWINGS):  # until the values lie within the model's domain
        sizes = sizes_at(centre + reach * _OFFSETS)
        if (sizes > 0).all() and sizes.max() < 3 * sizes.min():
            if (link := _link(sizes)) is None:
                return None
            offset = centre + reach * link[1]
            offset *= abs(offset) > 1e-9 * reach * abs(link[1])
            if link[0] == "shifted log" and not offset and link[2] > 0:
                return Scale(component, "log")
            return Scale(component, link[0], float(offset), float(reach * link[2]))
        reach /= 3
    return None


def _root_scale(
    problem: Problem, component: int, centre: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> Scale | None:
    """If g is in proportion to sqrt(x); unless the drift may take the state below zero."""
    values = centre[component] * (1 + _OFFSETS / 2)
    shares = _sizes_of(problem, component, centre)(values) ** 2 / values
    if not (values.min() > 0 and np.ptp(shares) < _MISFIT * shares.max() and means.max() > 0):
        return None
    at_zero = np.where(np.arange(len(centre)) == component, 0.0, centre)
    drifts = problem.code.row_function("drift", lambda: problem.code.formulas["drift"].outputs)
    inputs = {"states": at_zero, "parameters": problem.parameters, "clock": problem.first_clock}
    if not (drifts(1, inputs)[0, component] >= 0 or (means > _FAR * spreads).all()):
        return None
    variance_of_u = np.median(spreads[means > 0] ** 2 / (4 * means[means > 0]))
    return Scale(component, "root", coefficients=(float(variance_of_u) / 2,))


def _along_the_scale(
    sizes_at: Sizes, start: float, step: float, end: float, beyond: int
) -> list[float]:
    """Solve dx / du = g(x) by Runge-Kutta steps, until `beyond` of them have passed `end`.

    Nothing, if they meet a bound. On the scale, the drift would be infinite there.
    """
    states = [start]
    while beyond and len(states) < _MOST_STEPS:
        x, slope, total = states[-1], 0.0, 0.0
        for ahead, weight in ((0.0, 1), (0.5, 2), (0.5, 2), (1.0, 1)):
            (slope,) = sizes_at(np.array([x + ahead * step * slope]))
            total += weight * slope if slope > 0 else math.nan
        if not math.isfinite(total):
            return []
        states.append(x + step * total / 6)
        beyond -= (x - end) * step >= 0
    return states


def _polynomial_through(
    sizes_at: Sizes, component: int, states: np.ndarray, step: float
) -> Scale | None:
    """Through states that are a `step` of u apart, with both its values and its slopes."""
    u, half = np.linspace(-1, 1, len(states)), step * (len(states) - 1) / 2
    slopes, offset, factor = half * sizes_at(states), states.mean(), np.ptp(states) / 2
    if not _LEAST_CHANGE * slopes.min() < slopes.max() < _MOST_CHANGE * slopes.min():
        return None
    powers = polynomial.polyvander(u, DEGREE)
    derivatives = np.roll(powers, 1, axis=1) * np.arange(DEGREE + 1)
    design = np.vstack([DEGREE * powers, derivatives]) / np.tile(slopes, 2)[:, None]
    wanted = np.append(DEGREE * (states - offset) / slopes, np.ones(len(u)))
    coefficients = np.linalg.lstsq(factor * design, wanted, rcond=None)[0]
    scale = Scale(component, "fitted", float(offset), float(factor), tuple(coefficients.tolist()))
    between = np.linspace(-1, 1, 4 * DEGREE)
    own = factor * polynomial.polyval(between, polynomial.polyder(coefficients))
    noises = half * sizes_at(scale.to_state(between)) / own
    return scale if np.abs(noises - 1).max() < _UNEVEN else None


def _fitted_scale(
    sizes_at: Sizes, component: int, means: np.ndarray, spreads: np.ndarray
) -> Scale | None:
    """None if g is about constant, or vanishes among the likely states."""
    quantiles = np.argsort(means)[np.linspace(0, len(means) - 1, 9).astype(int)]
    means, sizes = means[quantiles], sizes_at(means[quantiles])
    if not ((sizes > 0).all() and np.ptp(sizes) > 0):
        return None
    spread = float(np.median(spreads[quantiles] / sizes))
    step = max(spread / 4, np.sum(np.diff(means) / sizes[1:]) / (2 * DEGREE))
    for margin in _MARGINS if step > 0 else ():
        beyond = math.ceil(margin * spread / step)
        down = _along_the_scale(sizes_at, means[4], -step, means[0], beyond)
        up = _along_the_scale(sizes_at, means[4], step, means[-1], beyond)
        states = np.array(down[:0:-1] + up)
        is_whole = down and up and len(states) > DEGREE
        if is_whole and (found := _polynomial_through(sizes_at, component, states, step)):
            return found
    return None


def _known(units: Units, component: int, starts: np.ndarray) -> np.ndarray:
    """Values that the component is sure to take."""
    observed = units.templates[0].code.signature.observed
    if component not in observed:
        return starts[component]
    values = np.concatenate([each.values[:, observed.index(component)] for each in units.series])
    return np.append(starts[component], values[~np.isnan(values)])


def constant_noise_scales(units: Units) -> list[Scale]:
    """None for a component that starts outside its scale's range, or is ever reset to zero."""
    problem = units.templates[0]
    structure = problem.structure()
    is_too_large = problem.state.dimension > MOST_COMPONENTS
    if structure.has_linear_dynamics or is_too_large or problem.code.has_jumps:
        return []
    some = units.series[:: math.ceil(len(units) / _MOST_UNITS)] if len(units.groups) == 1 else []
    records = [
        UnitFilter(each, ROUGH).record() for each in [problem, *map(problem.for_series, some[1:])]
    ]
    means, spreads = means_and_spreads(np.vstack([[r.start, *r.predicted] for r in records]))
    is_reached = np.isfinite(means + spreads).all(axis=1) & spreads.any(axis=1)
    row = np.flatnonzero(is_reached)[:2][-1] if is_reached.any() else 0
    filtered = means_and_spreads(np.vstack([[r.start, *r.filtered] for r in records]))[0]
    is_reached &= np.isfinite(filtered).all(axis=1)
    starts, scales = problem.draw_start(0, 64 if problem.has_random_start else 1), []
    noises = noise_rows(problem.code.formulas, problem.state.dimension)
    # A fitted scale runs on past a wall, where the steps would then have to be clipped.
    at_walls = reads(each.distance for each in problem.walls.walls)
    for c in sorted(structure.random - set(problem.code.signature.accumulators)):
        sizes_at = _sizes_of(problem, c, means[row])
        reach = max(spreads[row, c], 0.1 * abs(means[row, c]))
        scale = _known_scale(sizes_at, c, means[row, c], reach) if reach > 0 else None
        is_its_own = not reads(noises[c]) & (structure.random - {c})
        if scale is None and is_its_own and is_reached.any() and c not in at_walls:
            likely = np.append(means[is_reached, c], filtered[is_reached, c])
            own = likely, np.tile(spreads[is_reached, c], 2)
            # Only a density at a point needs the state so close to zero.
            scale = (
                _root_scale(problem, c, means[row], *own)
                if units.model._described.observed
                else None
            )
            scale = scale or _fitted_scale(sizes_at, c, *own)
        if scale is not None and np.isfinite(scale.from_state(_known(units, c, starts))).all():
            scales.append(scale)
    return scales


def lasting_scales(units: Units, places: np.ndarray) -> tuple[Scale, ...]:
    """Those that still hold when the parameters at `places` change.

    A logit up to a capacity that is being fitted does not, and would put a false bound on it.
    """
    scales = constant_noise_scales(units)
    if all(each.link in _LASTING for each in scales):
        return tuple(scales)
    values = units.point[places] * (1 - 1e-3 * np.sqrt(1 + np.arange(len(places)))) + 1e-9
    others = constant_noise_scales(units.with_values(places, values))
    return tuple(
        each
        for each in scales
        if each.link in _LASTING
        or any(
            other[:2] == each[:2] and np.allclose(other[2:4], each[2:4], 0, 1e-5 * abs(each.factor))
            for other in others
        )
    )
