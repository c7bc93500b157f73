"""Ways to reach a target error, each with the levels and sizes that take the fewest steps.

The target is the root mean square of (estimate - p) / p, for the non-negative estimator. That
estimate is close to log-normal about p^L, and the variance of its log falls as 1 / N.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..design.allocation import multilevel_particles
from .pilots import Pilots

METHODS = {
    "plain": "PF at its best level",
    "paper": "MLPF as in the paper",
    "best": "MLPF at its best levels",
}
_FINEST_LEVEL = 24
_LEVELS_TRIED = 4  # from the first whose bias is under the target; the last has under 1/8 of it

# Each is a range of levels, and the particles of its filters in every replicate of the pilots.
_Candidates = Iterator[tuple[range, np.ndarray]]


class Design(NamedTuple):
    """A plain filter at level `coarsest`, and a pair at each level above it."""

    coarsest: int
    particles: list[int]

    @property
    def levels(self) -> range:
        return range(self.coarsest, self.coarsest + len(self.particles))

    @property
    def finest(self) -> int:
        return self.levels[-1]

    def steps(self, pilots: Pilots) -> float:
        return pilots.intervals * float(_unit_steps(self.levels) @ np.array(self.particles, float))

    def log_variance(self, pilots: Pilots) -> np.ndarray:
        """As the pilots predict it."""
        return (_unit_variances(pilots, self.levels) / np.array(self.particles, float)).sum(axis=1)


def allowed_log_variance(target: float, level_ratio: float) -> float:
    """The v with target² = (r - 1)² + r² (e^v - 1), where r = p^L / p. Zero if there is none."""
    room = target**2 - (level_ratio - 1) ** 2
    return math.log1p(room / level_ratio**2) if room > 0 else 0.0


def choose_design(method: str, pilots: Pilots, target: float, least_particles: int) -> Design:
    """`method` is one of METHODS, or "unbiased": the best design for the unbiased estimator.

    `least_particles` keeps the best multilevel designs from filters too small for 1 / N.
    """
    designs = [
        Design(levels[0], [math.ceil(size) for size in sizes[0]])
        for levels, sizes in _candidates(method, pilots.without_replicates, target, least_particles)
        if np.isfinite(sizes).all()
    ]
    if not designs:
        raise ValueError(f"no level up to {_FINEST_LEVEL} reaches the target; raise it")
    return min(designs, key=lambda design: design.steps(pilots))


def least_steps(method: str, pilots: Pilots, target: float, least_particles: int) -> np.ndarray:
    """The steps that the method needs, with its design chosen again in every replicate."""
    candidates = _candidates(method, pilots, target, least_particles)
    steps = [sizes @ _unit_steps(levels) for levels, sizes in candidates]
    return pilots.intervals * np.min(steps, axis=0)


def _candidates(method: str, pilots: Pilots, target: float, least: int) -> _Candidates:
    allowed = {
        level: variance
        for level in range(_FINEST_LEVEL + 1)
        if (variance := allowed_log_variance(target, pilots.level_ratio(level)))
    }
    if method == "paper":
        yield from _as_in_the_paper(pilots, allowed)
        return
    for finest in list(allowed)[:_LEVELS_TRIED]:
        if method == "plain":
            yield (
                range(finest, finest + 1),
                pilots.plain_variance(finest)[:, None] / allowed[finest],
            )
            continue
        for levels in (range(coarsest, finest + 1) for coarsest in range(finest)):
            if method == "unbiased":
                sizes = np.maximum(_sized_for_differences(pilots, levels, allowed[finest]), least)
            else:
                sizes = _sized(_unit_variances(pilots, levels), levels, allowed[finest], least)
            yield levels, sizes


def _as_in_the_paper(pilots: Pilots, allowed: dict[int, float]) -> _Candidates:
    """The first L whose counts reach the target, with all of them cut until they just do."""
    is_pending = np.ones(len(pilots.plain_variances), bool)
    for finest in filter(None, allowed):
        design = Design(0, multilevel_particles(finest, pilots.beta))
        share = design.log_variance(pilots) / allowed[finest]
        is_first = is_pending & (share <= 1)
        yield design.levels, np.outer(np.where(is_first, share, np.inf), design.particles)
        is_pending &= ~is_first
        if not is_pending.any():
            return


def _sized(variances: np.ndarray, levels: range, allowed: float, least: int) -> np.ndarray:
    """N_l in proportion to sqrt(V_l / C_l), which reaches the variance `allowed` at least cost."""
    steps, is_free = _unit_steps(levels), np.ones(variances.shape, bool)
    while True:
        left = allowed - np.sum(variances / least, axis=1, where=~is_free, keepdims=True)
        total = np.sum(np.sqrt(variances * steps), axis=1, where=is_free, keepdims=True)
        sizes = np.sqrt(variances / steps) * total / left
        if not (is_free & (sizes < least)).any():
            return np.where(is_free, sizes, least)
        is_free &= sizes >= least


def _sized_for_differences(pilots: Pilots, levels: range, allowed: float) -> np.ndarray:
    """The sizes for the unbiased estimator, whose terms are differences and not ratios.

    Both members of a pair carry a log-normal factor, whose log has the variance V / N. That makes
    the variance of their difference U / (N - V) to second order, in place of U / N. So each filter
    needs V particles more than the first-order rule gives it.
    """
    coarsest = pilots.level_ratio(levels[0]) ** 2 * pilots.plain_variance(levels[0])
    terms = np.stack([coarsest, *map(pilots.difference_variance, levels[1:])], axis=1)
    sizes = _sized(terms / pilots.level_ratio(levels[-1]) ** 2, levels, math.expm1(allowed), 1)
    return sizes + np.stack([pilots.plain_variance(level) for level in levels], axis=1)


def _unit_variances(pilots: Pilots, levels: range) -> np.ndarray:
    pairs = [pilots.pair_variance(level) for level in levels[1:]]
    return np.stack([pilots.plain_variance(levels[0]), *pairs], axis=1)


def _unit_steps(levels: range) -> np.ndarray:
    """One particle's steps in one interval. A pair takes fine and coarse ones."""
    return np.array([2.0**level * (1.5 if level > levels[0] else 1) for level in levels])
