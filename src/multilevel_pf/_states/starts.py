"""Draws of the state where the Gaussian filter is exact once the start is given, as with random
effects."""

import math
from typing import NamedTuple

import numpy as np

from .._gaussian.filter import UnitFilter, careful_steps
from .._gaussian.smoother import smoothed
from .._likelihood.choose import Integrated
from .._likelihood.integrated.at_points import drawn
from .._likelihood.integrated.conditional import Conditional, Runs
from .._likelihood.integrated.integral import MOST_DRAWS
from .._likelihood.integrated.nearby import Nearby
from .._problem.problem import Problem
from .._sampling.sampler import BLOCK
from .._sampling.weights import effective_count, normalised, systematic_picks
from .draws import Draws
from .sources import Problems

_TOLERANCE, _NEGLIGIBLE = 1e-7, 1e-10  # of the steps: the likelihood says nothing of a forecast
_SAME_PATH = 1e-4  # of its height
_POWERS = (0.003, 0.03, 0.2)  # of the likelihood, which stand for the first part of the data


class Weighted(NamedTuple):
    """Draws of the state, of shape (rows, d, draws), with log-weights before each row and after
    all."""

    problem: Problem
    states: np.ndarray
    log_weights: np.ndarray


def _for_paths(integral: Integrated, problems: Problems) -> Conditional:
    """Careful steps are slow, so they are taken only if they change the path of the mode."""
    steps = integral.target.gaussian.steps
    steps = steps._replace(
        tolerance=min(steps.tolerance, _TOLERANCE), negligible=min(steps.negligible, _NEGLIGIBLE)
    )
    own = Conditional(integral.units, steps, problems.free_places)
    if (careful := careful_steps(integral.units, steps)) == steps:
        return own
    other = Conditional(integral.units, careful, problems.free_places)
    runs = integral.target.runs(np.zeros(1, np.int64), integral.proposal.mixture.means[:, :1])
    quick, slow = own.paths(runs)[1][0, 0], other.paths(runs)[1][0, 0]
    return own if (np.abs(quick - slow) <= _SAME_PATH * np.abs(slow).max(axis=0)).all() else other


def _picked(
    integral: Integrated, points: np.ndarray, wanted: int, rng: np.random.Generator
) -> tuple[Runs, np.ndarray, float] | None:
    """Starts given the data, as many at each point; their z; and how many they are worth."""
    gaussian, count = integral.target.gaussian, math.ceil(2 * wanted / len(points))
    if not any(np.isfinite(each.values).any() for each in integral.units.series):
        means, roots = gaussian.law(points)
        z = rng.standard_normal((len(points), math.ceil(count / 2), integral.target.size))
        runs = Runs(
            points,
            np.arange(len(points)),
            np.zeros(len(points), np.int64),
            means + z @ roots[:, 0].swapaxes(1, 2),
        )
        return runs, z, z.size / z.shape[2]
    size = max(count, 2 * BLOCK)
    while size * len(points) <= MOST_DRAWS:
        nearby = drawn(
            Nearby(gaussian, integral.sites, np.zeros(points.shape[1], bool)),
            integral.proposal,
            size,
            rng,
        )
        runs, z, ratios = nearby.runs(points, nearby.map_at(points))
        logs = np.fmax(gaussian.log_likelihoods(runs) + ratios, -math.inf)
        if (logs == math.inf).any() or not np.isfinite(logs.max(axis=1)).all():
            return None
        picks = systematic_picks(logs, count, rng)
        copies = np.unique(
            picks + logs.shape[1] * np.arange(len(picks))[:, None], return_counts=True
        )[1]
        worth = picks.size**2 / float(copies @ copies)
        if worth >= wanted and np.median(effective_count(normalised(logs))) >= BLOCK:
            rows = np.arange(len(picks))[:, None], rng.permuted(picks, axis=1)
            return runs._replace(u=runs.u[rows]), z[rows], worth
        integral.adapt()
        size *= 2
    return None


def given_starts(
    integral: Integrated, problems: Problems, first: int, wanted: int, rng: np.random.Generator
) -> Draws | None:
    """For the rows from `first` on, given all the data."""
    central = integral.units.problems[0]
    each = problems.spread(central, math.ceil(wanted / 2) if problems.is_uncertain else 1)
    if not (
        integral.is_possible
        and (found := _picked(integral, np.array([own.point for own in each]), wanted, rng))
    ):
        return None
    (runs, z, worth), gaussian = found, _for_paths(integral, problems)
    if gaussian.has_noise:
        states = []
        for problem, rows in zip(each, z, strict=True):
            own = UnitFilter(problem, gaussian.steps, True, gaussian.free)
            starts, places = np.unique(rows, axis=0, return_inverse=True)
            records = [own.record(start) for start in starts]
            if not all(record.is_whole for record in records):
                return None
            paths = [
                smoothed(own, record, None, count, rng)[1]
                for record, count in zip(records, np.bincount(places.ravel()).tolist(), strict=True)
            ]
            states.append(rng.permutation(np.concatenate(paths, axis=2), axis=2))
    else:
        states = list(gaussian.paths(runs)[1].transpose(0, 2, 3, 1).copy())
    if not all(np.isfinite(own).all() for own in states):
        return None
    batches = [
        (problem, problem.as_written(own[first:]))
        for problem, own in zip(each, states, strict=True)
    ]
    return Draws(batches, np.full(len(batches[0][1]), worth), [])


def in_sequence(
    integral: Integrated, problems: Problems, problem: Problem, size: int, rng: np.random.Generator
) -> Weighted | None:
    """For a model with no noise: one set of paths, which each part of the data only weighs.

    They are drawn from the prior, the posterior and laws between.
    """
    gaussian, point = _for_paths(integral, problems), problem.point[None]
    if gaussian.has_noise:
        return None
    proposal, sites = integral.proposal, integral.sites
    mixture = proposal.mixture
    for count, power in enumerate(_POWERS, start=2):
        mixture = mixture.joined(integral.modes.tempered(power).proposal(1).mixture, 1 / count)
    nearby = Nearby(gaussian, sites, np.zeros(point.shape[1], bool))
    nearby = drawn(nearby, proposal._replace(mixture=mixture, prior_draws=BLOCK // 4), size, rng)
    runs, _, ratios = nearby.runs(point, nearby.map_at(point))
    (shares,), (states,) = gaussian.paths(runs)
    logs = np.fmax(ratios + np.vstack([0 * ratios, np.cumsum(shares.T, axis=0)]), -math.inf)
    if not np.isfinite(logs.max(axis=1)).all():
        return None
    states = np.where(np.isfinite(states), states, states[logs[-1].argmax()])
    return Weighted(problem, problem.as_written(states.transpose(1, 2, 0)), logs)


def at_a_lag(
    found: Weighted, first: int, ends: np.ndarray, wanted: int, rng: np.random.Generator
) -> Draws:
    """Each row is given the data up to its row in `ends`."""
    logs = found.log_weights[ends[first:] + 1]
    picks = rng.permuted(systematic_picks(logs, 2 * wanted, rng), axis=1)
    states = np.take_along_axis(found.states[first:], picks[:, None], axis=2)
    return Draws(
        [(found.problem, states)], np.minimum(effective_count(normalised(logs)), 2 * wanted), []
    )
