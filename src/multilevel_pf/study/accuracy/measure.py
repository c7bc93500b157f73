"""One model's part of the study: pilots, the tuned rivals' runs, and those of `estimate`."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ..._data.series import as_series
from ..._estimate.estimate import estimate
from ..._estimate.exact import exact_log_likelihood
from ..._filters.multilevel import multilevel_filter
from ..._filters.options import FilterOptions, FilterShape
from ..._filters.results import CoupledResult
from ..._filters.single import run
from ...models import _BUILT_IN
from ..design.allocation import strong_rate
from ..design.datasets import read_dataset
from ..runs.formats import Json, write_json
from ..runs.provenance import describe_environment
from .tuning import Tuned, best_multilevel, best_plain

TARGETS = (0.4, 0.2, 0.1)
LEVELS = range(10)
PAIR_LEVELS = range(1, 7)
THRESHOLDS = (0.25, 0.5, 1.0)
COUPLINGS = {
    "maximal": (FilterOptions(reports_means=False), 1024),
    "sorted": (FilterOptions(coupling="sorted", reports_means=False), 512),
    "lattice": (FilterOptions(quasi_random=True, reports_means=False), 256),
}
PILOT_REPEATS = 48
REPEATS = 24
SECONDS_A_POINT = 4  # a slower rival is repeated less often, but at least once


def measure_model(observations: str | Path, output: str | Path, name: str, seed: int) -> str:
    study = _Study(name, read_dataset(observations).values, seed)
    write_json(output, study.measure() | describe_environment())
    return f"measured {name}"


def _timed(work: Callable[[int], float], repeats: int) -> tuple[list[float], list[float]]:
    """Each repeat's value, and its CPU time."""
    values, seconds = [], []
    for repeat in range(repeats):
        start = time.process_time()
        values.append(round(work(repeat), 9))
        seconds.append(round(time.process_time() - start, 6))
    return values, seconds


class _Study:
    def __init__(self, name: str, y: np.ndarray, seed: int) -> None:
        self.name, self.model, self.y, self.seed = name, _BUILT_IN[name](), y, seed
        self.series = as_series(self.model, y)

    def measure(self) -> Json:
        multilevel_filter(self.model, self.y[:1], particles=[1], seed=0)  # compiles
        exact = exact_log_likelihood(self.model, self.y)
        biases = [exact_log_likelihood(self.model, self.y, level=level) - exact for level in LEVELS]
        ratios = {
            coupling: [
                self._pilot(FilterShape(level, size, True), options) for level in PAIR_LEVELS
            ]
            for coupling, (options, size) in COUPLINGS.items()
        }
        variances, costs = {}, {}
        for threshold in THRESHOLDS:
            options = FilterOptions(threshold, reports_means=False)
            variances[threshold] = self._pilot(FilterShape(2, 4096, False), options)["variance"]
            costs[threshold] = self._costs(False, options)
        by_level = [variances[0.25], *(pilot["variance"] for pilot in ratios["maximal"])]
        while len(by_level) < len(LEVELS):
            by_level.append(by_level[-1] / 2)  # the theory's better rate
        pair_costs = [costs[0.25][0], *self._costs(True, FilterOptions(reports_means=False))[1:]]

        points, beta = [], strong_rate(self.model)
        for target in TARGETS:
            points += [
                self._rival("plain", target, best_plain(target, biases, variances, costs)),
                self._rival(
                    "multilevel",
                    target,
                    best_multilevel(target, biases, by_level, pair_costs, beta),
                ),
                self._ours(target),
            ]
        record = {"model": self.name, "seed": self.seed, "observations": len(self.y)}
        return record | {"exact": exact, "biases": biases, "log_ratios": ratios, "points": points}

    def _filter(
        self, shape: FilterShape, options: FilterOptions, stream: int, repeat: int
    ) -> float:
        """A plain filter's log-likelihood, or a pair's log ratio."""
        result = run(self.model, self.series, shape, options, (self.seed, stream, repeat))
        if isinstance(result, CoupledResult):
            return result.fine.log_likelihood - result.coarse.log_likelihood
        return result.log_likelihood

    def _pilot(self, shape: FilterShape, options: FilterOptions) -> Json:
        values, _ = _timed(partial(self._filter, shape, options, 0), PILOT_REPEATS)
        variance = shape.particles * float(np.var(values, ddof=1))
        return {
            "level": shape.level,
            "particles": shape.particles,
            "variance": variance,
            "values": values,
        }

    def _costs(self, is_pair: bool, options: FilterOptions) -> list[float]:
        """Seconds for one particle at each level: a line in 2^level, through levels 1 and 5."""
        low, high = (
            min(_timed(partial(self._filter, FilterShape(level, 2048, is_pair), options, 0), 2)[1])
            / 2048
            for level in (1, 5)
        )
        return [low + (high - low) * (2**level - 2) / 30 for level in LEVELS]

    def _rival(self, method: str, target: float, tuned: Tuned) -> Json:
        # Like `estimate`, a rival is spared the filter means.
        options, counts = FilterOptions(tuned.ess_threshold, reports_means=False), tuned.particles
        shapes = [FilterShape(level, count, level > 0) for level, count in enumerate(counts)]
        if method == "plain":
            shapes = [FilterShape(tuned.level, counts[0], False)]
        repeats = min(max(int(SECONDS_A_POINT / tuned.seconds), 1), REPEATS)
        values, seconds = _timed(
            lambda repeat: sum(self._filter(shape, options, 1, repeat) for shape in shapes),
            repeats,
        )
        point = {"method": method, "target": target, "values": values, "seconds": seconds}
        return point | {"tuned": tuned._asdict()}

    def _ours(self, target: float) -> Json:
        def once(repeat: int) -> float:
            return estimate(
                self.model, self.y, rmse=target, seed=(self.seed, 2, repeat)
            ).log_likelihood

        once(REPEATS)  # untimed: the filters that it picks for these data may need compiling
        values, seconds = _timed(once, REPEATS)
        return {"method": "estimate", "target": target, "values": values, "seconds": seconds}
