"""Choosing the filter, the particles and the level for the likelihoods of an inference."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.timetable import MAX_LEVEL
from .._estimate.probe import hidden_feature
from .._filters.problem import Problem
from .._filters.repeats import GUIDED_TO_NEXT, best_ahead, best_blind, can_guide
from ..kernels.lowlevel import GROUP
from .likelihood import Likelihood, Recipe

_POINTS, _REPEATS, _MOST_PARTICLES = 5, 3, 2**17
_DYING_VARIANCE = 4.0
_SHARING = 5.0  # a shared guide's noise has a long tail, and grows past the few points tried


def with_effort(recipe: Recipe, factor: float) -> Recipe:
    """With about `factor` times less variance. A lattice's falls faster than 1 / N."""
    particles = min(recipe.particles * min(factor, 1e6) ** 0.85, _MOST_PARTICLES)
    return recipe._replace(particles=GROUP * max(1, math.ceil(particles / GROUP - 0.2)))


def _free_particles(recipe: Recipe, units: Sequence[Problem]) -> int:
    """So few that they add little to what the call costs anyway."""
    fixed, whole = (recipe._replace(particles=size).work(units) for size in (0, GROUP))
    return GROUP * int(min(0.4 * fixed / (whole - fixed), 8))


class _Trial(NamedTuple):
    recipe: Recipe
    mean: float
    variance: float


def _trial(likelihood: Likelihood, points: np.ndarray, recipe: Recipe) -> _Trial:
    values = likelihood.in_parts(np.tile(points, (_REPEATS, 1)), recipe, counts_failures=False)
    values = values.sum(axis=0).reshape(_REPEATS, -1)
    is_alive = values > -1e50
    is_possible = is_alive.any(axis=0)
    if 2 * is_possible.sum() < len(points):
        return _Trial(recipe, -math.inf, math.inf)
    values, is_alive = values[:, is_possible], is_alive[:, is_possible]
    mean = float(np.median(np.nanmax(values, axis=0)))
    # A filter that sometimes dies is noisy, though by an amount that no variance shows.
    variances = np.where(is_alive, values, 0).var(axis=0, ddof=1)
    variances = np.where(is_alive.all(axis=0), variances, _DYING_VARIANCE)
    return _Trial(recipe, mean, float(variances.mean()) * (_SHARING if recipe.shares_guide else 1))


def calibrated(
    likelihood: Likelihood,
    points: np.ndarray,
    recipe: Recipe,
    variance: float,
    most_growth: float = math.inf,
    later: float = 1.0,
) -> Recipe:
    """The cheapest filter whose log-likelihood has about this variance, at a few typical points.

    Its kind is the one that would be cheapest for a variance `later` times smaller.
    """
    units, points = likelihood.problems, points[:_POINTS]

    def enlarged(trial: _Trial, factor: float = 1.0) -> Recipe:
        enough = with_effort(trial.recipe, max(factor * trial.variance / variance, 1e-6))
        return enough._replace(particles=max(enough.particles, _free_particles(enough, units)))

    trials: list[_Trial] = []
    blind, ahead = (
        best_blind(list(likelihood.units_at(points[0]).values()), recipe.level),
        best_ahead(units),
    )
    kinds = (blind, False), (ahead, True), (ahead, False), (GUIDED_TO_NEXT, False)
    for options, shares_guide in kinds:
        small = recipe._replace(options=options, shares_guide=shares_guide, particles=GROUP)
        is_enough = any(
            enlarged(trial, later).work(units) <= 1.2 * small.work(units)
            or (options is GUIDED_TO_NEXT and trial.recipe.options.guided and trial.variance < 1)
            for trial in trials
        )
        if not trials or (not is_enough and can_guide(units, recipe.level)):
            trials.append(_trial(likelihood, points, small._replace(particles=2 * GROUP)))
    # A collapsed filter can be steady too, but it falls short of the others.
    highest = max(trial.mean for trial in trials)
    for index, trial in enumerate(trials):
        if highest - trial.mean > 2:
            trials[index] = trial._replace(variance=max(trial.variance, 2 * (highest - trial.mean)))
    best = min(
        trials,
        key=lambda trial: (
            trial.variance > 1e4,
            enlarged(trial, later).work(units),
            trial.variance,
        ),
    )
    most = max(most_growth * recipe.particles, 2 * GROUP)
    # A small filter's variance is a poor guide to a large one's, so grow in steps.
    while best.variance > 8 * variance and best.recipe.particles < min(most, _MOST_PARTICLES) / 2:
        larger = with_effort(
            best.recipe, min(best.variance / variance, 12, most / best.recipe.particles)
        )
        best = _trial(likelihood, points, larger)
        if best.mean == -math.inf and larger.particles >= 2**12:
            return larger
    chosen = enlarged(best)
    return chosen._replace(particles=int(min(chosen.particles, max(most, best.recipe.particles))))


class Levels(NamedTuple):
    recipe: Recipe  # extrapolates to the diffusion
    bias: float  # the root mean square of what it leaves, over the points
    spreads: dict[int, float]  # how much each level's own bias varies over them
    doubts: list[str]

    def least_within(self, spread: float) -> int:
        return max(
            (level + 1 for level, own in self.spreads.items() if own > spread),
            default=min(self.spreads),
        )


def _size(twice: np.ndarray, counts_mean: bool) -> tuple[float, float, float]:
    """The root mean square of values that were each measured twice, with a low and a high bound.

    The product of the two measurements is the square without its noise.
    """
    centred = twice if counts_mean else twice - twice.mean(axis=1, keepdims=True)
    square, noise = (
        max(np.mean(centred[0] * centred[1]), 0.0),
        np.mean(np.diff(centred, axis=0) ** 2) / 2,
    )
    error = math.sqrt((noise**2 + 2 * noise * square) / twice.shape[1])
    return math.sqrt(square), math.sqrt(max(square - 2 * error, 0)), math.sqrt(square + error)


def chosen_level(
    likelihood: Likelihood, points: np.ndarray, recipe: Recipe, tolerance: float, counts_mean: bool
) -> Levels:
    """Climb until extrapolation leaves a bias under `tolerance` across `points`.

    It leaves about (2 D_l - D_(l-1)) / 3, which falls fourfold a level. Where noise hides it,
    a threefold fall is assumed from where it last showed. A bias that is constant moves no
    estimate, so it is left out unless `counts_mean`.
    """
    pair = recipe._replace(is_pair=True, is_level_fixed=True, largest_change=math.inf)
    doubts: list[str] = []
    before, expected, spreads, is_surprise = None, math.inf, {}, False
    for level in range(max(recipe.level - 1 - recipe.is_pair, 1), MAX_LEVEL + 1):
        pair = pair._replace(level=level)
        if not pair.fits(likelihood.problems):
            break
        likelihood.bar.say(f"measuring the bias of level {level}")
        twice = likelihood.in_parts(np.vstack([points, points]), pair, counts_failures=False)
        fine, changes = twice.reshape(2, 2, -1)
        is_usable = (fine > -1e50).all(axis=0) & (np.abs(changes) < 1e50).all(axis=0)
        spreads[level] = math.inf
        if is_usable.mean() < (0.7 if level < 7 else 0.2):
            before, expected = None, math.inf
            pair = with_effort(pair, 2) if np.isneginf(fine).any() else pair
            if level > 10:
                break
            continue
        changes = np.where(is_usable, changes, changes[:, is_usable].mean())
        spreads[level], bias = _size(changes, False)[0], math.inf
        if before is not None:
            # Differences that shrink by less than half may be of a lower order, with a longer tail.
            ratio = _size(before, counts_mean)[2] / max(_size(changes, counts_mean)[1], 1e-300)
            divisor = max(ratio - 1, 0.4) if ratio < 1.6 else 3
            _, low, high = _size((2 * changes - before) / divisor, counts_mean)
            bias = max(low, min(high, expected))
            if math.isinf(expected):  # one small remainder may be two terms cancelling
                bias = max(bias, _size(before, counts_mean)[0] / 4)
            # Noise can pass for a bias once. A real one shows at the next level too.
            was_surprise, is_surprise = is_surprise, low > expected
            expected = (expected if is_surprise and not was_surprise else bias) / 3
        if bias <= tolerance and not _hides_a_feature(
            likelihood, points[0], pair, tolerance, doubts
        ):
            found = recipe._replace(
                level=level,
                is_pair=True,
                typical=float(np.median(fine[:, is_usable])),
                largest_change=1 + 3 * math.sqrt(np.mean(changes**2)),
            )
            return Levels(found, bias, spreads, doubts[:1])
        before = changes
    raise ValueError(
        f"the levels have not converged by level {level}, near the best parameters found; look for "
        "a drift or a diffusion that is unbounded or jumps there, or ask for one level="
    )


def _hides_a_feature(
    likelihood: Likelihood, point: np.ndarray, pair: Recipe, tolerance: float, doubts: list[str]
) -> bool:
    found = hidden_feature(
        likelihood.units_at(point), pair.level, pair.options, max(tolerance, 0.1)
    )
    doubts += [found] if found else []
    return found is not None
