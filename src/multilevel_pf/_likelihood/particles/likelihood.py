"""The likelihood by particles. It suits any model, and each use tunes the filters for itself."""

from typing import NamedTuple

from ..._compiler.steps.scales import Scale
from ..._filters.results import Estimate
from ..._problem.units import Units
from ..._support.progress import Bar
from ..._support.seeds import Key
from ..._support.workers import Pool
from ..estimators import Budget, Estimator, OutOfWork
from ..refusals import OutOfReach
from .points import PointsTuner
from .single_point import LikelihoodTuner


class Particles(NamedTuple):
    units: Units
    level: int | None
    key: Key

    @property
    def is_possible(self) -> bool:
        return True

    def estimate(
        self, rmse: float, max_work: float, pool: Pool, bar: Bar
    ) -> tuple[Estimate, list[str]]:
        tuner = LikelihoodTuner(self.units, self.level, rmse, self.key, max_work, pool, bar)
        return tuner.estimate(), list(tuner.doubts.values())

    def at_points(self, budget: Budget, scales: tuple[Scale, ...]) -> Estimator:
        """The `scales` must hold at every point."""
        try:
            return PointsTuner(self.units, self.key, budget, scales)
        except OutOfReach:
            raise OutOfWork from None
