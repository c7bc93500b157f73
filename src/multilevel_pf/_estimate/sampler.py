"""Runs the repeats that `estimate` asks for, and keeps them within the budget."""

import math
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context

import numpy as np

from .._data.series import Series
from .._filters.running import (
    FilterOptions,
    FilterShape,
    RunningFilter,
    check_memory,
    check_steps,
    code_for,
)
from .._model.diffusion import Diffusion
from .._support import progress
from ..kernels import stepping
from ..kernels.lowlevel import GROUP
from .terms import Term

_LEAST_PARTICLES, _MOST_PARTICLES = 128, 2**22
_MOST_REPEATS = 36  # past this, fewer and larger filters are cheaper
_EFFICIENT_PARTICLES = 2**16  # past this a cloud leaves the cache, so add repeats instead
_GROWTH = 8  # at most, in one round, since a small filter's variance is a poor guide
_TRIAL_SHARE = 1 / 300  # of the budget, spent on a sharper forecast before giving up


def size_for(particles: float) -> float:
    """The size of filter that spends `particles` in about twenty repeats."""
    return min(particles / 22, _EFFICIENT_PARTICLES)


class Sampler:
    def __init__(
        self,
        model: Diffusion,
        series: Series,
        key: tuple[int, ...],
        max_work: float,
        workers: int,
    ) -> None:
        self._model, self._series, self._key = model, series, key
        self._max_work, self._workers = max_work, workers
        self.method = FilterOptions(
            ess_threshold=0.5, on_lattice=model._dimension == 1, reports_means=False
        )
        self._code = code_for(model, series, self.method)
        for template in (stepping.move, stepping.weigh):
            self._code.loop(template)  # a compile error is no reason to try a finer level
        self._intervals = int(series.intervals.sum())
        self.work = 0.0
        self.steps = 0
        self.last_death = ""

    def cost(self, level: int, is_pair: bool) -> float:
        """One particle's work, in Euler steps. A model, not a timing, so that a seed replays."""
        weight = 12 if self.method.on_lattice else 5
        steps = self._intervals * 2**level * (1.25 if is_pair else 1)
        return steps + weight * len(self._series.values) * (1 + is_pair)

    def start(self, level: int, is_pair: bool, size: float, forecast: float) -> Term:
        """A new term, of filters with about `size` particles each.

        It begins with a glance, which is often enough to rule its level or size out. `forecast`
        is the work that the whole estimate still needs, as far as is known.
        """
        size = min(max(size, _LEAST_PARTICLES), _MOST_PARTICLES)
        shape = FilterShape(level, GROUP * math.ceil(size / GROUP), is_pair)
        return self._run(shape, 3 if is_pair else 6, forecast, None)

    def improve(self, term: Term, particles: float, forecast: float) -> Term:
        """One round towards a settled term with `particles` in all, over all its repeats."""
        size = term.shape.particles
        is_worth_finishing = term.shape.is_pair or (
            term.unit_variance <= term.most_variance * size and particles <= _MOST_REPEATS * size
        )
        if term.repeats < term.least_repeats and (
            is_worth_finishing or size >= _EFFICIENT_PARTICLES
        ):
            return self._run(term.shape, term.least_repeats, forecast, term)
        if term.is_settled and (particles <= _MOST_REPEATS * size or size >= _EFFICIENT_PARTICLES):
            # A few repeats give only a rough variance, so approach the goal in steps.
            repeats = max(min(particles / size, 1.4 * term.repeats), term.repeats + 2)
            return self._run(term.shape, 2 * round(repeats / 2), forecast, term)
        if size >= _MOST_PARTICLES:
            raise ValueError(
                f"this accuracy is out of reach: with {size} particles one filter's "
                f"log-likelihood still has a variance of {term.filter_variance:.2g}; "
                "look for an outlier, or for parameters far from the data"
            )
        growth = max(term.settling_size, size_for(particles)) / size
        if self.method.on_lattice:
            growth **= 0.7  # a lattice's variance falls faster than 1/N
        wanted = size * min(max(growth, 1.25), _GROWTH)
        return self.start(term.shape.level, term.shape.is_pair, wanted, forecast)

    def _run(self, shape: FilterShape, repeats: int, forecast: float, earlier: Term | None) -> Term:
        done = earlier.repeats if earlier else 0
        work = (repeats - done) * shape.particles * self.cost(shape.level, shape.is_pair)
        needed = self.work + max(work, forecast)
        if needed > self._max_work and self.work + work > _TRIAL_SHARE * self._max_work:
            raise ValueError(
                f"this accuracy is out of reach: it needs about {needed:.1e} Euler steps' work or "
                f"more, and the budget is {self._max_work:.1e}; the work falls as 1 / rmse^2, so "
                "raise rmse (or, in Python, max_work)"
            )
        check_steps(self._series, [shape])
        check_memory(self._model, [shape])
        self.work += work
        runs = self._repeat(shape, range(done, repeats))
        self.steps += sum(steps for _, steps, _ in runs)
        self.last_death = next((death for _, _, death in runs if death), self.last_death)
        logs = np.column_stack([log for log, _, _ in runs])
        return Term(shape, np.hstack([earlier.logs, logs]) if earlier else logs)

    def _repeat(self, shape: FilterShape, repeats: range) -> list[tuple[np.ndarray, int, str]]:
        def once(repeat: int) -> tuple[np.ndarray, int, str]:
            key = (*self._key, shape.particles, repeat)
            running = RunningFilter(self._model, self._code, shape, self.method, key)
            logs = running.take(self._series).log_likelihood[:, -1].copy()
            return logs, sum(running.costs), running.deaths.get(0, "")

        if self._workers == 1:
            return [once(repeat) for repeat in repeats]

        context, is_abandoned = copy_context(), threading.Event()

        def report(steps: int) -> None:
            if is_abandoned.is_set():
                raise CancelledError
            context.copy().run(progress.report, steps)

        def watched(repeat: int) -> tuple[np.ndarray, int, str]:
            with progress.watch(report):
                return once(repeat)

        with ThreadPoolExecutor(self._workers) as pool:
            try:
                return list(pool.map(watched, repeats))
            finally:
                is_abandoned.set()
