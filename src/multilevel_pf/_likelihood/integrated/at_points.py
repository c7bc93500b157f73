"""Integrating over the starts at many values of the parameters, with fresh draws at each.

The proposal follows the parameters smoothly from the point that it was fitted at. Seeking the modes
again could land on another, or at a cliff's edge, where that proposal does not fit.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._gaussian.filter import Steps
from ..._problem.units import Units
from ..._sampling.sampler import BLOCK, Proposal
from ..._support.seeds import Key, generator
from ...kernels.lowlevel import GROUP
from ..estimators import Budget, FilterSettings, Level
from .conditional import Conditional
from .modes import Sites, Target
from .nearby import Nearby

_RUN_WORK = 200  # of a Gaussian step, in the simplest Euler steps


class _DrawPlan(NamedTuple):
    units: Units
    steps: Steps
    places: np.ndarray
    sites: Sites
    proposal: Proposal
    blocks: int = 0  # of draws, for each unit
    key: Key = ()


def drawn(nearby: Nearby, proposal: Proposal, size: int, rng: np.random.Generator) -> Nearby:
    """With so many draws for each unit, from a proposal for the sites' own point."""
    units, q = nearby.units, proposal.mixture.means.shape[2]
    sample = proposal.sample(
        lambda *_: np.zeros(1), units, size, rng.random((len(units), q + 2)), True
    )
    return nearby.with_draws(sample.points, sample.log_priors - sample.log_weights)


def _by_unit(plan: _DrawPlan, task: tuple[np.ndarray, list[int]]) -> np.ndarray:
    """(repeats, units)"""
    (values, streams), point = task, plan.units.point.copy()
    point[plan.places] = values
    gaussian = Conditional(plan.units, plan.steps, frozenset(plan.places.tolist()))
    anchor = Nearby(gaussian, plan.sites, np.zeros(len(point), bool))
    rngs = (generator((*plan.key, k), "effects") for k in streams)
    with np.errstate(all="ignore"):
        each = (drawn(anchor, plan.proposal, BLOCK * plan.blocks, rng) for rng in rngs)
        return np.vstack([own.by_unit(point[None]) for own in each])


class EffectsAtPoints:
    """An `Estimator` with no time step, from the sites and the proposal at one point."""

    uses_forecast = False

    def __init__(self, budget: Budget, target: Target, sites: Sites, proposal: Proposal) -> None:
        self._budget, gaussian = budget, target.gaussian
        self._plan = _DrawPlan(gaussian.units, gaussian.steps, budget.places, sites, proposal)
        self.first, self.doubts = FilterSettings(budget.level or 0, GROUP), dict[str, str]()
        before = gaussian.work
        target.log_likelihood(np.arange(target.count), proposal.mixture.means[:, :1])
        self._draw_work = (gaussian.work - before) * _RUN_WORK / budget.step_cost

    def work(self, settings: FilterSettings, repeats: int = 1) -> float:
        return self._draw_work * repeats * BLOCK * (settings.particles // GROUP)

    def _map(
        self, plan: _DrawPlan, values: np.ndarray, streams: np.ndarray, work: float
    ) -> np.ndarray:
        self._budget.check_budget(work)
        found = self._budget.pool.map(
            partial(_by_unit, plan), list(zip(values, streams.tolist(), strict=True))
        )
        self._budget.work += work
        return np.array(found)

    def shares(
        self, values: np.ndarray, settings: FilterSettings, streams: np.ndarray, key: Key
    ) -> np.ndarray:
        plan = self._plan._replace(blocks=settings.particles // GROUP, key=key)
        compute = partial(
            self._map, plan, values, streams, len(values) * self.work(settings, streams.shape[1])
        )
        return self._budget.remembered(compute, "effects by sites", settings, key, values, streams)

    def run(
        self, values: np.ndarray, settings: FilterSettings, streams: np.ndarray, key: Key
    ) -> np.ndarray:
        return self.shares(values, settings, streams, key).sum(axis=2, keepdims=True)

    def level_for(self, values: np.ndarray, settings: FilterSettings, *_: object) -> Level:
        return Level(settings.level, nearly=settings.level)
