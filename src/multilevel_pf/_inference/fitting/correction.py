"""From the Gaussian filter's maximum to the diffusion's, by particles.

What the filters add to a *base* surface is small and smooth, so a regression averages their noise
away. The base is the Gaussian filter. Where that is poor, it is a mere quadratic, and the particles
lead.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._compiler.steps.scales import Scale
from ..._filters.averages import (
    jackknife_error,
    log_mean,
    log_means_without_each,
    unbiased_log_mean,
)
from ..._likelihood.estimators import OutOfWork
from ..._optimise.newton import Maximum
from ..job import Job
from ..search.climbing import curvature_at, nearby_maximum
from ..search.surface import Function, Surface
from .profile_check import WEAK
from .regression import Regression
from .stencils import MOST_VARIANCE, WIDEST, Stencils

_MOST_ROUNDS, _LAST_RUNS = 40, 6
_TOLERANCE = 3e-3  # of a climb on the corrected surface

# When it has converged. Gains are in log units.
_NEAR = 2.0  # a gain under which the level is checked, and the noise must be small
_MOST_GAIN = 0.5  # in the last round
_HIDDEN_GAIN, _HIDDEN_BY_PARAMETER = 0.008, 0.002  # that the noise may hide
_MOST_LEFT = 0.03  # to gain along a flat direction
# Of the worst parameter's variance, relative. Its standard error's is half of it.
_CURVATURE_ERROR, _CURVATURE_BY_PARAMETER = 0.1, 0.004
# A spread that is nearly the widest is far from a parabola's, so its curvature may be less precise.
_WEAK, _WEAK_ALLOWANCE = 0.8, 2.5
_MOST_MISFIT = 0.2  # for each standard error of a stencil's greatest length
_LEVEL_TOLERANCE, _LEVEL_POINTS = 0.12, 8  # a bias that varies so much over an error costs 0.007
# The last check: its repeats in turn; the noise that it can bear; and the drop that it must find.
_CHECKS, _CHECK_NOISE, _LEAST_SHARE = (4, 24), 0.15, 0.5

# When particles lead: if a quadratic explains the values better by so many log units, or the
# Gaussian filter's maximum is off by so many squared errors for each parameter.
_POOR, _FAR_OFF = 4.0, 3.0
_GOOD_FIT = 0.1  # in log units. A correction that misfits by less is kept without that contest

# How far it steps.
_RESTRAINT = 0.25  # a curvature, in units, that keeps noise from wandering along a flat direction
_FIRST_TRUST, _WALL = 2.0, 30.0  # the trust radius, in lengths of a stencil; and its firmness
_FRACTIONS = np.array([0.0, 0.3, 0.6, 1.0, 1.5])  # of a long step, that are tried


class Errors(NamedTuple):
    """What the noise leaves open at a maximum."""

    axes: np.ndarray  # as columns: a root of about the covariance
    slopes: np.ndarray  # along those
    curvatures: np.ndarray
    by_parameter: float  # the worst relative error of a variance

    @property
    def hidden_gain(self) -> float:
        return float(self.slopes @ self.slopes / 2)


def quadratic(top: Maximum, like: Surface) -> Surface:
    root = np.linalg.inv(top.root(widest=10.0))

    def values(points: np.ndarray) -> np.ndarray:
        return -0.5 * np.sum(((points - top.point) @ root.T) ** 2, axis=1)

    return like._replace(values=values, scores=None)


def _has_met_a_kink(before: Maximum, after: Maximum) -> bool:
    """A correction is smooth, so it cannot cancel one in the Gaussian filter."""
    widths = np.linalg.svd(np.linalg.solve(before.root(WIDEST), after.root(WIDEST)))[1]
    return not after.has_converged or (before.distance(after.point) < 1 and widths.min() < 1 / 3)


class Correction:
    """`top` is the best guess so far, wherever the budget ends the work."""

    def __init__(
        self, job: Job, base: Surface, top: Maximum, scales: tuple[Scale, ...], is_poor: bool
    ) -> None:
        self._job, self._scales, self._size = job, scales, len(top.point)
        self._scored = base._replace(tolerance=_TOLERANCE)
        self._gaussian = base._replace(scores=None, tolerance=_TOLERANCE)
        self._values = base.coordinates.values
        self.top, self.particles_lead = top._replace(has_converged=False), is_poor
        estimator = job.estimator_at(self._values(top.point), scales)
        self.stencils = Stencils(job, estimator, self._values, self._size)
        self.errors: Errors | None = None
        self.side_shares = np.ones((2, self._size))  # of the drops that the curvature implies
        self._most_hidden = _HIDDEN_GAIN + _HIDDEN_BY_PARAMETER * self._size
        self._trust, self._misfit, self._tuned_at = _FIRST_TRUST, math.inf, top
        self._level_checked_at: Maximum | None = None
        self._rest: Function  # what the particles add to the base

    def rough_log_likelihood(self, point: np.ndarray) -> tuple[float, float]:
        """With its error, from a few of the filters in use, where the budget allows no better."""
        try:
            (logs,) = self.stencils.values_at(point[None], _LAST_RUNS)
        except OutOfWork:
            return math.nan, math.inf
        logs = logs - self._job.log_prior(self._values(point[None]))
        is_unchecked = self._job.level is None and self._has_strayed(self._level_checked_at)
        error = math.hypot(jackknife_error(log_means_without_each(logs)), logs.var() / 2)
        return float(log_mean(logs)), math.inf if is_unchecked or math.isnan(error) else error

    def far_and_near(self) -> Surface:
        """The corrected surface, with the correction held at its last value past the stencils."""
        top, whitening = self.top, self.stencils.whitening(self.top)
        if self.particles_lead:
            return quadratic(top, self._gaussian)

        def levelled(points: np.ndarray) -> np.ndarray:
            lengths = np.linalg.norm((points - top.point) @ whitening.T, axis=1, keepdims=True)
            return self._rest(top.point + (points - top.point) / np.maximum(lengths, 1.0))

        return self._scored.plus(levelled)

    @property
    def _base_values(self) -> Function | None:
        return None if self.particles_lead else self._gaussian.values

    def run(self) -> None:
        stencils, gain = self.stencils, math.inf if self.particles_lead else 0.0
        for _ in range(_MOST_ROUNDS):
            if self.particles_lead and stencils.estimator.uses_forecast:
                # A poor filter's forecast jumps about, and no number of particles averages that.
                stencils.estimator.uses_forecast, self._level_checked_at = False, None
            if gain < _NEAR + self._size / 4 and self._has_strayed(self._level_checked_at):
                self._check_the_level()
            self._job.bar.say(f"correcting at level {stencils.settings.level}, {gain:.2g} gained")
            if (top := stencils.measure(self.top, self._base_values)) is None:
                continue
            self.top = top
            gain, left, errors = self._move()
            self.errors, shortfall = errors, self._shortfall(errors)
            is_near = gain < _MOST_GAIN + 2 * errors.hidden_gain and left < _MOST_LEFT
            if is_near and shortfall <= 1 and not self._has_strayed(self._level_checked_at):
                if self._falls_as_it_should():
                    self.top = self.top._replace(has_converged=True)
                    return
                continue
            # Far from the top, the noise need only be small beside the gain.
            shortfall = shortfall if gain < _NEAR else 6 * errors.hidden_gain / gain
            stencils.work_harder(shortfall, self._misfit, self._most_hidden)

    def _falls_as_it_should(self) -> bool:
        """Two standard errors along each parameter's profile, and along each axis of the
        curvature, by the particles themselves.

        If it falls by less than half as much, the curvature is only a bump's, and is reduced.
        """
        top, root = self.top, self.top.root(WIDEST)
        moves = 2 * np.vstack([root @ root.T / np.linalg.norm(root, axis=1)[:, None], root.T])
        expected = np.einsum("ki,ij,kj->k", moves, top.curvature, moves) / 2
        least = np.outer([WEAK / 2, WEAK / 2, _LEAST_SHARE], expected)
        least[:2, self._size :] = least[:, expected <= 1] = -math.inf  # those are not judged
        drops = self._most_drops(moves, least)
        shares = np.where(expected > 1, drops / expected, 1.0)
        self.side_shares = shares[:2, : self._size]
        if shares[2, worst := shares[2].argmin()] > _LEAST_SHARE:
            return True
        pull = top.curvature @ moves[worst]
        excess = (1 - max(shares[2, worst], 0.1)) * np.outer(pull, pull) / (2 * expected[worst])
        self.top = top._replace(curvature=top.curvature - excess)
        self.particles_lead, self._level_checked_at = True, None
        return False

    def _most_drops(self, moves: np.ndarray, least: np.ndarray) -> np.ndarray:
        """The most that they could be, for all the noise: against each move, along it, and on
        average. A move gets more filters if its drop may be below the `least` and may not.

        The forecast is left out, since it would bring along any bump of the Gaussian filter.
        """
        estimator, most = self.stencils.estimator, np.empty((3, len(moves)))
        uses_forecast, estimator.uses_forecast = estimator.uses_forecast, False
        unsure = np.arange(len(moves))
        for repeats in _CHECKS:
            points = self.top.point + np.vstack([0 * moves[0], -moves[unsure], moves[unsure]])
            logs = self.stencils.values_at(points, repeats, _CHECK_NOISE)
            logs += np.nan_to_num(unbiased_log_mean(logs) - logs.mean(axis=1), posinf=0.0)[:, None]
            sides = (logs[0] - logs[1:]).reshape(2, len(unsure), -1)
            drops = np.vstack([sides, sides.mean(axis=0, keepdims=True)])
            means, margins = drops.mean(axis=2), 2 * drops.std(axis=2) / math.sqrt(repeats - 1)
            most[:, unsure] = means + margins
            unsure = unsure[(np.abs(means - least[:, unsure]) < margins).any(axis=0)]
            if not len(unsure):
                break
        estimator.uses_forecast = uses_forecast
        return np.nan_to_num(most, nan=math.inf)

    def _has_strayed(self, place: Maximum | None) -> bool:
        return place is None or place.distance(self.top.point) > 1 + self.stencils.longest

    def _check_the_level(self) -> None:
        """And the filter too, if it was chosen at a poor point."""
        stencils, count = self.stencils, _LEVEL_POINTS // 2
        if self._level_checked_at is None and self._has_strayed(self._tuned_at):
            stencils.estimator = self._job.estimator_at(self._values(self.top.point), self._scales)
            stencils.settings = stencils.estimator.first
        if self._job.level is None:
            values = self._values(
                np.concatenate(stencils.ends(self.top, count, self._base_values)[:, :count])
            )
            level = stencils.estimator.level_for(
                values, stencils.settings, _LEVEL_TOLERANCE, False, not self.particles_lead
            ).level
            stencils.settings, stencils.seen = stencils.settings._replace(level=level), None
        self._level_checked_at = self.top

    def _regressed(self, base: Surface) -> Regression | None:
        seen = self.stencils.seen
        assert seen is not None
        points, rows = np.unique(seen.points, axis=0, return_inverse=True)
        rest = seen.values - base.values(points)[rows.ravel()]
        offsets = (seen.points - self.top.point) @ self.stencils.whitening(self.top).T
        return (
            Regression(seen._replace(points=offsets, values=rest))
            if np.isfinite(rest).all()
            else None
        )

    def _base_and_rest(self) -> tuple[Surface, Regression]:
        rest = None if self.particles_lead else self._regressed(self._gaussian)
        if rest is not None and (rest.steepness / self.stencils.radius) ** 2 > _FAR_OFF * (
            self._size + 2
        ):
            rest = None
        if rest is not None and rest.misfit < _GOOD_FIT:
            return self._gaussian, rest
        plain = quadratic(self.top, self._gaussian)
        whole = self._regressed(plain)
        assert whole is not None
        self.particles_lead = rest is None or whole.log_marginal > rest.log_marginal + _POOR
        return (plain, whole) if rest is None or self.particles_lead else (self._gaussian, rest)

    def _move(self) -> tuple[float, float, Errors]:
        """To the corrected surface's maximum: the gain, what is left, and the errors there."""
        before, (base, rest) = self.top, self._base_and_rest()
        whitening = self.stencils.whitening(before)
        self._misfit = rest.misfit
        self._rest = lambda points: rest((points - before.point) @ whitening.T)
        corrected = base.plus(self._rest)
        restrained = corrected.plus(partial(self._restraint, before, whitening))
        value = float(restrained.values(before.point[None])[0])
        start = before._replace(value=value, is_rough=before.is_rough and not self.particles_lead)
        top = nearby_maximum(restrained, start)
        top = top._replace(curvature=top.curvature - np.diag(_RESTRAINT / before.units**2))
        gain, move = top.value - value, top.point - before.point
        if not self.particles_lead and _has_met_a_kink(before, top):
            self.particles_lead = True
            return self._move()
        if np.linalg.norm(whitening @ move) > 1:
            curvature = curvature_at(corrected, start)
            point = before.point + move * self._best_fraction(move)
            self.top = before._replace(point=point, curvature=curvature)
            return gain, math.inf, self._errors(rest, whitening, 0 * move)
        self.top = top._replace(has_converged=False)
        errors = self._errors(rest, whitening, move)
        left = self._left(move / before.units, errors) if top.has_converged else math.inf
        return gain, left, errors

    def _restraint(self, before: Maximum, whitening: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Gentle in every direction, and firm past the trust radius."""
        moves = points - before.point
        beyond = np.maximum(np.linalg.norm(moves @ whitening.T, axis=1) / self._trust - 1, 0.0)
        wall = (self._trust * self.stencils.radius) ** 2 * _WALL * beyond**3
        return -_RESTRAINT / 2 * np.sum((moves / before.units) ** 2, axis=1) - wall

    def _best_fraction(self, move: np.ndarray) -> float:
        """A step that leaves the stencils is tried first. The trust radius follows the outcome.

        It never falls inside them, where its wall would be taken for the likelihood's curvature.
        """
        points = self.top.point + np.outer(_FRACTIONS, move)
        best = _FRACTIONS[self.stencils.values_at(points, 2).mean(axis=1).argmax()]
        self._trust = max(self._trust * (1.5 * best if best else 0.3), 1.0)
        return float(best)

    def _left(self, move: np.ndarray, errors: Errors) -> float:
        """The restraint leaves a slope in proportion to the move."""
        units = self.top.units
        bends, directions = np.linalg.eigh(self.top.curvature * np.outer(units, units))
        slopes = np.maximum(
            _RESTRAINT * np.abs(move @ directions)
            - 2 * errors.slopes * np.sqrt(WIDEST**-2 + np.abs(bends)),
            0,
        )
        return float(np.minimum(slopes**2 / np.maximum(2 * bends, 1e-9), slopes).sum())

    def _errors(self, rest: Regression, whitening: np.ndarray, offset: np.ndarray) -> Errors:
        """A parameter's variance depends on the curvature along its own profile."""
        root, size, step = self.top.root(WIDEST), self._size, 0.1
        profiles = root @ root.T / np.linalg.norm(root, axis=1)[:, None]
        steps = step * np.vstack([root.T, profiles])
        points = (offset + np.vstack([steps, -steps, 0 * offset])) @ whitening.T
        up, down = np.eye(2 * size, 4 * size + 1), np.eye(2 * size, 4 * size + 1, 2 * size)
        bends = up + down - 2 * np.eye(4 * size + 1)[-1]
        found = rest.errors(points, np.vstack([(up - down)[:size] / (2 * step), bends / step**2]))
        is_weak = np.linalg.norm(root, axis=1) > _WEAK * WIDEST * self.top.units
        worst = float(np.max(found[2 * size :] / np.where(is_weak, _WEAK_ALLOWANCE, 1.0)))
        return Errors(root, found[:size], found[size : 2 * size], worst)

    def _shortfall(self, errors: Errors) -> float:
        """How many times too large the noise's variance is."""
        return max(
            errors.hidden_gain / self._most_hidden,
            (errors.by_parameter / (_CURVATURE_ERROR + _CURVATURE_BY_PARAMETER * self._size)) ** 2,
            self.stencils.variance / MOST_VARIANCE,
            self._misfit / (_MOST_MISFIT * self.stencils.longest),
        )
