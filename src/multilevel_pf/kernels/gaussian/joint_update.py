"""Conditioning on the part of log G that is quadratic in the state, or reads several components.

About a point r, log G is taken as t'(x - r) - sum of (z_k - c_k'(x - r))^2 / 2 and a constant. Each
square is one scalar Kalman update, which needs no inverse of the covariance. That is exact for a
quadratic. Otherwise Newton's method moves r to the filter's mode: Laplace's approximation.
"""

import math

from ..lowlevel import copy, fill, pointer
from ..structs import Floats
from .algebra import ROUNDING, add_multiple, add_outer, apply, dot
from .observing import observe, times_covariance
from .state import Gaussian, are_finite, evaluate, update_row

_MOST_ITERATIONS, _MOST_HALVINGS = 30, 20
_SETTLED = 1e-10  # Newton's gain, in log units
_TOO_SHARP = 1e25  # a squared residual whose rounding would show in the result
_CONVEX = 1e-9  # of a pivot's terms: more than rounding


def _split_into_squares(g: Gaussian, z: Floats) -> bool:
    """Cholesky's factors of minus the Hessian. False if a direction is convex, and was left out."""
    d = g.dimension
    gradient, precision = pointer(g.density_values, 1), pointer(g.density_values, 1 + d)
    left, tilt, is_concave = g.other, update_row(g, d), True
    copy(precision, left, d * d)
    copy(gradient, tilt, d)
    for k in range(d):
        c, pivot = update_row(g, k), left[k * d + k]
        fill(c, 2 * d + 2, 0.0)
        z[k] = 0.0
        is_concave &= pivot >= -_CONVEX * abs(precision[k * d + k])
        if pivot > ROUNDING * precision[k * d + k] and pivot > 0:
            root = math.sqrt(pivot)
            z[k] = tilt[k] / root
            for j in range(k, d):
                entry, most = left[k * d + j] / root, max(left[j * d + j], 0.0)
                if entry * entry > most + _CONVEX * abs(precision[j * d + j]):
                    entry, is_concave = entry * math.sqrt(most) / abs(entry), False
                c[j], rest = entry, tilt[j] - z[k] * entry
                tilt[j] = rest if abs(rest) > ROUNDING * abs(tilt[j]) else 0.0
            add_outer(-1.0, c, left, d)
        else:
            for j in range(k + 1, d):
                bound = _CONVEX * precision[k * d + k] * precision[j * d + j]
                is_concave &= left[k * d + j] ** 2 <= bound
    return is_concave


def _condition(g: Gaussian, point: Floats, z: Floats) -> float:
    """Update the predicted moments. Returns the log of the mean of exp(quadratic) under them."""
    d, tilt, moved = g.dimension, update_row(g, g.dimension), g.spare
    copy(g.before, g.mean, d)
    copy(pointer(g.before, d), g.covariance, d * d)
    times_covariance(g, tilt, moved)
    add_multiple(1.0, moved, g.mean, d)
    log_mean = 0.5 * dot(tilt, moved, d)
    for k in range(d):
        c = update_row(g, k)
        if c[k] != 0:
            innovation = z[k]
            for j in range(d):
                innovation -= c[j] * (g.mean[j] - point[j])
            spread = observe(g, c, 1.0, innovation)
            add_multiple(innovation, pointer(c, d), g.mean, d)
            log_mean -= 0.5 * (innovation * innovation / spread + math.log(spread))
    return log_mean


def _quadratic_at_mean(g: Gaussian, point: Floats, z: Floats, gradient: Floats) -> float:
    d, value = g.dimension, 0.0
    copy(update_row(g, d), gradient, d)
    for j in range(d):
        value += gradient[j] * (g.mean[j] - g.before[j])
    for k in range(d):
        c, residual = update_row(g, k), z[k]
        if c[k] != 0:
            for j in range(d):
                residual -= c[j] * (g.mean[j] - point[j])
            add_multiple(residual, c, gradient, d)
            value -= 0.5 * residual * residual
    return value


def _log_posterior(g: Gaussian, y: Floats, x: Floats, dual: Floats) -> float:
    """x less the predicted mean is the covariance times `dual`, so no inverse is needed."""
    evaluate(g, g.joint_density, x, y, g.density_values)
    value = g.density_values[0]
    for j in range(g.dimension):
        value -= 0.5 * (x[j] - g.before[j]) * dual[j]
    return value


def update_jointly(g: Gaussian, y: Floats) -> float:
    """The observation's log-likelihood. `site` gets the quadratic, about the predicted mean."""
    d = g.dimension
    point, dual, z, target = g.vector, pointer(g.vector, d), pointer(g.vector, 2 * d), g.site
    trial, trial_dual = pointer(g.vector, 3 * d), pointer(g.vector, 4 * d)
    copy(g.mean, point, d)
    fill(dual, d, 0.0)
    log_density = _log_posterior(g, y, point, dual)
    if not (g.has_covariance and are_finite(g.density_values, 1 + d + d * d)):
        return log_density if not (g.has_covariance and math.isfinite(log_density)) else math.nan
    share = 0.0
    for _ in range(_MOST_ITERATIONS):
        if not _split_into_squares(g, z) and g.is_exact:
            return math.nan
        if dot(z, z, d) > _TOO_SHARP:
            return math.nan
        share = _condition(g, point, z) - _quadratic_at_mean(g, point, z, target)
        if g.is_quadratic:
            # From the new mean, since a sharp density is huge at the old one, and would cancel.
            evaluate(g, g.joint_density, g.mean, y, g.density_values)
            break
        fraction, gain = 1.0, -1.0
        for _ in range(_MOST_HALVINGS):
            for j in range(d):
                trial[j] = point[j] + fraction * (g.mean[j] - point[j])
                trial_dual[j] = dual[j] + fraction * (target[j] - dual[j])
            gain = _log_posterior(g, y, trial, trial_dual) - log_density
            if gain >= -_SETTLED and are_finite(g.density_values, 1 + d + d * d):
                break
            fraction /= 2
        if not gain > _SETTLED:
            break
        copy(trial, point, d)
        copy(trial_dual, dual, d)
        log_density += gain
    if g.is_quadratic:
        share += g.density_values[0]
    else:
        share = log_density
        copy(point, g.mean, d)
        copy(dual, target, d)
    for k in range(d):
        c = update_row(g, k)
        if c[k] != 0:
            share += 0.0 if g.is_quadratic else 0.5 * math.log(c[2 * d])
            add_outer(1.0, c, pointer(g.site, d), d)
    for j in range(d):
        point[j] = g.mean[j] - g.before[j]
    apply(pointer(g.site, d), point, d, d, dual)
    add_multiple(1.0, dual, g.site, d)
    return share
